# uses system/system, shift/solutions
#
# The solver's arrays, as the kernels' Solutions.


cdef class Solutions:
    """Of _solver/solver.py. The operand `solution` numbers them."""

    cdef Solution* items
    cdef object arrays  # kept alive

    def __cinit__(self, list solved not None):
        cdef Py_ssize_t j
        self.items, self.arrays = <Solution*>calloc(len(solved) + 1, sizeof(Solution)), tuple(solved)
        if not self.items:
            raise MemoryError
        for j in range(len(solved)):
            point_at_arrays(&self.items[j], solved[j])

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
