# uses simd/vector_maths, numerics/slopes, wedge/wedge, wedge/problem, strip/course, shift/solved
#
# Starts that vary, under a shift. The bridge factor is solved from a few starts, and a quantity's log is interpolated
# between them, each time with the free Gaussian of the true start.
#
# A draw's nodes are Chebyshev's in the sum of the logs of the distances that it moves, with the signs of their moves.
# That takes out the zeros at the bounds.

cdef enum:
    MOST_BLENDED = 33  # nodes of a draw


cdef inline double blend_variable(const Course* lowest, const Course* highest, double first_start, double second_start) noexcept nogil:
    cdef double total = 0.0
    cdef int j
    for j in range(2):
        if highest.start[j] != lowest.start[j]:
            total += libm.copysign(1.0, highest.start[j] - lowest.start[j]) * libm.log(second_start if j else first_start)
    return total


cdef void weigh_draw(const Query* q, int which, int stride, vec* weights) noexcept nogil:
    """Lagrange's, for every `stride`th node."""
    cdef const Solved* solved = solved_for(q)
    cdef int count = solved.nodes[which], i, k
    cdef const Course* lowest
    cdef const Course* highest
    cdef double lo, hi, own, other
    cdef vec x = splat(-1.0), total = splat(0.0), gap
    for i in range(LANES):
        lowest, own, other = course_in(q, i), lane(q.problem.frame.own, i), lane(q.problem.frame.other, i)
        highest = lowest + (count - 1) * (1 if which else solved.nodes[1])
        own, other = (other, own) if lane(q.own_axis, i) else (own, other)
        lo = blend_variable(lowest, highest, lowest.start[0], lowest.start[1])
        hi = blend_variable(lowest, highest, highest.start[0], highest.start[1])
        if hi > lo:
            set_lane(&x, i, 2.0 * (blend_variable(lowest, highest, own, other) - lo) / (hi - lo) - 1.0)
    for k in range(count):
        gap = clamp(x, -1.0, 1.0) + libm.cos(PI * k / max(count - 1, 1))
        weights[k] = recip(where(vabs(gap) < 1e-30, 1e-30, gap)) * (0.0 if k % stride else -1.0 if k // stride % 2 else 1.0)
        weights[k] *= 1.0 if 0 < k < count - 1 else 0.5
        total += weights[k]
    for k in range(count):
        weights[k] /= total


cdef vec blended(Quantity each, const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """Where some nodes give no chance, as when their bounds have met, the nearest one must serve."""
    cdef const Solved* solved = solved_for(asked)
    if solved.nodes[0] * solved.nodes[1] == 1:
        return each(w, asked, wanted, floor, slopes)
    cdef Query q = asked[0]
    cdef vec weights[2][MOST_BLENDED]
    cdef vec found[SLOPES]
    cdef vec total = splat(0.0), nearest = splat(-INFINITY), most = total, weight, log
    cdef mask is_broken = no_lanes(), counts
    cdef int j, k
    if solved.is_blend_rough:
        note_doubt(solved)
    for j in range(2):
        weigh_draw(asked, j, 1 + (solved.is_blend_rough and solved.is_probe), weights[j])
    if slopes:
        clear_slopes(slopes)
    for k in range(solved.nodes[0] * solved.nodes[1]):
        weight = weights[0][k // solved.nodes[1]] * weights[1][k % solved.nodes[1]]
        counts = wanted & (vabs(weight) > 1e-20)
        if any_lane(counts):
            q.solution = asked.solution + <double>k
            log = each(w, &q, counts, floor, &found[0] if slopes else NULL)
            nearest, most = where(weight > most, log, nearest), vmax(weight, most)
            is_broken |= counts & (log == -INFINITY)
            counts &= log > -INFINITY
            total += where(counts, weight * log, 0.0)
            for j in range(SLOPES if slopes else 0):
                slopes[j] += where(counts, weight * found[j], 0.0)
    if any_lane(is_broken & (nearest > -INFINITY)):
        note_doubt(solved)
    nearest = splat(-INFINITY) if solved.is_probe else nearest
    return where(wanted, where(is_broken, nearest, total), -INFINITY)
