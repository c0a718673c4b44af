# uses parameters, system/system, simd/lanes, numerics/estimate, numerics/slopes, numerics/quadrature, wedge/wedge
# uses wedge/problem, shift/solutions, exit/varied_start, exit/densities, time/enquiry
#
# Integrals of the exit density over time, one set of parameters at a time, with a choice of weight.

cdef extern from *:
    # A function's jumps are found by halving, a round of Python for each half, so its integrals aim lower.
    const double FUNCTION_TOLERANCE "1e-9"
    const double FUNCTION_CONTRACT "1e-6"
    const double FUNCTION_REACH "60.0"  # in log time: even the slowest tail, t^(-3/2), has 1e-13 beyond it

cdef enum:
    MOST_FUNCTION_PANELS = 1500

cdef struct Instants:
    vec t, offset
    double base  # t = base + offset, apart so that a narrow weight keeps its digits

cdef struct Weight

ctypedef vec (*LogWeight)(const Weight* weight, const Instants* at) noexcept nogil
# Replaces the density's slopes by the non-decision time with those of the weighted density.
ctypedef void (*WeightSlopes)(const Weight* weight, const Instants* at, vec* slopes) noexcept nogil

cdef struct Weight:
    LogWeight log  # NULL for none
    WeightSlopes set_slopes  # NULL if it does not move with the non-decision time
    double since, until, scale  # times that describe it
    double log_scale  # for a delay's density
    bint is_peaked  # at `until`, with a deviation of `scale`
    double rises_until  # if it rises like the tail of such a normal distribution, and else 0

cdef struct TimeIntegral:
    const Wedge* w
    Query query  # the same in every lane, but for `now`
    Weight weight
    Integrand integrand  # `weighted_exits`, unless the caller has its own
    bint has_edges  # the loser's place at an exit is certain; see breakpoints.pxi
    double tolerance
    double begins, ends  # of the range under way
    double summit  # a time near the peak in that range, or 0 if it is to be guessed
    double origin  # the variable of integration is t - origin
    Enquiry* enquiry  # NULL unless the loser's limits are a function. The query's window is then whole.
    Ruler ruler  # the loser's, for those limits
    double near_speed, far_speed  # of that window, where the weight needs the density's own slope in time


cdef TimeIntegral make_time_integral(const Wedge* w, const Query* q, int i) noexcept nogil:
    """Of the query's problem and the loser's window, in lane i."""
    cdef TimeIntegral p
    p.w, p.query = w, query_in_lane(q, i)
    p.query.own, p.has_edges = whole_window(), w.collinear and gap_slack(&p) == 0.0
    p.tolerance = 2.0 * START_TOLERANCE if any_lane(starts_vary(&p.query.problem)) else QUADRATURE_TOLERANCE
    p.tolerance = tolerance_for(q.solutions, p.tolerance)
    p.weight.log, p.weight.set_slopes, p.weight.is_peaked, p.weight.rises_until, p.summit = NULL, NULL, False, 0.0, 0.0
    p.integrand, p.origin, p.enquiry, p.near_speed, p.far_speed = weighted_exits, 0.0, NULL, 0.0, 0.0
    return p


cdef void follow_function(TimeIntegral* p, Enquiry* enquiry, const Ruler* ruler, int i) noexcept nogil:
    p.enquiry, p.ruler, p.query.other = enquiry, ruler[0], whole_window()
    keep_lane(&p.ruler, sizeof(Ruler), i)


cdef inline double gap_slack(const TimeIntegral* p) noexcept nogil:
    """How far the starts' ranges can move the gap to either side."""
    cdef vec shared, own
    shared, own = gap_ranges(p.w, &p.query.problem)
    return 0.5 * first(shared + own)


cdef inline double first_gap(const TimeIntegral* p) noexcept nogil:
    return first(across(p.w, p.query.problem.frame.other, p.query.problem.frame.own))


cdef inline double closing_speed(const TimeIntegral* p) noexcept nogil:
    """How fast that gap shrinks."""
    return first(across(p.w, p.query.problem.frame.other_drift, p.query.problem.frame.own_drift))


cdef inline double first_room(const TimeIntegral* p) noexcept nogil:
    """The first gap less the window's near end."""
    if first(p.query.other.near) == 0.0:
        return first_gap(p)
    return first(across(p.w, -p.query.other.to_near, p.query.problem.frame.own))


cdef inline Instants instants_of(const TimeIntegral* p, const Nodes* nodes) noexcept nogil:
    cdef Instants at
    at.t, at.base, at.offset = p.origin + nodes.at, p.origin + nodes.centre, nodes.offset
    return at


cdef inline vec time_since(const Instants* at, double then) noexcept nogil:
    return where(at.offset > -0.5 * at.base, (at.base - then) + at.offset, at.t - then)


cdef inline Moment moment_at_nodes(const TimeIntegral* p, const Nodes* nodes) noexcept nogil:
    """Near the centre the means are stepped from there, so that even a very sharp peak is smooth."""
    cdef const Frame* f = &p.query.problem.frame
    cdef double base = p.origin + nodes.centre
    cdef Moment now = moment_at(p.w, f, p.origin + nodes.at), then = moment_at(p.w, f, splat(base))
    cdef mask close = vabs(nodes.offset) < 0.5 * nodes.centre
    if not p.w.collinear and libm.fabs(first(then.lead)) < 1e-3 * libm.fabs(first_gap(p)):
        # About a sharp peak `lead` is a small difference, and `gap` must round as it does.
        then.gap = across(p.w, f.other - f.other_drift * base, then.lead)
    now.lead = where(close, then.lead - f.own_drift * nodes.offset, now.lead)
    now.gap = where(close, then.gap - closing_speed(p) * nodes.offset, now.gap)
    if p.origin > 0.0:
        now.gap = -closing_speed(p) * nodes.at
    if p.has_edges:  # the range ends where the gap closes, and rounding must not carry it past
        now.gap = vmax(now.gap, 1e-300)
    return now


cdef inline vec margin_at(const TimeIntegral* p, const Window* window, vec t, int end) noexcept nogil:
    """At rho = -1 or +1, how far inside the window's NEAR or FAR end the loser is. NaN counts as inside."""
    cdef vec moved = -p.w.rho * p.query.problem.frame.own - closing_speed(p) * t - narrowing(&p.query, t)[0]
    cdef vec margin = moved - window.to_near if end == NEAR else window.to_far - moved
    return where(is_nan(window.width) | is_nan(margin), INFINITY, margin)


cdef mask apply_answers(TimeIntegral* p, const Nodes* nodes, bint with_slopes, mask* unknown) noexcept nogil:
    """Set the window from the function's limits at the nodes. Returns the lanes in which an exit is possible.

    A NaN limit counts as none, and is marked `unknown`.
    """
    cdef vec lo = load(&p.enquiry.lo[nodes.place]), hi = load(&p.enquiry.hi[nodes.place]), t = p.query.now.t
    unknown[0] = is_nan(lo) | is_nan(hi)
    cdef Window window = window_between(&p.ruler, where(unknown[0], -INFINITY, lo), where(unknown[0], INFINITY, hi))
    if not p.has_edges:
        p.query.other = window
        return window.width > 0.0
    # The range was cut to where the window is open, unless it shuts for so short a time that the scan missed that.
    cdef mask shut = vmin(margin_at(p, &window, t, NEAR), margin_at(p, &window, t, FAR)) < 0.0
    shut &= (t > (1.0 + FUNCTION_TOLERANCE) * p.begins) & (t < (1.0 - FUNCTION_TOLERANCE) * p.ends)
    if with_slopes and any_lane(shut):
        set_flags(&p.enquiry.ledger.too_rough, 1)
    return negate(shut)


cdef vec weighted_exits(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    cdef TimeIntegral* p = <TimeIntegral*>context
    cdef Instants at = instants_of(p, nodes)
    cdef vec weight = p.weight.log(&p.weight, &at) if p.weight.log else splat(0.0)
    cdef vec floor = nodes.top - NEGLIGIBLE - weight - nodes.log_at, result
    cdef mask wanted = (nodes.at > 0.0) & (weight > -INFINITY), unknown = no_lanes()
    p.query.now = moment_at_nodes(p, nodes)
    if p.enquiry:
        wanted &= apply_answers(p, nodes, slopes != NULL, &unknown)
    result = any_exit_density(p.w, &p.query, wanted, floor, slopes)
    if any_lane(unknown & (result > floor)):  # NaN spoils the result only where the density matters
        p.enquiry.is_halted = p.enquiry.is_unknown = True
    if slopes and p.weight.set_slopes:
        if p.enquiry:
            add_window_motion(splat(p.near_speed), splat(p.far_speed), slopes)
        p.weight.set_slopes(&p.weight, &at, slopes)
    elif slopes:
        slopes[T0] = splat(0.0)
    return result + weight


cdef bint window_at(const TimeIntegral* p, double t, Window* window) noexcept nogil:
    """The loser's window at one time. False if it is empty, or not yet known."""
    cdef Limits limits
    window[0] = p.query.other
    if p.enquiry:
        if not noted_limits(p.enquiry, t, False, &limits):
            return False
        window[0] = window_between(&p.ruler, splat(limits.lo), splat(limits.hi))
    return first(window.width) > 0.0


cdef double log_density_at(const TimeIntegral* p, double t) noexcept nogil:
    """The log exit density at one time, unweighted."""
    cdef Query q = p.query
    if not (0.0 < t < INFINITY and window_at(p, t, &q.other)):
        return -INFINITY
    q.now = moment_at(p.w, &q.problem.frame, splat(t))
    return first(any_exit_density(p.w, &q, lane_numbers() == 0.0, splat(-INFINITY), NULL))


cdef (double, double) tail_rates(const TimeIntegral* p) noexcept nogil:
    """(early, late), with the exit density roughly exp(-early^2 / 2t - late^2 t / 2) about its peak."""
    cdef double early = first(p.query.problem.frame.own), late = libm.fabs(first(p.query.problem.frame.own_drift))
    if not p.w.collinear and first_room(p) < closing_speed(p) * peak_time(early, late):
        return libm.hypot(early, first_room(p) / p.w.c), libm.hypot(late, closing_speed(p) / p.w.c)
    return early, late


cdef inline double peak_time(double early, double late) noexcept nogil:
    return 2.0 * early * (early / (1.0 + libm.hypot(1.0, 2.0 * early * late)))


cdef inline double typical_time(const TimeIntegral* p) noexcept nogil:
    cdef double early, late
    early, late = tail_rates(p)
    return peak_time(early, late)


cdef (double, double) guess_bulk(const TimeIntegral* p, double lo, double width) noexcept nogil:
    """The centre and the spread in log time of the weighted density, within [lo, lo + width]."""
    cdef const Weight* weight = &p.weight
    cdef double early, late, centre, spread
    early, late = tail_rates(p)
    centre = peak_time(early, late)
    if p.summit:
        centre = p.summit
    elif weight.is_peaked and weight.scale < weight.until < lo + width:
        if not centre < weight.until <= 4.0 * weight.scale:  # or the weight is all but flat over earlier decisions
            centre = weight.until
    centre = min(max(centre, lo + min(width, 0.5 * p.origin), 1e-300), lo + width)
    early, late = 0.5 * early * (early / centre), 0.5 * late * (late * centre)
    # The log density falls by about (early + late) (cosh(s) - 1) at a distance s in log time.
    spread = min(libm.acosh(1.0 + (NEGLIGIBLE + 1.0) / (early + late)) + 1e-7 / libm.sqrt(1.0 + early + late), 5.0)
    if weight.is_peaked:
        spread = min(spread, NORMAL_REACH * weight.scale / centre)
    elif centre == lo or centre == lo + width:
        spread = min(spread, (NEGLIGIBLE + 5.0) / libm.fabs(early - late))
    return centre, spread


cdef void begin_adaptive_rule(const TimeIntegral* p, Integral* integral, double lo, double width, bint with_slopes) noexcept nogil:
    cdef const Frame* f = &p.query.problem.frame
    cdef double centre, spread
    centre, spread = guess_bulk(p, lo, width)
    begin_integral(integral, max(lo - p.origin, 0.0), width, centre - p.origin, spread, SLOPES if with_slopes else 0)
    if with_slopes and p.origin > 0.0:  # at the root the slopes grow as 1 / sqrt(t - origin), so they fade half as fast
        integral.depth *= 2.0
    elif with_slopes and width == INFINITY and first(vabs(f.own_drift) * f.own) < 1e-3:  # so too in a slow tail
        integral.depth *= 4.0
    integral.tolerance = p.tolerance
    if p.enquiry:
        integral.tolerance = tolerance_for(p.query.solutions, FUNCTION_TOLERANCE)
        integral.most_panels = MOST_FUNCTION_PANELS
        integral.lowest, integral.highest = max(integral.lowest, -FUNCTION_REACH), min(integral.highest, FUNCTION_REACH)


cdef double log_unlimited(const TimeIntegral* p, const Window* window, double s, const Integral* integral) noexcept nogil:
    """The log integrand in s, with this window and no function's limits."""
    cdef TimeIntegral unlimited = p[0]
    cdef Nodes nodes = single_node(max(integral.centre * libm.exp(s), 1e-300))
    unlimited.enquiry, unlimited.query.other = NULL, window[0]
    return first(weighted_exits(&unlimited, &nodes, NULL) + nodes.log_at)


cdef bint ask_for_panel(const TimeIntegral* p, const Integral* integral, const Panel* panel) noexcept nogil:
    cdef double times[NODES]
    cdef int i
    for i in range(0 if p.enquiry.is_answered else NODE_VECTORS):
        store(&times[i * LANES], p.origin + nodes_of(integral, panel, i * LANES).at)
    return ask(p.enquiry, times, NODES)


cdef Mass integrate_function(TimeIntegral* p, double lo, double width, bint with_slopes) noexcept nogil:
    """`complete_integral`, put down whenever a panel needs the function's limits."""
    cdef Enquiry* e = p.enquiry
    cdef Window whole = whole_window()
    cdef Mass mass = plain_mass(-INFINITY)
    if recall(e, &mass, sizeof(Mass)) or e.is_halted or not tape_of(e):
        return mass
    cdef Integral* integral = &tape_of(e).integral
    if not integral.panels:
        begin_adaptive_rule(p, integral, lo, width, with_slopes)
    cdef Panel* panel = next_panel(integral)
    while panel:
        if not ask_for_panel(p, integral, panel):
            return mass
        fill_panel(integral, panel, p.integrand, p)
        # A window that is shut at the end of the panels may open again beyond it.
        if panel.lo == integral.left > integral.lowest:
            integral.log_left = log_unlimited(p, &whole, panel.lo, integral)
        if panel.hi == integral.right < integral.highest:
            integral.log_right = log_unlimited(p, &whole, panel.hi, integral)
        panel = next_panel(integral)
    if integral.error > FUNCTION_CONTRACT * max(1.0, libm.fabs(integral.log)):
        set_flags(&e.ledger.too_rough, 1)
    mass = end_integral(integral)
    note(e, &mass, sizeof(Mass))
    return mass
