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


cdef inline void free_slopes(const Wedge* w, vec t, vec scale, vec lead, vec miss, vec* slopes) noexcept nogil:
    """Of the free density at a fixed point, `lead` and `miss` deviations from its two whitened means."""
    clear_slopes(slopes)
    slopes[OTHER], slopes[OTHER_DRIFT] = miss * scale * w.per_c, -miss * (t * scale) * w.per_c
    slopes[OWN] = -lead * scale - w.rho * slopes[OTHER]
    slopes[OWN_DRIFT] = lead * (t * scale) - w.rho * slopes[OTHER_DRIFT]


cdef inline vec terms_at_depth(
    const Wedge* w, const Frame* f, vec own_decay, vec other_decay, int n, bint odd
) noexcept nogil:
    """The terms of the two images at one depth. A decay is -distance / t."""
    cdef Image image = image_at(w, f.own, f.other, n, odd), twin = image_at(w, f.other, f.own, n, odd)
    return (
        exp_of_negative(image.own_rate * own_decay + image.other_rate * other_decay)
        + exp_of_negative(twin.own_rate * other_decay + twin.other_rate * own_decay)
    )


cdef inline (vec, mask) plain_image_sum(
    const Wedge* w, const Frame* f, vec own_decay, vec other_decay, mask wanted
) noexcept nogil:
    """B as the paper's sum, and the lanes where it can be trusted. At depth k the two images are one."""
    cdef vec positive = splat(1.0), negative = splat(0.0), last = negative
    cdef int n
    for n in range(1, min(w.k, <int>DEEPEST) // 2 + 1):
        negative += terms_at_depth(w, f, own_decay, other_decay, n, True)
        last = terms_at_depth(w, f, own_decay, other_decay, n, False)
        positive += last
        if n > 1 and not any_lane(wanted & (last > 1e-19)):
            break
    else:
        if w.k > DEEPEST:
            positive = where(last > 1e-19, NAN, positive)
        elif w.k % 2:
            negative += 0.5 * terms_at_depth(w, f, own_decay, other_decay, w.k // 2 + 1, True)
        else:
            positive -= 0.5 * last
    return positive - negative, positive < 0.5 * MOST_CANCELLATION * (positive - negative)


cdef inline (vec, mask) density(
    const Wedge* w, const Frame* f, vec own, vec other, vec t, vec jacobian, bint log, bint careful
) noexcept nogil:
    """The density at two distances, times `jacobian`, and the lanes that must be redone with care."""
    cdef mask inside = (own > 0.0) & (other > 0.0) & (t > 0.0) & (vmax(vmax(own, other), t) < INFINITY), good
    cdef mask unknown = is_nan(own) | is_nan(other) | is_nan(t)
    cdef vec scale = rsqrt(t), exponent = free_exponent(w, f, own, other, t, scale), factor, result
    jacobian *= w.per_c * (0.5 / PI)
    if careful or not w.k:
        result = exponent + vlog(jacobian) - vlog(t) + log_bridge_chance(w, f, own, other, t, inside)
        result = result if log else vexp(result)
        good = inside
    else:
        result, scale = exponent if log else vexp(exponent), scale * scale
        factor, good = plain_image_sum(w, f, -own * scale, -other * scale, inside)
        factor *= jacobian * scale
        good &= (factor > 1e-200) & (factor < 1e8)  # so that the exponential cannot underflow first
        result = result + log_of_normal(factor) if log else result * factor
    return where(unknown, NAN, where(inside, result, -INFINITY if log else 0.0)), inside & negate(good)
