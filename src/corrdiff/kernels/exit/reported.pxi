# uses simd/vector_maths, numerics/slopes, numerics/rules, numerics/tables, wedge/wedge, wedge/problem, wedge/lone
# uses chain/source, chain/readout, exit/interleaved
#
# The density of an exit with its report, for any source and readout: from a crowd's table, or else computed.

cdef extern from *:
    const double DENSITY_TOLERANCE "2e-13"  # of its table, which leaves room for a survival that is 1 less an integral
    const double MIXTURE_TOLERANCE "1e-10"  # the same where it `is_averaged`

cdef enum:
    MOST_DENSITIES = 4  # for each winner, with and without the report

cdef struct DensityTable:  # in log time
    const Wedge* w
    Query query
    Table table

cdef struct Tables:  # of a crowd: many elements that differ only in their time
    int count
    uint64_t slots  # of the slopes that are needed
    bint is_averaged  # every use of a density is in a mean over starts or non-decision times
    DensityTable densities[MOST_DENSITIES]
    Shelf shelf


cdef vec exit_quantity(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """The source's exits, as a Quantity."""
    return q.source.exits(w, q, wanted, floor, slopes, NULL)


cdef vec density_for_table(void* context, vec u, vec* slopes) noexcept nogil:
    cdef DensityTable* known = <DensityTable*>context
    known.query.now = moment_at(known.w, &known.query.problem.frame, vexp(u))
    return known.query.readout.exits(known.w, &known.query, every_lane(), splat(-INFINITY), slopes, NULL)


cdef inline double horizon_mark(const Source* source, double u) noexcept nogil:
    """For a table in log time. Past its horizon a source only goes on somehow."""
    return libm.log(source.horizon) if libm.log(source.horizon) > u else INFINITY


cdef double next_density_mark(void* context, double u) noexcept nogil:
    cdef const Query* q = &(<DensityTable*>context).query
    cdef double corner = libm.log(q.readout.next_mark(q, 0, libm.exp(u))) if q.readout.has_corners else INFINITY
    return min(corner, horizon_mark(q.source, u))


cdef inline bint same_exits(const Query* a, const Query* b) noexcept nogil:
    """In the first lane."""
    cdef int j
    for j in range(PROBLEM_SLOTS):
        if first(a.problem.of[j]) != first(b.problem.of[j]):
            return False
    return a.readout == b.readout and not any_lane(
        (a.solution != b.solution) | (a.own_axis != b.own_axis)
        | (a.other.near != b.other.near) | (a.other.width != b.other.width)
        | (a.other.to_near != b.other.to_near) | (a.other.to_far != b.other.to_far)
    )


cdef Table* density_table(const Wedge* w, const Query* q) noexcept nogil:
    cdef Tables* tables = <Tables*>q.tables
    cdef DensityTable* known
    cdef double tolerance = MIXTURE_TOLERANCE if tables.is_averaged else DENSITY_TOLERANCE
    cdef bint has_marks = q.readout.has_corners or q.source.horizon < INFINITY
    cdef int i
    for i in range(tables.count):
        if same_exits(q, &tables.densities[i].query):
            return &tables.densities[i].table
    if tables.count == MOST_DENSITIES or not first(q.problem.frame.own) < INFINITY:
        return NULL
    known, tables.count = &tables.densities[tables.count], tables.count + 1
    known.w, known.query = w, q[0]
    open_table(
        &known.table, &tables.shelf, density_for_table, &next_density_mark if has_marks else NULL, known,
        tables.slots, tolerance_for(q.source, q.readout, tolerance), 0,
    )
    return &known.table


cdef vec tabulated_density(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    cdef Table* table = density_table(w, q) if any_lane(wanted) else NULL
    cdef vec result = splat(-INFINITY), log
    cdef vec found[SLOPES]
    if slopes:
        clear_slopes(slopes)
    if table:
        wanted = read_table(table, log_of_normal(clamp(q.now.t, 1e-300, 1e300)), wanted, &result, slopes)
    if any_lane(wanted):
        log = q.readout.exits(w, q, wanted, floor, &found[0] if slopes else NULL, NULL)
        take_lanes(wanted, log, found, &result, slopes)
    return result


cdef unsigned tabulated_exits(
    const Wedge* w, const Query* q, const Nodeset* nodes, mask wanted, vec* logs, vec[SLOPES]* slopes
) noexcept nogil:
    """At several times at once. Returns a bit for each that the caller must redo."""
    cdef Table* table = density_table(w, q)
    cdef vec places[GROUP]
    cdef unsigned left = 0
    cdef int i
    if not table:
        return ~left
    for i in range(nodes.count):
        places[i], logs[i] = clamp(nodes.moments[i].t, 1e-300, 1e300), splat(-INFINITY)
        if slopes:
            clear_slopes(slopes[i])
    all_logs(places, nodes.count)
    for i in range(nodes.count):
        if any_lane(read_table(table, places[i], wanted, &logs[i], &slopes[i][0] if slopes else NULL)):
            left |= 1U << i
    return left


cdef inline vec exit_density(
    const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes, mask* redo
) noexcept nogil:
    """An ExitDensity at q.now, for which q.other must not be empty."""
    if any_lane(starts_vary(&q.problem) & (floor > -INFINITY)) and q.source.is_steady:
        wanted &= negate(log_exit_ceiling(q) < floor)
    if q.tables:
        return tabulated_density(w, q, wanted, floor, slopes)
    return q.readout.exits(w, q, wanted, floor, slopes, redo)


cdef vec any_exit_density(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """The same, out of line and as a Quantity."""
    return exit_density(w, q, wanted, floor, slopes, NULL)
