# uses simd/vector_maths, numerics/estimate, numerics/slopes, wedge/wedge, wedge/problem, wedge/varied_drift
# uses wedge/far_bounds, wedge/images, wedge/bridge
#
# The density in the plane: the free Gaussian density times the bridge factor.
#
# For whole k that factor is the paper's sum, 1 + sum over images of sign * exp(-rates . distances / t).


cdef struct Point:
    vec own, other, t
    vec own_moved, other_moved  # those distances less the starting ones
    vec jacobian
    const Scaling* by  # NULL unless the drifts vary, which widens the free density and leaves B as it is


cdef inline vec squared_miss(const Wedge* w, const Frame* f, const Point* p, vec scale) noexcept nogil:
    """The whitened distance of a point from the free process's mean, times `scale`, squared."""
    cdef vec own_miss = p.own_moved * scale + f.own_drift * (p.t * scale)
    cdef vec other_miss = p.other_moved * scale + f.other_drift * (p.t * scale)
    other_miss = across(w, other_miss, own_miss)
    if p.by:
        own_miss, other_miss = own_miss * p.by.per_root, (other_miss - p.by.regression * own_miss) * p.by.per_scale
    other_miss *= w.per_c
    return own_miss * own_miss + other_miss * other_miss


cdef inline void free_slopes(const Wedge* w, vec t, vec scale, vec lead, vec miss, vec* slopes) noexcept nogil:
    """Of the free density at a fixed point, `lead` and `miss` deviations from its two whitened means."""
    slopes[OTHER], slopes[OTHER_DRIFT] = miss * scale * w.per_c, -miss * (t * scale) * w.per_c
    slopes[OWN] = -lead * scale - w.rho * slopes[OTHER]
    slopes[OWN_DRIFT] = lead * (t * scale) - w.rho * slopes[OTHER_DRIFT]


cdef inline mask is_outside(const Point* p) noexcept nogil:
    return vmin(vmin(p.own, p.other), p.t) <= 0.0


cdef inline vec outside_value(const Point* p, bint log) noexcept nogil:
    return where(is_nan(p.own_moved) | is_nan(p.other_moved) | is_nan(p.t), NAN, -INFINITY if log else 0.0)


cdef vec careful_density(const Wedge* w, const Frame* start, const Point* p, bint log) noexcept nogil:
    cdef Frame f = start[0]
    cdef vec own = p.own, other = p.other
    replace_infinite_bound(&f, &own, &other, p.t)
    cdef mask inside = is_positive_finite(own) & is_positive_finite(other) & is_positive_finite(p.t)
    inside &= negate(is_nan(p.own_moved) | is_nan(p.other_moved))
    cdef vec result = vmax(-0.5 * squared_miss(w, &f, p, vrsqrt(p.t)), -INFINITY)  # NaN is far away
    result += log_of_normal(p.jacobian * w.free_peak) - vlog(p.t)
    if p.by:
        result += log_of_normal(p.by.per_root) + log_of_normal(p.by.per_scale)
    result += log_bridge_chance(w, &f, own, other, p.t, inside)
    return where(inside, result if log else vexp(result), outside_value(p, log))


cdef struct Densities:  # the paper's sum for a batch, whose rows are filled up to a multiple of WAYS
    vec own_decays[BATCH]  # -distance / t
    vec other_decays[BATCH]
    vec exponents[BATCH]  # the free density is its factor times exp(its exponent)
    vec factors[BATCH]
    vec sums[2][BATCH]  # of the positive and of the negative terms
    vec values[BATCH]


cdef inline void begin_density(const Wedge* w, const Frame* f, const Point* p, Densities* d, int r) noexcept nogil:
    cdef vec per_time = recip(p.t)
    d.own_decays[r], d.other_decays[r] = -vabs(p.own * per_time), -vabs(p.other * per_time)
    d.exponents[r] = -0.5 * per_time * squared_miss(w, f, p, splat(1.0))
    d.factors[r] = where(is_outside(p), 0.0, per_time * (p.jacobian * w.free_peak))
    if p.by:
        d.factors[r] *= p.by.per_root * p.by.per_scale


cdef inline vec image_exponent(const Image* image, const Densities* d, int r) noexcept nogil:
    return image.own_rate * d.own_decays[r] + image.other_rate * d.other_decays[r]


cdef inline vec add_image_terms(
    const Wedge* w, const Frame* frames, bint shared, int j, Densities* d, int count, vec largest
) noexcept nogil:
    """Returns the largest exponent. `frames` has one for each row, or one for all if they are `shared`."""
    cdef Image image = numbered_image(w, frames, j)
    cdef vec* sums = d.sums[image_sign(j) < 0.0]
    cdef vec terms[WAYS]
    cdef Py_ssize_t r = 0, i
    while r < count:
        for i in range(WAYS):
            image = image if shared else numbered_image(w, &frames[r + i], j)
            terms[i] = image_exponent(&image, d, r + i)
            largest = vmax(terms[i], largest)
        exps_of_negative(terms, WAYS)
        for i in range(WAYS):
            sums[r + i] += terms[i]
        r += WAYS
    return largest


cdef inline void sum_by_powers(
    const Wedge* w, const Frame* frames, bint shared, Densities* d, int count
) noexcept nogil:
    """At k = 2, 3, 4 and 6, where 4 rho^2 is whole, every image's term is a product of powers of four exponentials.

    Each has the rate 2 start[i] distance[j] / t, times 2 |rho| where i and j differ.
    """
    cdef const Frame* f
    cdef vec found[BATCH][WAYS]
    cdef vec[WAYS] rates, decays
    cdef vec* terms
    cdef vec a, b, both, either, all_four, plus, minus
    cdef Py_ssize_t r
    for r in range(count):
        f = &frames[0 if shared else r]
        rates[0], rates[2] = 2.0 * f.own, -4.0 * w.rho * f.other
        rates[1], rates[3] = 2.0 * f.other, -4.0 * w.rho * f.own
        decays[0] = decays[2] = d.own_decays[r]
        decays[1] = decays[3] = d.other_decays[r]
        exps_of_products(rates, decays, -VANISHING, found[r])
    for r in range(count):  # apart, so that the exponentials of several rows can overlap
        terms = found[r]
        a, b, both = terms[0], terms[1], terms[0] * terms[1]
        either, all_four = both * (terms[2] + terms[3]), both * (terms[2] * terms[3])
        if w.k == 4:
            plus, minus = either + both * all_four, (a + b) + (a + b) * all_four
        elif w.k == 6:
            both *= all_four
            plus = either + both * (either + both)
            minus = (a + b) + all_four * ((a * a + b * b) + both * (a + b))
        else:
            plus, minus = (either, a + b + all_four) if w.k == 3 else (both, a + b)
        d.sums[0][r], d.sums[1][r] = 1.0 + plus, minus
    for r in range(count, filled_up(count)):
        d.sums[0][r], d.sums[1][r] = splat(1.0), splat(0.0)


cdef inline void add_density_images(
    const Wedge* w, const Frame* frames, bint shared, Densities* d, int count
) noexcept nogil:
    cdef vec largest = splat(-INFINITY)
    cdef Image image
    cdef int j, r
    for r in range(filled_up(count)):
        d.sums[0][r], d.sums[1][r] = splat(1.0), splat(0.0)
    for j in range(1, min(image_count(w), 8)):  # these seldom vanish in all of a batch
        add_image_terms(w, frames, shared, j, d, count, largest)
    for j in range(8, image_count(w)):
        largest = add_image_terms(w, frames, shared, j, d, count, largest)
        if j % 2:  # both sides have had their turn
            if not any_lane(largest > -VANISHING):
                return
            largest = splat(-INFINITY)
    for r in range(count if w.k > DEEPEST else 0):  # the tables end before the sum does
        image = numbered_image(w, &frames[0 if shared else r], image_count(w) - 1)
        d.sums[0][r] = where(image_exponent(&image, d, r) > -VANISHING, NAN, d.sums[0][r])


cdef inline void quick_densities(
    const Wedge* w, const Frame* frames, bint shared, Densities* d, int count, bint log
) noexcept nogil:
    """From rows that were begun. A value is NaN outside the domain, and where the sum cancels."""
    cdef vec[WAYS] factors, parts
    cdef vec total, lowest
    cdef mask good
    cdef Py_ssize_t r = 0, i
    if w.k in (2, 3, 4, 6):
        sum_by_powers(w, frames, shared, d, count)
    else:
        add_density_images(w, frames, shared, d, count)
    while r < count:
        lowest = splat(0.0)
        for i in range(WAYS):
            total = d.sums[0][r + i] - d.sums[1][r + i]
            factors[i] = total * d.factors[r + i]
            good = (d.sums[0][r + i] < 0.5 * MOST_CANCELLATION * total) & (d.exponents[r + i] > -INFINITY)
            good &= (factors[i] > 1e-200) & (factors[i] < 1e8)  # the exponential must not underflow first
            parts[i], lowest = where(good, d.exponents[r + i], NAN), vmin(d.exponents[r + i], lowest)
        if log:
            interleaved_logs(factors, WAYS)
        elif not any_at_most(lowest, splat(-700.0)):
            exps_in_range(parts, WAYS, True)
        else:
            interleaved_exps(parts, WAYS)
        for i in range(WAYS):
            d.values[r + i] = parts[i] + factors[i] if log else parts[i] * factors[i]
        r += WAYS


cdef vec quick_log_density(const Wedge* w, const Frame* f, const Point* p) noexcept nogil:
    """The same for one vector of points."""
    cdef Densities d
    cdef int r
    for r in range(WAYS):
        begin_density(w, f, p, &d, r)
    quick_densities(w, f, True, &d, 1, True)
    return d.values[0]
