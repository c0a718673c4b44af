# uses parameters, system/system, simd/lanes, simd/vector_maths, numerics/estimate, numerics/slopes, numerics/rules
# uses wedge/problem, shift/solutions, exit/interleaved, exit/densities, time/enquiry, time/adaptive, time/short_range
# uses time/course_limits, time/short_nodes
#
# Running a ShortRule: the rule, and the checks on its result.

cdef extern from *:
    const double FINE_TOLERANCE "1e-13"  # where a normal delay is all but none, or its own slopes must not cancel
    const double WIDE_RANGE "1.5"  # half of one, in log time
    const double ENTIRE_HASTE "1.5"  # the coefficients of a function without singularities fall ever faster
    const double FUNCTION_MARGIN "35.0"  # a function's window is not in the model, so the cut goes this much deeper


cdef inline void set_delay_slopes(const ShortRule* c, double x, vec t, vec z, vec* slopes) noexcept nogil:
    """The non-decision time moves the decision time. With a function, it moves the weight instead."""
    cdef mask by_weight = c.lo < 0.1 * c.deviation  # or the density's own slope is too steep at the cut
    if c.is_peaked:
        if c.enquiries:
            by_weight = every_lane()
        slopes[T0_SD] = where(by_weight, (z * z - 1.0) / c.deviation, -slopes[T0] * z)
        slopes[T0] = where(by_weight, -z / c.deviation, slopes[T0])
    elif c.is_uniform:  # in a narrow range the times' difference has no digits
        slopes[T0_RANGE] = slopes[T0] * where(c.half < 1e-8, c.half * (1.0 - x) * c.hi, c.hi - t) / c.span


cdef void exits_at_nodes(
    void* context, const double* xs, int count, mask wanted, vec* logs, vec[SLOPES]* slopes
) noexcept nogil:
    """Leaves out the factors that are the same at every node."""
    cdef ShortRule* c = <ShortRule*>context
    cdef vec[GROUP] times, weights, deviates
    cdef Nodeset nodes
    cdef unsigned left = ~0U
    cdef int i
    for i in range(filled_up(count)):
        times[i] = weights[i] = deviates[i] = c.half * xs[min(i, count - 1)]
    if c.is_peaked:
        for i in range(count):
            deviates[i], times[i] = ((c.middle - c.time) + times[i]) / c.deviation, c.middle + times[i]
            weights[i] = -0.5 * deviates[i] * deviates[i]
    else:
        for i in range(filled_up(count) // WAYS):
            exps_in_range(&times[i * WAYS], WAYS, False)
    nodes.count = count
    for i in range(count):
        nodes.frames[i] = c.query.problem.frame
        nodes.moments[i] = moment_at(c.w, &nodes.frames[i], times[i] if c.is_peaked else c.middle * times[i])
    if c.is_interleaved:
        left = interleaved_exits(c.w, &c.query, &nodes, wanted, logs, slopes, False)
    for i in range(count - 1, -1, -1):  # the late times first, so that the early ones' errors are known not to count
        if (left >> i) & 1:
            c.query.now = nodes.moments[i]
            if c.enquiries:
                c.query.other = window_in_course(c, xs[i])
            logs[i] = c.density(
                c.w, &c.query, wanted & (c.query.other.width > 0.0), c.top - (NEGLIGIBLE + 5.0) - weights[i],
                &slopes[i][0] if slopes else NULL,
            )
        logs[i] += weights[i]
        c.top = vmax(logs[i], c.top)
        if slopes:
            set_delay_slopes(c, xs[i], nodes.moments[i].t, deviates[i], slopes[i])


cdef inline void set_end_slopes(const ShortRule* c, const Average* average, vec* slopes) noexcept nogil:
    """Of a uniform delay, by the ends of the range that it moves. Past a cut, the density's own slope is too steep."""
    cdef mask is_cut = c.lo > c.time - c.span, by_ends = is_cut
    cdef vec earliest = where(is_cut, 0.0, vexp(average.log_first + c.half - average.log))
    if c.enquiries:
        by_ends = every_lane()
    slopes[T0] = where(by_ends, (earliest - vexp(average.log_last - c.half - average.log)) / c.span, slopes[T0])
    slopes[T0_RANGE] = where(by_ends, (earliest - 1.0) / c.span, slopes[T0_RANGE])


cdef inline mask cuts_hold(ShortRule* c, const Average* average, vec log_mean, double depth) noexcept nogil:
    """What lies beyond a cut is about a twentieth of what the rule would make of the integrand there."""
    cdef vec allowed = log_mean - depth + CUT_MARGIN + 2.5, log_first = average.log_first, z
    if c.enquiries:  # its window may open wider there
        c.query.now = moment_at(c.w, &c.query.problem.frame, c.lo)
        z = (c.lo - c.time) / c.deviation
        log_first = log_exit_ceiling(&c.query) - (0.5 * z * z if c.is_peaked else c.half)
        allowed += 4.0  # its contract is looser
    if not c.is_peaked:
        return (log_first < allowed) | (c.lo <= c.time - c.span)
    # There can be other peaks, which time/peaks.pxi would find. Prompt decisions make one, unless the rule reaches and
    # resolves them or their weight is too small. And a later one can lie wherever the weight still rises.
    cdef vec prompt = c.rates.early * c.rates.early / (1.0 + c.rates.early * c.rates.late)
    cdef mask is_alone = (c.lo < 8.0 * prompt) & (c.deviation < 4.0 * prompt)
    z = (0.25 * c.lo - c.time) / c.deviation
    is_alone |= -0.5 * z * z < average.log + rough_log(c.deviation) - depth + CUT_MARGIN
    return (log_first < allowed) & (average.log_last < allowed) & is_alone & (c.hi > c.time - 3.0 * c.deviation)


cdef mask run_short_rule(ShortRule* c, mask wanted, vec* logs, vec* slopes, vec* last_share) noexcept nogil:
    """Overwrites the lanes that it can do, and returns the other `wanted` ones. `c.rates` must be set.

    `last_share` is the log of the integrand in log time at the range's end, over the integral.
    """
    cdef double depth = CUT_MARGIN - first(rough_log(splat(c.tolerance))), count
    cdef double most_left = 20.0 * c.tolerance if c.query.solutions else 0.1 * FUNCTION_CONTRACT  # if kinked
    cdef vec found[SLOPES]
    cdef vec needed, log, log_mean, error, fall, scale, counts_from = splat(0.0)
    cdef mask hopeful, good, is_kinked = no_lanes()
    cdef const Rule* rule
    cdef bint is_closed
    cdef Average average
    if c.is_peaked:
        cut_about_peak(c, depth)
        scale = (2.0 / ROOT_TWO_PI) * c.half / c.deviation
    else:
        cut_early_times(c, depth)
        if c.enquiries:
            counts_from = c.lo
            cut_early_times(c, depth + FUNCTION_MARGIN)
        scale = 2.0 * c.half * c.middle / c.span if c.is_uniform else 2.0 * c.half * c.middle
    hopeful = wanted & (c.lo > 1e-100) & (c.hi < 1e100) & (c.half > 0.0) & (c.hi < 1e9 * c.lo) & is_normal(scale)
    hopeful &= c.rates.early * c.rates.late < 1e4  # a sharper peak would show the times' rounding
    if c.enquiries and c.is_uniform:
        good = c.half > WIDE_RANGE
        hopeful &= good if c.is_wide else negate(good)
    c.half, c.top = where(hopeful, c.half, 0.0), splat(-INFINITY)
    c.is_interleaved = c.density == any_exit_density and not (c.enquiries or c.query.tables)
    c.is_interleaved &= can_interleave(c.w, &c.query) and not any_lane(starts_vary(&c.query.problem))
    if c.query.solutions:
        c.is_interleaved, is_kinked = False, every_lane()
    if c.enquiries:
        hopeful = ask_for_course(c, hopeful, counts_from, &is_kinked)
    if not any_lane(hopeful):
        return wanted
    needed = nodes_needed(c, depth - CUT_MARGIN)
    hopeful &= needed < <double>MOST_NODES
    is_closed = not c.is_uniform or c.enquiries or any_lane(hopeful & (c.lo > c.time - c.span))  # to see the ends
    is_closed |= c.query.solutions != NULL
    count = max_lane(where(hopeful, needed, 0.0)) + 0.999 + is_closed
    while any_lane(hopeful):
        rule = rule_with(min(max(<int>count, FEWEST_NODES + 1), <int>MOST_NODES), is_closed)
        average = apply_rule(rule, exits_at_nodes, c, hopeful, scale, &found[0] if slopes else NULL)
        log, log_mean = average.log, average.log - rough_log(scale)
        hopeful &= (vabs(log) < INFINITY) & cuts_hold(c, &average, log_mean, depth)
        error = log_estimated_error(rule, &average, 1.0 if c.is_peaked else ENTIRE_HASTE)
        good = hopeful & (error < rough_log(30.0 * c.tolerance + 1e-13 * vabs(log)))
        if c.is_peaked:  # and no narrower than the model
            fall = log_mean - vmin(average.log_first, average.log_last)
            good &= fall < (depth + 4.0) * (rule.count / (NORMAL_NODES * depth)) ** 2
        good &= negate(is_kinked) | (average.spectrum[0] + average.spectrum[1] < most_left)
        if slopes and c.is_uniform and is_closed:
            set_end_slopes(c, &average, found)
        elif slopes and not (c.is_uniform or c.is_peaked):
            found[T0] = -vexp(average.log_last - c.half - log)
        take_lanes(good, log, found, logs, slopes)
        if last_share:
            last_share[0] = where(good, average.log_last - log_mean - rough_log(2.0 * c.half), last_share[0])
        hopeful, wanted, count = hopeful ^ good, wanted ^ good, 1.5 * rule.count + 2.0
        if rule.count == MOST_NODES:
            break
    return wanted


cdef mask exits_by_short_rule(ShortRule* c, mask wanted, vec* logs, vec* slopes, vec* last_share) noexcept nogil:
    """`run_short_rule` for the exit density. A lane that waits for a function is among those returned."""
    cdef vec flags = splat(0.0)
    cdef mask fresh = wanted & (c.query.problem.frame.own < INFINITY) & (c.query.other.width > 0.0), left
    cdef char failed = 1
    cdef int i
    if c.query.solutions:  # the model says too little of a shift for any but a delay's short range
        if c.enquiries != NULL or not (c.is_uniform or c.is_peaked):
            return wanted
        if c.w.collinear:
            fresh &= is_whole(&c.query.other)
    if c.enquiries:
        if c.w.collinear:
            return wanted
        fresh &= (c.deviation if c.is_peaked else c.span) > 1e-4 * c.time  # or the slopes of the weight would cancel
        for i in range(LANES):
            if in_lane(fresh, i) and (recall(&c.enquiries[i], &failed, 1) or c.enquiries[i].is_halted):
                set_lane(&flags, i, 1.0)
        fresh &= flags == 0.0
    if not any_lane(fresh):
        return wanted
    if c.is_peaked and not any_lane(starts_vary(&c.query.problem)):
        if slopes != NULL if c.enquiries else any_lane(fresh & (c.deviation < 1e-3 * c.time)):
            c.tolerance = FINE_TOLERANCE
    c.rates, c.tolerance = exit_rates(c), tolerance_for(c.query.solutions, c.tolerance)
    c.is_wide = True
    left = run_short_rule(c, fresh, logs, slopes, last_share)
    if c.enquiries and c.is_uniform and any_lane(left):
        c.is_wide = False
        left = run_short_rule(c, left, logs, slopes, last_share)
    for i in range(LANES if c.enquiries else 0):
        if in_lane(left, i) and not c.enquiries[i].is_halted:
            note(&c.enquiries[i], &failed, 1)
    return wanted ^ (fresh ^ left)
