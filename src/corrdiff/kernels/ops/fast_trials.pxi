# uses simd/vector_maths, numerics/estimate, wedge/wedge, wedge/problem, exit/slab, exit/loser_sum, exit/collinear
# uses exit/varied_drift, exit/exit, engine/broadcast, engine/elementwise, ops/units, ops/validity, ops/call
# uses ops/shortcuts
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


cdef inline void plain_trials_by_images(
    const Call* call, Batch* batch, Chain* chain, bint whole_nu, bint with_slopes, bint is_varied
) noexcept nogil:
    """The inner loop of most fits. Each step is a short loop, whose passes overlap."""
    cdef const Wedge* w = call.w
    cdef Form form = form_of(whole_nu, True, True, with_slopes)
    cdef Window window = whole_window()
    cdef Sweep sweeps[BATCH]
    cdef LoserSum total
    cdef Estimate estimate
    cdef Moment now
    cdef Problem problem
    cdef Scaling by
    cdef mask after_t0
    cdef vec time
    cdef vec logs[BATCH]
    cdef int r, count = batch.count
    for r in range(count):
        problem.frame = frame_from(&batch.rows[r], chain.second[r])
        now = moment_at(w, &problem.frame, decision_time(&batch.rows[r]))
        if is_varied:
            read_problem(&batch.rows[r], chain.second[r], &problem)
            by = scaling_at(w, &problem, vabs(now.t))
            apply_scaling(&by, &problem.frame, &now)
            logs[r] = by.per_root * by.per_scale
        begin_sweep(w, form, &problem.frame, &now, splat(0.0), &window, &sweeps[r])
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
    for r in range(count, filled_up(count)):
        logs[r] = splat(1.0)
    for r in range(filled_up(count) // WAYS):
        interleaved_logs(&logs[r * WAYS], WAYS)
    for r in range(count):
        time = decision_time(&batch.rows[r])
        after_t0 = time > 0.0
        estimate = end_sweep(w, form, &sweeps[r], logs[r], time, &window, after_t0, batch.results[r])
        if with_slopes:
            problem.frame = frame_from(&batch.rows[r], chain.second[r])
            set_scale_and_time_slopes(problem.of, FRAME_SLOTS, time, &window, batch.results[r])
        if is_varied:  # or the dilution may have underflowed
            estimate.doubtful |= time > 1e100
        keep_trial(chain, batch, r, where(after_t0, estimate.log, -INFINITY), is_nan(time))
        if any_lane(estimate.doubtful):
            hand_back(batch, r, estimate.doubtful)


cdef void plain_values(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    plain_trials_by_images(call, batch, chain, True, False, False)


cdef void diffracted_values(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    plain_trials_by_images(call, batch, chain, False, False, False)


cdef void varied_values(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    plain_trials_by_images(call, batch, chain, True, False, True)


cdef void plain_gradients(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    plain_trials_by_images(call, batch, chain, True, True, False)


cdef void plain_values_on_strip(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    """The drift-diffusion model."""
    cdef vec[BATCH] factors, exponents
    cdef vec time, per_time
    cdef mask possible, good
    cdef Moment now
    cdef Frame f
    cdef int r
    for r in range(batch.count):
        fetch_ahead(batch, r)
        f, time = frame_from(&batch.rows[r], chain.second[r]), decision_time(&batch.rows[r])
        now, per_time = moment_at(call.w, &f, time), recip(time)
        possible = negate((time <= 0.0) | (now.gap <= 0.0))
        factors[r], good = strip_images(f.own, f.other, where(possible, 2.0 * now.gap * per_time, INFINITY), NULL)
        factors[r] *= per_time * vsqrt(vabs(per_time))
        exponents[r] = where(possible, -0.5 * (now.lead * now.lead * per_time + LOG_TWO_PI), -INFINITY)
        good &= is_normal(factors[r]) & (now.gap < INFINITY)
        hand_back(batch, r, possible & negate(good))
    for r in range(batch.count, filled_up(batch.count)):
        factors[r] = splat(1.0)
    for r in range(filled_up(batch.count) // WAYS):
        interleaved_logs(&factors[r * WAYS], WAYS)
    for r in range(batch.count):
        keep_trial(chain, batch, r, exponents[r] + factors[r], no_lanes())


cdef inline void fast_trials(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    """For a call that `has_fast_path`."""
    find_winners(call, batch, chain)
    if chain.with_slopes:
        plain_gradients(call, batch, chain)
    elif is_given(call.operands, DRIFT_SD):
        varied_values(call, batch, chain)
    elif by_images(call.w):
        plain_values(call, batch, chain)
    elif call.w.k:
        plain_values_on_strip(call, batch, chain)
    else:
        diffracted_values(call, batch, chain)
