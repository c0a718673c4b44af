# uses simd/vector_maths
#
# The bivariate normal CDF to relative accuracy, in every lane, as the mass of a wedge.
#
# Seen from the mean, each side of the wedge cuts off a sliver between itself and the ray through the
# corner. The mass is [mean inside] plus or minus the two slivers, which are complements of Owen's T.

cdef extern from "kernels/simd/coefficients.h" nogil:
    const double[21] OWEN_SERIES
    const double[21] ODD_FACTORIALS
    const double[17] LAGUERRE_NODES
    const double[17] LAGUERRE_WEIGHTS

cdef struct Orthant:
    vec h, k
    vec along_h, along_k  # the mean's position along each side, from the corner
    vec centre, corner  # the log density at the mean, which is 0 unless the caller scales them all, and at the corner
    vec foot_h, foot_k  # the same where each side's line is nearest
    vec peak  # and at the wedge's nearest point


cdef inline Orthant make_orthant(vec h, vec k, vec along_h, vec along_k) noexcept nogil:
    cdef Orthant o
    o.h, o.k, o.along_h, o.along_k, o.corner = h, k, along_h, along_k, -0.5 * (h * h + along_h * along_h)
    o.centre, o.foot_h, o.foot_k = splat(0.0), -0.5 * h * h, -0.5 * k * k
    o.peak = vmax(where(along_h > 0.0, o.foot_h, o.corner), where(along_k > 0.0, o.foot_k, o.corner))
    o.peak = where((h > 0.0) & (k > 0.0), 0.0, o.peak)
    return o


cdef inline void thin_slivers_by_series(const vec* h, const vec* q, const vec* deficits, vec* thin) noexcept nogil:
    """h integral_q^inf exp((q^2 - v^2)/2) / (h^2 + v^2) dv for h <= q, by a polynomial for 1/(1 + h^2/v^2).

    The polynomial's moments obey a recurrence, summed here backwards (Clenshaw); its error grows like
    exp(h^2/2). A deficit is 1 - q M(q). The two sides are interleaved.
    """
    cdef vec[2] slopes, ratios, squares, carried, totals
    cdef int n, j
    for j in range(2):
        slopes[j], squares[j] = quotient(vmin(h[j], 12.0), q[j]), clamp(h[j] * h[j], 1e-20, 144.0)
        ratios[j], carried[j] = vmax(slopes[j] * slopes[j], 1e-20), splat(OWEN_SERIES[20])
        totals[j] = carried[j] * ODD_FACTORIALS[20]
    for n in range(19, 0, -1):
        for j in range(2):
            carried[j] = OWEN_SERIES[n] - squares[j] * carried[j]
            totals[j] = totals[j] * ratios[j] + carried[j] * ODD_FACTORIALS[n]
    for j in range(2):
        thin[j] = slopes[j] * (totals[j] * ratios[j] + deficits[j] * (OWEN_SERIES[0] - squares[j] * carried[j]))


cdef vec thin_sliver_by_quadrature(vec h, vec q) noexcept nogil:
    """The same for q >= 3, by Gauss-Laguerre in (v^2 - q^2)/2."""
    cdef vec total = splat(0.0), along = vmin(q * q, 1e90), square = vmin(h * h, 1e90), v, radius
    cdef int i
    for i in range(17):
        v = along + 2.0 * LAGUERRE_NODES[i]
        radius = v + square
        total += LAGUERRE_WEIGHTS[i] * vrsqrt(radius * radius * v)
    return total * vmin(h, 1e45)


cdef inline (vec, vec) sliver(
    vec height, vec along, vec thin, vec mills_smaller, vec mills_larger, vec corner, vec foot, vec lift, bint rough
) noexcept nogil:
    """One side's signed part of the mass times exp(lift), and its size. `corner` is the lifted density.

    `thin` is from the series, and the next two are Mills ratios. If `rough`, errors of 1e-19 do not count.
    """
    cdef vec h = vabs(height), q = vabs(along), smaller = vmin(h, q), larger = vmax(h, q), side = splat(0.0), value
    cdef mask far = (smaller > 2.5) & (larger > 3.0) & (corner > 0.0)
    if rough:
        far &= lift - 0.5 * larger * larger > -8.0
    if any_lane(far):
        thin = where(far, thin_sliver_by_quadrature(smaller, larger), thin)
    thin = corner * where(h > q, mills_smaller * mills_larger - thin, thin)
    if any_lane(along > 0.0):
        side = exp_of_negative(lift + foot) * where(h > q, mills_larger, mills_smaller)
        side = where(along > 0.0, side * (1.0 / ROOT_TWO_PI), 0.0)
    value = where(along > 0.0, side - thin, thin)
    return where(height > 0.0, -value, value), side + 3.0 * thin


cdef (vec, vec) orthant_mass(const Orthant* o, vec lift, bint rough) noexcept nogil:
    """exp(lift) P(X <= h, Y <= k), and the sum of the magnitudes that went into it."""
    cdef vec corner = exp_above(lift + o.corner, -60.0) * (0.5 / PI), inside = splat(0.0)
    cdef vec from_h, size_h, from_k, size_k
    cdef vec[2] smaller, larger, mills_smaller, mills_larger, deficits, thin
    cdef int j
    if any_lane((o.h > 0.0) & (o.k > 0.0)):
        inside = where((o.h > 0.0) & (o.k > 0.0), exp_of_negative(lift + o.centre), 0.0)
    smaller[0], larger[0] = ordered_sizes(o.h, o.along_h)
    smaller[1], larger[1] = ordered_sizes(o.k, o.along_k)
    for j in range(2):
        mills_smaller[j] = vmin(1e200, smaller[j])
        mills_larger[j] = larger[j]
    interleaved_mills(mills_smaller, 2)
    mills_and_deficits(mills_larger, 2, deficits)
    thin_slivers_by_series(smaller, larger, deficits, thin)
    from_h, size_h = sliver(o.h, o.along_h, thin[0], mills_smaller[0], mills_larger[0], corner, o.foot_h, lift, rough)
    from_k, size_k = sliver(o.k, o.along_k, thin[1], mills_smaller[1], mills_larger[1], corner, o.foot_k, lift, rough)
    return inside + (from_h + from_k), inside + size_h + size_k


cdef inline vec side_density(const Orthant* o, int side, vec lift) noexcept nogil:
    """exp(lift) phi(h) Phi(along_h), which is the mass's derivative by h. Side 1 is k's."""
    cdef vec along = o.along_k if side else o.along_h, foot = o.foot_k if side else o.foot_h
    cdef vec tail = exp_term(lift + o.corner) * mills(vabs(along)) * (0.5 / PI)
    return where(along > 0.0, exp_term(lift + foot) * (1.0 / ROOT_TWO_PI) - tail, tail)


cdef inline (vec, vec) ordered_sizes(vec a, vec b) noexcept nogil:
    return vmin(vabs(a), vabs(b)), vmax(vmax(vabs(a), vabs(b)), 1e-300)


cdef inline vec off_zero(vec x) noexcept nogil:
    """A mean on the corner has no direction from it; move it by less than can show."""
    return where(vabs(x) < 1e-100, -1e-100, x)
