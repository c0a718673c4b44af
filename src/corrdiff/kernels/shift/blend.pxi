# uses simd/vector_maths, numerics/slopes, wedge/wedge, wedge/problem, strip/course, shift/solved
#
# Starts that vary, under a shift. The bridge factor is solved from a few starts, and a quantity's log is interpolated
# between them, each time with the free Gaussian of the true start.
#
# A draw's nodes are Chebyshev's in the sum of the logs of the distances that it moves, with the signs of their moves.
# That takes out the zeros at the bounds.

cdef enum:
    MOST_BLENDED = 33  # nodes of a draw. Their number less 1 divides this less 1.

cdef struct Blend:
    vec weights[2][MOST_BLENDED]  # Lagrange's, for each draw
    vec total, highest
    mask is_broken  # some node gives no chance, as when its bounds have met

cdef double blend_places[MOST_BLENDED]
blend_places = [-libm.cos(PI * k / (MOST_BLENDED - 1)) for k in range(MOST_BLENDED)]


cdef inline int blend_size(const Solved* solved) noexcept nogil:
    return solved.nodes[0] * solved.nodes[1]


cdef vec place_in_draw(const Query* q, int which) noexcept nogil:
    """From -1 to 1."""
    cdef const Solved* solved = solved_for(q)
    cdef const Course* lowest
    cdef vec[WAYS] logs
    cdef vec[2] los, his, signs
    cdef int i, j
    for j in range(2):
        los[j] = his[j] = splat(1.0)
    for i in range(LANES):
        lowest = course_in(q, i)
        for j in range(2):
            set_lane(&los[j], i, lowest.start[j])
            set_lane(&his[j], i, lowest[(solved.nodes[which] - 1) * (1 if which else solved.nodes[1])].start[j])
    for j in range(2):
        signs[j] = where(his[j] > los[j], 1.0, where(his[j] < los[j], -1.0, 0.0))
        logs[j] = where(q.own_axis == <double>j, q.problem.frame.own, q.problem.frame.other)
        logs[j], logs[2 + j] = clamp(logs[j] / los[j], 1e-300, 1e300), his[j] / los[j]
    interleaved_logs(logs, WAYS)
    cdef vec whole = signs[0] * logs[2] + signs[1] * logs[3]
    return where(whole > 0.0, clamp(2.0 * (signs[0] * logs[0] + signs[1] * logs[1]) / whole - 1.0, -1.0, 1.0), -1.0)


cdef void begin_blend(const Wedge* w, const Query* q, Blend* blend) noexcept nogil:
    """The probe of a rough blend takes every other node, and that of a fixed rule over the starts a coarser rule."""
    cdef const Solved* solved = solved_for(q)
    cdef int stride = 1 + (solved.is_blend_rough and solved.is_probe), count, which, k
    cdef vec* weights
    cdef vec x, total, gap
    if solved.is_blend_rough or (w.collinear and q.source.start_nodes):
        note_doubt(solved)
    blend.total, blend.highest, blend.is_broken = splat(0.0), splat(-INFINITY), no_lanes()
    for which in range(2):
        count, weights, total = solved.nodes[which], &blend.weights[which][0], splat(0.0)
        x = place_in_draw(q, which) if count > 1 else total
        for k in range(count):
            gap = x - blend_places[k * ((MOST_BLENDED - 1) // max(count - 1, 1))]
            weights[k] = recip(where(vabs(gap) < 1e-30, 1e-30, gap)) * (1.0 if 0 < k < count - 1 else 0.5)
            weights[k] *= 0.0 if k % stride else -1.0 if k // stride % 2 else 1.0
            total += weights[k]
        total = recip(total)
        for k in range(count):
            weights[k] *= total


cdef inline vec add_node(Blend* blend, int first_node, int second_node, vec log) noexcept nogil:
    """Returns the weight that it had."""
    cdef vec weight = blend.weights[0][first_node] * blend.weights[1][second_node]
    cdef mask is_shut = log == -INFINITY
    blend.highest = vmax(log, blend.highest)
    blend.is_broken |= is_shut
    blend.total += where(is_shut, 0.0, weight * log)
    return where(is_shut, 0.0, weight)


cdef vec end_blend(const Solved* solved, const Blend* blend, mask wanted) noexcept nogil:
    """Where it is broken or swings wildly, the highest node must serve. That keeps it continuous in the start."""
    cdef vec log = where(blend.is_broken, blend.highest, vmin(blend.total, blend.highest + 1.0))
    cdef mask is_doubtful = blend.is_broken | (log < blend.total)
    if any_lane(wanted & is_doubtful & (log > -INFINITY)):
        note_doubt(solved)
    return where(is_doubtful, -INFINITY, log) if solved.is_probe else log


cdef vec blended(Quantity each, const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes) noexcept nogil:
    cdef const Solved* solved = solved_for(asked)
    if blend_size(solved) == 1:
        return each(w, asked, wanted, floor, slopes)
    cdef Query q = asked[0]
    cdef Blend blend
    cdef vec found[SLOPES]
    cdef vec log, weight
    cdef int j, k
    begin_blend(w, asked, &blend)
    if slopes:
        clear_slopes(slopes)
    for k in range(blend_size(solved)):
        q.solution = asked.solution + <double>k
        log = each(w, &q, wanted, floor, &found[0] if slopes else NULL)
        weight = add_node(&blend, k // solved.nodes[1], k % solved.nodes[1], log)
        for j in range(SLOPES if slopes else 0):
            slopes[j] += weight * found[j]
    return where(wanted, end_blend(solved, &blend, wanted), -INFINITY)
