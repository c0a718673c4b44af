# uses simd/vector_maths, blocks/chances, blocks/mean_rule
#
# The innermost integrals of normal_mean.pxi, one in each lane: a line of chances, under a normal law of one distance.

cdef enum:
    MOST_WIDENINGS = 12
    MOST_CUTS = 4  # equal parts of the range

cdef struct Lines:  # the variable x is 0 at the mean distance, or at the bound if that is negative
    vec anchor, first_deviate, bound  # the distance and the deviate at x = 0, and x at the bound
    double unit, offset  # distance = anchor + unit x; from its log to the lattice's
    const double* terms  # a line for each lane

cdef struct LineSums:  # over exp(top)
    vec top, total, error, first_moment, second_moment  # of x
    vec at_end  # the integrand's log at the last node


cdef inline void add_part(const Lines* lines, vec lo, vec width, LineSums* sums) noexcept nogil:
    cdef vec[MEAN_NODES] xs, logs
    cdef vec[MEAN_SUMS] parts
    cdef mask is_near = lo <= lines.bound
    cdef vec top = sums.top, nearest = where(is_near, 0.0, lines.anchor + lines.unit * lo), height, kept
    cdef vec offset = splat(lines.offset), first_moment = splat(0.0), second_moment = first_moment
    cdef int i, j
    if all_lanes(is_near):
        offset += log_of_normal(lines.unit * width)
        for i in range(MEAN_NODES):
            xs[i], logs[i] = width * mean_rules[1].nodes[i], splat(mean_rules[1].logs[i])
    else:
        for i in range(MEAN_NODES):
            xs[i] = width * where(is_near, mean_rules[1].nodes[i], mean_rules[0].nodes[i])
            logs[i] = nearest + lines.unit * xs[i]
        all_logs(logs, MEAN_NODES)
    for i in range(MEAN_NODES):
        xs[i] += lo
        logs[i] = splines_at(lines.terms, lattice_place(logs[i] + offset)) - xs[i] * (lines.first_deviate + 0.5 * xs[i])
        top = vmax(logs[i], top)
    sums.at_end, kept = logs[MEAN_NODES - 1], exp_of_negative(sums.top - top)
    for i in range(MEAN_NODES):
        logs[i] -= top
    all_exps_of_negative(logs, MEAN_NODES)
    for j in range(MEAN_SUMS):
        parts[j] = splat(0.0)
    for i in range(MEAN_NODES):
        height = logs[i] * where(is_near, mean_rules[1].stretches[i], 1.0)
        for j in range(MEAN_SUMS):
            parts[j] += mean_weights[j][i] * height
        height *= mean_weights[0][i] * xs[i]
        first_moment, second_moment = first_moment + height, second_moment + height * xs[i]
    sums.top, sums.total = top, kept * sums.total + width * parts[0]
    sums.error = kept * sums.error + width * error_of_sums(parts)
    sums.first_moment = kept * sums.first_moment + width * first_moment
    sums.second_moment = kept * sums.second_moment + width * second_moment


cdef vec over_lines(const Lines* lines, double push, vec scale, vec* mean, vec* square) noexcept nogil:
    """The logs, and the deviate's two moments. Errors count beside the result, or beside exp(scale) if that is more.

    The chances rise with the distance, so only the range's far end can prove too near.
    """
    cdef vec z = lines.first_deviate, factor = -0.5 * (z * z + LOG_TWO_PI), log, width
    cdef vec rise = 2.0 * (MEAN_DEPTH + push * vmax(1.0 + lines.bound * (1.0 / 3.0), 0.0))
    cdef vec lo = vmax(lines.bound, -libm.sqrt(2.0 * MEAN_DEPTH)), hi = rise / (z + vsqrt(z * z + rise))
    cdef mask is_short
    cdef LineSums sums
    cdef int cuts = 1, widenings = 0, j
    while True:
        sums.top, width = splat(-1e300), (hi - lo) * (1.0 / cuts)
        sums.total = sums.error = sums.first_moment = sums.second_moment = splat(0.0)
        for j in range(cuts):
            add_part(lines, lo + <double>j * width, width, &sums)
        log = sums.top + log_of_normal(sums.total)
        rise = vmax(scale - factor - log, 0.0)  # how little it counts
        is_short = (sums.at_end > sums.top + rise - END_DEPTH) & (vabs(log) < 1e13)
        if any_lane(is_short) and widenings < MOST_WIDENINGS:
            hi, widenings = where(is_short, hi + (0.5 + widenings) * (hi - lo), hi), widenings + 1
        elif cuts < MOST_CUTS and any_lane(sums.error > MEAN_TOLERANCE * sums.total) and any_lane(
            (sums.error * exp_of_negative(-rise) > error_allowed(log + rise) * sums.total) & (vabs(log) < 1e8)
        ):
            cuts *= 2
        else:
            break
    mean[0] = sums.first_moment / sums.total
    mean[0], square[0] = z + mean[0], z * (z + 2.0 * mean[0]) + sums.second_moment / sums.total
    return vmax(log + factor, -1e300)
