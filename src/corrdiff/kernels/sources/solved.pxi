# uses wedge/problem, chain/source, shift/solutions, shift/shifted
#
# The source for a process with a shift: what _solver/ has found, as shift/ reads it.


cdef double next_solved_mark(const Query* q, double t) noexcept nogil:
    cdef const Solution* s = solution_in(q, 0)
    cdef int i
    for i in range(s.mark_count):
        if s.marks[i] > t:
            return s.marks[i]
    return INFINITY


cdef double last_solved_exit(const Query* q) noexcept nogil:
    return solution_in(q, 0).closes


cdef Displacement shift_at(const Query* q, vec t) noexcept nogil:
    cdef Displacement moved = Displacement(splat(0.0), splat(0.0), splat(0.0))
    cdef Place place
    cdef int i
    for i in range(LANES):
        if 0.0 < lane(t, i) < INFINITY:
            find_place(q, i, lane(t, i), &place)
            set_lane(&moved.own, i, place.shift[0])
            set_lane(&moved.both, i, place.shift[0] + place.shift[1])
            set_lane(&moved.speed, i, place.speed[0] + place.speed[1])
    return moved


cdef class Solutions(AnySource):
    """The operand `solution` numbers them."""

    # Of the process's parameters, those by which it gives slopes. The others would need a new solve.
    WITH_SLOPES = ("drift", "drift_sd")

    cdef Solution* items
    cdef object arrays  # kept alive

    def __cinit__(self, list solved not None):
        cdef Py_ssize_t j
        self.items, self.arrays = <Solution*>calloc(len(solved) + 1, sizeof(Solution)), tuple(solved)
        if not self.items:
            raise MemoryError
        for j in range(len(solved)):
            point_at_arrays(&self.items[j], solved[j])
        self.record = Source(
            exits=shifted_exit, exits_at=shifted_exit_at, quick_blurred=NULL, positions=shifted_density,
            survival=shifted_survival, quick_survival=NULL, next_mark=next_solved_mark, last_exit=last_solved_exit,
            displacement=shift_at, solutions=self.items, tolerance=self.items[0].tolerance, is_steady=False,
            is_endless=False,
        )

    def __dealloc__(self):
        free(self.items)


cdef int point_at_arrays(Solution* s, object solved) except -1:
    cdef const double[:, ::1] spans = solved.spans
    cdef const double[:, :, ::1] shifts = solved.shifts
    cdef const double[:, :, :, ::1] fluxes = solved.fluxes, bridges = solved.bridges
    cdef const double[::1] marks = solved.marks
    s.panels, s.orders = shifts.shape[0], shifts.shape[1]
    s.flux_terms, s.bridge_terms = fluxes.shape[3], bridges.shape[3]
    s.is_separate, s.mark_count = bridges.shape[2] == 2, marks.shape[0]
    if not (
        solved.spans.shape == (s.panels, sizeof(Span) // sizeof(double)) and shifts.shape[2] == 2
        and solved.fluxes.shape[:3] == (2, s.panels, s.orders) and solved.bridges.shape[:2] == (s.panels, s.orders)
        and bridges.shape[2] in (2, s.bridge_terms) and 2 <= s.orders <= MOST_ORDERS
        and max(s.flux_terms, s.bridge_terms) <= MOST_TERMS and min(s.panels, s.flux_terms, s.mark_count) > 0
    ):
        raise ValueError("a solution's arrays do not go together")
    s.spans, s.shifts, s.marks = <const Span*>&spans[0, 0], &shifts[0, 0, 0], &marks[0]
    s.fluxes, s.bridges = &fluxes[0, 0, 0, 0], &bridges[0, 0, 0, 0]
    s.fine, s.stretch, s.floors = solved.fine, solved.stretch, solved.floors
    s.power, s.tolerance, s.ends, s.closes = solved.power, solved.tolerance, marks[s.mark_count - 1], solved.closes
    return 0
