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


cdef struct Points:  # a batch of vectors of points. Each stage is a short loop over it, whose passes overlap.
    int count
    bint shared_start  # all have the same starting distances, and so the same images
    Frame frames[BATCH]
    vec own[BATCH]
    vec other[BATCH]
    vec t[BATCH]
    vec jacobian[BATCH]
    vec density[BATCH]
    mask doubtful[BATCH]


cdef inline mask is_inside(const Points* p, int r) noexcept nogil:
    return (vmin(vmin(p.own[r], p.other[r]), p.t[r]) > 0.0) & (p.own[r] + p.other[r] + p.t[r] < INFINITY)


cdef inline vec outside_value(const Points* p, int r, bint log) noexcept nogil:
    return where(is_nan(p.own[r]) | is_nan(p.other[r]) | is_nan(p.t[r]), NAN, -INFINITY if log else 0.0)


cdef void careful_density(const Wedge* w, Points* p, int r, bint log) noexcept nogil:
    cdef vec own = p.own[r], other = p.other[r], t = p.t[r]
    cdef mask inside = (own > 0.0) & (other > 0.0) & (t > 0.0) & (vmax(vmax(own, other), t) < INFINITY)
    cdef vec result = free_exponent(w, &p.frames[r], own, other, t, rsqrt(t)) - vlog(t)
    result += log_of_normal(p.jacobian[r] * w.per_c * (0.5 / PI))
    result += log_bridge_chance(w, &p.frames[r], own, other, t, inside)
    p.density[r], p.doubtful[r] = where(inside, result if log else vexp(result), outside_value(p, r, log)), no_lanes()


cdef inline vec add_image_terms(
    const Wedge* w, const Points* p, int j, bint shared, const vec* own_decays, const vec* other_decays, vec* sums
) noexcept nogil:
    """Add image j's terms to `sums`, and return the largest. A decay is -distance / t."""
    cdef Image image = numbered_image(w, &p.frames[0], j)
    cdef vec largest = splat(0.0), term
    cdef int r
    for r in range(p.count):
        if not shared:
            image = numbered_image(w, &p.frames[r], j)
        term = exp_of_negative(image.own_rate * own_decays[r] + image.other_rate * other_decays[r])
        sums[r], largest = sums[r] + term, vmax(term, largest)
    return largest


cdef void quick_density(const Wedge* w, Points* p, bint log) noexcept nogil:
    """By the paper's sum, marking the lanes where it cancels. Without images, all is done with care."""
    cdef vec own_decays[BATCH]
    cdef vec other_decays[BATCH]
    cdef vec scales[BATCH]
    cdef vec sums[2][BATCH]  # of the positive and of the negative terms
    cdef vec factor, largest, previous = splat(1.0)
    cdef Image image
    cdef mask good
    cdef int r, j = 0
    if not w.k:
        for r in range(p.count):
            careful_density(w, p, r, log)
        return

    for r in range(p.count):
        scales[r], sums[0][r], sums[1][r] = rsqrt(p.t[r]), splat(1.0), splat(0.0)
    for r in range(p.count):
        p.density[r] = free_exponent(w, &p.frames[r], p.own[r], p.other[r], p.t[r], scales[r])
        scales[r] *= scales[r]
        own_decays[r], other_decays[r] = -vabs(p.own[r]) * scales[r], -vabs(p.other[r]) * scales[r]
    for r in range(0 if log else p.count):
        p.density[r] = vexp(p.density[r])
    for j in range(1, image_count(w)):
        if p.shared_start:
            largest = add_image_terms(w, p, j, True, own_decays, other_decays, sums[image_sign(j) < 0.0])
        else:
            largest = add_image_terms(w, p, j, False, own_decays, other_decays, sums[image_sign(j) < 0.0])
        if j > 7 and not any_lane(vmax(largest, previous) > 1e-19):
            break
        previous = largest
    else:
        if w.k > DEEPEST:  # the tables end before the sum does
            for r in range(p.count):
                image = numbered_image(w, &p.frames[r], j)
                largest = image.own_rate * own_decays[r] + image.other_rate * other_decays[r]
                sums[0][r] = where(largest > -46.0, NAN, sums[0][r])

    for r in range(p.count):
        factor = sums[0][r] - sums[1][r]
        good = sums[0][r] < 0.5 * MOST_CANCELLATION * factor
        factor *= p.jacobian[r] * scales[r] * (w.per_c * (0.5 / PI))
        good &= (factor > 1e-200) & (factor < 1e8) & is_inside(p, r)  # the exponential must not underflow first
        p.density[r] = p.density[r] + log_of_normal(factor) if log else p.density[r] * factor
        p.doubtful[r] = negate(good)
        if not all_lanes(good):
            good = vmin(vmin(p.own[r], p.other[r]), p.t[r]) <= 0.0
            p.density[r] = where(good, outside_value(p, r, log), p.density[r])
            p.doubtful[r] &= negate(good)
