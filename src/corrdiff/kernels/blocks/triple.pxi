# uses simd/vector_maths, blocks/chances, blocks/normal_mean
#
# Three correlated coordinates: the density of an exit by one of them, or their survival.
#
# The bridge factor depends on the distances over the time, and on nothing else that changes. Survival is its mean over
# the free normal law. An exit's density is the winner's own, times the mean of the chance on its face over the losers'
# law. Lengths here are in units of sqrt(t).

cdef extern from *:
    # Added to each variance, so that a singular law needs no case of its own.
    const double LEAST_VARIANCE "1e-9"
    const double SINGULAR_ROUNDING "1e-14"
    const double DOUBTFUL_ERROR "2e-3"  # of a table's log, as a share of the result's size or of 1
    const double POWER_ERROR "0.03"  # of what a power law near the corner adds to that log
    const double OUT_OF_PLAY "1e3"  # deviations. So far a distance would multiply the mere error of its slope.

cdef enum:
    NO_WINNER = 3
    TRIPLE_ROOM = LATTICE * (LANES + LATTICE)

cdef struct Triple:
    double correlations[3][3]
    double stretches[3]  # a table is against distance * (distance at the start) / (time * stretch)
    Chances tables[4]  # for each winner, and for none
    int64_t* has_doubted

cdef struct TripleRow:
    double distance[3]
    double drift[3]
    double deviation[3]

cdef struct TripleSum:
    double log, by_time
    TripleRow slopes  # but for the distances, which would need another solve


cdef void set_root(Law* law, const Triple* triple, const TripleRow* row, const int* order, double t) noexcept nogil:
    cdef double rest
    cdef int i, j, k
    for i in range(3):
        for j in range(i + 1):
            rest = triple.correlations[order[i]][order[j]]
            if i == j:
                rest += LEAST_VARIANCE + row.deviation[order[i]] * row.deviation[order[i]] * t
            for k in range(j):
                rest -= law.root[i][k] * law.root[j][k]
            law.root[i][j] = libm.sqrt(max(rest, LEAST_VARIANCE)) if i == j else rest / law.root[j][j]


cdef void set_triple_slopes(
    const Law* law, const double* moments, const TripleRow* row, const int* order, int first_level, double t,
    TripleSum* result,
) noexcept nogil:
    """The table stands still, so these are means of the slopes of the normal density."""
    cdef double inverse[3][3]
    cdef double by_mean, by_variance, root = libm.sqrt(t)
    cdef int i, j, k, axis
    for i in range(3):
        for j in range(3):
            inverse[i][j] = i == j
            for k in range(i):
                inverse[i][j] -= law.root[i][k] * inverse[k][j]
            inverse[i][j] /= law.root[i][i]
    result.by_time = 0.5 * (3.0 - moments[3] - moments[5] - moments[8]) / t
    for i in range(3):
        axis, by_mean, by_variance = order[i], 0.0, 0.0
        for j in range(i, 3):
            by_mean += inverse[j][i] * moments[j]
            for k in range(i, j + 1):
                by_variance += inverse[j][i] * inverse[k][i] * (
                    0.5 * (moments[3 + j * (j + 1) // 2 + k] - 1.0) if j == k else moments[3 + j * (j + 1) // 2 + k]
                )
        result.slopes.drift[axis] = -root * by_mean
        result.slopes.deviation[axis] = 2.0 * row.deviation[axis] * t * by_variance
        result.by_time += row.deviation[axis] ** 2 * by_variance
        if i < first_level or law.mean[i] < OUT_OF_PLAY * libm.sqrt(1.0 + row.deviation[axis] ** 2 * t):
            result.by_time -= by_mean * row.distance[axis] / (t * root)


cdef void note_error(const Triple* triple, const Law* law, const Weighed* mean, int winner, double log) noexcept nogil:
    """By the table's error where the mass lies."""
    cdef double distance
    cdef int i, j, place = 0
    for i in range(winner != NO_WINNER, 3):
        distance = law.mean[i]
        for j in range(i + 1):
            distance += law.root[i][j] * mean.moments[j]
        place = LATTICE * place + <int>first(lattice_place(vlog(splat(distance)) + law.offsets[i]))
    if triple.tables[winner].errors[place] > DOUBTFUL_ERROR * max(libm.fabs(log), 1.0):
        set_flags(triple.has_doubted, 1)


cdef double move_from_corner(Law* law, int first_level) noexcept nogil:
    """Returns by how much, in logs."""
    cdef double farthest = -INFINITY
    cdef int i
    for i in range(first_level, 3):
        farthest = max(libm.log(max(mean_given(law, i, first_level), 0.0) + law.root[i][i]) + law.offsets[i], farthest)
    for i in range(3 if farthest < LATTICE_CORNER else 0):
        law.offsets[i] += LATTICE_CORNER - farthest
    return max(LATTICE_CORNER - farthest, 0.0)


cdef double triangle_closes(const Triple* triple, const TripleRow* row) noexcept nogil:
    """When it does, if the noise leaves a sum of the three distances alone, and their drifts do not vary."""
    cdef double[3] weights
    cdef double room = 0.0, speed = 0.0
    cdef int i
    for i in range(3):
        weights[i] = libm.sqrt(1.0 - triple.correlations[(i + 1) % 3][(i + 2) % 3] ** 2)
        room, speed = room + weights[i] * row.distance[i], speed + weights[i] * row.drift[i]
    for i in range(3):
        if row.deviation[i] or libm.fabs(
            triple.correlations[i][0] * weights[0] + triple.correlations[i][1] * weights[1]
            + triple.correlations[i][2] * weights[2]
        ) > SINGULAR_ROUNDING:
            return INFINITY
    return room / speed if speed > 0.0 else INFINITY


cdef TripleSum triple_at(
    const Triple* triple, const TripleRow* row, int winner, double t, bint with_slopes, double* room
) noexcept nogil:
    """`room` holds TRIPLE_ROOM numbers."""
    cdef int first_level = winner != NO_WINNER, i
    cdef int[3] order
    cdef TripleSum result
    cdef Law law
    cdef bint is_endless = t == INFINITY
    t = min(max(t, 1e-200), 1e200)
    cdef double root = libm.sqrt(t), moved
    order[0], order[1], order[2] = winner % 3, 1 if winner % 3 == 0 else 0, 1 if winner == 2 else 2
    memset(&result, 0, sizeof(result))
    for i in range(3):
        law.mean[i] = min(row.distance[order[i]], 1e200 * root) / root - row.drift[order[i]] * root
        law.offsets[i] = libm.log(min(row.distance[order[i]], 1e200) / triple.stretches[order[i]]) - libm.log(root)
        if row.distance[i] < INFINITY and is_endless and row.drift[i] >= 0.0 and not row.deviation[i]:
            result.log = -INFINITY
    if not triple.tables[winner].terms:
        result.log = NAN
        return result
    if result.log or (first_level and not law.mean[0] < 1e150) or t >= triangle_closes(triple, row):
        result.log = -INFINITY
        return result
    set_root(&law, triple, row, order, t)
    law.plane, law.lines = room + LANES * LATTICE, room
    law.tables[first_level], law.deviates[0] = triple.tables[winner].terms, -law.mean[0] / law.root[0][0]
    moved, law.push = move_from_corner(&law, first_level), 3.0 + min(triple.tables[winner].degree, 15.0)
    cdef Weighed mean = mean_from(&law, first_level, -INFINITY)
    result.log = mean.log - triple.tables[winner].degree * moved
    if first_level:
        result.log += libm.log(row.distance[winner] / (ROOT_TWO_PI * law.root[0][0])) - 3.0 * libm.log(root)
        result.log -= 0.5 * law.deviates[0] * law.deviates[0]
    if not result.log > -1e299:
        result.log = -INFINITY
        return result
    if POWER_ERROR * triple.tables[winner].degree * moved > DOUBTFUL_ERROR:
        set_flags(triple.has_doubted, 1)
    note_error(triple, &law, &mean, winner, result.log)
    if with_slopes:
        set_triple_slopes(&law, mean.moments, row, order, first_level, t, &result)
        result.by_time -= 2.0 * first_level / t
    return result
