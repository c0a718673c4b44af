# uses simd/vector_maths, numerics/estimate, numerics/slopes, wedge/wedge, wedge/problem, wedge/kink, wedge/bridge
#
# The densities at rho = -1 and +1, where one Brownian motion drives both coordinates.
#
# There the other coordinate's distance is certain, `gap`, and each density is the lone coordinate's times
# the bridge factor.


cdef inline mask coincide(const Wedge* w, const Frame* f) noexcept nogil:
    """Both coordinates are one and the same. Each then wins half the time, as they do when rho nears 1."""
    return (f.own == f.other) & (f.own_drift == f.other_drift) & (splat(w.rho) == 1.0)


cdef inline mask can_exit(const Wedge* w, const Frame* f, vec gap, const Window* window) noexcept nogil:
    """Whether the other coordinate, certain to be at `gap`, is in the window: open at its near end."""
    return ((gap > window.near) & (gap - window.near <= window.width)) | (coincide(w, f) & (window.near == 0.0))


cdef inline (vec, mask) sum_strip_images(
    vec own, vec other, vec rate, vec outward, vec inward, BridgeSlopes* slopes
) noexcept nogil:
    """`own` times the chance that an exit from a strip missed the far side, and where that is accurate.

    That is the sum over all whole n of (own + 2 n width) exp(-rate n (own + n width)), from the exponentials
    of n = 1 and n = -1. Of its log's slopes, `larger` is the one by the rate.
    """
    cdef vec width = own + other
    outward, inward = where(outward > 1e-30, outward, 0.0), where(inward > 1e-30, inward, 0.0)  # or products underflow
    cdef vec square = outward * inward, step = square, out_term = outward, in_term = inward
    cdef vec total = own, size = own, ahead, behind
    cdef vec terms = splat(1.0), by_width = splat(0.0), odd = by_width, even = by_width
    cdef double n = 0.0
    while n < 8.0:
        n += 1.0
        ahead, behind = (2.0 * n * width + own) * out_term, (2.0 * n * width - own) * in_term
        total += ahead - behind
        size += ahead + behind
        if slopes:
            terms, by_width = terms + (out_term + in_term), by_width + 2.0 * n * (out_term - in_term)
            odd, even = odd + n * (ahead + behind), even + n * n * (ahead - behind)
        if not any_lane(in_term * step * width > 1e-19 * own):
            break
        out_term, in_term, step = out_term * outward * step, in_term * inward * step, step * square
        step = where(in_term > 1e-30, step, 0.0)
    if slopes:
        step = recip(total)
        slopes.other, slopes.larger = (by_width - rate * even) * step, -(own * odd + width * even) * step
        slopes.own = slopes.other + (terms - rate * odd) * step
    return total, (size < 0.25 * MOST_CANCELLATION * total) & (rate * width > 0.7) & (own > 1e-9 * width)


cdef inline (vec, mask) strip_images(vec own, vec other, vec rate, BridgeSlopes* slopes) noexcept nogil:
    cdef vec outward = exp_of_negative(-rate * (2.0 * own + other)), inward = exp_of_negative(-rate * other)
    return sum_strip_images(own, other, rate, outward, inward, slopes)


cdef inline void collinear_slopes(
    const Wedge* w, const Moment* now, const BridgeSlopes* by, vec by_gap, vec* slopes
) noexcept nogil:
    """The other coordinate's position moves with the parameters."""
    clear_slopes(slopes)
    by_gap = capped(by_gap)  # which overflows as the bounds meet
    slopes[OWN], slopes[OTHER] = by.own - w.rho * by_gap - now.lead / now.t, by.other + by_gap
    slopes[OTHER_DRIFT] = capped(-by_gap * now.t)
    slopes[OWN_DRIFT] = now.lead - w.rho * slopes[OTHER_DRIFT]


cdef Estimate collinear_exit(
    const Wedge* w, const Frame* f, const Moment* now, mask wanted, vec* slopes
) noexcept nogil:
    cdef Estimate estimate
    cdef BridgeSlopes by, careful_by
    cdef vec scale = vrsqrt(now.t), miss = now.lead * scale, gap = vmax(now.gap, 1e-300), factor, careful
    cdef mask good = no_lanes()
    estimate.log = estimate.exponent = estimate.size = by.own = by.other = by.larger = splat(0.0)
    estimate.doubtful = no_lanes()
    if w.k != 1:
        if slopes:
            factor, good = strip_images(f.own, f.other, 2.0 * gap * scale * scale, &by)
            by.larger *= 2.0 * scale * scale
        else:
            factor, good = strip_images(f.own, f.other, 2.0 * gap * scale * scale, NULL)
        factor *= scale * scale * scale
        estimate.log, good = log_of_normal(factor), good & is_normal(factor)
    wanted &= negate(good)
    if any_lane(wanted):
        careful = log_bridge(w, f, splat(0.0), vmin(gap, 1e308), now.t, wanted, &careful_by if slopes else NULL)
        careful -= 0.5 * vlog(now.t) + where(coincide(w, f), 2.0 * LOG_TWO, LOG_TWO)
        estimate.log = where(good, estimate.log, careful)
        if slopes:
            by.own, by.other = where(good, by.own, careful_by.own), where(good, by.other, careful_by.other)
            by.larger = where(good, by.larger, careful_by.larger)
    if slopes:
        collinear_slopes(w, now, &by, by.larger, slopes)
    estimate.log = vmax(estimate.log - 0.5 * (miss * miss + LOG_TWO_PI), -INFINITY)
    return estimate


cdef vec collinear_marginal(
    const Wedge* w, const Frame* f, const Moment* now, vec height, mask wanted, vec* slopes
) noexcept nogil:
    cdef BridgeSlopes by
    cdef vec miss = now.lead * vrsqrt(now.t)
    wanted &= (now.gap > 0.0) & (now.gap < INFINITY)
    cdef vec chance = log_bridge(w, f, height, now.gap, now.t, wanted, &by if slopes else NULL)
    chance += vlog(vmin(height, now.gap))
    if slopes:
        collinear_slopes(w, now, &by, where(height <= now.gap, by.larger, by.log_smaller / now.gap), slopes)
    return where(wanted, vmax(chance - 0.5 * (miss * miss + LOG_TWO_PI + vlog(now.t)), -INFINITY), -INFINITY)


cdef void add_flow(const Wedge* w, double t, double lead, int end, double flow, Mass* mass) noexcept nogil:
    """The slopes that come from an edge, where the loser passes its window's `end`: NEAR, FAR, or OTHER for the bound.

    `flow` is the share of the mass that enters there for each unit by which the loser moves away from its bound.
    """
    mass.slopes[OTHER] += flow
    mass.slopes[OWN] -= w.rho * flow
    mass.slopes[OTHER_DRIFT] -= t * flow
    mass.slopes[OWN_DRIFT] += w.rho * t * flow
    mass.slopes[OTHER_SCALE] += w.rho * lead * flow
    mass.slopes[OWN_SCALE] -= w.rho * lead * flow
    if end != OTHER:
        mass.slopes[end] -= flow
        mass.slopes[BOTH_ENDS] -= flow
