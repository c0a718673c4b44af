# uses simd/vector_maths, numerics/slopes, wedge/wedge, wedge/problem, wedge/series, wedge/image_groups, wedge/bridge
# uses wedge/density
#
# The exit density where its images cancel because z is small: late times, large k, drift into the corner.
#
# There the Bessel series holds across the loser's whole range, and its integral over the log of the loser's
# distance has no ends, so the trapezoid rule converges geometrically. Each lane takes its own trial.

cdef struct Peak:
    vec at, step


cdef inline Peak series_peak(const Wedge* w, vec mean, vec radius) noexcept nogil:
    """Of a normal density times I_nu(z) exp(-z), which grows as a power that falls from nu as z rises."""
    cdef Peak peak
    cdef vec power = splat(w.nu), z = power, hypotenuse = power
    cdef int _step
    for _step in range(6):
        peak.at = vmax(mean, 0.0) + 2.0 * power / (vsqrt(mean * mean + 4.0 * power) + vabs(mean))
        z = peak.at * radius
        hypotenuse = vsqrt(w.nu * w.nu + z * z)
        power = w.nu * vsqrt(power / (hypotenuse + z))
    # This step puts the rule's error near 2e-14 for every shape from a gamma density to a normal one.
    peak.step = 0.75 * vrsqrt(peak.at * peak.at + power * (1.0 + z / hypotenuse) + 25.0)
    return peak


cdef inline mask integrate_series(
    const Wedge* w, const Frame* f, const Moment* now, mask wanted, vec* result, vec* slopes
) noexcept nogil:
    """Overwrites the `wanted` lanes in which the series holds, and returns them."""
    cdef Polar start = polar(w, f.own, f.other)
    cdef vec scale = vrsqrt(now.t), radius = start.stretch * start.larger * scale, mean = now.gap * scale * w.per_c
    cdef Peak peak = series_peak(w, mean, radius)
    cdef mask good = wanted & (peak.at * radius < 0.7 * w.series_reach) & is_normal(peak.at * radius), live
    if not any_lane(good):
        return good

    cdef Ends e
    cdef Factor b
    cdef vec log_z = log_of_normal(peak.at * radius), top = splat(0.0), step, growth, offset, miss, term
    cdef vec total = top, ceiling = top, by_mean = top, by_log_z = top, by_angle = top, by_beta = top, by_spread = top
    cdef vec by_smaller, by_larger
    cdef vec found[SLOPES]
    cdef double log_reach = libm.log(w.series_reach)
    cdef int side, node
    e.p, e.q = splat(1e-30 / w.nu), first_quadrant_angle(start.sine, start.cosine)
    e.opposite = f.own > f.other
    e.sin_direct = where(e.opposite, sine_of_difference(w, 1, start.sine, start.cosine), start.sine)
    e.cos_direct = where(e.opposite, w.cosines[1] * start.cosine + w.c * start.sine, start.cosine)

    for side in range(2):  # from the peak towards the corner, then away from it
        step = peak.step if side else -peak.step
        growth, live = vexpm1(step), good
        offset = peak.at * growth if side else splat(0.0)
        e.z = peak.at * radius * (1.0 + growth if side else splat(1.0))
        for node in range(side, 300):
            b = bridge_by_series(w, &e, vmin(e.z, w.series_reach), vmin(log_z + step * <double>node, log_reach))
            miss = (peak.at - mean) + offset
            if node == 0:
                top, ceiling = b.exponent, 3e3 * b.value
            term = where(live, exp_term((b.exponent - top) - offset * (miss - 0.5 * offset)), 0.0)
            good &= term * b.value < ceiling  # else the peak, and so the step, is not where it seemed
            total += term * b.value
            if slopes:
                by_mean, by_log_z = by_mean + term * b.value * miss, by_log_z + term * b.by_log_z
                by_angle, by_beta = by_angle + term * b.by_q, by_beta + term * b.by_beta
                by_spread += term * b.value * (miss * miss - 1.0)
            live &= term * b.value > 2e-15 * total
            # Past its reach the series is clamped, which may only happen where the terms no longer count.
            good &= negate(live & (e.z > w.series_reach) & (term * b.value > 1e-13 * total))
            live &= good
            if not any_lane(live):
                break
            e.z, offset = where(live, e.z + e.z * growth, e.z), offset + (peak.at + offset) * growth
        good &= negate(live)

    miss = now.lead * scale
    term = top - 0.5 * (miss * miss + (peak.at - mean) * (peak.at - mean))
    term += vlog(total * peak.step * (0.25e30 * w.nu / PI)) - vlog(now.t)
    good &= vabs(term) < INFINITY
    if slopes:
        by_smaller, by_larger = polar_slopes(w, &start, by_log_z / total, by_angle / total)
        clear_slopes(found)
        free_slopes(w, now.t, scale, miss, by_mean / total, found)
        found[OWN] += where(e.opposite, by_larger, by_smaller) / f.own
        found[OTHER] += where(e.opposite, by_smaller, by_larger) / f.other
        if w.with_rho_slope:
            found[RHO] = (w.rho * w.per_c * (by_log_z - total) + by_beta) * w.per_c  # by way of the end, and of beta
            found[RHO] = (found[RHO] + polar_rho_slope(w, &start, by_log_z, by_angle)) / total
            found[LOG_SPREAD] = by_spread / total
    take_lanes(good, term, found, result, slopes)
    return good


cdef mask late_exit(
    const Wedge* w, const Frame* f, const Moment* now, mask wanted, vec* result, vec* slopes
) noexcept nogil:
    """One copy with the derivatives, and one without."""
    if slopes:
        return integrate_series(w, f, now, wanted, result, slopes)
    return integrate_series(w, f, now, wanted, result, NULL)
