# uses simd/vector_maths, blocks/chances, blocks/mean_rule, blocks/last_distance
#
# The mean of a table of chances over a normal law of two or three distances, where those are all positive.
#
# Each level integrates one distance, given those before it. The bridge factor is log-concave, as the domain is convex,
# so at every level the integrand has one peak. A Gauss rule covers the range that the normal law alone suggests. Its
# own values then show whether to widen, narrow or halve that range.

cdef extern from *:
    const double SHARP_PULL "1.2"  # of one deviate on a later one's bound, beyond which that makes an edge
    const double CLIFF_PULL "30.0"  # and so sharp a one that no chances can push the mass past it
    const double SHEER_PULL "3e3"  # as of a singular law. The edge is then the range's very end, and hides nothing.

cdef enum:
    MOMENTS = 9  # the three deviates, and then their products by the rows of a lower triangle
    MOST_RANGES = 16
    MOST_MEAN_HALVINGS = 5

cdef struct Law:  # distances = mean + root deviates
    double mean[3]
    double root[3][3]
    double offsets[3]  # from the log of each distance to the lattice's
    double push  # added to MEAN_DEPTH beside a bound, from which the chances push the mass away
    double deviates[3]  # of the levels that are fixed for now
    const double* tables[2]  # as the first two levels see it
    double* plane  # room for a slice of the first, and for one of the second in each lane
    double* lines

cdef struct Level:  # its variable x is 0 at the mean distance, or at the bound if that is negative
    int number
    double anchor, unit  # distance = anchor + unit x
    double first_deviate, bound  # the deviate at x = 0, and x at the bound
    double least, most  # no range need go beyond these
    bint has_edge

cdef struct Weighed:
    double log
    double moments[MOMENTS]

cdef struct MeanPanel:
    double lo, hi, top, error
    double logs[MEAN_NODES]
    const MeanRule* rule
    Weighed whole


cdef inline double mean_given(const Law* law, int axis, int count) noexcept nogil:
    """Of one distance, given the first `count` deviates."""
    cdef double mean = law.mean[axis]
    cdef int j
    for j in range(count):
        mean += law.root[axis][j] * law.deviates[j]
    return mean


cdef inline double rise_by(double curvature, double slope, double rise) noexcept nogil:
    """The larger s at which curvature s^2 + 2 slope s = rise."""
    cdef double root = libm.sqrt(max(slope * slope + curvature * rise, 0.0))
    return rise / (slope + root) if slope > 0.0 else (root - slope) / curvature


cdef inline (double, double) likely_range(const Law* law, Level* level) noexcept nogil:
    """By the model exp(-(z^2 + max(held + pull z, 0)^2) / 2), for the later distance that is held back the most."""
    cdef double held = 0.0, pull = 0.0, peak = 0.0, worst = -INFINITY, unit, mean, z, rise, sign, lo, hi
    cdef double[2] steps
    cdef int axis, side, k = level.number
    for axis in range(k + 1, 3):
        unit = libm.hypot(law.root[axis][k + 1], law.root[axis][2]) if axis > k + 1 else law.root[axis][axis]
        mean = mean_given(law, axis, k) + law.root[axis][k] * level.first_deviate
        if -mean / unit > worst:
            worst = held = -mean / unit
            pull = -law.root[axis][k] / unit
    if held > 0.0:
        peak = max(-(level.first_deviate + pull * held) / (1.0 + pull * pull), level.bound)
    z, held = level.first_deviate + peak, held + pull * peak
    for side in range(2):
        sign = 2 * side - 1
        rise = 2.0 * (MEAN_DEPTH + side * law.push * max(1.0 + (level.bound - peak) * (1.0 / 3.0), 0.0))
        steps[side] = rise_by(1.0, sign * z, rise + max(held, 0.0) ** 2)
        if held + sign * pull * steps[side] > 0.0:
            steps[side] = rise_by(1.0 + pull * pull, sign * (z + pull * held), rise - min(held, 0.0) ** 2)
    lo, hi = max(peak - steps[0], level.bound), peak + steps[1]
    held += max(pull * steps[1], -pull * steps[0])
    level.has_edge = SHARP_PULL < libm.fabs(pull) < SHEER_PULL and held > -4.0 - libm.fabs(pull)
    level.least = lo if pull < -CLIFF_PULL and held > 0.0 else level.bound
    level.most = hi if pull > CLIFF_PULL and held > 0.0 else INFINITY
    return lo, hi


cdef inline void weigh_mean_panel(MeanPanel* panel, vec[MOMENTS]* moments) noexcept nogil:
    """From its logs, and the moments at its nodes."""
    cdef vec[MEAN_VECTORS + 1] heights
    cdef vec[MEAN_SUMS] sums
    cdef vec top = splat(-1e300), moment
    cdef int i, j
    for i in range(MEAN_VECTORS):
        top = vmax(load(&panel.logs[i * LANES]), top)
    panel.top = max_lane(top)
    for i in range(MEAN_VECTORS):
        heights[i] = load(&panel.logs[i * LANES]) - panel.top
    all_exps_of_negative(heights, MEAN_VECTORS)
    for j in range(MEAN_SUMS):
        sums[j] = splat(0.0)
        for i in range(MEAN_VECTORS):
            sums[j] += heights[i] * load(&panel.rule.stretches[i * LANES]) * load(&mean_weights[j][i * LANES])
        sums[j] = splat(sum_lanes(sums[j]))
    panel.error = first(error_of_sums(sums) / sums[0])
    panel.whole.log = panel.top + libm.log(first(sums[0]) * (panel.hi - panel.lo))
    for i in range(MEAN_VECTORS):
        heights[i] *= load(&panel.rule.stretches[i * LANES]) * load(&mean_weights[0][i * LANES]) / sums[0]
    for j in range(MOMENTS):
        moment = splat(0.0)
        for i in range(MEAN_VECTORS):
            moment += heights[i] * moments[i][j]
        panel.whole.moments[j] = sum_lanes(moment)


cdef vec over_last_distance(Law* law, vec deviates, vec place, vec scale, vec* moments) noexcept nogil:
    """At a vector of nodes of the middle one."""
    cdef vec weights[TAPS]
    cdef bits begins = spline_weights(place, weights)
    cdef vec mean = mean_given(law, 2, 1) + law.root[2][1] * deviates, z = splat(law.deviates[0])
    cdef Lines lines
    cdef int i
    for i in range(LANES):
        slice_at(law.tables[1], LATTICE, begins, weights, i, law.lines + i * LATTICE)
    lines.unit, lines.offset, lines.terms, lines.anchor = law.root[2][2], law.offsets[2], law.lines, vmax(mean, 0.0)
    mean *= -1.0 / lines.unit
    lines.first_deviate, lines.bound = vmax(mean, 0.0), vmin(mean, 0.0)
    cdef vec log = over_lines(&lines, law.push, scale, &moments[2], &moments[8])
    moments[0], moments[1], moments[3], moments[4], moments[5] = z, deviates, z * z, z * deviates, deviates * deviates
    moments[6], moments[7] = z * moments[2], deviates * moments[2]
    return log


cdef vec over_last_two(Law* law, vec deviates, vec place, vec scale, vec* moments) noexcept nogil:
    """At a vector of nodes of the first distance."""
    cdef vec weights[TAPS]
    cdef bits begins = spline_weights(place, weights)
    cdef vec log = splat(0.0)
    cdef Weighed inner
    cdef int i, j
    for i in range(LANES):
        slice_at(law.tables[0], LATTICE * LATTICE, begins, weights, i, law.plane)
        law.deviates[0], law.tables[1] = lane(deviates, i), law.plane
        inner = mean_from(law, 1, lane(scale, i))
        set_lane(&log, i, inner.log)
        for j in range(MOMENTS):
            set_lane(&moments[j], i, inner.moments[j])
    return log


cdef void fill_level(Law* law, const Level* level, MeanPanel* panel, double lo, double hi, double scale) noexcept nogil:
    """From the middle on, so that the far nodes know how little they count."""
    cdef vec[MEAN_VECTORS][MOMENTS] moments
    cdef double nearest = level.anchor + level.unit * lo if lo > level.bound else 0.0
    cdef vec x, place, weight, log
    cdef int turn, i
    panel.lo, panel.hi, panel.rule = lo, hi, &mean_rules[lo <= level.bound]
    for turn in range(MEAN_VECTORS):
        i = (turn + MEAN_VECTORS // 2) % MEAN_VECTORS
        x = (hi - lo) * load(&panel.rule.nodes[i * LANES])
        place, x = lattice_place(log_of_normal(nearest + level.unit * x) + law.offsets[level.number]), lo + x
        weight = -x * (level.first_deviate + 0.5 * x)
        log = scale - weight - load(&panel.rule.log_shares[i * LANES])
        if level.number:
            log = weight + over_last_distance(law, level.first_deviate + x, place, log, moments[i])
        else:
            log = weight + over_last_two(law, level.first_deviate + x, place, log, moments[i])
        store(&panel.logs[i * LANES], log)
        scale = max(max_lane(log), scale)
    weigh_mean_panel(panel, moments)


cdef inline double reach_beyond(const MeanPanel* panel, int end, int before) noexcept nogil:
    """How far past an end the integrand will have fallen away, as a share of the range, or 0 if it has there."""
    cdef double above = panel.logs[end] - panel.top + MEAN_DEPTH
    if not above > MEAN_DEPTH - END_DEPTH:
        return 0.0
    cdef double run = libm.fabs(panel.rule.nodes[end] - panel.rule.nodes[before])
    return min(above * run / max(panel.logs[before] - panel.logs[end], 1e-9), 2.0)


cdef inline (double, double) better_range(const Level* level, const MeanPanel* panel) noexcept nogil:
    """The panel's own, if that will do."""
    cdef double width = panel.hi - panel.lo, least = panel.top - MEAN_DEPTH
    cdef double lo = max(panel.lo - width * reach_beyond(panel, 0, 1), level.least)
    cdef double hi = min(panel.hi + width * reach_beyond(panel, MEAN_NODES - 1, MEAN_NODES - 2), level.most)
    cdef int before = -1, after = MEAN_NODES
    if lo != panel.lo or hi != panel.hi:
        return lo, hi
    while before < MEAN_NODES - 2 and panel.logs[before + 1] < least:
        before += 1
    while after > before + 2 and panel.logs[after - 1] < least:
        after -= 1
    if before >= 0 and (panel.rule.nodes[before] > 0.1 or lo > level.bound):
        lo += width * panel.rule.nodes[before]
    if after < MEAN_NODES:
        hi = panel.lo + width * panel.rule.nodes[after]
    if hi - lo > 0.5 * width:
        lo, hi = panel.lo, panel.hi
    return lo, hi


cdef Weighed by_halves(Law* law, const Level* level, MeanPanel* panel, double scale, int halvings) noexcept nogil:
    """The panel's integral, refined until its error does not count beside exp(scale)."""
    cdef double lo = panel.lo, hi = panel.hi, share
    cdef double allowed = first(error_allowed(splat(scale)))
    cdef Weighed[2] halves
    cdef int j
    if halvings == MOST_MEAN_HALVINGS or not panel.error * libm.exp(panel.whole.log - scale) > allowed:
        return panel.whole
    for j in range(2):
        fill_level(law, level, panel, 0.5 * (lo + hi) if j else lo, hi if j else 0.5 * (lo + hi), scale)
        halves[j] = by_halves(law, level, panel, scale, halvings + 1)
    share = 1.0 / (1.0 + libm.exp(halves[0].log - halves[1].log))
    halves[0].log = first(log_add(splat(halves[0].log), splat(halves[1].log)))
    for j in range(MOMENTS):
        halves[0].moments[j] += share * (halves[1].moments[j] - halves[0].moments[j])
    return halves[0]


cdef Weighed mean_from(Law* law, int number, double scale) noexcept nogil:
    """Over the distances from this one on. Errors count beside the result, or beside exp(scale) if that is more."""
    cdef double mean = mean_given(law, number, number), lo, hi
    cdef Level level
    level.number, level.anchor, level.unit = number, max(mean, 0.0), law.root[number][number]
    level.first_deviate, level.bound = max(-mean / level.unit, 0.0), min(-mean / level.unit, 0.0)
    cdef double factor = -0.5 * (level.first_deviate * level.first_deviate + LOG_TWO_PI)
    cdef MeanPanel panel
    cdef Weighed whole
    cdef int _attempt
    scale -= factor
    lo, hi = likely_range(law, &level)
    for _attempt in range(MOST_RANGES):
        fill_level(law, &level, &panel, lo, hi, scale)
        lo, hi = better_range(&level, &panel)
        if (lo == panel.lo and hi == panel.hi) or not (lo < hi and libm.fabs(panel.top) < 1e13):
            break
    whole = panel.whole
    if level.has_edge:  # which the peak's own coefficients could hide
        panel.error = max(panel.error, ROUGHEST)
    if panel.error > MEAN_TOLERANCE and libm.fabs(panel.top) < 1e8:  # beyond that, the logs' rounding is the error
        whole = by_halves(law, &level, &panel, max(scale, whole.log), 0)
    whole.log += factor
    return whole
