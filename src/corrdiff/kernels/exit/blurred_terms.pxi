# uses simd/vector_maths, numerics/orthant
#
# A Gaussian's mass along one bound under a blur, which takes the place of a window in slab.pxi.
#
# In whitened units the Gaussian is exp(-(v - mean)^2 / 2 + offset v) on v > 0, and its weight is the chance that
# lo < tilt (v - mean) + Z <= hi for a standard normal Z. So its mass is a difference of two bivariate normal CDFs.

cdef struct SlabBlur:
    vec limits[2]
    vec tilt, per_norm  # the second is 1 / sqrt(1 + tilt^2)
    vec to_peak, likeliest  # the weighted free density is exp(-to_peak^2 / 2) at most; where, were there no bound
    vec at_bound  # the weighted density at v = 0, which like all masses is over that peak
    vec flows[2]  # the sums of what the terms have
    vec moments[2]
    vec by_spread

cdef struct BlurredTerm:
    vec mass, size
    vec flows[2]  # the mass's derivative by each limit, but for its sign
    vec moments[2]  # the same with the factor v - mean
    vec by_spread  # its derivative by the log of Z's deviation


cdef BlurredTerm blurred_term(const SlabBlur* b, vec mean, vec offset, bint with_slopes) noexcept nogil:
    """Each orthant opens away from the Gaussian's own bulk, so that a tail does not cancel."""
    cdef BlurredTerm term
    cdef Orthant o
    cdef mask is_above = b.limits[0] + b.limits[1] > 2.0 * b.tilt * vmax(offset, -mean), is_finite
    cdef vec sign = where(is_above, -1.0, 1.0), lift = 0.5 * b.to_peak * b.to_peak, limit, at_bound, mass, size
    cdef vec corner, bend
    cdef vec[2] flows, moments
    cdef int j
    o.h, o.centre, o.foot_h = off_zero(mean + offset), lift + offset * (mean + 0.5 * offset), lift - 0.5 * mean * mean
    term.mass = term.size = term.by_spread = splat(0.0)
    for j in range(2):
        limit = where(is_above, b.limits[j], b.limits[1 - j])
        is_finite = vabs(limit) < 1e150
        flows[j] = moments[j] = splat(0.0)
        if not any_lane(is_finite):
            continue
        limit = where(is_finite, limit, 0.0)
        at_bound = off_zero(limit + b.tilt * mean)
        o.k, o.along_h = sign * (at_bound - b.tilt * o.h) * b.per_norm, sign * at_bound
        o.along_k, o.corner = (o.h + b.tilt * at_bound) * b.per_norm, o.foot_h - 0.5 * at_bound * at_bound
        o.foot_k = where(o.h > -vabs(at_bound), o.centre - 0.5 * o.k * o.k, o.corner + 0.5 * o.along_k * o.along_k)
        mass, size = orthant_mass(&o, splat(0.0), False)
        term.mass += where(is_finite, (-ROOT_TWO_PI if j else ROOT_TWO_PI) * mass, 0.0)
        term.size += where(is_finite, ROOT_TWO_PI * size, 0.0)
        if with_slopes:
            flows[j] = where(is_finite, ROOT_TWO_PI * b.per_norm * side_density(&o, 1, splat(0.0)), 0.0)
            corner = where(is_finite, exp_term(o.corner) * (1.0 / ROOT_TWO_PI), 0.0)
            moments[j] = ((offset + b.tilt * limit) * flows[j] + corner) * b.per_norm * b.per_norm
            bend = ((limit - b.tilt * offset) * flows[j] - b.tilt * corner) * b.per_norm * b.per_norm
            term.by_spread += sign * (bend if j else -bend)
    for j in range(2 if with_slopes else 0):
        term.flows[j] = where(is_above, flows[j], flows[1 - j])
        term.moments[j] = where(is_above, moments[j], moments[1 - j])
    return term
