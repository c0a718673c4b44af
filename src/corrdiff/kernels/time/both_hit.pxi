# uses simd/vector_maths, numerics/estimate, numerics/quadrature, wedge/wedge, wedge/problem, wedge/varied_drift
# uses wedge/lone, exit/joint, exit/exit, exit/second_hit, time/adaptive, time/short_range, time/short_rule
# uses time/survival
#
# The chance that both coordinates have reached their bounds, each running on after the other stops: joint default.
#
# It is the integral over time of the density of the second hit. At rho = -1 and +1, and wherever that density is in
# doubt, it is the integral over exits of the chance that the loser follows in the time that is left.

cdef struct Pursuit:  # the Crossing comes first, as the integrand is given its address
    Crossing crossing  # rescaled
    Rescaled rescaled
    const Problem* problem
    double time_left


cdef inline vec log_follows(
    const Wedge* w, const Problem* problem, const Rescaled* r, vec other, vec miss, vec time_left
) noexcept nogil:
    cdef vec drift, deviation
    drift, deviation = losers_drift(w, problem, r, miss)
    return log_lone_hit(other * r.by.scale, drift, deviation, time_left)


cdef vec pursuit_integrand(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    cdef const Pursuit* p = <const Pursuit*>context
    cdef vec miss = (nodes.centre - p.crossing.mean) + nodes.offset
    cdef vec follows = log_follows(p.crossing.w, p.problem, &p.rescaled, nodes.at, miss, splat(p.time_left))
    return crossing_integrand(context, nodes, NULL) + follows


cdef vec both_hit_integrand(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    """Of an integral whose weight's `until` is the horizon."""
    cdef const TimeIntegral* p = <const TimeIntegral*>context
    cdef Instants at = instants_of(p, nodes)
    cdef Moment now = moment_at_nodes(p, nodes)
    cdef Rescaled r = rescale(p.w, &p.query.problem, &now, &p.query.other)
    cdef vec time_left = -time_since(&at, p.weight.until), result = splat(-INFINITY), dilution = log_dilution(&r, 1)
    cdef Estimate exits = quick_exit(p.w, &r.frame, &r.now, &r.window, nodes.at > 0.0, NULL)
    cdef Pursuit pursuit
    cdef int i
    if p.w.collinear:
        return exits.log + dilution + log_follows(p.w, &p.query.problem, &r, now.gap, splat(0.0), time_left)
    for i in range(LANES):
        if in_lane((exits.log + dilution > nodes.top - NEGLIGIBLE - nodes.log_at) | exits.doubtful, i):
            pursuit.crossing = crossing_in_lane(p.w, &r.frame, &r.now, splat(0.0), &r.window, i)
            pursuit.rescaled, pursuit.problem, pursuit.time_left = r, &p.query.problem, lane(time_left, i)
            keep_lane(&pursuit.rescaled, sizeof(Rescaled), i)
            set_lane(&result, i, integrate_crossing(pursuit_integrand, &pursuit.crossing, False).log)
    return result + dilution


cdef struct Arrival:  # the TimeIntegral comes first, as the integrand is given its address
    TimeIntegral integral
    bint is_doubtful


cdef vec second_hit_integrand(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    cdef Arrival* arrival = <Arrival*>context
    cdef TimeIntegral* p = &arrival.integral
    p.query.now = moment_at_nodes(p, nodes)
    cdef vec log = second_hit(p.w, &p.query, nodes.at > 0.0, nodes.top - NEGLIGIBLE - nodes.log_at, NULL)
    arrival.is_doubtful |= any_lane(is_nan(log))
    return log


cdef double both_hit_in_lane(const Wedge* w, const Query* q, int i) noexcept nogil:
    cdef double t = lane(q.now.t, i)
    cdef Arrival arrival
    cdef TimeIntegral* p = &arrival.integral
    arrival.integral, arrival.is_doubtful = make_time_integral(w, q, i), w.collinear
    p.integrand = second_hit_integrand
    cdef double log = NAN if w.collinear else exits_by_either(p, 0.0, t, False).log
    if arrival.is_doubtful:
        p.integrand, p.weight.until = both_hit_integrand, t
        log = exits_by_either(p, 0.0, t, False).log
    return log


cdef inline Rates second_hit_rates(const Wedge* w, const Frame* f) noexcept nogil:
    """Early on, the likeliest path goes by way of the other bound, or of the corner, or passes that bound anyway."""
    cdef vec along = across(w, f.other, f.own) * w.per_c, mirrored = f.own - 2.0 * w.rho * f.other
    cdef vec radius = joined(along, f.own)
    cdef const double* offset = w.turns[1].offset
    cdef mask reflects = (mirrored > 0.0) & (along + f.own * offset[0] + f.other * offset[1] > 0.0)
    return Rates(where(along < 0.0, f.own, where(reflects, mirrored, radius)), vabs(f.own_drift))


cdef vec both_hit(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity, by the time q.now.t."""
    cdef vec rarer = vmin(log_hit_by(q, 0), log_hit_by(q, 1)), result = splat(-INFINITY), part
    cdef ShortRule c
    cdef int i
    wanted &= rarer > -INFINITY
    cdef mask good = no_lanes() if w.collinear else wanted
    begin_short_rule(&c, w, q, q.now.t, NULL, CDF_TOLERANCE)
    c.density = second_hit
    for i in range(2 if any_lane(good) else 0):
        c.rates, part = second_hit_rates(w, &c.query.problem.frame), splat(-INFINITY)
        good ^= run_short_rule(&c, good, &part, NULL, NULL)
        result = log_add(result, part)
        swap_coordinates(&c.query)
    for i in range(LANES):
        if in_lane(wanted ^ good, i):
            set_lane(&result, i, both_hit_in_lane(w, q, i))
    return vmin(result, rarer)
