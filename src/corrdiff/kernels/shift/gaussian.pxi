# uses simd/vector_maths, numerics/slopes, numerics/rules, wedge/wedge, wedge/problem, strip/course, shift/planes
#
# The free Gaussian of a process with a shift, and a profile's mean under it. Only this depends on the drift.

cdef extern from *:
    const double PROFILE_DEPTH "24.0"  # in logs, to which the Gaussian is followed
    const double PROFILE_STEP "1e-5"  # of the difference that gives a profile's slope, as a share of the distance

cdef enum:
    PROFILE_NODES = 28  # on each side of its peak

cdef struct Gaussian:
    vec t
    vec lead, own_variance  # of the own coordinate's distance
    vec gap, regression, variance  # given that distance h, the other's has the mean gap + regression h
    vec speed[2]  # of the two means, towards their bounds

cdef struct Mean:  # of a profile, with x the other distance and z = (x - its mean) / its variance
    vec log
    vec pull, bend  # the means under it of z, and of z^2 - 1 / variance
    vec rate  # the log's derivative by time, through the profile alone
    vec by_near, by_far  # and by the window's ends
    vec over_floor
    mask is_faint


cdef inline void put_offsets(Offsets at, int own, int i, vec* shifts, Gaussian* g) noexcept nogil:
    cdef int j
    for j in range(2):
        set_lane(&shifts[j], i, at.moved[j ^ own])
        set_lane(&g.speed[j], i, at.speed[j ^ own])


cdef void finish_gaussian(const Wedge* w, const Problem* problem, const vec* shifts, Gaussian* g) noexcept nogil:
    """With its time and the shift's speeds in place. The variance is that of exit/varied_drift.pxi."""
    cdef vec own = problem.of[DRIFT_SD], other = problem.of[DRIFT_SD + 1], shared = problem.of[DRIFT_RHO], t = g.t
    cdef vec growth = 1.0 + own * own * t, surplus = across(w, shared * other, own)
    g.lead, g.own_variance = problem.frame.own - problem.frame.own_drift * t - shifts[0], t * growth
    g.regression, g.variance = splat(w.rho), splat(0.0)
    if not w.collinear:
        g.regression += t * own * surplus / growth
        g.variance = t * (w.c * w.c + t * (other * other * (1.0 - shared * shared) + surplus * surplus / growth))
    g.gap = problem.frame.other - problem.frame.other_drift * t - shifts[1] - g.regression * g.lead
    g.speed[0], g.speed[1] = g.speed[0] + problem.frame.own_drift, g.speed[1] + problem.frame.other_drift


cdef inline vec log_normal_at(vec miss, vec variance) noexcept nogil:
    return -0.5 * (miss * (miss / variance) + LOG_TWO_PI + vlog(variance))


cdef inline void add_piece(
    const Profile* profile, vec nearest, vec miss, vec deviation, vec begins, vec ends, bint with_slopes, vec[3]* sums,
    vec* rate,
) noexcept nogil:
    """Between these offsets from the `nearest` point, with nodes that crowd towards the bound.

    The sums are of the profile and of its floor, times the powers 0 to 2 of the offset in deviations.
    """
    cdef const Rule* rule = rule_with(PROFILE_NODES, False)
    cdef vec base = vmax(nearest + begins, 0.0), size = base + vmax(profile.fine, 0.2 * (ends - begins))
    cdef vec length = vlog1p((ends - begins) / size), step, weight
    cdef vec per_deviation = recip(deviation), per_fine = recip(profile.fine), per_stretch = recip(profile.stretch)
    cdef vec[WAYS] places, offsets, sizes, exponents, values, factors
    cdef mask is_at_corner = (base <= 0.0) & (profile.power > 0.0)
    cdef double share
    cdef int group, j, k
    for group in range(PROFILE_NODES // WAYS):
        for j in range(WAYS):
            share = 0.5 + 0.5 * rule.nodes[group * WAYS + j]
            step = length * where(is_at_corner, share * share, share)
            step = size * vexpm1(step)
            places[j] = 1.0 + (base + step) * per_fine
            sizes[j] = rule.weights[group * WAYS + j] * where(is_at_corner, 2.0 * share, 1.0) * (size + step)
            sizes[j] *= length
            offsets[j] = (begins + step) * per_deviation
            exponents[j] = vmin(-offsets[j] * (miss + 0.5 * offsets[j]), 0.0)
        exps_of_negative(exponents, WAYS)
        interleaved_logs(places, WAYS)
        for j in range(WAYS):
            places[j] = vmin(places[j] * per_stretch, 1.0)
        corner_factors(profile, places, WAYS, factors)
        sum_series(profile.terms, profile.count, places, WAYS, values)
        for j in range(WAYS):
            weight = factors[j] = factors[j] * exponents[j] * (sizes[j] * per_deviation)
            for k in range(3 if with_slopes else 1):
                sums[0][k], sums[1][k] = sums[0][k] + weight * values[j], sums[1][k] + weight * profile.floor
                weight *= offsets[j]
        if with_slopes:
            sum_series(profile.rates, profile.count, places, WAYS, values)
            for j in range(WAYS):
                rate[0] += factors[j] * values[j]


cdef Mean mean_of(
    const Profile* profile, const Gaussian* g, vec height, const Window* window, bint with_slopes
) noexcept nogil:
    """Over the other distance in its window, given the own one. On a line it is certain, and the profile level."""
    cdef vec centre = g.gap + g.regression * height, root = vsqrt(g.variance), value, floor
    cdef vec[2] shares, ends, heights
    cdef vec sums[2][3]
    cdef Mean mean
    cdef int j
    mean.pull = mean.bend = mean.rate = mean.by_near = mean.by_far = splat(0.0)
    if not any_lane(root > 0.0):
        mean.log = where((centre > window.near) & (centre - window.near <= window.width), profile.log_scale, -INFINITY)
        mean.rate, mean.over_floor, mean.is_faint = profile.rates[0], splat(INFINITY), no_lanes()
        return mean
    cdef vec inset = vmin(vmax(centre - window.near, 0.0), window.width), nearest = window.near + inset
    cdef vec miss = where((inset > 0.0) & (inset < window.width), 0.0, (nearest - centre) / root)
    cdef vec reach = 2.0 * PROFILE_DEPTH * root / (vsqrt(miss * miss + 2.0 * PROFILE_DEPTH) + vabs(miss))
    ends[0], ends[1] = -vmin(reach, inset), vmin(reach, window.width - inset)
    cdef vec middle = vmin(vmax(0.875 * ends[0] + 0.125 * ends[1], 0.0), 0.125 * ends[0] + 0.875 * ends[1])
    for j in range(3):
        sums[0][j] = sums[1][j] = splat(0.0)
    for j in range(2):
        add_piece(
            profile, nearest / g.t, miss, root / g.t, (middle if j else ends[0]) / g.t,
            (ends[1] if j else middle) / g.t, with_slopes, sums, &mean.rate,
        )
    cdef vec size = vmax(vabs(sums[0][0]), vabs(sums[1][0]))
    value, floor = sums[0][0] / size, sums[1][0] / size
    mean.log = where(size > 0.0, vlog(size) + log_floored(value, floor) - 0.5 * (miss * miss + LOG_TWO_PI), -INFINITY)
    mean.log, mean.over_floor = mean.log + profile.log_scale, value / floor
    mean.is_faint = mean.over_floor < profile.faint
    if not with_slopes:
        return mean
    size *= value * value + floor * floor
    shares[0], shares[1] = value / size, floor / size
    value, floor = shares[0] * sums[0][1] + shares[1] * sums[1][1], shares[0] * sums[0][2] + shares[1] * sums[1][2]
    mean.pull, mean.bend = (miss + value) / root, (miss * (miss + 2.0 * value) + floor - 1.0) / g.variance
    mean.rate *= shares[0]
    for j in range(2 if any_lane(negate(is_whole(window))) else 0):
        value, floor = profile_at(profile, (nearest + ends[j]) / g.t)
        size = ends[j] / root
        heights[j] = (shares[0] * value + shares[1] * floor) * vexp(-size * (miss + 0.5 * size)) / root
        if j:
            mean.by_near = where((window.near > 0.0) & (inset <= reach), -heights[0], 0.0)
            mean.by_far = where(window.width - inset <= reach, heights[1], 0.0)
    return mean


cdef inline vec log_profile_at(const Profile* profile, vec e) noexcept nogil:
    cdef vec value, floor
    value, floor = profile_at(profile, e)
    return log_floored(value, floor)


cdef Mean mean_at_point(const Profile* profile, const Gaussian* g, vec other, bint with_slopes) noexcept nogil:
    """For an exit, and for each unit of the other distance. `by_near` is the slope by that distance."""
    cdef Mean mean
    cdef vec e = other / g.t, place, value, rate
    value, rate = profile_at(profile, e)
    mean.log = profile.log_scale + log_floored(value, rate) + log_normal_at(other - g.gap, g.variance)
    mean.is_faint = value < rate * profile.faint
    mean.pull = mean.bend = mean.rate = mean.by_near = mean.by_far = splat(0.0)
    if with_slopes:
        place, mean.pull = place_on_axis(e, profile.fine, profile.stretch), (other - g.gap) / g.variance
        sum_series(profile.terms, profile.count, &place, 1, &value)
        sum_series(profile.rates, profile.count, &place, 1, &rate)
        mean.bend = mean.pull * mean.pull - recip(g.variance)
        mean.rate = value * rate / (value * value + profile.floor * profile.floor)
        rate = log_profile_at(profile, e * (1.0 + PROFILE_STEP)) - log_profile_at(profile, e * (1.0 - PROFILE_STEP))
        mean.by_near = rate / (2.0 * PROFILE_STEP * other) - mean.pull
    return mean


cdef vec set_gaussian_slopes(
    const Wedge* w, const Problem* problem, const Gaussian* g, vec height, const Mean* mean, vec* slopes
) noexcept nogil:
    """Returns the Gaussian's own slope in time, at fixed distances. On a strip the drifts' sum is taken as fixed.

    With S its covariance and y = S^-1 (x - mean), the slope by the mean is y, and that by S is (y y' - S^-1) / 2.
    """
    cdef vec own = problem.of[DRIFT_SD], other = problem.of[DRIFT_SD + 1], shared = problem.of[DRIFT_RHO], t = g.t
    cdef vec alone = (height - g.lead) / g.own_variance, by_lead = alone - g.regression * mean.pull
    cdef vec by_both = alone * mean.pull - g.regression * mean.bend
    cdef vec by_own = alone * by_lead - g.regression * by_both - recip(g.own_variance)
    clear_slopes(slopes)
    slopes[OWN_DRIFT], slopes[OTHER_DRIFT] = -t * by_lead, -t * mean.pull
    slopes[DRIFT_SD] = t * t * (own * by_own + shared * other * by_both)
    slopes[DRIFT_SD + 1] = t * t * (other * mean.bend + shared * own * by_both)
    slopes[DRIFT_RHO] = t * t * own * other * by_both
    if w.collinear:  # a common change, of which each coordinate gets half
        slopes[DRIFT_SD] = slopes[DRIFT_SD + 1] = 0.5 * slopes[DRIFT_SD]
    slopes[NEAR], slopes[FAR], slopes[BOTH_ENDS] = mean.by_near, mean.by_far, mean.by_near + mean.by_far
    return (
        by_own * (0.5 + own * own * t) + mean.bend * (0.5 + other * other * t)
        + by_both * (w.rho + 2.0 * shared * own * other * t) - g.speed[0] * by_lead - g.speed[1] * mean.pull
    )
