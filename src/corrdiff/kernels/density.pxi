# The density in the plane: the free Gaussian density times the bridge factor.

cdef extern from *:
    # A quick sum is kept if its terms' sizes add up to at most this many times its value. They are good
    # to about 2 ulp, which leaves a margin of 5 under the contract.
    const double MOST_CANCELLATION "4e3"


cdef inline vec free_exponent(const Wedge* w, const Frame* f, vec own, vec other, vec t, vec scale) noexcept nogil:
    """Of the free density at two distances, with scale = 1 / sqrt(t)."""
    cdef vec own_miss = (own - f.own) * scale + f.own_drift * (t * scale)
    cdef vec other_miss = (other - f.other) * scale + f.other_drift * (t * scale)
    other_miss = across(w, other_miss, own_miss) * (1.0 / w.c)
    return vmax(-0.5 * (own_miss * own_miss + other_miss * other_miss), -INFINITY)  # inf - inf is far away


cdef inline (vec, mask) plain_image_sum(const Wedge* w, const Frame* f, vec own_speed, vec other_speed) noexcept nogil:
    """B as the paper's sum, from the distances over t, and the lanes where it can be trusted."""
    cdef vec total = splat(1.0), size = total, exponent, previous = splat(0.0), term
    cdef Image image
    cdef int j
    for j in range(1, image_count(w)):
        image = numbered_image(w, f, j)
        exponent = -(image.own_rate * own_speed + image.other_rate * other_speed)
        if j > 7 and not any_lane(vmax(exponent, previous) > -46.0):
            return total, size < MOST_CANCELLATION * total
        term = exp_term(exponent)
        total += image_sign(j) * term
        size += term
        previous = exponent
    return total, (size < MOST_CANCELLATION * total) & (splat(w.nu) <= <double>DEEPEST)


cdef inline (vec, mask) density(
    const Wedge* w, const Frame* f, vec own, vec other, vec t, vec jacobian, bint log, bint careful
) noexcept nogil:
    """The density at two distances, times `jacobian`, and the lanes that must be redone with care."""
    cdef mask inside = (own > 0.0) & (other > 0.0) & (t > 0.0) & (vmax(vmax(own, other), t) < INFINITY), good
    cdef vec unknown = 0.0 * (clamp(own, 0.0, 1.0) + clamp(other, 0.0, 1.0) + clamp(t, 0.0, 1.0))
    own, other, t = where(inside, own, 1.0), where(inside, other, 1.0), where(inside, t, 1.0)
    cdef vec scale = rsqrt(t), exponent = free_exponent(w, f, own, other, t, scale), factor, result
    jacobian *= 1.0 / (2.0 * PI * w.c)
    if careful or not w.k:
        result = exponent + vlog(jacobian) - vlog(t) + log_bridge_chance(w, f, own, other, t, inside)
        result = result if log else vexp(result)
        good = inside
    else:
        scale *= scale
        factor, good = plain_image_sum(w, f, own * scale, other * scale)
        factor *= jacobian * scale
        good &= (factor > 1e-200) & (factor < 1e8)  # so that the exponential cannot underflow first
        result = exponent + log_of_normal(factor) if log else factor * vexp(exponent)
    return where(inside, result, unknown - (INFINITY if log else 0.0)), inside & negate(good)
