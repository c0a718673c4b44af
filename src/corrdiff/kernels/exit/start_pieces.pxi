# uses simd/vector_maths, numerics/slopes, wedge/wedge, wedge/problem, wedge/lone, exit/blur, exit/varied_start
#
# The way into the mean over starts: a range that comes close to its bound is first cut into pieces.
#
# A Quantity changes on the scale of the start's distance from a bound, which no one rule can follow over many factors
# of ten. Each piece is a Query like any other, in which the rules of varied_start.pxi need few nodes.

cdef extern from *:
    const double WIDEST_PIECE "6.0"  # the most for `breadth_of_range`
    const double PIECE_DEPTH "28.0"  # errors this far below the other piece, in logs, do not count

cdef struct StartPiece:
    vec share  # of the starts
    vec scales[2]  # its ranges, and
    vec places[2]  # the moves of its centre, over the whole's ranges


cdef inline vec nearest_start(const Problem* problem, int axis) noexcept nogil:
    cdef vec centre = problem.of[START + axis]
    return vmax(centre - 0.5 * problem.of[START_RANGE + axis], ULP * centre)


cdef inline vec breadth_of_range(const Problem* problem, int axis) noexcept nogil:
    """The distance of its far end over that of its near one."""
    return 1.0 + problem.of[START_RANGE + axis] / nearest_start(problem, axis)


cdef inline mask needs_cut(const Wedge* w, const Query* q, int axis) noexcept nogil:
    cdef mask is_broad = q.problem.of[START_RANGE + axis] > (WIDEST_PIECE - 1.0) * nearest_start(&q.problem, axis)
    if w.collinear and any_lane(is_broad):  # off the line, the rule goes from kink to kink in any case
        is_broad &= keeps_to_the_line(w, &q.problem)
    return is_broad


cdef void cut_piece(
    const Wedge* w, const Query* whole, int cut, bint is_near, StartPiece* piece, Query* q
) noexcept nogil:
    """The two pieces have the same breadth. If one draw moves both starts, the other's range is cut with it."""
    cdef vec near_share = recip(1.0 + vsqrt(breadth_of_range(&whole.problem, cut))), side, length
    cdef vec moves[2]
    cdef int axis
    q[0], piece.share = whole[0], near_share if is_near else 1.0 - near_share
    for axis in range(2):
        side = (splat(1.0) if axis == cut else whole.problem.of[START_RHO]) * (-1.0 if is_near else 1.0)
        piece.scales[axis], piece.places[axis] = where(side == 0.0, 1.0, piece.share), 0.5 * side * (1.0 - piece.share)
        length = whole.problem.of[START_RANGE + axis]
        moves[axis], q.problem.of[START_RANGE + axis] = piece.places[axis] * length, piece.scales[axis] * length
        q.problem.of[START + axis] = where(  # from the near end, whose digits count most
            side < 0.0, nearest_start(&whole.problem, axis) + 0.5 * piece.share * length,
            whole.problem.of[START + axis] + moves[axis],
        )
    q.now.lead += moves[0]
    q.now.gap += splat(0.0) if w.collinear else across(w, moves[1], moves[0])
    move_window(&q.own, moves[0])
    move_window(&q.other, moves[1])
    drag_blur(q, moves[0], moves[1])
    q.tables = NULL


cdef inline void join_piece(const StartPiece* piece, vec log, vec* found, vec* total, vec* slopes) noexcept nogil:
    cdef vec before = total[0], kept, added
    cdef int j
    total[0] = where(is_nan(log) | is_nan(before), NAN, log_add(before, log))
    if not slopes:
        return
    for j in range(2):
        found[START_RANGE + j] = piece.scales[j] * found[START_RANGE + j] + piece.places[j] * found[START + j]
    found[MEAN_PLACE] = piece.scales[0] * found[MEAN_PLACE] + piece.places[0]
    kept, added = exp_term(before - total[0]), exp_term(log - total[0])
    for j in range(SLOPES):
        slopes[j] = weighted_sum(kept, slopes[j], added, found[j])


cdef vec over_pieces(
    Quantity quantity, Extent extent, const Wedge* w, const Query* whole, int cut, mask wanted, vec floor, vec* slopes
) noexcept nogil:
    """The piece that is likely to be the larger comes first, so that the other needs less care."""
    cdef bint has_ceiling = extent == AT_EXIT and whole.source.is_steady
    cdef bint near_first = has_ceiling and cut == 0 and any_lane(wanted & (whole.now.lead > 3.0 * vsqrt(whole.now.t)))
    cdef vec found[SLOPES]
    cdef vec total = splat(-INFINITY), log_share, least, log
    cdef mask counts
    cdef StartPiece piece
    cdef Query q
    cdef int turn
    if slopes:
        clear_slopes(slopes)
    for turn in range(2):
        cut_piece(w, whole, cut, near_first == (turn == 0), &piece, &q)
        log_share = log_of_normal(piece.share)
        least = vmax(total - PIECE_DEPTH, floor) - log_share
        counts = (wanted & negate(log_exit_ceiling(&q) < least)) if has_ceiling else wanted
        if any_lane(counts) and not should_stop():
            log = over_starts(quantity, extent, w, &q, counts, least, &found[0] if slopes else NULL)
            join_piece(&piece, where(counts, log + log_share, -INFINITY), found, &total, slopes)
    return total


cdef vec over_starts(
    Quantity quantity, Extent extent, const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes
) noexcept nogil:
    if not any_lane(wanted & starts_vary(&q.problem)):
        return quantity(w, q, wanted, floor, slopes)
    cdef vec found[SLOPES]
    cdef vec result, log
    cdef mask cut
    cdef int axis
    for axis in range(2):
        cut = wanted & needs_cut(w, q, axis)
        if any_lane(cut):
            result = over_pieces(quantity, extent, w, q, axis, cut, floor, slopes)
            if any_lane(wanted ^ cut):
                log = over_starts(quantity, extent, w, q, wanted ^ cut, floor, &found[0] if slopes else NULL)
                take_lanes(wanted ^ cut, log, found, &result, slopes)
            return result
    return over_ranges(quantity, extent, w, q, wanted, floor, slopes)
