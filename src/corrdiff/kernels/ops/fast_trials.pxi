# uses simd/vector_maths, numerics/estimate, numerics/slopes, wedge/wedge, wedge/problem, wedge/varied_drift
# uses wedge/kink, exit/slab, exit/loser_sum, exit/collinear, exit/exit, engine/broadcast, engine/elementwise
# uses ops/units, ops/validity, ops/call
#
# The first stage of the likelihood, by fast paths for the commonest calls.

cdef struct Chain:
    bint with_slopes
    mask second[BATCH]  # coordinate 1 is the winner
    vec shares[BATCH]  # the factor on each trial's slopes: 0 if it is impossible, and NaN if unknown


cdef inline vec decision_time(const Row* row) noexcept nogil:
    return row.slots[T] - row.slots[T0]


cdef inline void keep_trial(Chain* chain, Batch* batch, int r, vec value, mask unknown) noexcept nogil:
    batch.results[r][VALUE] = where(unknown, NAN, value)
    if chain.with_slopes:
        chain.shares[r] = where(unknown, NAN, where(value > -INFINITY, 1.0, 0.0))


cdef inline void find_winners(const Call* call, const Batch* batch, Chain* chain) noexcept nogil:
    cdef bits stray = splat_bits(0)  # stays a zero while every winner is 0 or 1
    cdef int r
    for r in range(batch.count):
        chain.second[r] = batch.rows[r].slots[WINNER] == 1.0
        stray |= as_bits(where(chain.second[r], 0.0, batch.rows[r].slots[WINNER]))
    breach(as_vec(stray) == 0.0, every_lane(), WINNER, call.bad_slots)


cdef inline void read_plain_process(
    const Call* call, const Row* row, mask second, bint is_varied, Rescaled* r
) noexcept nogil:
    """At the trial's decision time. Where the drifts vary, it is the process that stands in for them."""
    cdef Problem problem
    r.frame = frame_from(row, second)
    r.now = moment_at(call.w, &r.frame, decision_time(row))
    if is_varied:
        read_problem(row, second, &problem)
        r.by = scaling_at(call.w, &problem, vabs(r.now.t))
        apply_scaling(&r.by, &r.frame, &r.now)


cdef inline void finish_slopes(
    const Call* call, const Row* row, mask second, bint is_varied, Rescaled* r, vec* slopes
) noexcept nogil:
    """From those of that plain process."""
    cdef Window window = whole_window()
    cdef Problem problem
    problem.frame = frame_from(row, second)
    if is_varied:
        read_problem(row, second, &problem)
        r.window = window
        restore_slopes(call.w, &problem, problem.frame.own - problem.frame.own_drift * r.now.t, r, slopes)
    set_scale_and_time_slopes(
        problem.of, FIXED_START_SLOTS if is_varied else FRAME_SLOTS, decision_time(row), &window, slopes
    )


cdef inline void trials_by_images(
    const Call* call, Batch* batch, Chain* chain, bint whole_nu, bint with_slopes, bint is_varied
) noexcept nogil:
    """The inner loop of most fits. Each step is a short loop, whose passes overlap."""
    cdef const Wedge* w = call.w
    cdef Form form = form_of(whole_nu, True, True, with_slopes)
    cdef Window window = whole_window()
    cdef Sweep sweeps[BATCH]
    cdef Rescaled rescaled[BATCH]
    cdef Rescaled plain
    cdef LoserSum total
    cdef Estimate estimate
    cdef mask after_t0
    cdef vec time
    cdef vec logs[BATCH]
    cdef int r, count = batch.count
    for r in range(count):
        read_plain_process(call, &batch.rows[r], chain.second[r], is_varied, &plain)
        if is_varied:
            logs[r] = plain.by.per_root * plain.by.per_scale
        if is_varied and with_slopes:
            rescaled[r] = plain
        begin_sweep(w, form, &plain.frame, &plain.now, splat(0.0), &window, &sweeps[r])
    for r in range(0 if whole_nu else count):
        plan_sweep(w, form, &sweeps[r])
    for r in range(count):
        fetch_ahead(batch, r)
        after_t0 = every_lane()
        if not whole_nu:  # the diffraction's nodes would go on and on in a lane that has no finite start
            after_t0 = is_positive_finite(sweeps[r].other + sweeps[r].y)
        total = sum_over_images(w, form, &sweeps[r], after_t0)
        if with_slopes:
            sweeps[r].total = total
        else:
            sweeps[r].total.value, sweeps[r].total.size = total.value, total.size
        logs[r] = total.value * sum_unit(form, &sweeps[r]) * (logs[r] if is_varied else splat(1.0))
    all_logs(logs, count)
    for r in range(count):
        time = decision_time(&batch.rows[r])
        after_t0 = time > 0.0
        if with_slopes and is_varied:
            clear_slopes(batch.results[r])
        estimate = end_sweep(w, form, &sweeps[r], logs[r], time, &window, after_t0, batch.results[r])
        if with_slopes:
            finish_slopes(call, &batch.rows[r], chain.second[r], is_varied, &rescaled[r], batch.results[r])
        if is_varied:  # or the dilution may have underflowed
            estimate.doubtful |= time > 1e100
        keep_trial(chain, batch, r, where(after_t0, estimate.log, -INFINITY), is_nan(time))
        if any_lane(estimate.doubtful):
            hand_back(batch, r, estimate.doubtful)


cdef inline void trials_on_strip(
    const Call* call, Batch* batch, Chain* chain, bint with_slopes, bint is_varied
) noexcept nogil:
    """The drift-diffusion model."""
    cdef vec[BATCH] factors, exponents
    cdef vec per_time
    cdef mask possible, good
    cdef BridgeSlopes by
    cdef Rescaled plain
    cdef const Moment* now = &plain.now
    cdef int r
    for r in range(batch.count):
        fetch_ahead(batch, r)
        read_plain_process(call, &batch.rows[r], chain.second[r], is_varied, &plain)
        per_time = recip(now.t)
        possible = negate((now.t <= 0.0) | (now.gap <= 0.0))
        factors[r], good = strip_images(
            plain.frame.own, plain.frame.other, where(possible, 2.0 * now.gap * per_time, INFINITY),
            &by if with_slopes else NULL,
        )
        factors[r] *= per_time * vsqrt(vabs(per_time)) * (plain.by.per_root if is_varied else splat(1.0))
        exponents[r] = where(possible, -0.5 * (now.lead * now.lead * per_time + LOG_TWO_PI), -INFINITY)
        good &= is_normal(factors[r]) & (now.gap < INFINITY)
        hand_back(batch, r, possible & negate(good))
        if with_slopes:
            collinear_slopes(call.w, now, &by, 2.0 * per_time * by.larger, batch.results[r])
            finish_slopes(call, &batch.rows[r], chain.second[r], is_varied, &plain, batch.results[r])
    all_logs(factors, batch.count)
    for r in range(batch.count):
        keep_trial(chain, batch, r, exponents[r] + factors[r], no_lanes())


# One copy for each case, out of line, so that each has the registers to itself.

cdef void plain_values(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    trials_by_images(call, batch, chain, True, False, False)


cdef void diffracted_values(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    trials_by_images(call, batch, chain, False, False, is_given(call.operands, DRIFT_SD))


cdef void varied_values(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    trials_by_images(call, batch, chain, True, False, True)


cdef void plain_gradients(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    trials_by_images(call, batch, chain, True, True, False)


cdef void varied_gradients(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    trials_by_images(call, batch, chain, True, True, True)


cdef void values_on_strip(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    if is_given(call.operands, DRIFT_SD):
        trials_on_strip(call, batch, chain, False, True)
    else:
        trials_on_strip(call, batch, chain, False, False)


cdef void gradients_on_strip(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    trials_on_strip(call, batch, chain, True, is_given(call.operands, DRIFT_SD))


cdef inline void fast_trials(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    """For a call that `allows_fast_trials`."""
    find_winners(call, batch, chain)
    if call.w.collinear:
        (gradients_on_strip if chain.with_slopes else values_on_strip)(call, batch, chain)
    elif not call.w.k:
        diffracted_values(call, batch, chain)
    elif is_given(call.operands, DRIFT_SD):
        (varied_gradients if chain.with_slopes else varied_values)(call, batch, chain)
    else:
        (plain_gradients if chain.with_slopes else plain_values)(call, batch, chain)


cdef void plain_trials(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    """By the source's own sums, without slopes."""
    cdef vec[BATCH] times, solutions, winners, logs
    cdef int r
    for r in range(batch.count):
        fetch_ahead(batch, r)
        chain.second[r] = second_wins(call, &batch.rows[r], batch.rows[r].wanted)
        winners[r] = known_winner(call, &batch.rows[r])
        times[r], solutions[r] = decision_time(&batch.rows[r]), batch.rows[r].slots[SOLUTION]
    call.source.plain_exits(call.source, batch.count, times, solutions, winners, logs)
    for r in range(batch.count):
        batch.results[r][VALUE] = where(times[r] <= 0.0, -INFINITY, logs[r])
        hand_back(batch, r, is_nan(batch.results[r][VALUE]))
