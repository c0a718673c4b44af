# Curves: functions of time that Python has read into Chebyshev polynomials on panels (_arguments/curves.py).
#
# A curve is NaN outside the span that was read, unless it ends in a straight line that goes on for ever. Its marks are
# the times at which an integral over it must be cut.

cdef struct CurvePanel:  # it holds its beginning, and not its end
    double begins, ends
    double next_mark  # the first from its end on. The end of the span is one, and an endless line has inf.

cdef struct Curves:
    int orders
    int64_t root_bits, root_offset  # the first cuts of a span lie this offset past multiples of 2^root_bits floats
    double below, above  # the factors by which a span's first and last values hold beyond its ends
    const int64_t* first_panels  # of each curve, and one past the last
    const CurvePanel* panels
    const double* terms  # [panel][order][column]


cdef inline Py_ssize_t panel_at(const Curves* curves, double number, double t) noexcept nogil:
    """The nearest. A float's bits rise with its log, so they tell the panel unless an earlier one was split."""
    cdef Py_ssize_t panel = curves.first_panels[<Py_ssize_t>number], middle
    cdef Py_ssize_t last = curves.first_panels[<Py_ssize_t>number + 1] - 1
    cdef int64_t way = (<int64_t*>&t)[0] - (<const int64_t*>&curves.panels[panel].begins)[0]
    panel = min(panel + (max(way - curves.root_offset, 0) >> curves.root_bits), last)
    while t >= curves.panels[panel].ends and panel < last:
        middle = (panel + last + 1) // 2
        panel, last = (middle, last) if t >= curves.panels[middle].begins else (panel, middle - 1)
    return panel


cdef double next_mark_of_curve(const Curves* curves, double number, double t) noexcept nogil:
    cdef const CurvePanel* panel = &curves.panels[panel_at(curves, number, t)]
    cdef double end = curves.panels[curves.first_panels[<Py_ssize_t>number + 1] - 1].ends
    if t < panel.begins * curves.below:
        return panel.begins * curves.below
    if panel.next_mark < end or panel.next_mark == INFINITY:
        return panel.next_mark
    return end * curves.above if t < end * curves.above else INFINITY


cdef inline void curves_at(
    const Curves* curves, int columns, vec numbers, vec t, vec* values, vec* rates
) noexcept nogil:
    """A value for each of the curves' columns, and its derivative by time unless `rates` is NULL."""
    cdef const double* terms[LANES]
    cdef const double* panels[LANES]
    cdef Py_ssize_t panel
    cdef int i, j, k
    for i in range(LANES):
        panel = panel_at(curves, lane(numbers, i), lane(t, i))
        terms[i], panels[i] = curves.terms + panel * curves.orders * columns, &curves.panels[panel].begins
    cdef vec begins = load_scattered(panels, 0), ends = load_scattered(panels, 1), per_width = recip(ends - begins)
    cdef vec place = ((t - begins) - (ends - t)) * per_width, x = clamp(place, -1.001, 1.001)
    cdef vec basis = x, before = splat(1.0)
    cdef vec rate = 2.0 * per_width, rate_before = splat(0.0), term
    cdef mask inside = (t >= begins * curves.below) & (t <= ends * curves.above)
    for j in range(columns):
        values[j] = where(inside, load_scattered(terms, j), NAN)
        if rates:
            rates[j] = splat(0.0)
    if not all_lanes(inside):
        inside = load_scattered(panels, 2) == INFINITY
        for j in range(columns):
            term = load_scattered(terms, columns + j)
            values[j] = where(inside, load_scattered(terms, j) + where(term != 0.0, term * (place - x), 0.0), values[j])
    for k in range(1, curves.orders):
        for j in range(columns):
            term = load_scattered(terms, k * columns + j)
            values[j] += term * basis
            if rates:
                rates[j] += term * rate
        rate, rate_before = (4.0 * per_width * basis - rate_before) + 2.0 * x * rate, rate
        basis, before = 2.0 * x * basis - before, basis


cdef object point_at_curves(Curves* curves, object read, int columns):
    """Returns the arrays, which the caller must keep alive."""
    cdef const int64_t[::1] first_panels = read.first_panels
    cdef const double[:, ::1] panels = read.panels
    cdef const double[:, :, ::1] terms = read.terms
    cdef Py_ssize_t count = read.first_panels[first_panels.shape[0] - 1]
    cdef bint is_whole_grid = read.panels.shape == (count, 3) and read.terms.shape[::2] == (count, columns)
    if not (count and is_whole_grid and terms.shape[1] > 1):
        raise ValueError("the curves' arrays do not go together")
    curves.orders, curves.terms = terms.shape[1], &terms[0, 0, 0]
    curves.first_panels, curves.panels = &first_panels[0], <const CurvePanel*>&panels[0, 0]
    curves.below, curves.above = 1.0 / read.slack, read.slack
    curves.root_bits, curves.root_offset = read.root_bits, read.root_offset
    return read
