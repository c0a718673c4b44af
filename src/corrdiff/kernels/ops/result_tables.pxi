# uses simd/vector_maths, numerics/tables, chain/readout, chain/delay, exit/reported, engine/broadcast
# uses engine/elementwise, ops/call
#
# A crowd's results, read from a table over the one operand in which its elements differ.

cdef extern from *:
    const double RESULT_TOLERANCE "1.5e-12"
    const double AVERAGE_TOLERANCE "2e-10"  # for means over starts or non-decision times
    const double ODDS_A_PANEL "2.5"  # in log odds, for a table against a probability

cdef enum:  # the least crowds that repay their tables
    CROWD_OF_INTEGRALS = 32  # for one of the exit density, where each element reads it many times
    CROWD_OF_DOUBLE_INTEGRALS = 12  # the same where each reading would be a mean over starts
    CROWD_OF_POINTS = 256  # for one that each element reads once


cdef inline bint has_varied_starts(const Commons* commons) noexcept nogil:
    return any_lane(commons.row.slots[START_RANGE] + commons.row.slots[START_RANGE + 1] > 0.0)


cdef inline bint has_delay(const Commons* commons) noexcept nogil:
    return any_lane(commons.outline.spread > 0.0)


cdef void join_crowd(Call* call, Batch* batch) noexcept nogil:
    cdef Commons* commons = <Commons*>batch.crowd_scratch
    cdef const Row* row = batch.rows
    cdef int j
    call.commons = commons
    if not batch.is_crowd_new:
        return
    commons.call, commons.row = call[0], row[0]
    commons.call.log, commons.row.wanted = True, every_lane()
    commons.has_results = commons.knows_truncation = commons.knows_limits = False
    for j in range(call.source.winners):
        commons.totals[j] = NAN
    commons.tables.count = commons.tables.shelf.used = 0
    cdef bint has_survival = is_given(call.operands, TRUNCATE) or any_lane(row.slots[CENSORED] != 0.0)  # may cancel
    commons.tables.slots = 0 if call.asked == slots_of(VALUE) else ~<uint64_t>0
    if not (has_survival or call.asked & slots_of(SIGMA)):  # survival's slope in time comes from these
        commons.tables.slots &= ~slots_of(SIGMA)
    outline_delays(&commons.outline, row.slots)
    commons.tables.is_averaged = has_varied_starts(commons) or (has_delay(commons) and not has_survival)


cdef inline Table* table_of_results(
    const Call* call, const Batch* batch, Tabulated function, NextMark next_mark
) noexcept nogil:
    """NULL unless the batch is in a large crowd, and has marks if its readout has. The context is the Commons."""
    cdef Commons* commons = call.commons
    cdef double tolerance
    if not commons or batch.crowd < CROWD_OF_POINTS or (call.readout.has_corners and not next_mark):
        return NULL
    if not commons.has_results:
        tolerance = AVERAGE_TOLERANCE if has_varied_starts(commons) or has_delay(commons) else RESULT_TOLERANCE
        commons.has_results = True
        open_table(
            &commons.results, &commons.tables.shelf, function, next_mark, commons, commons.tables.slots,
            tolerance_for(call.source, call.readout, tolerance), batch.crowd,
        )
    return &commons.results


cdef vec row_for_table(void* context, vec u, vec* slopes) noexcept nogil:
    """Against the log of a time, or the log odds of a probability."""
    cdef Commons* commons = <Commons*>context
    cdef const Operation* operation = &commons.call.operation
    cdef RowOperation held = operation.tabulation.held if operation.tabulation.held else operation.by_row
    cdef vec results[SLOTS]
    cdef int slot = operation.tabulation.slot
    commons.row.slots[slot] = vexp(u) if slot == T else recip(1.0 + vexp(-ODDS_A_PANEL * u))
    held(&commons.call, &commons.row, results)
    return results[VALUE]


cdef vec at_most_one(const Call* call, vec held) noexcept nogil:
    """The Reading of a probability."""
    return vmin(0.0, held)


cdef void read_rows_from_table(const Call* call, Table* table, Batch* batch) noexcept nogil:
    cdef const Tabulation* tabulation = &call.operation.tabulation
    cdef vec[BATCH] places, logs
    cdef mask left[BATCH]
    cdef vec given
    cdef int r
    for r in range(filled_up(batch.count)):
        given = batch.rows[min(r, batch.count - 1)].slots[tabulation.slot]
        given = given if tabulation.slot == T else given / (1.0 - given)
        places[r], logs[r] = where(is_normal(given), given, 1e300), splat(0.0)
    for r in range(filled_up(batch.count) // WAYS):
        interleaved_logs(&places[r * WAYS], WAYS)
    for r in range(batch.count):
        given = places[r] if tabulation.slot == T else places[r] * (1.0 / ODDS_A_PANEL)
        left[r] = read_table(table, given, batch.rows[r].wanted, &logs[r], NULL)
    for r in range(batch.count if tabulation.reading else 0):
        logs[r] = tabulation.reading(call, logs[r])
    for r in range(0 if call.log else filled_up(batch.count) // WAYS):
        interleaved_exps(&logs[r * WAYS], WAYS)
    for r in range(batch.count):
        if any_lane(left[r]):
            batch.rows[r].wanted = left[r]
            call.operation.by_row(call, &batch.rows[r], batch.results[r])
        batch.results[r][VALUE] = where(left[r], batch.results[r][VALUE], logs[r])


cdef double next_row_mark(void* context, double u) noexcept nogil:
    return horizon_mark((<const Commons*>context).call.source, u)


cdef void work_on_rows(const Call* call, Batch* batch) noexcept nogil:
    cdef bint has_mark = call.source.horizon < INFINITY and call.operation.tabulation.slot == T
    has_mark &= not call.readout.has_corners
    cdef Table* table = table_of_results(call, batch, row_for_table, &next_row_mark if has_mark else NULL)
    cdef int r
    if table:
        read_rows_from_table(call, table, batch)
        return
    for r in range(batch.count):
        fetch_ahead(batch, r)
        hand_back(batch, r, call.operation.by_row(call, &batch.rows[r], batch.results[r]))
