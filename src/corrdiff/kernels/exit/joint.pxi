# uses simd/vector_maths, numerics/slopes, numerics/quadrature, wedge/wedge, wedge/problem, wedge/kink, wedge/bridge
# uses wedge/density
#
# The joint density at one point, and its integral over the other coordinate: the last fall-back of exit.pxi.

cdef struct Crossing:  # one lane's integral over the other coordinate
    const Wedge* w
    Frame frame
    double t, height, lead, mean
    double near, width  # of the window


cdef vec log_joint(
    const Wedge* w, const Frame* f, vec t, vec height, vec lead, vec other, vec miss, mask wanted, vec* slopes
) noexcept nogil:
    """The log density at `height`, or at height 0 the exit density, with the other coordinate at `other`.

    `miss` is `other` less its conditional mean. The slopes are for height 0; all but BOTH_ENDS hold `other` fixed.
    """
    cdef BridgeSlopes by
    cdef vec scale = vrsqrt(t)
    cdef vec result = log_bridge(w, f, height, other, t, wanted, &by if slopes else NULL)
    result += vlog(where(height > 0.0, vmin(height, other), 0.5)) - vlog(t) + w.log_free_peak
    lead, miss = lead * scale, miss * scale * w.per_c
    if slopes:
        clear_slopes(slopes)
        free_slopes(w, t, scale, lead, miss, slopes)
        slopes[BOTH_ENDS] = by.larger - slopes[OTHER]
        slopes[OWN], slopes[OTHER] = slopes[OWN] + by.own, slopes[OTHER] + by.other
        if w.with_rho_slope:
            slopes[RHO], slopes[LOG_SPREAD] = by.rho, miss * miss - 1.0
    return where(wanted, vmax(result - 0.5 * (lead * lead + miss * miss), -INFINITY), -INFINITY)


cdef vec crossing_integrand(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    cdef const Crossing* x = <const Crossing*>context
    return log_joint(
        x.w, &x.frame, splat(x.t), splat(x.height), splat(x.lead), nodes.at,
        (nodes.centre - x.mean) + nodes.offset, nodes.at > 0.0, slopes,
    )


cdef inline double tilted_peak(double mean, double deviation, double power) noexcept nogil:
    """Where v^power times a normal density peaks."""
    cdef double reach = libm.hypot(mean, 2.0 * deviation * libm.sqrt(power)) + libm.fabs(mean)
    return max(mean, 0.0) + 2.0 * power * deviation * (deviation / reach)


cdef (double, double) guess_peak(
    const Wedge* w, const Frame* f, double t, double mean, double deviation
) noexcept nogil:
    """The centre and spread, in one distance, of a normal density thinned by the bridge factor."""
    cdef double power = min(w.nu, 2.0), centre = tilted_peak(mean, deviation, power), curvature
    cdef double thinning = 0.5 * w.nu * w.nu * w.c * w.c * t / first(f.own + f.other)
    cdef int _step
    for _step in range(4 if w.nu > 2.0 else 0):  # B grows as distance^nu near the corner, then levels off
        power = libm.sqrt(power * min(w.nu, 2.0 + thinning / centre))
        centre = tilted_peak(mean, deviation, power)
    curvature = libm.hypot(libm.sqrt(power), centre / deviation)
    return centre, 9.0 / curvature + 20.0 / (curvature * curvature)


cdef Mass joint_at(const Crossing* x, double other, double miss) noexcept nogil:
    cdef vec slopes[SLOPES]
    cdef vec log = log_joint(
        x.w, &x.frame, splat(x.t), splat(x.height), splat(x.lead), splat(other), splat(miss), every_lane(), slopes
    )
    return first_mass(log, slopes)


cdef inline double share_at(const Crossing* x, double other, double log_total) noexcept nogil:
    return ratio_of(joint_at(x, other, other - x.mean).log, log_total)


cdef Crossing crossing_in_lane(
    const Wedge* w, const Frame* f, const Moment* now, vec height, const Window* window, int i
) noexcept nogil:
    cdef Crossing x
    x.w, x.frame, x.near, x.width = w, f[0], lane(window.near, i), lane(window.width, i)
    x.t, x.height, x.lead, x.mean = lane(now.t, i), lane(height, i), lane(now.lead, i), lane(now.gap, i)
    keep_lane(&x.frame, sizeof(Frame), i)
    return x


cdef Mass integrate_crossing(Integrand integrand, Crossing* x, bint with_slopes) noexcept nogil:
    """`integrand` is `crossing_integrand`, or that times a smooth weight. It is given `x`."""
    cdef const Wedge* w = x.w
    cdef Mass mass
    cdef double near = x.near, width = x.width, centre, spread, miss
    if not (libm.isfinite(x.mean) and libm.isfinite(x.lead * (x.lead / x.t))):
        return plain_mass(-INFINITY)
    centre, spread = guess_peak(w, &x.frame, x.t, x.mean, w.c * libm.sqrt(x.t))
    miss = min(max(x.mean, near), near + width) - x.mean
    if libm.hypot(x.lead, miss * w.per_c) > 1e11 * libm.sqrt(x.t):  # the exponent is all that the contract sees
        mass = joint_at(x, min(max(centre, near, 1e-300), near + width), miss)
        if near > 0.0 or miss < 0.0:
            mass.slopes[NEAR if miss > 0.0 else FAR] = -miss * w.per_c * w.per_c / x.t
        mass.slopes[BOTH_ENDS] = mass.slopes[NEAR] + mass.slopes[FAR]
        return mass
    cdef double rise = normal_rise(x.mean, w.c * libm.sqrt(x.t), max(centre, near))
    mass = integrate(integrand, x, near, width, centre, spread, SLOPES if with_slopes else 0, rise)
    if with_slopes and mass.log > -INFINITY:
        mass.slopes[NEAR] = -share_at(x, near, mass.log) if near > 0.0 else 0.0
        mass.slopes[FAR] = share_at(x, near + width, mass.log) if width < INFINITY else 0.0
        if width > 0.01 * near:  # else the integral's own average stands; it would miss a pole at the bound
            mass.slopes[BOTH_ENDS] = mass.slopes[NEAR] + mass.slopes[FAR]
    return mass


cdef void careful_crossing(
    const Wedge* w, const Frame* f, const Moment* now, vec height, const Window* window, mask wanted, vec* logs,
    vec* slopes,
) noexcept nogil:
    """Overwrites the `wanted` lanes."""
    cdef Crossing x
    cdef int i
    for i in range(LANES):
        if in_lane(wanted, i):
            x = crossing_in_lane(w, f, now, height, window, i)
            put_mass(integrate_crossing(crossing_integrand, &x, slopes != NULL), i, logs, slopes)
