# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/quadrature, wedge/wedge, wedge/problem
# uses chain/delay, exit/varied_start, exit/reported, readouts/window
#
# The adaptive rule for the exit density over time: one set of parameters at a time, under a choice of weight.

cdef extern from *:
    const double UNKNOWN_DEPTH "23.0"  # in logs below a result, which leaves room for its slopes
    const double MOVING_CONTRACT "1e-6"

cdef enum:
    MOST_MOVING_PANELS = 1500  # a window that moves can make kinks, which are found by halving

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
    Delay delay
    double since, until  # the response's time, or its interval
    double scale, log_breadth  # the delay's spread, and the log of its breadth
    double peak  # the time at which it is greatest, if it `is_peaked`
    bint is_peaked
    double rises_until  # if it rises from 0 on, like the tail of a distribution with that scale, and else 0

cdef struct TimeIntegral:
    const Wedge* w
    Query query  # the same in every lane, but for `now`
    Weight weight
    Integrand integrand  # `weighted_exits`, unless the caller has its own
    bint has_edges  # the loser's place at an exit is certain; see edges.pxi
    double turn_side  # -1 or +1: which end of a blur's turns is being looked for there
    double tolerance
    double begins, ends  # of the range under way
    double summit  # a time near the peak in that range, or 0 if it is to be guessed
    double origin  # the variable of integration is t - origin
    double log_unknown  # the most mass that there can be at times when the window is NaN, or too rough


cdef TimeIntegral make_time_integral(const Wedge* w, const Query* q, int i) noexcept nogil:
    """Of the query's problem and report, in lane i."""
    cdef TimeIntegral p
    p.w, p.query = w, query_in_lane(q, i)
    p.query.own, p.has_edges = whole_window(), w.collinear and any_lane(keeps_to_the_line(w, &p.query.problem))
    p.tolerance = 2.0 * START_TOLERANCE if any_lane(starts_vary(&p.query.problem)) else QUADRATURE_TOLERANCE
    p.tolerance = max(p.tolerance, q.source.tolerance)
    p.weight.log, p.weight.set_slopes, p.weight.is_peaked, p.weight.rises_until, p.summit = NULL, NULL, False, 0.0, 0.0
    p.integrand, p.origin, p.log_unknown = weighted_exits, 0.0, -INFINITY
    return p


cdef inline double if_known(const TimeIntegral* p, double log) noexcept nogil:
    """A result, or NaN if what is unknown could change it."""
    return log if p.log_unknown <= log - UNKNOWN_DEPTH else NAN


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


cdef vec weighted_exits(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    cdef TimeIntegral* p = <TimeIntegral*>context
    cdef Instants at = instants_of(p, nodes)
    cdef vec weight = p.weight.log(&p.weight, &at) if p.weight.log else splat(0.0)
    cdef vec floor = nodes.top - NEGLIGIBLE - weight - nodes.log_at, result
    p.query.now = moment_at_nodes(p, nodes)
    if p.query.readout.moves:  # it may jump at the range's ends, and rounding must not carry a node past
        p.query.now.t = vmax(vmin(p.query.now.t, (1.0 - 4.0 * ULP) * p.ends), p.begins)
    result = exit_density(p.w, &p.query, (nodes.at > 0.0) & (weight > -INFINITY), floor, slopes, NULL)
    if slopes and p.weight.set_slopes:
        p.weight.set_slopes(&p.weight, &at, slopes)
    elif slopes:
        slopes[T0] = splat(0.0)
    return result + weight


cdef vec unreported_exits(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    cdef TimeIntegral p = (<TimeIntegral*>context)[0]
    forget_report(&p.query)
    return weighted_exits(&p, nodes, slopes)


cdef double log_density_at(const TimeIntegral* p, double t) noexcept nogil:
    """The log exit density at one time, unweighted."""
    cdef Query q = p.query
    if not (0.0 < t < INFINITY and first(q.other.width) > 0.0):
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
    elif weight.is_peaked and weight.scale < weight.peak < lo + width:
        if not centre < weight.peak <= 4.0 * weight.scale:  # or the weight is all but flat over earlier decisions
            centre = weight.peak
    centre = min(max(centre, lo + min(width, 0.5 * p.origin), 1e-300), lo + width)
    early, late = 0.5 * early * (early / centre), 0.5 * late * (late * centre)
    # The log density falls by about (early + late) (cosh(s) - 1) at a distance s in log time.
    spread = min(libm.acosh(1.0 + (NEGLIGIBLE + 1.0) / (early + late)) + 1e-7 / libm.sqrt(1.0 + early + late), 5.0)
    if weight.is_peaked:
        spread = min(spread, NORMAL_REACH * weight.scale / centre)
    elif centre == lo or centre == lo + width:
        spread = min(spread, (NEGLIGIBLE + 5.0) / libm.fabs(early - late))
    return centre, spread


cdef Mass mass_of_peak(TimeIntegral* p, double lo, double width, bint with_slopes) noexcept nogil:
    """The weighted integral over a range in which the integrand is smooth, and has one peak but for the window."""
    cdef const Frame* f = &p.query.problem.frame
    cdef double centre, spread
    cdef Integral integral
    centre, spread = guess_bulk(p, lo, width)
    begin_integral(&integral, max(lo - p.origin, 0.0), width, centre - p.origin, spread, SLOPES if with_slopes else 0)
    if with_slopes and p.origin > 0.0:  # at the root the slopes grow as 1 / sqrt(t - origin), so they fade half as fast
        integral.depth *= 2.0
    elif with_slopes and width == INFINITY and first(vabs(f.own_drift) * f.own) < 1e-3:  # so too in a slow tail
        integral.depth *= 4.0
    integral.tolerance, integral.least_error = p.tolerance, p.query.readout.tolerance
    if p.query.readout.moves:
        integral.ceiling, integral.most_panels = unreported_exits, MOST_MOVING_PANELS
    elif any_lane(starts_vary(&p.query.problem)):  # the early times are dear
        measure_peak(&integral, weighted_exits, p)
    cdef Mass mass = complete_integral(&integral, p.integrand, p)
    if integral.count >= MOST_MOVING_PANELS and integral.error > MOVING_CONTRACT * max(1.0, libm.fabs(mass.log)):
        p.log_unknown = log_sum(p.log_unknown, mass.log + libm.log(integral.error))
    return mass
