# uses parameters, system/system, simd/lanes, simd/vector_maths, numerics/slopes, trial/lapse, trial/likelihood
# uses engine/broadcast, engine/elementwise, ops/units, ops/call, ops/shortcuts, ops/fast_trials, ops/trials
#
# The operations of `loglik`, `loglik_grad` and `exit_pdf`. A batch goes through a chain of stages:
#
#     the trial itself (fast_trials.pxi or trials.pxi)  ->  lapses  ->  truncation  ->  the user's units
#
# The value and its slopes are kept in the batch's results, where each stage updates what it owns.


cdef void add_lapses(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    cdef const vec* given
    cdef vec* results
    cdef vec guess, value, kept, by_lapse, since, until, chance
    cdef int r
    for r in range(batch.count):
        given, results = &batch.rows[r].slots[0], &batch.results[r][0]
        guess = guess_density(given[T], given[LAPSE_MAX], given[LAPSE_SHARE])
        if any_lane(given[CENSORED] + given[UNTIMED] != 0.0):
            since, until = response_interval(call, &batch.rows[r])
            chance = guess_chance(since, until, given[LAPSE_MAX])
            guess = where(given[UNTIMED] != 0.0, chance * given[LAPSE_SHARE], guess)
            guess = where(given[CENSORED] != 0.0, chance, guess)
        value, kept, by_lapse = with_lapses(results[VALUE], guess, given[LAPSE])
        results[VALUE] = where(is_nan(results[VALUE]), NAN, value)
        if chain.with_slopes:
            chain.shares[r] = where(chain.shares[r] > 0.0, where(kept > 0.0, kept, 0.0), chain.shares[r])
            results[LAPSE] = where(results[VALUE] == -INFINITY, 0.0, by_lapse + 0.0 * results[VALUE])


cdef vec log_chance_of_keeping(const Call* call, const Row* row, mask second, mask wanted, vec* slopes) noexcept nogil:
    """Of a response inside the truncation's limits, before lapses. A crowd needs it once."""
    cdef Commons* commons = call.commons
    cdef Trials trials
    cdef vec log
    cdef int j
    if not (commons and commons.knows_truncation):
        read_trials(call, row, second, &trials)
        trials.censored, trials.untimed = every_lane(), no_lanes()
        trials.since, trials.until = row.slots[TRUNCATE] - row.slots[T0], row.slots[TRUNCATE + 1] - row.slots[T0]
        if commons:
            wanted = lane_numbers() == 0.0
        log = some_trials(call.w, &trials, wanted, slopes)
        if not commons:
            return log
        commons.kept, commons.knows_truncation = first_mass(log, slopes), True
    for j in range(SLOPES if slopes else 0):
        slopes[j] = splat(commons.kept.slopes[j])
    return splat(commons.kept.log)


cdef void truncate_trials(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    cdef const vec* given
    cdef vec* results
    cdef vec slopes[SLOPES]
    cdef vec log, kept, by_lapse
    cdef mask dropped, possible
    cdef int r, j
    for r in range(batch.count):
        given, results = &batch.rows[r].slots[0], &batch.results[r][0]
        dropped = (given[T] <= given[TRUNCATE]) | (given[T] > given[TRUNCATE + 1])
        dropped &= (given[CENSORED] + given[UNTIMED] == 0.0) & negate(is_nan(results[VALUE]))
        possible = batch.rows[r].wanted & (results[VALUE] > -INFINITY) & negate(dropped)
        log = log_chance_of_keeping(
            call, &batch.rows[r], chain.second[r], possible, &slopes[0] if chain.with_slopes else NULL
        )
        log, kept, by_lapse = with_lapses(
            log, guess_chance(given[TRUNCATE], given[TRUNCATE + 1], given[LAPSE_MAX]), given[LAPSE]
        )
        results[VALUE] = where(possible, results[VALUE] - log, where(dropped, -INFINITY, results[VALUE]))
        if not chain.with_slopes:
            continue
        results[LAPSE] = where(possible, results[LAPSE] - by_lapse, where(dropped, 0.0, results[LAPSE]))
        for j in range(SLOPES):
            if j != LAPSE:
                results[j] = where(chain.shares[r] > 0.0, chain.shares[r] * results[j], 0.0)
                results[j] -= where(kept > 0.0, kept * slopes[j], 0.0)
        chain.shares[r] = where(possible, 1.0, where(dropped, 0.0, chain.shares[r]))


cdef inline void convert_slopes(const Call* call, Batch* batch, const Chain* chain, int parameter) noexcept nogil:
    cdef vec[2] converted
    cdef vec share
    cdef int r, axis
    for r in range(batch.count if call.asked & slots_of(parameter) else 0):
        to_users_units(&batch.rows[r], parameter, chain.second[r], batch.results[r], converted)
        share = chain.shares[r]
        for axis in range(WIDTHS[parameter]):
            batch.results[r][parameter + axis] = where(share > 0.0, share * converted[axis], share)


cdef void convert_all_slopes(const Call* call, Batch* batch, const Chain* chain) noexcept nogil:
    """In place. The usual ones are written out, so that each gets a loop with its own conversion alone."""
    cdef int j
    convert_slopes(call, batch, chain, BOUND)  # which reads the slopes by the start, so it comes first
    convert_slopes(call, batch, chain, DRIFT)
    convert_slopes(call, batch, chain, START)
    convert_slopes(call, batch, chain, T0)
    for j in range(SLOPES):
        if HAS_SLOPE[j] and not AXES[j] and j not in (BOUND, DRIFT, START, T0, LAPSE):
            convert_slopes(call, batch, chain, j)


cdef bint loglik_of_batch(const Call* call, Batch* batch) noexcept nogil:
    cdef Chain chain
    chain.with_slopes = call.asked != slots_of(VALUE)
    if not batch.careful and allows_fast_trials(call):
        fast_trials(call, batch, &chain)
    elif not (call.commons and trials_from_table(call, batch, &chain)):
        any_trials(call, batch, &chain)
    if is_given(call.operands, LAPSE_MAX):
        add_lapses(call, batch, &chain)
    if is_given(call.operands, TRUNCATE):
        truncate_trials(call, batch, &chain)
    if chain.with_slopes:
        convert_all_slopes(call, batch, &chain)
    return True


cdef bint exit_pdf_of_batch(const Call* call, Batch* batch) noexcept nogil:
    """For a given winner, this is the likelihood with no non-decision time."""
    cdef int r
    if not is_given(call.operands, WINNER):
        return False
    loglik_of_batch(call, batch)
    for r in range(0 if call.log else batch.count):
        batch.results[r][VALUE] = vexp(batch.results[r][VALUE])
    return True


cdef mask exit_pdf_of_either(const Call* call, const Row* row, vec* results) noexcept nogil:
    cdef Trials trials
    cdef mask redo = no_lanes(), unknown = is_nan(row.slots[T])
    cdef vec log = splat(-INFINITY), part
    cdef int winner
    for winner in range(2):
        read_trials(call, row, every_lane() if winner else no_lanes(), &trials)
        part = sharp_trials(call.w, &trials, row.wanted, NULL, NULL if call.careful else &redo)
        log, unknown = log_add(log, part), unknown | is_nan(trials.query.other.width) | is_nan(part)
    return redo | finish(call, log, every_lane(), unknown, results)
