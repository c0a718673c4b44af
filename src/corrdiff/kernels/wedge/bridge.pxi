# uses simd/vector_maths, numerics/slopes, wedge/wedge, wedge/problem, wedge/far_bounds, wedge/series
# uses wedge/image_groups, wedge/kink
#
# The bridge factor B: the chance that a path with given ends touched neither bound on the way.
#
# It does not depend on the drift. The density is the free density times B, the exit density is its
# derivative at a bound, and the chance of never exiting is B with the far end at -drift * t. This is
# the form that is accurate everywhere; the quick sums elsewhere fall back on it.

cdef struct Polar:
    vec larger, ratio  # the larger distance, and the smaller over it
    vec sine, cosine  # of the angle from the nearer bound
    vec stretch  # the radius over `larger`


cdef inline Polar polar(const Wedge* w, vec own, vec other) noexcept nogil:
    cdef Polar point
    point.larger = vmax(own, other)
    point.ratio = vmax(vmin(own, other) / point.larger, 1e-100)  # B is linear in it long before this
    cdef vec along = across(w, splat(1.0), point.ratio), up = w.c * point.ratio
    cdef vec square = along * along + up * up, scale = vrsqrt(square)
    point.sine, point.cosine, point.stretch = up * scale, along * scale, square * scale * w.per_c
    return point


cdef inline (vec, vec) polar_slopes(const Wedge* w, const Polar* x, vec by_log_z, vec by_angle) noexcept nogil:
    """The derivatives by the logs of a point's smaller and larger distances."""
    cdef vec scale = recip(w.c * x.stretch)
    cdef vec by_smaller = x.ratio * scale * scale * (by_log_z * across(w, x.ratio, splat(1.0)) + by_angle * w.c)
    return by_smaller, by_log_z - by_smaller


cdef inline vec polar_rho_slope(const Wedge* w, const Polar* x, vec by_log_z, vec by_angle) noexcept nogil:
    """The derivative by rho through the radius and the angle of a point whose distances stay."""
    cdef vec scale = recip(w.c * x.stretch), along = across(w, x.ratio, splat(1.0))
    return scale * scale * along * w.per_c * (by_angle * x.ratio - by_log_z * across(w, splat(1.0), x.ratio) * w.per_c)


cdef vec log_bridge(
    const Wedge* w, const Frame* f, vec own, vec other, vec t, mask wanted, BridgeSlopes* slopes
) noexcept nogil:
    """log(B / min(own, other)), which stays finite on a bound. Lanes not `wanted` hold anything.

    Regimes: rho = +1 has its own form (kink.pxi). Otherwise the Bessel series serves small z = r r0 / t,
    and the images, with diffraction if nu is not whole, serve the rest.
    """
    if w.k == 1:
        return log_bridge_in_step(f, own, other, t, wanted, slopes)
    cdef Polar end = polar(w, where(wanted, own, 1.0), where(wanted, other, 1.0))
    cdef Polar start = polar(w, f.own, f.other)
    cdef mask end_first = end.sine <= start.sine, small
    cdef vec log_larger = vlog(end.larger), radii = end.stretch * start.stretch * start.larger
    cdef vec sin_both, cos_both, by_smaller, by_larger, z, log_z, lateness = splat(1.0)
    cdef Ends e
    cdef Factor b, series

    e.z = where(wanted, vmin(radii * (end.larger / t), 1e250), 1e250)
    if w.collinear:  # a strip's log B is by then proportional to 1 / z, so find it at the least z and scale it
        lateness, e.z = vmax(splat(STRIP_LEAST_Z) / e.z, 1.0), vmax(e.z, STRIP_LEAST_Z)
    e.opposite = (own <= other) ^ (f.own <= f.other)
    e.sin_p, e.cos_p = where(end_first, end.sine, start.sine), where(end_first, end.cosine, start.cosine)
    e.sin_q, e.cos_q = where(end_first, start.sine, end.sine), where(end_first, start.cosine, end.cosine)
    sin_both, cos_both = e.sin_p * e.cos_q + e.cos_p * e.sin_q, e.cos_p * e.cos_q - e.sin_p * e.sin_q
    e.sin_direct = where(
        e.opposite, sine_of_difference(w, 1, sin_both, cos_both), e.sin_q * e.cos_p - e.cos_q * e.sin_p
    )
    e.cos_direct = where(
        e.opposite, w.cosines[1] * cos_both + w.c * sin_both, e.cos_q * e.cos_p + e.sin_q * e.sin_p
    )
    small = e.z < w.series_limit
    e.p = e.q = splat(0.0)
    if any_lane(small) or not w.k:
        e.p, e.q = first_quadrant_angle(e.sin_p, e.cos_p), first_quadrant_angle(e.sin_q, e.cos_q)

    if not any_lane(small):
        b = bridge_by_images(w, &e, slopes != NULL)
    else:
        z = vmin(e.z, w.series_limit)
        log_z = log_of_normal(z)
        if not all_lanes(is_normal(z)):
            log_z = where(is_normal(z), log_z, vlog(radii) + log_larger - vlog(t))
        series = bridge_by_series(w, &e, z, log_z)
        b = series
        if any_lane(wanted & negate(small)):
            e.z = where(small, 1e250, e.z)
            b = bridge_by_images(w, &e, slopes != NULL)
            b.exponent, b.value = where(small, series.exponent, 0.0), where(small, series.value, b.value)
            b.by_log_z = where(small, series.by_log_z, b.by_log_z)
            b.by_p, b.by_q = where(small, series.by_p, b.by_p), where(small, series.by_q, b.by_q)
            b.by_beta = where(small, series.by_beta, b.by_beta)

    if slopes:
        b.by_log_z, b.by_p, b.by_q = b.by_log_z / b.value, b.by_p / b.value, b.by_q / b.value
        b.by_log_z *= vmin(lateness, 1e100)  # which keeps it below LARGEST_SLOPE
        slopes.log_smaller, by_larger = polar_slopes(w, &end, b.by_log_z, where(end_first, b.by_p, b.by_q))
        slopes.larger = by_larger / end.larger
        by_smaller, by_larger = polar_slopes(w, &start, b.by_log_z, where(end_first, b.by_q, b.by_p))
        slopes.own = where(f.own <= f.other, by_smaller, by_larger) / f.own
        slopes.other = where(f.own <= f.other, by_larger, by_smaller) / f.other
        slopes.rho = splat(0.0)
        if w.with_rho_slope:
            slopes.rho = polar_rho_slope(w, &end, b.by_log_z, where(end_first, b.by_p, b.by_q))
            slopes.rho += polar_rho_slope(w, &start, b.by_log_z, where(end_first, b.by_q, b.by_p))
            slopes.rho += b.by_beta / b.value * w.per_c
    return b.exponent * lateness + vlog(b.value / end.ratio) - log_larger


cdef inline vec log_bridge_chance(
    const Wedge* w, const Frame* f, vec own, vec other, vec t, mask wanted
) noexcept nogil:
    """log B itself."""
    return vmin(log_bridge(w, f, own, other, t, wanted, NULL) + vlog(vmin(own, other)), 0.0)


cdef vec log_never_exits(const Wedge* w, const Frame* start, vec* slopes) noexcept nogil:
    cdef Frame f = start[0]
    cdef BridgeSlopes by
    cdef vec own = -f.own_drift, other = -f.other_drift, result
    replace_infinite_bound(&f, &own, &other, splat(1.0))
    cdef mask away = (own > 0.0) & (other > 0.0)
    if not any_lane(away):
        return splat(-INFINITY)
    result = log_bridge(w, &f, own, other, splat(1.0), away, &by if slopes else NULL) + vlog(vmin(own, other))
    if slopes:
        clear_slopes(slopes)
        slopes[OWN], slopes[OTHER], slopes[RHO] = by.own, by.other, by.rho
        slopes[OWN_DRIFT] = -where(own <= other, by.log_smaller / own, by.larger)
        slopes[OTHER_DRIFT] = -where(own <= other, by.larger, by.log_smaller / other)
        slopes[OWN_SCALE] = f.own * by.own - own * slopes[OWN_DRIFT]
        slopes[OTHER_SCALE] = f.other * by.other - other * slopes[OTHER_DRIFT]
    return where(away, vmin(result, 0.0), -INFINITY)
