# uses numerics/slopes, numerics/curves, wedge/wedge, wedge/problem, chain/source
#
# A readout weights each exit by the chance of what was reported of it. Each has a file in readouts/.

cdef struct Readout:
    ExitDensity exits  # those of the source, so weighted, and averaged over the starts
    # Where the loser must be at these times. Unless `speeds` is NULL, it gets how fast the near and far ends recede.
    Window (*window_at)(const Query* q, vec t, vec* speeds) noexcept nogil
    # NULL, or for a readout whose window is whole: the blur that it weights by at q.now, from the middle start.
    Blur (*blur_at)(const Wedge* w, const Query* q) noexcept nogil
    # For lane i. Between two marks the window is smooth, or else is NaN throughout.
    double (*next_mark)(const Query* q, int i, double t) noexcept nogil
    Curves curves, directions  # its own data
    double tolerance  # as for a source
    bint moves  # the weight changes with time, so that it may shut and open again
    bint is_lively  # it turns faster than a low power of the time does
    bint has_corners  # some marks lie inside a span


cdef class AnyReadout:
    """What Python passes for one."""

    cdef Readout record


cdef inline bint window_moves(const Readout* readout) noexcept nogil:
    return readout.moves and not readout.blur_at


cdef inline void add_window_motion(const vec* speeds, vec* slopes) noexcept nogil:
    """A later t0 is an earlier decision, at which the window was elsewhere."""
    cdef vec near_speed = where(slopes[NEAR] != 0.0, speeds[0], 0.0)
    slopes[T0] -= near_speed * slopes[BOTH_ENDS] + (speeds[1] - near_speed) * slopes[FAR]


cdef inline double tolerance_for(const Source* source, const Readout* readout, double usual) noexcept nogil:
    return max(usual, source.tolerance, readout.tolerance)


cdef inline bint has_known_limit(const Source* source, const Readout* readout) noexcept nogil:
    """Whether all exits, however late, can be counted to full accuracy."""
    return source.horizon == INFINITY and not readout.moves
