# uses parameters, system/system, simd/lanes, simd/vector_maths, numerics/estimate, numerics/slopes, numerics/tables
# uses wedge/wedge, wedge/problem, wedge/far_bounds, shift/solutions, shift/shifted, exit/collinear, exit/joint
# uses exit/varied_drift, exit/exit, exit/varied_start
#
# The densities of a Query, in layers: a crowd's table, the mean over the starts, far bounds, the drifts' rescaling,
# and the plain process.

cdef extern from *:
    const double DENSITY_TOLERANCE "2e-13"  # of its table, which leaves room for a survival that is 1 less an integral
    const double MIXTURE_TOLERANCE "1e-10"  # the same where it `is_averaged`

cdef enum:
    MOST_DENSITIES = 4  # for each winner, with and without the loser's window

cdef struct DensityTable:  # in log time
    const Wedge* w
    Query query
    Table table

cdef struct Tables:  # of a crowd: many elements that differ only in their time
    int count
    bint with_slopes
    bint is_averaged  # every use of a density is in a mean over starts or non-decision times
    DensityTable densities[MOST_DENSITIES]
    Shelf shelf


cdef inline vec exit_from_start(
    const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes, mask* redo
) noexcept nogil:
    cdef Query nearer
    cdef Rescaled r
    cdef Estimate estimate
    cdef vec dilution = splat(0.0)
    if q.solutions:
        return shifted_exit(w, q, wanted, slopes)
    if any_lane(may_be_far(q.problem.frame.other, q.now.t)):
        nearer = q[0]
        bring_bounds_near(w, &nearer, True)
        q = &nearer
    cdef const Frame* f = &q.problem.frame
    cdef const Moment* now = &q.now
    cdef const Window* window = &q.other
    cdef bint is_rescaled = any_lane(drifts_vary(&q.problem)) or (slopes != NULL and w.with_rho_slope)
    wanted &= f.own < INFINITY
    if w.collinear:
        wanted &= can_exit(w, f, now.gap, window)
    if slopes:
        clear_slopes(slopes)
    if not any_lane(wanted):
        return splat(-INFINITY)
    if is_rescaled:
        r = rescale(w, &q.problem, now, window)
        f, now, window, dilution = &r.frame, &r.now, &r.window, log_dilution(&r, 1)
    estimate = quick_exit(w, f, now, window, wanted, slopes)
    if redo:
        redo[0] |= estimate.doubtful
    elif any_lane(estimate.doubtful):
        repaired(w, f, now, splat(0.0), window, &estimate, floor - dilution, slopes)
    if slopes:
        if is_rescaled:
            restore_slopes(w, &q.problem, q.now.lead, &r, slopes)
        set_scale_and_time_slopes(q.problem.of, FIXED_START_SLOTS, now.t, &q.other, slopes)
    return where(wanted, estimate.log + dilution, -INFINITY)


cdef vec exit_quantity(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    return exit_from_start(w, q, wanted, floor, slopes, NULL)


cdef inline vec log_exit_ceiling(const Query* q) noexcept nogil:
    """The exit density cannot exceed this from any start: it is that of the own coordinate alone."""
    cdef vec half = 0.5 * q.problem.of[START_RANGE], miss = vmax(vabs(q.now.lead) - half, 0.0), t = q.now.t
    cdef vec variance = t * (1.0 + t * q.problem.of[DRIFT_SD] * q.problem.of[DRIFT_SD])
    return vlog((q.problem.frame.own + half) / (t * vsqrt(t))) - 0.5 * miss * miss / variance


cdef inline vec computed_density(
    const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes, mask* redo
) noexcept nogil:
    if any_lane(starts_vary(&q.problem)):
        return over_starts(exit_quantity, AT_EXIT, w, q, wanted & (q.problem.frame.own < INFINITY), floor, slopes)
    return exit_from_start(w, q, wanted, floor, slopes, redo)


cdef vec density_for_table(void* context, vec u, vec* slopes) noexcept nogil:
    cdef DensityTable* known = <DensityTable*>context
    known.query.now = moment_at(known.w, &known.query.problem.frame, vexp(u))
    return over_starts(exit_quantity, AT_EXIT, known.w, &known.query, every_lane(), splat(-INFINITY), slopes)


cdef inline bint same_exits(const Query* a, const Query* b) noexcept nogil:
    """In the first lane."""
    cdef int j
    for j in range(PROBLEM_SLOTS):
        if first(a.problem.of[j]) != first(b.problem.of[j]):
            return False
    return not any_lane(
        (a.solution != b.solution) | (a.own_axis != b.own_axis)
        | (a.other.near != b.other.near) | (a.other.width != b.other.width)
        | (a.other.to_near != b.other.to_near) | (a.other.to_far != b.other.to_far)
    )


cdef Table* density_table(const Wedge* w, const Query* q) noexcept nogil:
    cdef Tables* tables = <Tables*>q.tables
    cdef DensityTable* known
    cdef int i
    for i in range(tables.count):
        if same_exits(q, &tables.densities[i].query):
            return &tables.densities[i].table
    if tables.count == MOST_DENSITIES or not first(q.problem.frame.own) < INFINITY:
        return NULL
    known, tables.count = &tables.densities[tables.count], tables.count + 1
    known.w, known.query = w, q[0]
    open_table(
        &known.table, &tables.shelf, density_for_table, known, tables.with_slopes,
        tolerance_for(q.solutions, MIXTURE_TOLERANCE if tables.is_averaged else DENSITY_TOLERANCE), 0,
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
        log = over_starts(exit_quantity, AT_EXIT, w, q, wanted, floor, &found[0] if slopes else NULL)
        take_lanes(wanted, log, found, &result, slopes)
    return result


cdef inline vec exit_density(
    const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes, mask* redo
) noexcept nogil:
    """The log exit density at q.now, with the loser in q.other, which must not be empty.

    Errors below exp(floor) do not count. If `redo` is given, lanes that need a fall-back may only be marked in it.
    """
    if any_lane(starts_vary(&q.problem) & (floor > -INFINITY)):
        wanted &= negate(log_exit_ceiling(q) < floor)
    if q.tables:
        return tabulated_density(w, q, wanted, floor, slopes)
    return computed_density(w, q, wanted, floor, slopes, redo)


cdef vec any_exit_density(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """The same, out of line and as a Quantity."""
    return exit_density(w, q, wanted, floor, slopes, NULL)


cdef vec marginal_at(
    const Wedge* w, const Query* q, vec height, vec lead, mask wanted, vec floor
) noexcept nogil:
    """For near bounds and one start. `lead` is q.now.lead - height, to full precision."""
    cdef Moment now = seen_from(w, &q.now, height, lead)
    cdef Rescaled r = rescale(w, &q.problem, &now, &q.other)
    cdef vec dilution = log_dilution(&r, 0)
    height *= r.by.per_scale
    cdef Estimate estimate = quick_marginal(w, &r.frame, &r.now, height, &r.window, wanted)
    return repaired(w, &r.frame, &r.now, height, &r.window, &estimate, floor - dilution, NULL) + dilution


cdef vec marginal_density(const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity: the density of the own coordinate at the point asked.own."""
    cdef Query q = asked[0]
    bring_bounds_near(w, &q, False)
    return marginal_at(w, &q, q.own.near, q.now.lead - q.own.near, wanted, floor)


cdef vec point_density(const Wedge* w, const Query* asked, mask wanted, bint at_exit) noexcept nogil:
    if asked.solutions:
        return shifted_exit_at(w, asked, wanted) if at_exit else shifted_density(w, asked, wanted)
    cdef Query q = asked[0]
    bring_bounds_near(w, &q, at_exit)
    cdef vec height = q.own.near
    cdef Moment now = seen_from(w, &q.now, height, q.now.lead - height)
    cdef Rescaled r = rescale(w, &q.problem, &now, &q.other)
    wanted &= q.problem.frame.own < INFINITY
    return log_dilution(&r, 1 + at_exit) + log_joint(
        w, &r.frame, now.t, height * r.by.per_scale, r.now.lead, r.window.near, r.window.near - r.now.gap, wanted, NULL
    )


cdef vec joint_density(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity: the density of an exit with the loser at the point q.other."""
    return point_density(w, q, wanted, True)


cdef vec plane_density(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity: the density at the point (q.own, q.other)."""
    return point_density(w, q, wanted, False)
