# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/tables, wedge/problem, wedge/lone
# uses chain/delay, trial/lapse, trial/likelihood, engine/broadcast, engine/elementwise, ops/units, ops/call
# uses ops/result_tables, ops/fast_trials
#
# The first stage of the likelihood, for any options: from a crowd's table, or by trial/likelihood.pxi.

cdef extern from *:
    const double SOFT_DEVIATIONS "4.0"  # of a normal delay that goes as far below 0; see `soft_time`
    const double MARK_DEVIATIONS "4.0"  # and between the marks of a table, whose nodes then miss nothing


cdef inline (vec, vec) response_interval(const Call* call, const Row* row) noexcept nogil:
    """Of a censored or an untimed trial."""
    cdef mask censored = row.slots[CENSORED] != 0.0
    cdef vec since = where(censored, row.slots[T], -INFINITY), until = where(censored, INFINITY, row.slots[T])
    if is_given(call.operands, TRUNCATE):
        return vmax(row.slots[TRUNCATE], since), vmin(row.slots[TRUNCATE + 1], until)
    return since, until


cdef inline void read_trials(const Call* call, const Row* row, mask second, Trials* trials) noexcept nogil:
    read_exits(call, row, second, &trials.query)
    trials.time, trials.given = decision_time(row), row.slots
    trials.censored = row.slots[CENSORED] != 0.0
    trials.untimed = row.slots[UNTIMED] != 0.0
    trials.since, trials.until = response_interval(call, row)
    trials.since, trials.until = trials.since - row.slots[T0], trials.until - row.slots[T0]


cdef inline mask is_surely_lapse(const Call* call, const Row* row, mask second) noexcept nogil:
    """So early a response that a lapse outweighs any decision. Where starts vary, those decisions are the dearest."""
    cdef Query q
    cdef Delay outline
    if not (is_given(call.operands, START_RANGE) and is_given(call.operands, LAPSE_MAX) and call.source.is_steady):
        return no_lanes()
    cdef vec time = decision_time(row)
    cdef vec guess = row.slots[LAPSE] * guess_density(row.slots[T], row.slots[LAPSE_MAX], row.slots[LAPSE_SHARE])
    read_problem(row, second, &q.problem)
    q.now = moment_at(call.w, &q.problem.frame, time)
    cdef vec way = vmin(q.now.lead, q.problem.frame.own) - 0.5 * q.problem.of[START_RANGE]
    cdef mask is_early = (time > 0.0) & (way > 0.0) & (way * way > 9.0 * time) & (guess > 1e-300)
    if not any_lane(is_early):
        return is_early
    outline_delays(&outline, row.slots)
    is_early &= (outline.least >= 0.0) & (row.slots[CENSORED] + row.slots[UNTIMED] == 0.0)
    return is_early & (log_exit_ceiling(&q) < rough_log(guess) - NEGLIGIBLE)


cdef inline vec soft_time(const Commons* commons, const Row* row) noexcept nogil:
    """The time, carried on past 0 if the delay can be negative. A table of trials is against its log."""
    cdef vec time = decision_time(row), width = (-SOFT_DEVIATIONS / NORMAL_REACH) * commons.outline.early, root
    if any_lane(width > 0.0):
        root = vsqrt(time * time + 4.0 * width * width) + vabs(time)
        time = where(time > 0.0, 0.5 * root, 2.0 * width * width / root)
    return where(is_normal(time), time, 1e300)  # which no table reaches


cdef double next_soft_mark(void* context, double u) noexcept nogil:
    """A delay that is smooth throughout leaves nothing of a readout's corners that is narrower than itself."""
    cdef const Delay* outline = &(<const Commons*>context).outline
    cdef double width = (-SOFT_DEVIATIONS / NORMAL_REACH) * first(outline.early), time = libm.exp(u)
    cdef double step = MARK_DEVIATIONS * first(outline.spread)
    time = step * (libm.floor((time - width * (width / time)) / step) + 1.0)
    return libm.log(width) + libm.asinh(0.5 * time / width)


cdef vec trials_for_table(void* context, vec u, vec* slopes) noexcept nogil:
    cdef const Commons* commons = <const Commons*>context
    cdef Row row = commons.row
    cdef vec time = vexp(u), width = (-SOFT_DEVIATIONS / NORMAL_REACH) * commons.outline.early
    cdef Trials trials
    cdef int j
    for j in range(2):
        row.slots[TRUNCATE + j] -= row.slots[T0]
    row.slots[T], row.slots[T0] = time - width * (width / time), splat(0.0)
    read_trials(&commons.call, &row, second_wins(&commons.call, &row, no_lanes()), &trials)
    return some_trials(commons.call.w, &trials, every_lane(), slopes)


cdef inline bint repeats_last_row(const Batch* batch, int r) noexcept nogil:
    """As do the trials of a condition that were censored at one deadline, but are too few for a table."""
    return r and batch.crowd and not any_lane(batch.rows[r].slots[T] != batch.rows[r - 1].slots[T])


cdef void any_trials(const Call* call, Batch* batch, Chain* chain) noexcept nogil:
    """A crowd of integrals is read from a table. Any other crowd has the exit density's own."""
    cdef const Row* row = batch.rows
    cdef bint is_interval = any_lane(row.slots[CENSORED] + row.slots[UNTIMED] > 0.0), has_marks
    cdef Table* table = NULL
    cdef Trials trials
    cdef mask unknown, left, redo = no_lanes()
    cdef vec found[SLOPES]
    cdef vec* slopes
    cdef vec value, log
    cdef vec places[BATCH]
    cdef int r
    if call.commons and (is_interval or has_delay(call.commons)):
        has_marks = call.readout.has_corners and first(call.commons.outline.least) == -INFINITY
        table = table_of_results(call, batch, trials_for_table, &next_soft_mark if has_marks else NULL)
    for r in range(batch.count if table else 0):
        places[r] = soft_time(call.commons, &batch.rows[r])
    all_logs(places, batch.count if table else 0)
    for r in range(batch.count):
        fetch_ahead(batch, r)
        if repeats_last_row(batch, r) and not any_lane(redo):
            memcpy(batch.results[r], batch.results[r - 1], sizeof(batch.results[r]))
            chain.second[r], chain.shares[r] = chain.second[r - 1], chain.shares[r - 1]
            continue
        row, redo, slopes = &batch.rows[r], no_lanes(), &batch.results[r][0] if chain.with_slopes else NULL
        chain.second[r] = second_wins(call, row, row.wanted & (row.slots[CENSORED] == 0.0))
        unknown = (is_nan(row.slots[LOSER]) | is_nan(row.slots[LOSER + 1])) & (row.slots[CENSORED] == 0.0)
        unknown |= is_nan(decision_time(row))
        left, value = row.wanted & negate(unknown | is_surely_lapse(call, row, chain.second[r])), splat(-INFINITY)
        if not table:
            read_trials(call, row, chain.second[r], &trials)
            value = log_trials(call.w, &trials, left, slopes, NULL if call.careful else &redo)
        else:
            left = read_table(table, places[r], left, &value, slopes)
            value = vmin(0.0, value) if is_interval else value
            if any_lane(left):
                read_trials(call, row, chain.second[r], &trials)
                log = some_trials(call.w, &trials, left, &found[0] if slopes else NULL)
                take_lanes(left, log, found, &value, slopes)
        keep_trial(chain, batch, r, value, unknown | is_nan(value))
        hand_back(batch, r, redo)
