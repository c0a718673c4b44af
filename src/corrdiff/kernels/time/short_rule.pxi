# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/rules, wedge/problem, wedge/lone, chain/readout
# uses exit/blur, exit/interleaved, exit/reported, readouts/window, time/short_range, time/short_nodes
#
# Running the short rule, and the checks on its result.

cdef extern from *:
    const double FINE_TOLERANCE "1e-13"  # where a normal delay is all but none
    const double ENTIRE_HASTE "1.5"  # the coefficients of a function without singularities fall ever faster
    const double MOVING_MARGIN "35.0"  # a window that moves is not in the model, so the cut goes this much deeper
    const double KINKED_TAIL "1e-7"  # the most for the last coefficients, where that window makes a kink
    const double SHARP_SPREAD "0.15"  # of a blur, over what moves its limits, below which it can do the same
    const double LIVELY_TAIL "1e-5"  # and where it turns too quickly for them to fall as the model has it


cdef inline mask is_slope_rough(const ShortRule* c, vec spread) noexcept nogil:
    """In time, under a window that moves. The weight's slope serves instead, unless that would cancel."""
    return spread > (1e-3 if c.query.readout.moves else INFINITY) * vabs(c.time)


cdef inline void set_delay_slopes(const ShortRule* c, vec x, vec* slopes) noexcept nogil:
    """A delay of x moves the decision time, unless the density's own slope is too steep at the cut."""
    cdef mask by_weight = (c.lo < 0.1 * c.deviation) | is_slope_rough(c, c.deviation)
    cdef vec own[SLOPES]
    cdef int slot = c.delay.kind.slot
    c.delay.kind.carry(c.delay, x, slopes[T0], slopes)
    if any_lane(by_weight):
        c.delay.kind.set_own_slopes(c.delay, x, own)
        slopes[T0], slopes[slot] = where(by_weight, own[T0], slopes[T0]), where(by_weight, own[slot], slopes[slot])


cdef void exits_in_moving_windows(
    ShortRule* c, const Nodeset* nodes, const vec* weights, mask wanted, vec* logs, vec[SLOPES]* slopes
) noexcept nogil:
    """The density has a kink where the window meets the bound or shuts, so that is watched for."""
    cdef Query* q = &c.query
    cdef const Readout* readout = q.readout
    cdef Window windows[GROUP]
    cdef vec speeds[GROUP][2]
    cdef vec* found
    cdef mask counts, holds
    cdef int i, j
    for i in range(nodes.count):
        windows[i] = readout.window_at(q, nodes.moments[i].t, &speeds[i][0] if slopes else NULL)
        counts = nodes.moments[i].t >= c.counts_from
        for j in range(2):
            holds = (windows[i].width if j else windows[i].near) == 0.0
            c.ever[j], c.always[j] = c.ever[j] | (holds & counts), c.always[j] & (holds | negate(counts))
    for i in range(nodes.count - 1, -1, -1):
        q.now, found = nodes.moments[i], &slopes[i][0] if slopes else NULL
        if not q.tables:  # so that the window is not worked out again
            q.readout, q.other = &FIXED_WINDOW, windows[i]
        logs[i] = exit_density(
            c.w, q, wanted & (windows[i].width > 0.0), c.top - (NEGLIGIBLE + 5.0) - weights[i], found, NULL
        )
        logs[i] = where(is_nan(windows[i].width), NAN, logs[i])
        c.top = vmax(logs[i] + weights[i], c.top)
        if slopes and not q.tables:
            add_window_motion(speeds[i], found)
    q.readout, q.other = readout, whole_window()


cdef inline Blur blur_with_margins(ShortRule* c, vec t, vec* margins) noexcept nogil:
    c.query.now = moment_at(c.w, &c.query.problem.frame, t)
    cdef Blur blur = c.query.readout.blur_at(c.w, &c.query)
    turn_margins(c.w, &c.query, &blur, margins)
    return blur


cdef mask find_sharp_blurs(ShortRule* c) noexcept nogil:
    """Those whose spread is small beside the noise, or beside how far the time and the starts move their limits."""
    cdef vec[2] early, late
    cdef Blur first_blur = blur_with_margins(c, vmax(c.lo, c.counts_from), early), blur = blur_with_margins(c, c.hi, late)
    cdef vec way = vmax(vabs(late[0] - early[0]), vmax(vabs(late[1] - early[1]), 0.0))  # an infinite limit gives NaN
    way += vabs(blur.by_miss) * vsqrt(c.hi) + turn_reach(&blur, &c.query.problem) - TURN_REACH * blur.spread
    return vmin(blur.spread, first_blur.spread) < SHARP_SPREAD * way


cdef void watch_turns(ShortRule* c, const Nodeset* nodes) noexcept nogil:
    cdef vec margins[2]
    cdef vec reach
    cdef Blur blur
    cdef mask counts
    cdef int i, j
    for i in range(nodes.count):
        blur = blur_with_margins(c, nodes.moments[i].t, margins)
        reach = turn_reach(&blur, &c.query.problem)
        counts = c.is_sharp & (nodes.moments[i].t >= c.counts_from)
        for j in range(2):
            c.ever[j] |= counts & (margins[j] < reach)
            c.always[j] &= (margins[j] < -reach) | negate(counts)


cdef void exits_at_nodes(
    void* context, const double* xs, int count, mask wanted, vec* logs, vec[SLOPES]* slopes
) noexcept nogil:
    """Leaves out the factors that are the same at every node."""
    cdef ShortRule* c = <ShortRule*>context
    cdef vec[GROUP] times, weights, delays
    cdef Nodeset nodes
    cdef vec floor
    cdef unsigned left = ~0U
    cdef int i
    for i in range(filled_up(count)):
        times[i] = weights[i] = c.half * xs[min(i, count - 1)]
    if c.is_peaked:
        for i in range(count):
            delays[i], times[i] = (c.time - c.middle) - times[i], c.middle + times[i]
            weights[i] = c.delay.kind.log_shape(c.delay, delays[i])
    else:
        for i in range(filled_up(count) // WAYS):
            exps_in_range(&times[i * WAYS], WAYS, False)
    nodes.count = count
    for i in range(count):
        nodes.frames[i] = c.query.problem.frame
        nodes.moments[i] = moment_at(c.w, &nodes.frames[i], times[i] if c.is_peaked else c.middle * times[i])
    if any_lane(c.is_sharp):
        watch_turns(c, &nodes)
    if window_moves(c.query.readout):
        exits_in_moving_windows(c, &nodes, weights, wanted, logs, slopes)
        left = 0
    elif c.is_interleaved and c.query.tables:
        left = tabulated_exits(c.w, &c.query, &nodes, wanted, logs, slopes)
    elif c.is_interleaved:
        left = interleaved_exits(c.w, &c.query, &nodes, wanted, logs, slopes, False)
    for i in range(count - 1, -1, -1):  # the late times first, so that the early ones' errors are known not to count
        if (left >> i) & 1:
            c.query.now, floor = nodes.moments[i], c.top - (NEGLIGIBLE + 5.0) - weights[i]
            logs[i] = c.density(c.w, &c.query, wanted, floor, &slopes[i][0] if slopes else NULL)
        logs[i] += weights[i]
        c.top = vmax(logs[i], c.top)
        if slopes and c.is_uniform:  # in a narrow range the times' difference has no digits
            delays[i] = where(c.half < 1e-8, c.half * (1.0 - xs[i]) * c.hi, c.hi - nodes.moments[i].t)
        if slopes and c.delay:
            set_delay_slopes(c, delays[i], slopes[i])


cdef inline void set_end_slopes(const ShortRule* c, const Average* average, vec* slopes) noexcept nogil:
    """Of a uniform delay, by the ends of the range that it moves. Past a cut, the density's own slope is too steep."""
    cdef mask is_cut = c.lo > c.time - c.span, lanes = is_cut | is_slope_rough(c, c.span)
    cdef vec earliest = where(is_cut, 0.0, vexp(average.log_first + c.half - average.log))
    cdef vec by_ends[SLOPES]
    cdef int slot = c.delay.kind.slot
    by_ends[T0] = by_ends[slot] = splat(0.0)
    c.delay.kind.add_end_slopes(c.delay, earliest, vexp(average.log_last - c.half - average.log), by_ends)
    slopes[T0], slopes[slot] = where(lanes, by_ends[T0], slopes[T0]), where(lanes, by_ends[slot], slopes[slot])


cdef vec log_ceiling_at(const ShortRule* c, vec t, vec allowed, mask wanted) noexcept nogil:
    """Of the integrand, whatever the report. It is lowered by 4 for a window that moves, whose contract is looser."""
    cdef Query q = c.query
    cdef vec weight = c.delay.kind.log_shape(c.delay, c.time - t) if c.is_peaked else -c.half
    weight -= 4.0 * window_moves(q.readout)
    q.now = moment_at(c.w, &q.problem.frame, t)
    cdef vec ceiling = log_exit_ceiling(&q) + weight
    wanted &= ceiling >= allowed
    if not any_lane(wanted):
        return ceiling
    forget_report(&q)  # which gives a lower ceiling, at more cost
    return where(wanted, any_exit_density(c.w, &q, wanted, allowed - weight, NULL) + weight, ceiling)


cdef inline mask cuts_hold(
    const ShortRule* c, mask wanted, const Average* average, vec log_mean, double depth
) noexcept nogil:
    """What lies beyond a cut is about a twentieth of what the rule would make of the integrand there."""
    cdef vec allowed = log_mean - depth + CUT_MARGIN + 2.5, log_first = average.log_first, log_last = average.log_last
    cdef mask is_cut = every_lane()
    if not c.is_peaked:
        is_cut = c.lo > c.time - c.span
    if c.query.readout.moves and any_lane(wanted & is_cut):  # and may open wider there
        log_first = log_ceiling_at(c, c.lo, allowed, wanted & is_cut)
        log_last = log_ceiling_at(c, c.hi, allowed, wanted) if c.is_peaked else log_last
    if not c.is_peaked:
        return (log_first < allowed) | negate(is_cut)
    # There can be other peaks, which time/peaks.pxi would find. Prompt decisions make one, unless the rule reaches and
    # resolves them or their weight is too small. And a later one can lie wherever the weight still rises.
    cdef vec prompt = c.rates.early * c.rates.early / (1.0 + c.rates.early * c.rates.late)
    cdef mask is_alone = (c.lo < 8.0 * prompt) & (c.deviation < 4.0 * prompt)
    cdef vec early_weight = c.delay.kind.log_shape(c.delay, c.time - 0.25 * c.lo)
    is_alone |= early_weight < average.log + rough_log(c.deviation) - depth + CUT_MARGIN
    return (log_first < allowed) & (log_last < allowed) & is_alone & (c.hi > c.time - 3.0 * c.deviation)


cdef inline mask has_no_marks(const ShortRule* c, mask wanted) noexcept nogil:
    cdef vec marks = splat(0.0)
    cdef int i
    for i in range(LANES):
        set_lane(&marks, i, c.query.readout.next_mark(&c.query, i, lane(c.lo, i)))
    return wanted & (marks >= c.hi)


cdef mask run_short_rule(ShortRule* c, mask wanted, vec* logs, vec* slopes, vec* last_share) noexcept nogil:
    """Overwrites the lanes that it can do, and returns the other `wanted` ones. `c.rates` must be set.

    `last_share` is the log of the integrand in log time at the range's end, over the integral.
    """
    cdef double depth = CUT_MARGIN - first(rough_log(splat(c.tolerance))), count
    cdef bint moves = c.query.readout.moves, is_steady = c.query.source.is_steady, is_closed
    cdef double most_tail = (LIVELY_TAIL if c.query.readout.is_lively else 1e300) if is_steady else 20.0 * c.tolerance
    cdef vec found[SLOPES]
    cdef vec needed, log, log_mean, error, fall, scale, tail
    cdef mask hopeful, good, is_kinked
    cdef const Rule* rule
    cdef Average average
    c.counts_from = splat(0.0)
    if c.is_peaked:
        cut_about_peak(c, depth)
    else:
        cut_early_times(c, depth)
    if moves and not c.is_peaked:
        c.counts_from = where(c.lo > c.time - c.span, c.lo, 0.0)
        cut_early_times(c, depth + MOVING_MARGIN)
    scale = 2.0 * c.half * (splat(1.0) if c.is_peaked else c.middle)
    scale = scale / c.delay.breadth if c.delay else scale
    hopeful = wanted & (c.lo > 1e-100) & (c.hi < 1e100) & (c.half > 0.0) & (c.hi < 1e9 * c.lo) & is_normal(scale)
    hopeful &= c.rates.early * c.rates.late < 1e4  # a sharper peak would show the times' rounding
    c.half, c.top = where(hopeful, c.half, 0.0), splat(-INFINITY)
    c.is_interleaved = c.density == any_exit_density and (
        c.query.tables != NULL or (can_interleave(c.w, &c.query) and not moves)
    )
    c.is_interleaved &= not any_lane(starts_vary(&c.query.problem))
    if c.query.readout.has_corners:
        hopeful = has_no_marks(c, hopeful)
    if not any_lane(hopeful):
        return wanted
    c.is_sharp = hopeful & find_sharp_blurs(c) if c.query.readout.blur_at else no_lanes()
    needed = nodes_needed(c, depth - CUT_MARGIN)
    hopeful &= needed < <double>MOST_NODES
    is_closed = moves or not (is_steady and c.is_uniform) or any_lane(hopeful & (c.lo > c.time - c.span))  # to see ends
    count = max_lane(where(hopeful, needed, 0.0)) + 0.999 + is_closed
    c.ever[0] = c.ever[1] = no_lanes()
    c.always[0] = c.always[1] = every_lane()
    while any_lane(hopeful):
        rule = rule_with(min(max(<int>count, FEWEST_NODES + 1), <int>MOST_NODES), is_closed)
        average = apply_rule(rule, exits_at_nodes, c, hopeful, scale, &found[0] if slopes else NULL)
        log, log_mean, tail = average.log, average.log - rough_log(scale), average.spectrum[0] + average.spectrum[1]
        is_kinked = (c.ever[0] & negate(c.always[0])) | (c.ever[1] & negate(c.always[1]))
        hopeful &= (vabs(log) < INFINITY) & cuts_hold(c, hopeful, &average, log_mean, depth)
        if slopes or c.w.collinear:  # they converge too slowly across a kink, and on a line it is a jump
            hopeful &= negate(is_kinked)
        error = log_estimated_error(rule, &average, 1.0 if c.is_peaked else ENTIRE_HASTE)
        good = hopeful & (error < rough_log(30.0 * c.tolerance + 1e-13 * vabs(log)))
        if c.is_peaked:  # and no narrower than the model
            fall = log_mean - vmin(average.log_first, average.log_last)
            good &= fall < (depth + 4.0) * (rule.count / (NORMAL_NODES * depth)) ** 2
        good &= tail < where(is_kinked, min(KINKED_TAIL, most_tail), most_tail)
        if slopes and c.is_uniform and is_closed:
            set_end_slopes(c, &average, found)
        elif slopes and not c.delay:
            found[T0] = -vexp(average.log_last - c.half - log)
        take_lanes(good, log, found, logs, slopes)
        if last_share:
            last_share[0] = where(good, average.log_last - log_mean - rough_log(2.0 * c.half), last_share[0])
        hopeful, wanted, count = hopeful ^ good, wanted ^ good, 1.5 * rule.count + 2.0
        if rule.count == MOST_NODES:
            break
    return wanted


cdef mask exits_by_short_rule(ShortRule* c, mask wanted, vec* logs, vec* slopes, vec* last_share) noexcept nogil:
    """`run_short_rule` for the exit density."""
    cdef const Query* q = &c.query
    cdef mask tried = wanted & (q.problem.frame.own < INFINITY) & (q.other.width > 0.0)
    if not q.source.is_steady:  # then the model is good for no more than a delay's short range
        if q.readout.moves or not c.delay:
            return wanted
        if c.w.collinear:
            tried &= is_whole(&q.other)
    if not any_lane(tried) or (window_moves(q.readout) and c.w.collinear):
        return wanted
    if c.is_peaked and not any_lane(starts_vary(&q.problem)) and any_lane(tried & (c.deviation < 1e-3 * c.time)):
        c.tolerance = FINE_TOLERANCE
    c.rates, c.tolerance = exit_rates(c), tolerance_for(q.source, q.readout, c.tolerance)
    if slopes != NULL and q.readout.moves:  # the model does not see how that bends the slopes
        c.tolerance *= 0.02
    return wanted ^ (tried ^ run_short_rule(c, tried, logs, slopes, last_share))
