# uses simd/vector_maths, numerics/estimate, numerics/slopes
#
# Quick sums for a coordinate that is independent of all others: its exit density where it wins, and else its survival.
#
# With a its distance, v its drift and s that drift's deviation, the free position has the variance t (1 + s^2 t). In
# deviations, its mean is short of the bound by z, which measures a - v t, and its image's mean is past it by y, which
# measures a + (v + 2 a s^2) t. Then, with M the Mills ratio,
#
#     survival = Phi(z) - image,        image = exp(2 a (v + a s^2)) Phi(-y) = phi(z) M(y)
#
# If s is 0, both have a closed integral over a, which gives the mean over a range of starts.

cdef extern from *:
    const double LEAST_FACTOR "1e-60"  # so that FACTORS of them can be multiplied
    const double RANGE_CANCELLATION "2e4"  # as MOST_CANCELLATION, for the looser contract of a mean over starts
    const double LEAST_PULL "1e-3"  # of v sqrt(t). The slopes of that mean divide by its square.

cdef enum:
    FACTORS = 4

cdef struct Lone:  # in the standard problem
    vec distance, drift, deviation, width

cdef struct LoneSum:  # factor exp(exponent), if the factor is above the least that has enough digits
    vec factor, exponent, least

cdef struct Instant:
    vec t, per_root

cdef struct Passage:  # from one start. Phi(z) = step + tail.
    vec z, height, step, tail, image


cdef inline vec per_spread(const Lone* c, const Instant* now) noexcept nogil:
    if any_lane(c.deviation > 0.0):
        return vrsqrt(now.t * (1.0 + c.deviation * c.deviation * now.t))
    return now.per_root


cdef inline LoneSum exit_from_one_start(const Lone* c, const Instant* now, vec* slopes) noexcept nogil:
    """The slopes are those of the own coordinate."""
    cdef vec t = now.t, per_t = now.per_root * now.per_root, unit = per_spread(c, now)
    cdef vec z = (c.distance - c.drift * t) * unit, noise_share = t * unit * unit
    if slopes:
        slopes[OWN], slopes[DRIFT] = recip(c.distance) - z * unit, z * unit * t
        slopes[DRIFT_SD], slopes[START_RANGE] = c.deviation * (z * z - 1.0) * t * noise_share, splat(0.0)
        slopes[T0] = per_t * (1.0 + (1.0 - z * z) * (1.0 - 0.5 * noise_share)) - z * unit * c.drift
    return LoneSum(c.distance * unit * per_t * (1.0 / ROOT_TWO_PI), -0.5 * z * z, splat(0.0))


cdef inline LoneSum survival_from_one_start(const Lone* c, const Instant* now, vec* slopes) noexcept nogil:
    """Where z < 0, phi(z) is left in the exponent."""
    cdef vec a = c.distance, t = now.t, variance = c.deviation * c.deviation, unit = per_spread(c, now)
    cdef vec pull = c.drift + 2.0 * a * variance, z = (a - c.drift * t) * unit, y = (a + pull * t) * unit
    cdef vec[2] ratios
    ratios[0], ratios[1] = vmin(vabs(z), 1e150), vmin(vabs(y), 1e150)
    interleaved_mills(ratios, 2)
    cdef vec height = exp_of_negative(where(z < 0.0, 0.0, -0.5 * z * z)) * (1.0 / ROOT_TWO_PI), per_total
    cdef vec image = height * ratios[1], inside = where(z < 0.0, height * ratios[0], 1.0 - height * ratios[0])
    if any_lane(y < 0.0):
        image = where(y < 0.0, exp_of_negative(vmin(a * (pull + c.drift), 0.0)) - image, image)
    if slopes:
        per_total, height = recip(inside - image), height * unit
        slopes[OWN] = 2.0 * (height * (1.0 + variance * t) - pull * image) * per_total
        slopes[DRIFT], slopes[START_RANGE] = -2.0 * a * image * per_total, splat(0.0)
        slopes[DRIFT_SD] = 2.0 * c.deviation * a * (height * t - 2.0 * a * image) * per_total
        slopes[T0] = a * height * now.per_root * now.per_root * per_total
    return LoneSum(inside - image, where(z < 0.0, -0.5 * z * z, 0.0), inside * (1.0 / MOST_CANCELLATION))


cdef inline void passages_from(const vec* starts, vec drift, vec t, vec unit, Passage* ends) noexcept nogil:
    """From both ends of a range."""
    cdef vec[WAYS] ratios, heights
    cdef int j
    for j in range(2):
        ends[j].z = (starts[j] - drift * t) * unit
        ratios[j], ratios[2 + j] = vmin(vabs(ends[j].z), 1e150), vmin(vabs(starts[j] + drift * t) * unit, 1e150)
        heights[j], heights[2 + j] = -0.5 * ends[j].z * ends[j].z, vmin(2.0 * starts[j] * drift, 0.0)
    interleaved_mills(ratios, WAYS)
    exps_of_negative(heights, WAYS)
    for j in range(2):
        ends[j].height, ends[j].step = heights[j] * (1.0 / ROOT_TWO_PI), where(ends[j].z < 0.0, 0.0, 1.0)
        ends[j].tail, ends[j].image = ends[j].height * ratios[j], ends[j].height * ratios[2 + j]
        ends[j].tail = where(ends[j].z < 0.0, ends[j].tail, -ends[j].tail)
        ends[j].image = where(starts[j] + drift * t < 0.0, heights[2 + j] - ends[j].image, ends[j].image)


cdef inline LoneSum from_range_of_starts(const Lone* c, const Instant* now, bint wins, vec* slopes) noexcept nogil:
    """As the difference of an integral over the start, between the range's two ends."""
    cdef vec[2] starts, at_ends
    cdef Passage[2] ends
    cdef vec v = c.drift, t = now.t, unit = now.per_root, root = t * unit, per_drift = 0.5 * recip(v), per_total
    cdef int j
    starts[0], starts[1] = c.distance - 0.5 * c.width, c.distance + 0.5 * c.width
    passages_from(starts, v, t, unit, ends)
    cdef vec steps = ends[1].step - ends[0].step, within = steps + (ends[1].tail - ends[0].tail)
    cdef vec fall = ends[0].height - ends[1].height, images = ends[1].image - ends[0].image
    cdef vec exits = unit * fall + v * within, total = exits, depth = vabs(ends[0].z * ends[1].z)
    cdef vec size = (ends[0].height + ends[1].height + steps) * (1.0 + depth)  # rounding grows with z, through phi(z)
    if wins:
        size *= unit + vabs(v)
    else:
        total = ends[1].z * (ends[1].step + ends[1].tail) - ends[0].z * (ends[0].step + ends[0].tail)
        total = root * (total - fall) - (images + within) * per_drift
        size = root * (size + ends[1].step * ends[1].z) + (size + ends[0].image + ends[1].image) * vabs(per_drift)
    size = where(c.deviation > 0.0, INFINITY, size / (RANGE_CANCELLATION * (10.0 + depth) * c.width))
    if not slopes:
        return LoneSum(total / c.width, splat(0.0), size)
    for j in range(2):
        if wins:
            at_ends[j] = starts[j] * unit * unit * unit * ends[j].height
        else:
            at_ends[j] = (ends[j].step - ends[j].image) + ends[j].tail
    per_total = recip(total)
    slopes[OWN], slopes[DRIFT_SD] = (at_ends[1] - at_ends[0]) * per_total, splat(0.0)
    slopes[START_RANGE] = 0.5 * (at_ends[0] + at_ends[1]) * per_total - recip(c.width)
    if wins:  # the density obeys the backward equation, so its slope in time is a flux at the ends too
        slopes[DRIFT] = (within - t * (at_ends[1] - at_ends[0])) * per_total
        for j in range(2):
            at_ends[j] *= v + 0.5 * (ends[j].z * unit - recip(starts[j]))
        slopes[T0] = (at_ends[1] - at_ends[0]) * per_total
    else:
        images = (images + within) * per_drift - (starts[1] * ends[1].image - starts[0] * ends[0].image + root * fall)
        slopes[DRIFT], slopes[T0] = (2.0 * images * per_drift - t * within) * per_total, exits * per_total
        size = where(vabs(v) * root < LEAST_PULL, INFINITY, size)
    return LoneSum(total / c.width, splat(0.0), size)


cdef inline LoneSum quick_lone(const Lone* c, const Instant* now, bint wins, vec* slopes) noexcept nogil:
    if any_lane(c.width > 0.0):
        return from_range_of_starts(c, now, wins, slopes)
    return exit_from_one_start(c, now, slopes) if wins else survival_from_one_start(c, now, slopes)


cdef inline mask is_trusted(const LoneSum* part) noexcept nogil:
    """Below that exponent, the slopes would have lost their digits."""
    return (part.factor > vmax(LEAST_FACTOR, part.least)) & (part.factor < 1.0 / LEAST_FACTOR) & (part.exponent > -1e9)
