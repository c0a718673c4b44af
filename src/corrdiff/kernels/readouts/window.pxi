# uses wedge/wedge, wedge/problem, chain/readout, exit/varied_start, exit/start_pieces, exit/reported
#
# The readout of a loser that ended in a fixed window, q.other. If that is whole, nothing was reported.


cdef vec exits_in_window(
    const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes, mask* redo
) noexcept nogil:
    if any_lane(starts_vary(&q.problem)):
        return over_starts(exit_quantity, AT_EXIT, w, q, wanted & (q.problem.frame.own < INFINITY), floor, slopes)
    return q.source.exits(w, q, wanted, floor, slopes, redo)


cdef Window fixed_window_at(const Query* q, vec t, vec* speeds) noexcept nogil:
    if speeds:
        speeds[0] = speeds[1] = splat(0.0)
    return q.other


cdef double no_window_mark(const Query* q, int i, double t) noexcept nogil:
    return INFINITY


cdef Readout FIXED_WINDOW  # its other fields are 0
FIXED_WINDOW.exits, FIXED_WINDOW.window_at, FIXED_WINDOW.next_mark = exits_in_window, fixed_window_at, no_window_mark


cdef inline void forget_report(Query* q) noexcept nogil:
    q.readout, q.other = &FIXED_WINDOW, whole_window()


cdef inline void forget_window(Query* q) noexcept nogil:
    """A blur stays."""
    if not q.readout.blur_at:
        forget_report(q)
