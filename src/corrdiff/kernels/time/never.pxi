# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/quadrature, numerics/rules, wedge/wedge
# uses wedge/problem, wedge/far_bounds, wedge/bridge, exit/joint, exit/exit, time/rectangle
#
# The chance of never exiting, averaged over normal drifts.
#
# Only a trial whose drifts both lead away from the bounds can escape. The integrals are over those two speeds: the own
# one outside, and the other inside, given the own. Either is left out where it is certain.

cdef extern from *:
    # The slope by the drifts' correlation comes from the part of the other drift that the own one leaves open. Where
    # that part is less than this share, it comes from B's mixed derivative instead (Price's theorem).
    const double LEAST_APART "0.05"
    const double ESCAPE_MATCH "1e-9"  # of a fixed rule's mass, and ten times that of its slopes

# The own drift is its mean + own_deviation z, and the other is its mean + other_deviation (shared z + apart y).
cdef struct Escape:
    const Wedge* w
    Frame frame
    double own_deviation, other_deviation, shared, apart
    double z  # for the inner integral


cdef inline double drifts_apart(const Problem* problem) noexcept nogil:
    """The share of the other drift's deviation that the own drift leaves open."""
    return libm.sqrt(first((1.0 - problem.of[DRIFT_RHO]) * (1.0 + problem.of[DRIFT_RHO])))


cdef inline bint passes_no_drift(const Problem* problem) noexcept nogil:
    """Whether the drifts keep to a line through (0, 0), or nearly. B's mixed derivative is singular at that point."""
    cdef const vec* given = &problem.of[0]
    cdef vec miss = given[DRIFT] / given[DRIFT_SD] - given[DRIFT_RHO] * given[DRIFT + 1] / given[DRIFT_SD + 1]
    return libm.hypot(first(miss), drifts_apart(problem)) < 0.01


cdef vec mixed_slope(const Wedge* w, const Frame* at, vec log, vec by_own_drift) noexcept nogil:
    """B's second derivative by the two drifts, over B, as a difference of first derivatives."""
    cdef Frame f = at[0]
    cdef vec step = 1e-4 * recip(vmax(vabs(by_own_drift), recip(vabs(at.own_drift)))), total = splat(0.0), height
    cdef vec slopes[SLOPES]
    cdef int side
    for side in range(-1, 2, 2):
        f.own_drift, slopes[OTHER_DRIFT] = at.own_drift + <double>side * step, splat(0.0)
        height = vexp(log_never_exits(w, &f, slopes) - log)
        total += <double>side * height * slopes[OTHER_DRIFT]
    return total / (2.0 * step)


cdef vec escape_at(const Escape* e, vec own_speed, vec other_speed, vec z, vec y, vec* slopes) noexcept nogil:
    cdef Frame f = e.frame
    f.own_drift, f.other_drift = -own_speed, -other_speed
    if slopes:
        clear_slopes(slopes)
    cdef vec log = log_never_exits(e.w, &f, slopes)
    if slopes:
        slopes[DRIFT_SD] = z * slopes[OWN_DRIFT]
        slopes[DRIFT_SD + 1] = (e.shared * z + e.apart * y) * slopes[OTHER_DRIFT]
        if e.w.collinear:
            slopes[DRIFT_SD] = slopes[DRIFT_SD + 1] = 0.5 * (slopes[DRIFT_SD] + slopes[DRIFT_SD + 1])
        elif e.apart >= LEAST_APART:
            slopes[DRIFT_RHO] = e.other_deviation * (z - e.shared / e.apart * y) * slopes[OTHER_DRIFT]
        elif e.other_deviation:
            slopes[DRIFT_RHO] = e.own_deviation * e.other_deviation * mixed_slope(e.w, &f, log, slopes[OWN_DRIFT])
    return log


cdef inline vec speed_deviate(const Nodes* nodes, double drift, double deviation) noexcept nogil:
    return -((nodes.centre + drift) + nodes.offset) / splat(deviation)


cdef inline vec log_normal_height(vec z, double deviation) noexcept nogil:
    return -0.5 * (z * z + LOG_TWO_PI) - libm.log(deviation)


cdef Mass over_speeds(
    Integrand integrand, Escape* e, double drift, double deviation, double lo, double hi, bint with_slopes
) noexcept nogil:
    cdef double centre = tilted_peak(-drift, deviation, 2.0)
    cdef double spread = 10.0 * deviation / centre, rise = normal_rise(-drift, deviation, max(centre, lo))
    cdef Integral integral
    begin_integral(&integral, lo, hi - lo, centre, spread, SLOPES if with_slopes else 0, rise)
    if not with_slopes:  # the inner sums cancel near the bound
        measure_peak(&integral, integrand, e)
    return complete_integral(&integral, integrand, e)


cdef inline bint has_marginal_form(const Escape* e) noexcept nogil:
    """Whether the inner integral may be taken as a marginal density, whose sums lose digits beside a far bound."""
    cdef double scale = e.other_deviation * e.apart * e.w.per_c
    return scale > 1e-8 and scale * first(e.frame.own + e.frame.other) < 10.0 * OUT_OF_REACH


cdef inline double other_drift_given(const Escape* e) noexcept nogil:
    return first(e.frame.other_drift) + e.other_deviation * e.shared * e.z


cdef vec other_speed_integrand(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    cdef const Escape* e = <const Escape*>context
    cdef double deviation = e.other_deviation * e.apart
    cdef vec y = speed_deviate(nodes, other_drift_given(e), deviation)
    return escape_at(e, -e.frame.own_drift, nodes.at, splat(e.z), y, slopes) + log_normal_height(y, deviation)


cdef vec over_other_speeds(const Escape* e, const Nodes* nodes, vec z, vec floor) noexcept nogil:
    """The inner integral at every node. It is a marginal density at t = 1, once rescaled as in varied_drift.pxi."""
    cdef double scale = e.other_deviation * e.apart * e.w.per_c
    cdef Frame f = e.frame
    cdef Window whole = whole_window()
    cdef vec height = nodes.at * (1.0 / scale), mean = -f.other_drift - e.other_deviation * e.shared * z
    cdef Moment now = Moment(splat(1.0), splat(0.0), mean * (1.0 / scale))
    f.own, f.other, floor = f.own * scale, f.other * scale, floor - 0.5 * LOG_TWO_PI
    cdef Estimate estimate = quick_marginal(e.w, &f, &now, height, &whole, every_lane(), floor)
    return repaired(e.w, &f, &now, height, &whole, &estimate, floor, NULL) + 0.5 * LOG_TWO_PI


cdef vec own_speed_integrand(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    cdef const Escape* e = <const Escape*>context
    cdef double deviation = e.other_deviation * e.apart
    cdef vec z = speed_deviate(nodes, first(e.frame.own_drift), e.own_deviation), log = splat(0.0)
    cdef Escape given = e[0]
    cdef double drift
    cdef Mass mass
    cdef int i
    if not slopes and has_marginal_form(e):
        log = log_normal_height(z, e.own_deviation)
        return log + over_other_speeds(e, nodes, z, nodes.top - MARGINAL_DEPTH - nodes.log_at - log)
    if not deviation:
        log = escape_at(e, nodes.at, -e.frame.other_drift - e.other_deviation * e.shared * z, z, splat(0.0), slopes)
    for i in range(LANES if deviation else 0):
        given.z, given.frame.own_drift = lane(z, i), -repeat_lane(nodes.at, i)
        drift = other_drift_given(&given)
        mass = over_speeds(other_speed_integrand, &given, drift, deviation, 0.0, INFINITY, slopes != NULL)
        put_mass(mass, i, &log, slopes)
    return log + log_normal_height(z, e.own_deviation)


cdef inline (vec, vec) speeds_of_rule(
    const Escape* e, const Rule* rule, int place, double drift, double deviation
) noexcept nogil:
    """A vector of nodes over the speeds that count, and their weights. They crowd towards B's power law at 0."""
    cdef double reach = deviation * libm.sqrt(50.0 + 10.0 * min(e.w.nu, 5.0)), lo = max(-drift - reach, 0.0)
    cdef double width = (reach - drift if drift < 0.0 else reach * reach / (libm.hypot(drift, reach) + drift)) - lo
    cdef vec u = 0.5 + 0.5 * load(&rule.nodes[place]), weights = width * load(&rule.weights[place])
    if lo > 0.0:
        return lo + width * u, weights
    return width * u * u, 2.0 * u * weights


cdef inline bint slopes_match(vec parts, vec other_parts) noexcept nogil:
    return libm.fabs(sum_lanes(parts - other_parts)) < 10.0 * ESCAPE_MATCH * max(1.0, libm.fabs(sum_lanes(parts)))


cdef bint find_escape_slopes(const Escape* given, const Rule* rule, Mass* mass) noexcept nogil:
    """By one Gauss rule on both speeds. False, with the slopes unchanged, if that is not good enough.

    It must reproduce the known mass. And its slopes by the mean drifts, which come from B, must agree with those that
    come from the normal density.
    """
    cdef Escape e = given[0]
    cdef double deviation = e.other_deviation * e.apart, own_drift = first(e.frame.own_drift), drift
    cdef vec[SLOPES] found, sums
    cdef vec total = splat(0.0), by_z = total, by_y = total, own, own_weights, other, weights, y, log
    cdef int i, j, k
    clear_slopes(sums)
    for i in range(rule.count):
        own, own_weights = speeds_of_rule(&e, rule, i - i % LANES, own_drift, e.own_deviation)
        own = repeat_lane(own, i % LANES)
        e.z = -(first(own) + own_drift) / e.own_deviation
        drift = other_drift_given(&e)
        for j in range(rule.count // LANES):
            other, weights = speeds_of_rule(&e, rule, j * LANES, drift, deviation)
            y = -(other + drift) / splat(deviation)
            log = escape_at(&e, own, other, splat(e.z), y, found) + log_normal_height(y, deviation)
            log += log_normal_height(splat(e.z), e.own_deviation) - mass.log
            weights *= lane(own_weights, i % LANES) * exp_term(log)
            total, by_z, by_y = total + weights, by_z + weights * e.z, by_y + weights * y
            for k in range(SLOPES):
                sums[k] += where(weights > 0.0, weights * found[k], 0.0)
    by_z, by_y = (by_z - (e.shared / e.apart) * by_y) * (1.0 / e.own_deviation), by_y * (1.0 / deviation)
    if not (
        libm.fabs(sum_lanes(total) - 1.0) < ESCAPE_MATCH and slopes_match(sums[OWN_DRIFT], by_z)
        and slopes_match(sums[OTHER_DRIFT], by_y)
    ):
        return False
    for k in range(SLOPES):
        mass.slopes[k] = sum_lanes(sums[k])
    return True


cdef Mass escapes(Escape* e, double lo, double hi, bint with_slopes) noexcept nogil:
    """The adaptive rule's slopes cost fifty times what the mass does, so two fixed rules are tried first."""
    cdef double drift = first(e.frame.own_drift)
    cdef Mass mass
    if with_slopes and e.apart >= LEAST_APART and has_marginal_form(e):
        mass = over_speeds(own_speed_integrand, e, drift, e.own_deviation, lo, hi, False)
        if find_escape_slopes(e, rule_with(2 * MOST_NODES // 3, False), &mass):
            return mass
        if find_escape_slopes(e, rule_with(MOST_NODES, False), &mass):
            return mass
    return over_speeds(own_speed_integrand, e, drift, e.own_deviation, lo, hi, with_slopes)


cdef Mass never_exits(const Wedge* w, const Problem* given, bint with_slopes) noexcept nogil:
    """For a problem that is the same in every lane, with one start."""
    cdef Problem problem = given[0]
    cdef vec slopes[SLOPES]
    cdef Escape e
    cdef Mass mass
    cdef double lo = 0.0, hi = INFINITY, rate, turn
    cdef bint is_swapped = first(problem.of[DRIFT_SD]) == 0.0 or first(problem.frame.own) == INFINITY
    swap_problem(&problem, every_lane() if is_swapped else no_lanes())
    e.w, e.frame, e.z = w, problem.frame, 0.0
    e.own_deviation, e.other_deviation = first(problem.of[DRIFT_SD]), first(problem.of[DRIFT_SD + 1])
    if not e.own_deviation or first(e.frame.own) == INFINITY:
        return first_mass(log_never_exits(w, &given.frame, slopes), &slopes[0] if with_slopes else NULL)
    if first(e.frame.other) == INFINITY:
        e.frame.other_drift, e.other_deviation = splat(-1.0), 0.0
    e.shared = w.rho if w.collinear else first(problem.of[DRIFT_RHO])
    e.apart = 0.0 if w.collinear else drifts_apart(&problem)
    rate = e.shared * e.other_deviation / e.own_deviation  # of the other speed, along with the own
    if rate and not e.apart:  # it is 0 at the own speed `turn`
        turn = first(e.frame.other_drift) / rate - first(e.frame.own_drift)
        lo, hi = (max(turn * (1.0 + KINK_INSET), 0.0), hi) if rate > 0.0 else (lo, turn * (1.0 - KINK_INSET))
    mass = escapes(&e, lo, hi, with_slopes)
    if is_swapped:
        swap_slopes(&mass)
    return mass
