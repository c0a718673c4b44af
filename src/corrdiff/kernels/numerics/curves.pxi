# uses system/system, simd/lanes
#
# Curves: functions of time that Python has read into Chebyshev polynomials on panels (_arguments/curves.py).
#
# A curve is NaN outside the span that was read. Its marks are the times at which an integral over it must be cut.

cdef struct CurvePanel:  # it holds its beginning, and not its end
    double begins, ends
    double next_mark  # the first from its end on. The end of the span is one.

cdef struct Curves:
    int columns, orders
    double below, above  # the factors by which a span's first and last values hold beyond its ends
    const int64_t* first_panels  # of each curve, and one past the last
    const CurvePanel* panels
    const double* terms  # [panel][column][order]


cdef inline Py_ssize_t panel_at(const Curves* curves, double number, double t) noexcept nogil:
    """The nearest. The search has no branch to mispredict."""
    cdef Py_ssize_t panel = curves.first_panels[<Py_ssize_t>number], half
    cdef Py_ssize_t count = curves.first_panels[<Py_ssize_t>number + 1] - panel
    while count > 1:
        half = count >> 1
        panel, count = panel + half * (curves.panels[panel + half].begins <= t), count - half
    return panel


cdef double next_mark_of_curve(const Curves* curves, double number, double t) noexcept nogil:
    cdef const CurvePanel* panel = &curves.panels[panel_at(curves, number, t)]
    cdef double end = curves.panels[curves.first_panels[<Py_ssize_t>number + 1] - 1].ends
    if t < panel.begins * curves.below:
        return panel.begins * curves.below
    if panel.next_mark < end:
        return panel.next_mark
    return end * curves.above if t < end * curves.above else INFINITY


cdef inline void curves_at(const Curves* curves, vec numbers, vec t, vec* values, vec* rates) noexcept nogil:
    """A value for each column, and its derivative by time unless `rates` is NULL, by Clenshaw's recurrence."""
    cdef const double* terms[LANES]
    cdef vec begins = t, ends = t, term = t, last, before, last_rate, rate_before
    cdef Py_ssize_t panel
    cdef int i, j, k
    for i in range(LANES):
        panel = panel_at(curves, lane(numbers, i), lane(t, i))
        terms[i] = curves.terms + panel * curves.columns * curves.orders
        set_lane(&begins, i, curves.panels[panel].begins)
        set_lane(&ends, i, curves.panels[panel].ends)
    cdef mask inside = (t >= begins * curves.below) & (t <= ends * curves.above)
    cdef vec x = clamp(((t - begins) - (ends - t)) / (ends - begins), -1.001, 1.001)
    for j in range(curves.columns):
        last = before = last_rate = rate_before = splat(0.0)
        for k in range(curves.orders - 1, -1, -1):
            for i in range(LANES):
                set_lane(&term, i, terms[i][j * curves.orders + k])
            if not k:
                break
            if rates:
                last_rate, rate_before = (2.0 * last - rate_before) + 2.0 * x * last_rate, last_rate
            last, before = (term - before) + 2.0 * x * last, last
        values[j] = where(inside, term + (x * last - before), NAN)
        if rates:
            rates[j] = 2.0 * (last + x * last_rate - rate_before) / (ends - begins)


cdef object point_at_curves(Curves* curves, object read):
    """Returns the arrays, which the caller must keep alive."""
    cdef const int64_t[::1] first_panels = read.first_panels
    cdef const double[:, ::1] panels = read.panels
    cdef const double[:, :, ::1] terms = read.terms
    if not (read.panels.shape == (terms.shape[0], 3) and 0 < first_panels[first_panels.shape[0] - 1] == terms.shape[0]):
        raise ValueError("the curves' arrays do not go together")
    curves.columns, curves.orders, curves.terms = terms.shape[1], terms.shape[2], &terms[0, 0, 0]
    curves.first_panels, curves.panels = &first_panels[0], <const CurvePanel*>&panels[0, 0]
    curves.below, curves.above = 1.0 / read.slack, read.slack
    return read
