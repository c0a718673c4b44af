# uses parameters, system/system, simd/lanes, simd/vector_maths, numerics/slopes, numerics/tables, numerics/bvn
# uses wedge/wedge, wedge/problem, exit/densities, time/enquiry, engine/broadcast, engine/elementwise, ops/units
# uses ops/validity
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
    RowOperation held  # gives what the table holds, in the form of a log. NULL for the result's own log.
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
    Ledger* ledger  # NULL unless the loser's limits are a function
    const void* solutions  # NULL unless the process has a shift
    Commons* commons  # NULL unless the batch is in a crowd
    uint64_t asked  # the slots of the outputs
    uint64_t key
    bint log, careful
    bint is_checked  # Python has seen to the parameters
    int64_t* bad_slots

cdef struct Commons:
    Call call  # for the nodes of the table of results
    Row row
    bint has_results, knows_truncation, knows_limits
    Table results
    Mass kept  # the chance of a response inside a truncation's limits
    double totals[2]  # as in a Race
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


cdef inline bint by_images(const Wedge* w) noexcept nogil:
    return w.k != 0 and not w.collinear


cdef inline bint is_plain(const Call* call) noexcept nogil:
    return not (is_given(call.operands, DRIFT_SD) or is_given(call.operands, START_RANGE) or call.solutions != NULL)


cdef inline bint has_fast_path(const Call* call) noexcept nogil:
    """Of the likelihood. Those take one decision time a trial and nothing of the loser.

    Anything that is not listed here rules them out.
    """
    cdef uint64_t plain = slots_of(DRIFT) | slots_of(START) | slots_of(BOUND) | slots_of(SIGMA) | slots_of(T0)
    plain |= slots_of(LAPSE)
    cdef uint64_t options = plain | slots_of(RHO) | slots_of(SIDE) | slots_of(LAPSE_MAX) | slots_of(LAPSE_SHARE)
    options |= slots_of(T) | slots_of(WINNER)
    if call.w and by_images(call.w) and call.asked == slots_of(VALUE):
        options |= slots_of(DRIFT_SD) | slots_of(DRIFT_RHO)
    if not call.w or call.operands.given & ~options or call.asked & ~(plain | slots_of(VALUE)):
        return False
    return by_images(call.w) or (call.w.k != 1 and call.asked == slots_of(VALUE))


cdef inline mask finish(const Call* call, vec log, mask known, mask unknown, vec* results) noexcept nogil:
    """The value is exp(log) where `known`, NaN where `unknown`, and else 0."""
    log = where(unknown, NAN, where(known, log, -INFINITY))
    results[VALUE] = log if call.log else vexp(log)
    return no_lanes()


cdef inline mask second_wins(const Call* call, const Row* row, mask checked) noexcept nogil:
    cdef vec winner = row.slots[WINNER]
    breach((winner == 0.0) | (winner == 1.0), checked, WINNER, call.bad_slots)
    return (winner == 1.0) & (row.slots[CENSORED] == 0.0)  # in spare lanes too, which a crowd's tables use


cdef inline Window loser_window(const Call* call, const Row* row, const Ruler* ruler) noexcept nogil:
    if is_given(call.operands, LOSER):
        return window_between(ruler, row.slots[LOSER], row.slots[LOSER + 1])
    return whole_window()


cdef inline Enquiry* open_enquiries(const Call* call, const Row* row, Enquiry* enquiries) noexcept nogil:
    """One for each wanted lane, or NULL if there is no function to ask."""
    cdef int i
    for i in range(LANES if call.ledger else 0):
        if in_lane(row.wanted, i):
            open_enquiry(&enquiries[i], call.ledger, <Py_ssize_t>lane(row.index, i))
    return enquiries if call.ledger else NULL


cdef inline mask unknown_limits(const Enquiry* enquiries, mask wanted) noexcept nogil:
    cdef vec flags = splat(0.0)
    cdef int i
    for i in range(LANES if enquiries else 0):
        if in_lane(wanted, i) and enquiries[i].is_unknown:
            set_lane(&flags, i, 1.0)
    return flags > 0.0


cdef inline void read_process(const Call* call, const Row* row, mask second, Query* q) noexcept nogil:
    """Seen from coordinate 1 in the `second` lanes."""
    read_problem(row, second, &q.problem)
    q.solution, q.own_axis, q.solutions = row.slots[SOLUTION], where(second, 1.0, 0.0), call.solutions
    q.tables = &call.commons.tables if call.commons else NULL
