# The density in the plane: the free Gaussian density times the bridge factor.

cdef extern from *:
    # A quick sum is kept if its terms' sizes add up to at most this many times its value. They are good
    # to about 2 ulp, which leaves a margin of 5 under the contract.
    const double MOST_CANCELLATION "4e3"


cdef inline vec free_exponent(const Wedge* w, const Frame* f, vec own, vec other, vec t, vec scale) noexcept nogil:
    """Of the free density at two distances, with scale = 1 / sqrt(t)."""
    cdef vec own_miss = (own - f.own) * scale + f.own_drift * (t * scale)
    cdef vec other_miss = (other - f.other) * scale + f.other_drift * (t * scale)
    other_miss = across(w, other_miss, own_miss) * w.per_c
    return vmax(-0.5 * (own_miss * own_miss + other_miss * other_miss), -INFINITY)  # inf - inf is far away


cdef inline vec terms_at_depth(
    const Wedge* w, const Frame* f, vec own_decay, vec other_decay, int n, bint odd
) noexcept nogil:
    """The terms of the images on both sides, which at depth k are one. A decay is -distance / t."""
    cdef Image image = image_at(w, f.own, f.other, n, odd)
    cdef vec terms = exp_of_negative(image.own_rate * own_decay + image.other_rate * other_decay)
    if 2 * n - odd == w.k:
        return terms
    image = image_at(w, f.other, f.own, n, odd)
    return terms + exp_of_negative(image.own_rate * other_decay + image.other_rate * own_decay)


cdef inline (vec, mask) plain_image_sum(const Wedge* w, const Frame* f, vec own_decay, vec other_decay) noexcept nogil:
    """B as the paper's sum, and the lanes where it can be trusted."""
    cdef vec positive = splat(1.0), negative = splat(0.0), last = negative
    cdef int n
    for n in range(1, DEEPEST // 2 + 1):
        negative += terms_at_depth(w, f, own_decay, other_decay, n, True)
        last = terms_at_depth(w, f, own_decay, other_decay, n, False) if 2 * n <= w.k else splat(0.0)
        positive += last
        if 2 * n >= w.k or not any_lane(last > 1e-19):
            last = splat(0.0)
            break
    return positive - negative, positive + 1e19 * last < 0.5 * MOST_CANCELLATION * (positive - negative)


cdef inline (vec, mask) density(
    const Wedge* w, const Frame* f, vec own, vec other, vec t, vec jacobian, bint log, bint careful
) noexcept nogil:
    """The density at two distances, times `jacobian`, and the lanes that must be redone with care."""
    cdef mask inside = (own > 0.0) & (other > 0.0) & (t > 0.0) & (vmax(vmax(own, other), t) < INFINITY), good
    cdef mask unknown = is_nan(own) | is_nan(other) | is_nan(t)
    own, other, t = where(inside, own, 1.0), where(inside, other, 1.0), where(inside, t, 1.0)
    cdef vec scale = rsqrt(t), exponent = free_exponent(w, f, own, other, t, scale), factor, result
    jacobian *= w.per_c * (0.5 / PI)
    if careful or not w.k:
        result = exponent + vlog(jacobian) - vlog(t) + log_bridge_chance(w, f, own, other, t, inside)
        result = result if log else vexp(result)
        good = inside
    else:
        scale *= scale
        factor, good = plain_image_sum(w, f, -own * scale, -other * scale)
        factor *= jacobian * scale
        good &= (factor > 1e-200) & (factor < 1e8)  # so that the exponential cannot underflow first
        result = exponent + log_of_normal(factor) if log else factor * vexp(exponent)
    return where(unknown, NAN, where(inside, result, -INFINITY if log else 0.0)), inside & negate(good)
