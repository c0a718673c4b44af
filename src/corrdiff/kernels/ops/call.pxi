# uses simd/vector_maths, numerics/slopes, numerics/tables, numerics/bvn, wedge/wedge, wedge/problem, chain/source
# uses chain/readout, chain/delay, exit/reported, engine/broadcast, engine/elementwise, ops/units, ops/validity
#
# One call of an operation: what it knows beside its rows, and the helpers that all operations share.

cdef enum:  # elements in a chunk: enough to hide the cost of taking one, and few enough to share out evenly
    QUICK = 2048
    MODERATE = 128
    SLOW = 8

cdef struct Call

# Fills `results`, by slot. Returns the lanes to redo with `careful` set.
ctypedef mask (*RowOperation)(const Call* call, const Row* row, vec* results) noexcept nogil
# Takes the whole batch, where that is faster. Returns False to leave it to the row operation.
ctypedef bint (*BatchOperation)(const Call* call, Batch* batch) noexcept nogil
# The log of a result, from what its table holds.
ctypedef vec (*Reading)(const Call* call, vec held) noexcept nogil

cdef struct Tabulation:  # how a crowd's results are tabulated
    int slot  # against this operand: T, Q, or NO_SLOT for not at all
    RowOperation held  # gives the log odds of an exit, if the table holds those. NULL for the result's own log.
    Reading reading  # NULL if that is all

cdef struct Operation:
    RowOperation by_row
    BatchOperation by_batch
    Py_ssize_t chunk_size
    Tabulation tabulation

cdef struct Commons  # what a crowd shares

cdef struct Call:
    const Task* task
    const Operands* operands
    Operation operation
    const Wedge* w  # NULL if it is to be built from each batch's rho
    const GenzRule* genz
    const Source* source
    const Readout* readout
    Commons* commons  # NULL unless the batch is in a crowd
    uint64_t asked  # the slots of the outputs
    uint64_t key
    bint log, careful, may_interleave
    bint is_checked  # Python has seen to the parameters
    int64_t* bad_slots

cdef struct Commons:
    Call call  # for the nodes of the table of results
    Row row
    Delay outline  # of its delay
    bint has_results, knows_truncation, knows_limits
    Table results
    Mass kept  # the chance of a response inside a truncation's limits
    double totals[MOST_DIM]  # as in a Race
    double log_ever, log_never  # of the exits that a distribution function is about
    double ever, never
    Tables tables

cdef struct Geometry:  # a Wedge with its tables
    Wedge wedge
    Series series
    double rho  # as it was given
    bint is_usable


cdef void describe_geometry(Geometry* geometry, double rho, bint with_rho_slope) noexcept nogil:
    cdef int k = 0
    geometry.rho, geometry.is_usable = rho, libm.fabs(rho) <= 1.0 + RHO_ROUNDING
    if geometry.is_usable:
        rho, k = recognised(rho)
        geometry.is_usable = is_in_reach(rho) and not (with_rho_slope and libm.fabs(rho) == 1.0)
    describe_wedge(&geometry.wedge, &geometry.series, rho if geometry.is_usable else 0.0, k, with_rho_slope)


cdef inline mask finish(const Call* call, vec log, mask known, mask unknown, vec* results) noexcept nogil:
    """The value is exp(log) where `known`, NaN where `unknown`, and else 0."""
    log = where(unknown, NAN, where(known, log, -INFINITY))
    results[VALUE] = log if call.log else vexp(log)
    return no_lanes()


cdef inline mask second_wins(const Call* call, const Row* row, mask checked) noexcept nogil:
    cdef vec winner = row.slots[WINNER]
    breach(is_winner(winner, call.source.winners), checked, WINNER, call.bad_slots)
    if call.source.turn_to:
        return no_lanes()
    return (winner == 1.0) & (row.slots[CENSORED] == 0.0)  # in spare lanes too, which a crowd's tables use


cdef inline vec known_winner(const Call* call, const Row* row) noexcept nogil:
    """That of a censored or an invalid trial may be anything."""
    return where(is_winner(row.slots[WINNER], call.source.winners), row.slots[WINNER], 0.0)


cdef inline void read_process(const Call* call, const Row* row, mask second, Query* q) noexcept nogil:
    """Seen from coordinate 1 in the `second` lanes. The caller sets the windows."""
    read_problem(row, second, &q.problem)
    q.own_axis, q.solution = where(second, 1.0, 0.0), row.slots[SOLUTION]
    q.given = &call.commons.row.slots[0] if call.commons else &row.slots[0]  # a crowd's tables outlast the row
    q.only_lane, q.asked, q.is_blurred, q.at_limit = -1, call.asked, False, 0
    q.source, q.readout, q.may_interleave = call.source, call.readout, call.may_interleave
    q.tables = &call.commons.tables if call.commons else NULL
    if call.source.turn_to:
        call.source.turn_to(q, known_winner(call, row))


cdef inline void read_exits(const Call* call, const Row* row, mask second, Query* q) noexcept nogil:
    """With what was reported of the loser."""
    read_process(call, row, second, q)
    q.ruler, q.own, q.other = ruler_of(row, negate(second)), whole_window(), whole_window()
    if is_given(call.operands, LOSER):
        q.other = window_between(&q.ruler, row.slots[LOSER], row.slots[LOSER + 1])
