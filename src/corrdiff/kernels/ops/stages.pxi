# uses simd/vector_maths, numerics/slopes, trial/lapse, trial/likelihood, engine/broadcast, engine/elementwise
# uses ops/units, ops/call, ops/shortcuts, ops/fast_trials, ops/trials
#
# The operations of `loglik`, `loglik_grad` and `exit_pdf`. A batch goes through a chain of stages:
#
#     the trial itself (fast_trials.pxi or trials.pxi)  ->  lapses  ->  truncation  ->  the user's units
#
# The value and its slopes are kept in the batch's results, where each stage updates what it owns.


cdef inline vec guess_of(const Call* call, const Row* row) noexcept nogil:
    """The likelihood of the trial, if it is a lapse."""
    cdef const vec* given = row.slots
    cdef vec guess = guess_density(given[T], given[LAPSE_MAX], given[LAPSE_SHARE]), since, until, chance
    if not any_lane(given[CENSORED] + given[UNTIMED] != 0.0):
        return guess
    since, until = response_interval(call, row)
    chance = guess_chance(since, until, given[LAPSE_MAX])
    return where(given[CENSORED] != 0.0, chance, where(given[UNTIMED] != 0.0, chance * given[LAPSE_SHARE], guess))


cdef void add_lapses(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    cdef vec* results
    cdef vec value, kept, by_lapse
    cdef int r
    for r in range(batch.count):
        results = batch.results[r]
        value, kept, by_lapse = with_lapses(results[VALUE], guess_of(call, &batch.rows[r]), batch.rows[r].slots[LAPSE])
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
    cdef vec log, kept, by_lapse, guess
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
        guess = guess_chance(given[TRUNCATE], given[TRUNCATE + 1], given[LAPSE_MAX])
        log, kept, by_lapse = with_lapses(log, guess, given[LAPSE])
        results[VALUE] = where(possible, results[VALUE] - log, where(dropped, -INFINITY, results[VALUE]))
        if not chain.with_slopes:
            continue
        by_lapse = results[LAPSE] - by_lapse
        if any_lane(possible & is_nan(by_lapse)):  # both overflow, so only the sign is left
            guess = vlog(guess_of(call, &batch.rows[r]) / guess) - results[VALUE]
            by_lapse = where(is_nan(by_lapse), flip_sign(splat(INFINITY), guess), by_lapse)
        results[LAPSE] = where(possible, by_lapse, where(dropped, 0.0, results[LAPSE]))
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
    elif not batch.careful and allows_plain_exits(call):
        plain_trials(call, batch, &chain)
    else:
        any_trials(call, batch, &chain)
    if is_given(call.operands, LAPSE_MAX):
        add_lapses(call, batch, &chain)
    if is_given(call.operands, TRUNCATE):
        truncate_trials(call, batch, &chain)
    if chain.with_slopes:
        convert_all_slopes(call, batch, &chain)
    return True


cdef bint exit_pdf_of_batch(const Call* call, Batch* batch) noexcept nogil:
    """The likelihood with no non-decision time, or without a winner the sum of all winners'."""
    cdef vec logs[BATCH]
    cdef vec log
    cdef int winner, r
    for winner in range(1 if is_given(call.operands, WINNER) else call.source.winners):
        for r in range(0 if is_given(call.operands, WINNER) else batch.count):
            batch.rows[r].slots[WINNER] = splat(<double>winner)
        loglik_of_batch(call, batch)
        for r in range(batch.count):
            log = batch.results[r][VALUE]
            logs[r] = where(is_nan(log) | is_nan(logs[r]), NAN, log_add(logs[r], log)) if winner else log
    for r in range(batch.count):
        batch.results[r][VALUE] = logs[r] if call.log else vexp(logs[r])
    return True
