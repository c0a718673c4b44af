# Shifts as Python has read them (_arguments/shift.py), and the course that the bounds take under one of them.
#
# A shift is a Chebyshev series on each of its pieces. Past the last, it runs straight on.

cdef enum:
    CLOSING_SAMPLES = 16  # times on a piece at which to look whether a strip's bounds have met

cdef struct Shifts:
    int orders
    const int64_t* firsts  # each shift's first piece, and one past the last
    const double* breaks  # the pieces' beginnings, and after each shift's pieces its end
    const double* terms  # [piece][order][coordinate], in the user's units
    const unsigned char* kinks  # whether a piece begins with one
    double t_max

cdef struct Course:  # all that a bridge factor depends on, in the standard problem. Python passes it as a row.
    double shift  # its number
    double start[2]
    double gain[2]  # from the shift's units
    double closing  # on a strip, the sum of the drifts
    double excess[2]  # how much farther off a bound truly is, if it is out of reach
    double lone  # the coordinate whose bound alone is within reach, or -1
    double plane  # the number of its solution in the plane, or -1

cdef struct Track:  # a course with its shift's pieces
    const Course* course
    int orders, count
    const double* breaks
    const double* terms
    const unsigned char* kinks
    double t_max

cdef struct Offsets:  # of the two bounds by the shift, inwards
    double moved[2]
    double speed[2]


cdef inline Track track_of(const Shifts* shifts, const Course* course) noexcept nogil:
    cdef Py_ssize_t number = <Py_ssize_t>course.shift, piece = shifts.firsts[number]
    return Track(
        course, shifts.orders, shifts.firsts[number + 1] - piece, shifts.breaks + piece + number,
        shifts.terms + 2 * shifts.orders * piece, shifts.kinks + piece, shifts.t_max,
    )


cdef inline int piece_at(const Track* track, double t) noexcept nogil:
    """A piece holds its end, and not its beginning."""
    cdef int lo = 0, count = track.count, half
    while count > 1:
        half = count // 2
        lo += half if track.breaks[lo + half] < t else 0
        count -= half
    return lo


cdef inline Offsets offsets_on(const Track* track, int piece, double t) noexcept nogil:
    cdef const double* terms = track.terms + 2 * track.orders * piece
    cdef double begins = track.breaks[piece], ends = track.breaks[piece + 1], pace = 2.0 / (ends - begins)
    cdef double x = min((t - begins) * pace - 1.0, 1.0), basis = x, before = 1.0, rate = pace, rate_before = 0.0
    cdef Offsets at
    cdef int j, k
    for j in range(2):
        at.moved[j], at.speed[j] = terms[j], 0.0
    for k in range(1, track.orders):
        for j in range(2):
            at.moved[j] += terms[2 * k + j] * basis
            at.speed[j] += terms[2 * k + j] * rate
        rate, rate_before = (2.0 * pace * basis - rate_before) + 2.0 * x * rate, rate
        basis, before = 2.0 * x * basis - before, basis
    for j in range(2):
        at.moved[j] = (at.moved[j] + at.speed[j] * max(t - ends, 0.0)) * track.course.gain[j]
        at.speed[j] *= track.course.gain[j]
    return at


cdef Offsets offsets_at(const Track* track, double t) noexcept nogil:
    return offsets_on(track, piece_at(track, t), t)


cdef inline double pull_of(const Course* course, const Offsets* at, int axis, double t) noexcept nogil:
    """The starting distance of the straight bound that touches this one at t."""
    return course.start[axis] - at.moved[axis] + t * at.speed[axis]


cdef inline double width_of(const Course* course, const Offsets* at, double t) noexcept nogil:
    """Of a strip."""
    return (course.start[0] - at.moved[0]) + (course.start[1] - at.moved[1]) - course.closing * t


cdef int next_kink(const Track* track, int piece) noexcept nogil:
    """The first later piece that begins with one, or else the number of pieces."""
    piece += 1
    while piece < track.count and not track.kinks[piece]:
        piece += 1
    return piece


cdef double kink_after(const Track* track, double t) noexcept nogil:
    cdef int piece = next_kink(track, piece_at(track, t))
    if piece < track.count and not track.breaks[piece] > t:
        piece = next_kink(track, piece)
    return track.breaks[piece] if piece < track.count else INFINITY


cdef inline bint may_close_on(const Track* track, int piece, double ends) noexcept nogil:
    cdef const Course* course = track.course
    cdef const double* terms = track.terms + 2 * track.orders * piece
    cdef double least = course.start[0] + course.start[1] - course.gain[0] * terms[0] - course.gain[1] * terms[1]
    cdef int k
    for k in range(1, track.orders):
        least -= libm.fabs(course.gain[0] * terms[2 * k] + course.gain[1] * terms[2 * k + 1])
    return ends > track.breaks[piece + 1] or least <= course.closing * (ends if course.closing > 0.0 else 0.0)


cdef inline bint has_closed(const Track* track, int piece, double t) noexcept nogil:
    cdef Offsets at = offsets_on(track, piece, t)
    return width_of(track.course, &at, t) <= 0.0


cdef double closing_time(const Track* track) noexcept nogil:
    """When a strip's bounds first meet, or inf if they do not by t_max."""
    cdef int samples = CLOSING_SAMPLES if track.orders > 2 else 1, piece, i
    cdef double lo, hi, ends, middle
    for piece in range(track.count):
        hi, ends = track.breaks[piece], track.breaks[piece + 1] if piece + 1 < track.count else track.t_max
        for i in range(samples if may_close_on(track, piece, ends) else 0):
            lo, hi = hi, hi + (ends - hi) / (samples - i)
            if has_closed(track, piece, hi):
                while hi - lo > 4e-16 * hi:
                    middle = 0.5 * (lo + hi)
                    lo, hi = (lo, middle) if has_closed(track, piece, middle) else (middle, hi)
                return hi
    return INFINITY
