# uses wedge/wedge, wedge/problem, chain/source, strip/course, strip/blocks, strip/elements, strip/step, strip/record
# uses strip/stages, shift/solved, shift/lines, shift/planes, shift/exits, shift/positions, shift/blend
#
# The source for a process with a shift, as shift/ reads it.

cdef int64_t last_serial = 0


cdef int64_t new_serial():
    global last_serial
    last_serial += 1
    return last_serial


cdef vec solved_exits(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes, mask* redo) noexcept nogil:
    if blends_fluxes(solved_for(q)):
        return shifted_exit(w, q, wanted, floor, slopes)
    return blended(shifted_exit, w, q, wanted, floor, slopes)


cdef vec solved_exits_at(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    if blends_fluxes(solved_for(q)):
        return shifted_exit_at(w, q, wanted, floor, slopes)
    return blended(shifted_exit_at, w, q, wanted, floor, slopes)


cdef vec solved_positions(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    return blended(shifted_density, w, q, wanted, floor, slopes)


cdef vec solved_marginals(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    return blended(shifted_marginal, w, q, wanted, floor, slopes)


cdef vec solved_masses(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    return blended(shifted_mass, w, q, wanted, floor, slopes)


cdef double next_solved_kink(const Query* q, double t) noexcept nogil:
    cdef Track track = track_in(q, 0)
    return kink_after(&track, t)


cdef double next_solved_mark(const Query* q, double t) noexcept nogil:
    cdef const Solved* solved = solved_for(q)
    cdef Track track = track_in(q, 0)
    cdef double mark = min(kink_after(&track, t), track.t_max if t < track.t_max else INFINITY)
    cdef const Plane* plane
    cdef const Record* line
    cdef int i
    if track.course.plane >= 0.0:
        plane = plane_of(solved, track.course)
        for i in range(plane.mark_count):
            if plane.marks[i] > t:
                return plane.marks[i]
    elif not is_staged(solved, track.course):
        line = line_of(solved, &track, False, t)
        return min(mark, next_leg_mark(line, t)) if line else mark
    return mark


cdef double last_solved_exit(const Query* q) noexcept nogil:
    """Of a blend's nodes, the first or the last has the widest strip."""
    cdef const Solved* solved = solved_for(q)
    cdef Track track = track_in(q, 0)
    if track.course.plane >= 0.0 or track.course.lone >= 0.0:
        return INFINITY if track.course.excess[<int>first(q.own_axis)] < INFINITY else 0.0
    cdef const Record* line = <Record*>published(<void**>&solved.kept.lines[2 * <Py_ssize_t>first(q.solution)])
    cdef double closes = line.closes if line else closing_time(&track)
    track.course += blend_size(solved) - 1
    return max(closes, closing_time(&track)) if closes < INFINITY else closes


cdef Displacement shift_at(const Query* q, vec t) noexcept nogil:
    cdef Displacement moved = Displacement(splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    cdef Track track
    cdef Offsets at
    cdef int i, own
    for i in range(LANES):
        if 0.0 < lane(t, i) < INFINITY:
            track, own = track_in(q, i), <int>lane(q.own_axis, i)
            at = offsets_at(&track, lane(t, i))
            set_lane(&moved.own, i, at.moved[own])
            set_lane(&moved.other, i, at.moved[1 - own])
            set_lane(&moved.own_speed, i, at.speed[own])
            set_lane(&moved.other_speed, i, at.speed[1 - own])
    return moved


STRIP_SIZES = STAGES, MODES, COARSE_HALF, FINE_HALF


def set_strip_bases(const double[::1] in_time, const double[::1] in_space, const double[::1] of_stages):
    """From _solver/bases.py, before any solve."""
    sizes = in_time.nbytes, in_space.nbytes, of_stages.nbytes
    if sizes != (sizeof(time_basis), sizeof(element_basis), sizeof(stage_bases)):
        raise ValueError("the bases do not fit their structs")
    memcpy(&time_basis, &in_time[0], sizeof(time_basis))
    memcpy(&element_basis, &in_space[0], sizeof(element_basis))
    memcpy(stage_bases, &of_stages[0], sizeof(stage_bases))


cdef class Solutions:
    """The courses of a process with a shift, and those of their solutions that are known."""

    # Of the process's parameters, those by which it gives slopes. The others would need a new solve.
    WITH_SLOPES = ("drift", "drift_sd", "drift_rho")

    cdef Solved solved
    cdef Store kept
    cdef Py_ssize_t count
    cdef double smoothness
    cdef object arrays  # kept alive

    def __cinit__(
        self, shifts, const double[:, ::1] courses, list planes not None, double tolerance, double smoothness,
        bint by_stages=False, tuple nodes not None=(1, 1),
    ):
        cdef Solved* solved = &self.solved
        cdef Py_ssize_t j
        self.arrays, self.smoothness, self.kept.serial = (shifts, courses, tuple(planes)), smoothness, new_serial()
        self.kept.lines = <Record**>calloc(2 * courses.shape[0] + 1, sizeof(Record*))
        solved.planes = calloc(len(planes) + 1, sizeof(Plane))
        if not (self.kept.lines and solved.planes):
            raise MemoryError
        if not (courses.shape[0] and courses.shape[1] * sizeof(double) == sizeof(Course)):
            raise ValueError("the courses do not fit their struct")
        if max(nodes) > MOST_BLENDED or 2 * LANES * (nodes[0] * nodes[1] + 2) > MEMO_SIZE:
            raise ValueError("the starts have too many nodes")
        for j in range(len(planes)):
            point_at_plane(<Plane*>solved.planes + j, planes[j])
        point_at_shifts(&solved.shifts, shifts)
        self.count, solved.courses, solved.kept = courses.shape[0], <const Course*>&courses[0, 0], &self.kept
        solved.tolerance, solved.by_stages, solved.has_planes = tolerance, by_stages, bool(planes)
        solved.nodes[0], solved.nodes[1] = nodes

    def __dealloc__(self):
        cdef Py_ssize_t j
        for j in range(2 * self.count):
            free_line(self.kept.lines[j])
        free(self.kept.lines)
        free(<void*>self.solved.planes)


cdef class SolvedSource(AnySource):
    """For one call, whose doubts it notes."""

    cdef Solved solved
    cdef Solutions solutions  # kept alive
    cdef readonly int64_t has_doubted

    def __cinit__(self, Solutions solutions not None, bint is_blend_rough=False, bint is_probe=False):
        cdef bint has_two_draws = min(solutions.solved.nodes[0], solutions.solved.nodes[1]) > 1
        cdef int start_nodes = (9 if is_probe else 12) * has_two_draws
        self.solutions, self.solved = solutions, solutions.solved
        self.solved.is_blend_rough, self.solved.is_probe = is_blend_rough, is_probe
        self.solved.has_doubted, self.solved.call = &self.has_doubted, new_serial()
        self.record = Source(
            exits=solved_exits, exits_at=solved_exits_at, quick_blurred=NULL, positions=solved_positions,
            marginals=solved_marginals, masses=solved_masses, survival=solved_masses, quick_survival=NULL,
            last_exit=last_solved_exit, next_mark=next_solved_mark, next_kink=next_solved_kink, displacement=shift_at,
            plain_exits=NULL, turn_to=NULL, winners=2, solutions=&self.solved, tolerance=solutions.smoothness,
            start_nodes=start_nodes, horizon=self.solved.shifts.t_max, is_steady=False, is_dear=True,
        )


cdef int point_at_shifts(Shifts* shifts, object read) except -1:
    cdef const int64_t[::1] firsts = read.firsts
    cdef const double[::1] breaks = read.breaks
    cdef const double[:, :, ::1] terms = read.terms
    cdef const unsigned char[::1] kinks = read.is_kink.view("u1")
    cdef Py_ssize_t count = read.firsts[firsts.shape[0] - 1]
    if not (
        0 < count == terms.shape[0] == kinks.shape[0] == breaks.shape[0] + 1 - firsts.shape[0]
        and terms.shape[1] >= terms.shape[2] == 2
    ):
        raise ValueError("the shifts' arrays do not go together")
    shifts[0] = Shifts(terms.shape[1], &firsts[0], &breaks[0], &terms[0, 0, 0], &kinks[0], read.t_max)
    return 0


cdef int point_at_plane(Plane* s, object solved) except -1:
    cdef const double[:, ::1] spans = solved.spans
    cdef const double[:, :, :, ::1] fluxes = solved.fluxes, bridges = solved.bridges
    cdef const double[::1] marks = solved.marks
    s.panels, s.orders, s.mark_count = bridges.shape[0], bridges.shape[1], marks.shape[0]
    s.flux_terms, s.bridge_terms = fluxes.shape[3], bridges.shape[3]
    if not (
        solved.spans.shape == (s.panels, sizeof(Span) // sizeof(double))
        and solved.fluxes.shape[:3] == (2, s.panels, s.orders) and bridges.shape[2] == s.bridge_terms
        and 2 <= s.orders <= MOST_ORDERS and max(s.flux_terms, s.bridge_terms) <= MOST_TERMS
        and min(s.panels, s.flux_terms, s.mark_count) > 0
    ):
        raise ValueError("a solution's arrays do not go together")
    s.spans, s.marks = <const Span*>&spans[0, 0], &marks[0]
    s.fluxes, s.bridges = &fluxes[0, 0, 0, 0], &bridges[0, 0, 0, 0]
    s.fine, s.stretch, s.power = solved.fine, solved.stretch, solved.power
    s.floors, s.noises = solved.floors, solved.noises
    return 0
