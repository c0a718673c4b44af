# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/rules, wedge/wedge, wedge/problem
# uses wedge/varied_drift, wedge/kink, exit/slab, exit/loser_sum, exit/collinear, exit/exit
#
# The exit density at several nodes of a rule at once, for the common cases: images or a strip, and no window.
#
# One node alone is a long chain of operations that wait for each other. Here each step is a short loop over the nodes,
# whose passes overlap.

cdef struct Nodeset:  # of one Query, with each node's own start and time
    Frame frames[GROUP]
    Moment moments[GROUP]
    int count


cdef inline bint can_interleave(const Wedge* w, const Query* q) noexcept nogil:
    cdef const Frame* f = &q.problem.frame
    if q.is_blurred and not w.collinear:
        return False
    return q.may_interleave and w.k > 1 and all_lanes(is_whole(&q.other) & (f.own + f.other < INFINITY))


cdef inline unsigned staged_exits(
    const Wedge* w, const Query* q, const Nodeset* nodes, mask wanted, vec* logs, vec[SLOPES]* slopes,
    bint shares_time, bint on_strip, bint with_slopes,
) noexcept nogil:
    cdef Form form = form_of(True, True, True, with_slopes)
    cdef Rescaled[GROUP] plain
    cdef Sweep[GROUP] sweeps
    cdef BridgeSlopes[GROUP] by
    cdef vec[GROUP] factors, per_times, units, rates
    cdef vec decays[2 * GROUP]
    cdef mask[GROUP] good
    cdef Window whole = whole_window()
    cdef Problem problem
    cdef LoserSum total
    cdef Estimate estimate
    cdef Rescaled* r
    cdef unsigned doubtful = 0
    cdef bint is_varied = any_lane(drifts_vary(&q.problem))
    cdef int i
    for i in range(nodes.count):
        r = &plain[i]
        r.frame, r.now, units[i] = nodes.frames[i], nodes.moments[i], splat(1.0)
        if is_varied:
            r.by = plain[0].by if shares_time and i else scaling_at(w, &q.problem, r.now.t)
            apply_scaling(&r.by, &r.frame, &r.now)
            units[i] = r.by.per_root * r.by.per_scale
        if not on_strip:
            begin_sweep(w, form, &r.frame, &r.now, splat(0.0), &whole, &sweeps[i])
        elif shares_time and i:
            per_times[i], units[i] = per_times[0], units[0]
        else:
            per_times[i] = recip(r.now.t)
            units[i] *= per_times[i] * vsqrt(per_times[i])
        if on_strip:
            rates[i] = 2.0 * vabs(r.now.gap) * per_times[i]
            decays[2 * i] = -rates[i] * (2.0 * r.frame.own + r.frame.other)
            decays[2 * i + 1] = -rates[i] * r.frame.other
    if on_strip:
        all_exps_of_negative(decays, 2 * nodes.count)
    for i in range(nodes.count):
        r = &plain[i]
        if on_strip:
            factors[i], good[i] = sum_strip_images(
                r.frame.own, r.frame.other, rates[i], decays[2 * i], decays[2 * i + 1], &by[i] if with_slopes else NULL
            )
            factors[i] *= units[i]
            good[i] &= is_normal(factors[i]) & is_positive_finite(r.now.gap)
            continue
        total = sum_over_images(w, form, &sweeps[i], wanted)
        if with_slopes:
            sweeps[i].total = total
        else:
            sweeps[i].total.value, sweeps[i].total.size = total.value, total.size
        factors[i] = total.value * sum_unit(form, &sweeps[i]) * units[i]
        good[i] = is_normal(factors[i])
    all_logs(factors, nodes.count)
    for i in range(nodes.count):
        r = &plain[i]
        if with_slopes:
            clear_slopes(slopes[i])
        if on_strip:
            logs[i] = factors[i] - 0.5 * (r.now.lead * r.now.lead * per_times[i] + LOG_TWO_PI)
            if with_slopes:
                collinear_slopes(w, &r.now, &by[i], 2.0 * per_times[i] * by[i].larger, slopes[i])
        else:
            estimate = end_sweep(w, form, &sweeps[i], factors[i], r.now.t, &whole, wanted, slopes[i])
            logs[i], good[i] = estimate.log, good[i] & negate(estimate.doubtful)
        doubtful |= <unsigned>any_lane(wanted & negate(good[i])) << i
        if with_slopes:
            problem = q.problem
            problem.frame, r.window = nodes.frames[i], whole
            if is_varied:
                restore_slopes(w, &problem, nodes.moments[i].lead, r, slopes[i])
            set_scale_and_time_slopes(problem.of, FIXED_START_SLOTS, r.now.t, &whole, slopes[i])
    return doubtful


cdef inline unsigned staged_by_form(
    const Wedge* w, const Query* q, const Nodeset* nodes, mask wanted, vec* logs, vec[SLOPES]* slopes, bint shares_time,
    bint on_strip,
) noexcept nogil:
    if slopes:
        return staged_exits(w, q, nodes, wanted, logs, slopes, shares_time, on_strip, True)
    return staged_exits(w, q, nodes, wanted, logs, NULL, shares_time, on_strip, False)


cdef unsigned interleaved_exits(
    const Wedge* w, const Query* q, const Nodeset* nodes, mask wanted, vec* logs, vec[SLOPES]* slopes, bint shares_time
) noexcept nogil:
    """For a query that `can_interleave`. Returns a bit for each node that the caller must redo with care."""
    if w.collinear:
        return staged_by_form(w, q, nodes, wanted, logs, slopes, shares_time, True)
    return staged_by_form(w, q, nodes, wanted, logs, slopes, shares_time, False)
