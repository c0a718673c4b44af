# uses numerics/curves, wedge/wedge, wedge/problem, chain/readout, readouts/window
#
# The readout of a loser that ended between limits that change with the decision time: a curve with the columns lo and
# hi. The query's own window is whole.

cdef extern from *:
    const double MOVING_TOLERANCE "1e-9"  # the curves are read a little better than this


cdef Window moving_window_at(const Query* q, vec t, vec* speeds) noexcept nogil:
    cdef vec[2] limits, rates
    cdef mask is_upper = q.ruler.gain > 0.0
    if not speeds:
        curves_at(&q.readout.curves, 2, given_in(q, CURVE), t, limits, NULL)
    else:
        curves_at(&q.readout.curves, 2, given_in(q, CURVE), t, limits, rates)
        speeds[0] = -q.ruler.gain * where(is_upper, rates[1], rates[0])
        speeds[1] = -q.ruler.gain * where(is_upper, rates[0], rates[1])
    return window_between(&q.ruler, limits[0], limits[1])


cdef vec exits_in_moving_window(
    const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes, mask* redo
) noexcept nogil:
    cdef Query q = asked[0]
    cdef vec speeds[2]
    q.other = moving_window_at(asked, asked.now.t, &speeds[0] if slopes else NULL)
    cdef vec log = exits_in_window(w, &q, wanted & (q.other.width > 0.0), floor, slopes, redo)
    if slopes:
        add_window_motion(speeds, slopes)
    return where(wanted & is_nan(q.other.width), NAN, log)


cdef double next_window_mark(const Query* q, int i, double t) noexcept nogil:
    return next_mark_of_curve(&q.readout.curves, lane(given_in(q, CURVE), i), t)


cdef class MovingWindow(AnyReadout):
    """The operand `curve` numbers its curves."""

    cdef object arrays  # kept alive

    def __cinit__(self, curves):
        cdef Readout* r = &self.record
        self.arrays = point_at_curves(&r.curves, curves, 2)
        r.exits, r.window_at, r.next_mark = exits_in_moving_window, moving_window_at, next_window_mark
        r.tolerance, r.moves, r.is_lively, r.has_corners = MOVING_TOLERANCE, True, curves.is_lively, curves.has_corners
