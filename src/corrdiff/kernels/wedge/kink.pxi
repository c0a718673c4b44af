# uses simd/vector_maths, numerics/slopes, numerics/quadrature, wedge/problem
#
# The bridge factor at rho = +1: one Brownian bridge under the lower of two lines.
#
# If the lines cross on the way, condition on the distance u at the crossing, in units of its deviation:
#
#     B = integral_0^inf phi(u - mean) (1 - exp(-before u)) (1 - exp(-after u)) du
#
# The last two factors are the chances of staying under the first line before the crossing, and under the second after
# it. With the crossing at time s, let early = sqrt((t - s) / (s t)) and late = 1 / (t early). Then
#
#     before = 2 start early,    after = 2 smaller late,    mean = start early + larger late
#
# where `start` is the smaller starting distance, and `smaller` and `larger` are the final ones.
#
# Near a tie, `early` or `late` is huge, and the chain rule through them would cancel. But B is also a sum of four
# normal CDFs whose densities drop out of every derivative. What remains are means of positive terms.

cdef struct BridgeSlopes:  # derivatives of log B
    vec own, other  # by the starting distances
    vec log_smaller, larger  # by the log of the smaller final distance, and by the larger one
    vec rho  # with all four distances fixed

cdef struct Kink:
    double mean, before, after

cdef enum:  # means under the integrand: each chance's elasticity in u, and that over u
    BEFORE_ELASTICITY, AFTER_ELASTICITY, BEFORE_GROWTH, AFTER_GROWTH, KINK_SLOPES


cdef inline (vec, vec) escape(vec x) noexcept nogil:
    """(1 - exp(-x)) / x for x >= 0, and the elasticity x / (exp(x) - 1) of its numerator."""
    x = clamp(x, 1e-30, 1e300)
    cdef vec share = -vexpm1(-x) / x
    return share, exp_term(-x) / share


cdef vec kink_integrand(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    """B's integrand, divided by `before` and by `after` so that it stays finite when either is 0."""
    cdef const Kink* kink = <const Kink*>context
    cdef vec miss = (nodes.centre - kink.mean) + nodes.offset, before, after, by_before, by_after
    before, by_before = escape(kink.before * nodes.at)
    after, by_after = escape(kink.after * nodes.at)
    if slopes:
        slopes[BEFORE_ELASTICITY], slopes[BEFORE_GROWTH] = by_before, by_before / nodes.at
        slopes[AFTER_ELASTICITY], slopes[AFTER_GROWTH] = by_after, by_after / nodes.at
    return vlog(before * nodes.at) + vlog(after * nodes.at) - 0.5 * (miss * miss + LOG_TWO_PI)


cdef mask kink_on_bound(vec mean, vec before, vec* result, vec* slopes) noexcept nogil:
    """The integral of kink_integrand at after = 0. Returns the lanes where this closed form cancels.

    It is the first moment over u > 0 of phi(u - mean), less that of its mirror phi(u - mean) exp(-before u).
    """
    cdef vec moved = mean - before, edge = exp_term(-0.5 * mean * mean) * (1.0 / ROOT_TWO_PI)
    cdef vec body = where(moved > 0.0, exp_term(-0.5 * before * (mean + moved)), 0.0)
    cdef vec ratio, deficit, direct, direct_moment, mirror, mirror_moment, total
    ratio, deficit = mills_and_deficit(mean)
    direct, direct_moment = 1.0 - edge * ratio, mean + edge * deficit
    ratio, deficit = mills_and_deficit(vabs(moved))
    mirror, mirror_moment = body + edge * where(moved > 0.0, -ratio, ratio), body * moved + edge * deficit
    total = direct_moment - mirror_moment
    result[0] = vlog(total / before)
    slopes[BEFORE_ELASTICITY] = before * (mirror + moved * mirror_moment) / total
    slopes[BEFORE_GROWTH] = before * mirror_moment / total
    slopes[AFTER_ELASTICITY], slopes[AFTER_GROWTH] = splat(1.0), (direct - mirror) / total
    return negate((total > 1e-3 * direct_moment) & (before < 1e4))


cdef vec log_bridge_in_step(
    const Frame* f, vec own, vec other, vec t, mask wanted, BridgeSlopes* slopes
) noexcept nogil:
    """log(B / smaller). If the lines do not cross, B = 1 - exp(-2 start smaller / t)."""
    cdef vec smaller = vmin(own, other), larger = vmax(own, other), start = vmin(f.own, f.other)
    cdef vec start_gap = vabs(f.own - f.other), end_gap = larger - smaller
    cdef mask own_leads = (f.own < f.other) | ((f.own == f.other) & (own <= other))
    cdef mask crossed = wanted & (own_leads ^ (own < other)) & (end_gap > 0.0), redo
    cdef vec result, by_smaller, by_start, by_larger = splat(0.0), by_trailing = splat(0.0)
    cdef vec early, late, mean, kinked
    cdef vec parts[SLOPES]
    cdef Kink kink
    cdef int i

    result, by_smaller = escape(2.0 * start * (smaller / t))
    result, by_start = vlog(2.0 * start * result) - vlog(t), by_smaller / start
    if any_lane(crossed):
        early = vsqrt(end_gap) / (vsqrt(start_gap) * vsqrt(t))
        late = recip(t * early)
        mean = start * early + larger * late
        redo = crossed & (kink_on_bound(mean, 2.0 * start * early, &kinked, parts) | (smaller > 0.0))
        for i in range(LANES):
            if in_lane(redo, i):
                kink.mean = lane(mean, i)
                kink.before, kink.after = lane(2.0 * start * early, i), lane(2.0 * smaller * late, i)
                put_mass(
                    integrate(
                        kink_integrand, &kink, 0.0, INFINITY, kink.mean + 1.5 / (1.0 + kink.mean),
                        10.0 / (0.9 + kink.mean), KINK_SLOPES if slopes else 0,
                    ), i, &kinked, parts,
                )
        result = where(crossed, kinked + vlog(4.0 * start) - vlog(t), result)
        by_trailing = where(crossed, early * parts[AFTER_GROWTH], 0.0)
        by_larger = where(crossed, late * parts[BEFORE_GROWTH], 0.0)
        by_start = where(crossed, parts[BEFORE_ELASTICITY] / start + early * parts[BEFORE_GROWTH], by_start)
        by_smaller = where(crossed, parts[AFTER_ELASTICITY] + smaller * late * parts[AFTER_GROWTH], by_smaller)
    if slopes:
        slopes.own = where(own_leads, by_start, by_trailing)
        slopes.other = where(own_leads, by_trailing, by_start)
        slopes.log_smaller, slopes.larger = by_smaller, by_larger
        slopes.rho = splat(0.0)
    return result
