# The exit density and the marginal density, with the other coordinate in a window.
#
# Regimes: the image sum (loser_sum.pxi) wherever its own cancellation estimate allows; else the series
# (late_exit.pxi); else the integral over the window of the free density times the bridge factor, which is
# positive. At rho = -1 and +1, where the other coordinate's position is certain, see collinear.pxi.

cdef struct Estimate:
    vec log
    mask doubtful
    vec exponent, size  # rounding error is below a few ulp of size * exp(exponent)

cdef struct Crossing:  # one lane's integral over the other coordinate
    const Wedge* w
    Frame frame
    double t, height, lead, mean
    double time_left  # if not NaN, weigh by the other coordinate's chance to reach its bound in it


cdef inline Estimate quick_crossing(
    const Wedge* w, const Frame* f, const Moment* now, vec height, const Window* window, mask wanted, vec* slopes,
    bint whole_nu, bint whole_window, bint on_bound,
) noexcept nogil:
    """`now` holds the means as seen from the own coordinate's `height` above its bound."""
    cdef Estimate estimate
    cdef vec scale = rsqrt(now.t), unit = scale * w.per_c, miss = now.lead * scale, share
    cdef Slab s = make_slab(
        (now.gap if on_bound else now.gap - w.rho * height) * unit,
        (window.near if on_bound else across(w, window.near, height)) * unit,
        (-now.gap if whole_window else window.near - now.gap) * unit,
        window.width * unit, whole_window and on_bound, not whole_window and any_lane(window.width < INFINITY),
    )
    cdef Sweep sweep
    sweep.x, sweep.y = across(w, f.other, f.own) * unit, f.own * scale
    sweep.other, sweep.height = f.other * scale, height * scale
    sweep.whole_nu, sweep.on_bound, sweep.with_slopes = whole_nu, on_bound, slopes != NULL
    cdef LoserSum total = sum_over_images(w, f, &s, &sweep, wanted)
    cdef vec factor = (scale * scale if on_bound else scale) * (0.5 / PI), value = total.value * factor
    estimate.exponent, estimate.size = -0.5 * (miss * miss + s.to_peak * s.to_peak), total.size * factor
    estimate.log = where(is_normal(value), estimate.exponent + log_of_normal(value), -INFINITY)
    # The contract loosens with the log's size, but the derivatives' does not: hence the cap.
    estimate.doubtful = wanted & negate(
        (estimate.log > -INFINITY) & (total.value > 1e-70)
        & (total.size < MOST_CANCELLATION * clamp(vabs(estimate.log), 1.0, 100.0) * total.value)
    )
    if slopes:
        share = recip(total.value)
        free_slopes(w, now.t, scale, miss, total.by_mean * share, slopes)
        slopes[OWN] += (total.by_y * scale - w.rho * total.by_x * unit) * share
        slopes[OTHER] += total.by_x * unit * share
        slopes[NEAR] = splat(0.0) if whole_window else where(window.near > 0.0, total.by_lo * share * unit, 0.0)
        slopes[FAR] = total.by_hi * share * unit
    return estimate


cdef Estimate quick_exit(
    const Wedge* w, const Frame* f, const Moment* now, const Window* window, mask wanted, vec* slopes
) noexcept nogil:
    """The log exit density, with one copy of the sum for each common case.

    At rho = -1 and +1 the caller sees to the window, with `can_exit`.
    """
    cdef vec zero = splat(0.0)
    cdef bint whole = all_lanes(is_whole(window))
    if w.collinear:
        return collinear_exit(w, f, now, wanted, slopes)
    if not w.k and (slopes or not whole):
        return quick_crossing(w, f, now, zero, window, wanted, slopes, False, whole, True)
    if not w.k:
        return quick_crossing(w, f, now, zero, window, wanted, NULL, False, True, True)
    if not whole:
        return quick_crossing(w, f, now, zero, window, wanted, slopes, True, False, True)
    if slopes:
        return quick_crossing(w, f, now, zero, window, wanted, slopes, True, True, True)
    return quick_crossing(w, f, now, zero, window, wanted, NULL, True, True, True)


cdef vec log_joint(
    const Wedge* w, const Frame* f, vec t, vec height, vec lead, vec other, vec miss, mask wanted, vec* slopes
) noexcept nogil:
    """The log density at `height`, or at height 0 the exit density, with the other coordinate at `other`.

    `miss` is `other` less its conditional mean. The slopes hold `other` fixed.
    """
    cdef BridgeSlopes by
    cdef vec scale = rsqrt(t)
    cdef vec result = log_bridge(w, f, height, other, t, wanted, &by if slopes else NULL)
    result += vlog(where(height > 0.0, vmin(height, other), 0.5)) - vlog(t) - libm.log(2.0 * PI * w.c)
    lead, miss = lead * scale, miss * scale * w.per_c
    if slopes:
        free_slopes(w, t, scale, lead, miss, slopes)
        slopes[OWN], slopes[OTHER] = slopes[OWN] + by.own, slopes[OTHER] + by.other
    return where(wanted, vmax(result - 0.5 * (lead * lead + miss * miss), -INFINITY), -INFINITY)


cdef vec crossing_integrand(const void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    cdef const Crossing* x = <const Crossing*>context
    cdef vec result = log_joint(
        x.w, &x.frame, splat(x.t), splat(x.height), splat(x.lead), nodes.at,
        (nodes.centre - x.mean) + nodes.offset, nodes.at > 0.0, slopes,
    )
    if x.time_left == x.time_left:
        result += log_lone_hit(nodes.at, x.frame.other_drift, splat(x.time_left))
    return result


cdef inline double tilted_peak(double mean, double deviation, double power) noexcept nogil:
    """Where v^power times a normal density peaks."""
    cdef double reach = libm.hypot(mean, 2.0 * deviation * libm.sqrt(power)) + libm.fabs(mean)
    return max(mean, 0.0) + 2.0 * power * deviation * (deviation / reach)


cdef (double, double) guess_peak(const Wedge* w, const Frame* f, double t, double mean, double deviation) noexcept nogil:
    """The centre and spread, in one distance, of a normal density thinned by the bridge factor."""
    cdef double power = min(w.nu, 2.0), centre = tilted_peak(mean, deviation, power), curvature
    cdef double thinning = 0.5 * w.nu * w.nu * w.c * w.c * t / first(f.own + f.other)
    cdef int _step
    for _step in range(4 if w.nu > 2.0 else 0):  # B grows as distance^nu near the corner, then levels off
        power = libm.sqrt(power * min(w.nu, 2.0 + thinning / centre))
        centre = tilted_peak(mean, deviation, power)
    curvature = libm.hypot(libm.sqrt(power), centre / deviation)
    return centre, 9.0 / curvature + 20.0 / (curvature * curvature)


cdef Mass careful_crossing(
    const Wedge* w, const Frame* f, const Moment* now, vec height, const Window* window, int i,
    double time_left, bint with_slopes,
) noexcept nogil:
    cdef Crossing x
    cdef Mass mass
    cdef double near = lane(window.near, i), width = lane(window.width, i), centre, spread, miss
    cdef vec ends
    cdef vec slopes[SLOPES]
    cdef int end
    x.w, x.frame, x.time_left = w, frame_in_lane(f, i), time_left
    x.t, x.height, x.lead, x.mean = lane(now.t, i), lane(height, i), lane(now.lead, i), lane(now.gap, i)
    if not (libm.isfinite(x.mean) and libm.isfinite(x.lead * (x.lead / x.t))):
        return plain_mass(-INFINITY)
    centre, spread = guess_peak(w, &x.frame, x.t, x.mean, w.c * libm.sqrt(x.t))
    miss = min(max(x.mean, near), near + width) - x.mean
    if libm.hypot(x.lead, miss * w.per_c) > 1e11 * libm.sqrt(x.t):  # the exponent is all the contract can see
        ends = splat(min(max(centre, near, 1e-300), near + width))
        mass.log = first(log_joint(w, &x.frame, splat(x.t), splat(x.height), splat(x.lead), ends, splat(miss), every_lane(), slopes))
        for end in range(SLOPES):
            mass.slopes[end] = first(slopes[end])
        mass.slopes[NEAR if miss > 0.0 else FAR] = -miss * w.per_c * w.per_c / x.t if near > 0.0 or miss < 0.0 else 0.0
        return mass
    mass = integrate(crossing_integrand, &x, near, width, centre, spread, with_slopes)
    for end in range(2 if with_slopes and mass.log > -INFINITY else 0):
        if (width < INFINITY) if end else (near > 0.0):
            ends = splat(near + width if end else near)
            ends = log_joint(w, &x.frame, splat(x.t), splat(0.0), splat(x.lead), ends, ends - x.mean, every_lane(), NULL)
            mass.slopes[FAR if end else NEAR] = (1.0 if end else -1.0) * libm.exp(min(first(ends) - mass.log, 700.0))
    return mass


cdef vec repaired(
    const Wedge* w, const Frame* f, const Moment* now, vec height, const Window* window, Estimate* estimate,
    vec floor, vec* slopes,
) noexcept nogil:
    """Redo the doubtful lanes, except those whose error is known to lie below exp(floor)."""
    cdef mask harmless, left
    cdef int i
    if any_lane(estimate.doubtful):
        harmless = estimate.exponent + vlog(vmax(8.0 * ULP * estimate.size, 1e-300)) < floor
        left = estimate.doubtful & negate(harmless & (estimate.size > 0.0))
        if any_lane(left & is_whole(window) & (height == 0.0)):
            left ^= late_exit(w, f, now, left & is_whole(window) & (height == 0.0), &estimate.log, slopes)
        for i in range(LANES):
            if in_lane(left, i):
                put_mass(careful_crossing(w, f, now, height, window, i, NAN, slopes != NULL), i, &estimate.log, slopes)
    return estimate.log


cdef inline Moment seen_from(const Wedge* w, const Moment* now, vec height, vec lead) noexcept nogil:
    """The means as seen from `height` above the own bound; `lead` is now.lead - height, to full precision."""
    cdef Moment moved
    moved.t, moved.lead, moved.gap = now.t, lead, now.gap + w.rho * height
    return moved


cdef Estimate quick_marginal(
    const Wedge* w, const Frame* f, const Moment* now, vec height, const Window* window, mask wanted
) noexcept nogil:
    cdef Estimate estimate
    if w.collinear:
        estimate.log = estimate.exponent = estimate.size = collinear_marginal(w, f, now, height, wanted)
        estimate.doubtful = no_lanes()
    elif w.k:
        return quick_crossing(w, f, now, height, window, wanted, NULL, True, False, False)
    else:  # the free marginal is all that is known cheaply, and it bounds the result
        estimate.exponent, estimate.doubtful = -0.5 * now.lead * now.lead / now.t, wanted
        estimate.log, estimate.size = splat(-INFINITY), rsqrt(now.t) * (1.0 / ULP)
    return estimate
