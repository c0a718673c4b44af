# uses simd/vector_maths, numerics/slopes, numerics/rules, wedge/problem, wedge/lone, chain/readout
# uses exit/interleaved, exit/reported, readouts/window, time/short_range, time/short_nodes, time/short_integrand
#
# Running the short rule, and the checks on its result.

cdef extern from *:
    const double FINE_TOLERANCE "1e-13"  # where a normal delay is all but none
    const double ENTIRE_HASTE "1.5"  # the coefficients of a function without singularities fall ever faster
    const double MOVING_MARGIN "35.0"  # a window that moves is not in the model, so the cut goes this much deeper
    const double BLURRED_MARGIN "2.0"  # the same about a peak, for a blur
    const double BLURRED_DEPTH "14.0"  # and the most that is added for one that is unlikely
    const double KINKED_TAIL "1e-7"  # the most for the last coefficients, where that window makes a kink
    const double LIVELY_TAIL "1e-5"  # and where it turns too quickly for them to fall as the model has it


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
    """Of the integrand, whatever the report. It is lowered, by more for a moving window, whose contract is looser."""
    cdef Query q = c.query
    cdef vec weight = c.delay.kind.log_shape(c.delay, c.time - t) if c.is_peaked else -c.half
    weight -= 4.0 if window_moves(q.readout) else 2.0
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


cdef mask run_short_rule(ShortRule* c, mask wanted, vec* logs, vec* slopes, vec* last_share) noexcept nogil:
    """Overwrites the lanes that it can do, and returns the other `wanted` ones. `c.rates` must be set.

    `last_share` is the log of the integrand in log time at the range's end, over the integral.
    """
    cdef double depth = CUT_MARGIN - first(rough_log(splat(c.tolerance))), count
    cdef bint moves = c.query.readout.moves, is_steady = c.query.source.is_steady, is_closed
    cdef bint is_blurred = c.query.readout.blur_at != NULL, has_pieces = False
    cdef double most_tail = LIVELY_TAIL if is_blurred or c.query.readout.is_lively else 1e300, thinning = 1.0
    cdef vec found[SLOPES]
    cdef vec needed, log, log_mean, error, fall, scale, tail, share, deeper = splat(0.0)
    cdef mask hopeful, good, is_kinked
    cdef const Rule* rule
    cdef Average average
    c.counts_from, most_tail = splat(0.0), max(most_tail if is_steady else 0.0, 20.0 * c.tolerance)
    if c.is_peaked:
        cut_about_peak(c, splat(depth))
    else:
        cut_early_times(c, splat(depth))
    if is_blurred and c.is_peaked:
        deeper = vmin(blur_depth(c, c.peak + c.deviation), BLURRED_DEPTH) + BLURRED_MARGIN
        cut_about_peak(c, depth + deeper)
    elif moves and not c.is_peaked:
        c.counts_from, share = where(c.lo > c.time - c.span, c.lo, 0.0), splat(MOVING_MARGIN)
        if is_blurred and any_lane(c.counts_from > 0.0):
            share = vmin(blur_depth(c, vmin(c.rates.early * c.rates.early, c.hi)) + 2.0 * BLURRED_MARGIN, share)
        cut_early_times(c, depth + share)
    scale = 2.0 * c.half * (splat(1.0) if c.is_peaked else c.middle)
    scale = scale / c.delay.breadth if c.delay else scale
    hopeful = wanted & (c.lo > 1e-100) & (c.hi < 1e100) & (c.half > 0.0) & (c.hi < 1e9 * c.lo) & is_normal(scale)
    hopeful &= c.rates.early * c.rates.late < 1e4  # a sharper peak would show the times' rounding
    c.half, c.top = where(hopeful, c.half, 0.0), splat(-INFINITY)
    c.centre, c.reach = splat(0.0), c.half
    c.is_interleaved = c.density == any_exit_density and (
        c.query.tables != NULL or (can_interleave(c.w, &c.query) and not moves)
    )
    c.is_interleaved &= not any_lane(starts_vary(&c.query.problem))
    if c.query.readout.has_corners:
        share = longest_piece(c, hopeful)
        hopeful &= share > 0.0
        if slopes and c.delay:  # the density's own slope in time would not show a jump
            hopeful &= (share == 1.0) | is_slope_rough(c, c.delay.spread)
        has_pieces, thinning = any_lane(hopeful & (share < 1.0)), libm.sqrt(max_lane(where(hopeful, share, 0.0)))
    if not any_lane(hopeful):
        return wanted
    c.is_sharp = no_lanes() if has_pieces else hopeful & find_sharp_blurs(c, c.lo, c.hi)
    needed = thinning * (nodes_needed(c, depth - CUT_MARGIN) + NORMAL_NODES * deeper)
    hopeful &= needed < <double>MOST_NODES
    is_closed = moves or not (is_steady and c.is_uniform) or any_lane(hopeful & (c.lo > c.time - c.span))  # to see ends
    count = max_lane(where(hopeful, needed, 0.0)) + 0.999 + is_closed
    c.ever[0] = c.ever[1] = no_lanes()
    c.always[0] = c.always[1] = every_lane()
    while any_lane(hopeful):
        rule = rule_with(min(max(<int>count, FEWEST_NODES + 1), <int>MOST_NODES), is_closed)
        if has_pieces:
            average = apply_in_pieces(c, rule, hopeful, scale, &found[0] if slopes else NULL)
        else:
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
            good &= fall < (depth + 4.0) * (rule.count / (NORMAL_NODES * depth * thinning)) ** 2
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
