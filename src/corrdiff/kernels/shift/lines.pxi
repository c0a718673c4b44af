# uses simd/vector_maths, strip/course, strip/elements, strip/step, strip/record, shift/solved
#
# Reading the bridge factor B of a strip or of a lone bound, as strip/march.pxi has recorded it.

cdef struct Section:  # B at one time, against the distance from the first of its bounds
    int count, middle  # of its elements. With none, B is as `pulls` have it.
    double pulls[2]  # over the time
    double width, log_scale, log_noise
    Element elements[MOST_ELEMENTS]


cdef inline const Leg* leg_at(const Record* line, double t) noexcept nogil:
    """A leg holds its end, and not its beginning."""
    cdef const Leg* leg = line.legs
    cdef int count = line.count, half
    while count > 1:
        half = count // 2
        leg += half if leg[half].begins < t else 0
        count -= half
    return leg


cdef inline bint is_still_steady(const Record* line, double t) noexcept nogil:
    return t <= (line.legs.begins if line.count else line.ends)


cdef inline double place_on_leg(const Leg* leg, double t) noexcept nogil:
    return min((libm.sqrt(t - leg.origin) - leg.first_root) * leg.per_half_width - 1.0, 1.0)


cdef double log_way_round(const Track* track, int axis, double t) noexcept nogil:
    """A ceiling on log B at this bound: the paths must at least go round the point that is most in their way."""
    cdef const Course* course = track.course
    cdef Offsets last = offsets_at(track, t), then
    cdef double worst = 0.0, s, travel = course.start[axis] - last.moved[axis], miss
    cdef int piece, j
    for piece in range(piece_at(track, t)):
        s = track.breaks[piece + 1]
        then = offsets_on(track, piece, s)
        for j in range(2):
            miss = course.start[j] - then.moved[j] - s * (travel / t if j == axis else course.closing - travel / t)
            if miss < 0.0 and (j == axis or course.lone < 0.0):
                worst = max(worst, 0.5 * miss * miss * t / (s * (t - s)))
    return -worst


cdef double log_flux_in_doubt(
    const Solved* solved, const Track* track, const Record* line, int axis, double t
) noexcept nogil:
    """As low as can be argued for, so that no optimiser is drawn to it.

    Noise can only be too high. But where the march gave up, the truth may be higher, and so the probe is.
    """
    cdef double known = min(t, line.ends), log = 0.0
    cdef Offsets now = offsets_at(track, t), then = offsets_at(track, known)
    cdef const Leg* leg = leg_at(line, known)
    note_doubt(solved)
    if solved.is_probe:
        return 3.0 + 0.9 * min(line.log_top, log_way_round(track, axis, t)) if t > line.ends else -INFINITY
    if line.count:
        log = series_in_time(leg.log_fluxes[axis], place_on_leg(leg, known))[0]
    if track.course.lone < 0.0 and log < 0.0:  # as bounds meet, the log goes as one over the width
        log *= max(width_of(track.course, &then, known) / max(width_of(track.course, &now, t), 1e-100), 1.0)
    return min(log, log_way_round(track, axis, t))


cdef (double, double) marched_flux(const Solved* solved, const Track* track, int axis, double t) noexcept nogil:
    """The log of B's slope off this bound, and its derivative by time. Past t_max it stays level."""
    cdef const Course* course = track.course
    cdef const Record* line
    cdef Offsets at
    cdef double log, rate
    if course.lone == 1 - axis:  # the far bound. Nothing tells how much the near one stands in the way of it.
        if course.excess[axis] < INFINITY:
            note_doubt(solved)
        log = libm.log(2.0 * (course.start[axis] + course.excess[axis]))
        return -INFINITY if solved.is_probe or log == INFINITY else log, 0.0
    line = line_of(solved, track, False, t)
    if not (line and t < line.closes):
        return -INFINITY, 0.0
    if is_still_steady(line, t):
        at = offsets_at(track, t)
        return libm.log(2.0 * max(pull_of(course, &at, axis, t), 0.0)), 0.0
    cdef const Leg* leg = leg_at(line, t)
    if t > line.ends or leg.is_doubtful[axis]:
        return log_flux_in_doubt(solved, track, line, axis, t), 0.0
    log, rate = series_in_time(leg.log_fluxes[axis], place_on_leg(leg, t))
    return log, 0.5 * rate * leg.per_half_width / libm.sqrt(t - leg.origin) if t <= track.t_max else 0.0


cdef double next_leg_mark(const Record* line, double t) noexcept nogil:
    """Every few legs, which follow the shift's features."""
    cdef int number = leg_at(line, t) - line.legs
    while number < line.count and not (number % 4 == 2 and line.legs[number].begins > t):
        number += 1
    return line.legs[number].begins if number < line.count else line.ends if line.ends > t else INFINITY


cdef void take_section(const Solved* solved, const Track* track, double t, Section* section) noexcept nogil:
    cdef const Record* line = line_of(solved, track, True, t)
    cdef int axis = track.course.lone == 1.0, j, k
    cdef Offsets at = offsets_at(track, t)
    section.count, section.log_scale, section.log_noise = 0, 0.0, -INFINITY
    section.width = width_of(track.course, &at, t) if track.course.lone < 0.0 else INFINITY
    for j in range(2):
        section.pulls[j] = pull_of(track.course, &at, j ^ axis, t) / t
    if track.course.lone >= 0.0:
        section.pulls[1] = INFINITY
    if not (line and t < line.closes):
        section.log_scale = -INFINITY
    elif t > line.ends:
        section.log_scale = log_flux_in_doubt(solved, track, line, axis, t)
        section.pulls[0] = section.pulls[1] = INFINITY
    if section.log_scale == -INFINITY or t > line.ends or is_still_steady(line, t):
        return
    cdef const Leg* leg = leg_at(line, t)
    cdef const Still* still = line.stills + leg.first_still
    cdef double x = place_on_leg(leg, t)
    section.count, section.middle, section.log_noise = leg.count, leg.middle, leg.log_noise
    section.log_scale = series_in_time(still.terms, x)[0]
    for j in range(leg.count):
        for k in range(1 + MODES):
            still += 1
            (&section.elements[j].width)[k] = series_in_time(still.terms, x)[0]


cdef vec log_across(const Solved* solved, const Section* section, vec near, vec far) noexcept nogil:
    """Log B at these distances from the first bound and from the second. Each half is measured from its own end."""
    cdef vec value = splat(1.0), place, left
    cdef mask is_within, is_half
    cdef const Element* each
    cdef int side, j, number
    if not section.count:
        value = vexpm1(-2.0 * section.pulls[0] * near) * vexpm1(-2.0 * section.pulls[1] * far)
    for side in range(2 if section.count else 0):
        left = far if side else near
        is_half = left <= (splat(INFINITY) if section.middle >= 0 else vmin(near, far))
        for number in range(section.count):
            j = section.count - 1 - number if side else number
            each = &section.elements[j]
            if j == section.middle or not any_lane(is_half):
                break
            is_within = is_half & (left <= (each.width if number + 1 < section.count else INFINITY))
            if any_lane(is_within):
                place = clamp(left * (1.0 / each.width), 0.0, 1.0)
                place = shape_at(each.shape, 1.0 - place, place) if side else shape_at(each.shape, place, 1.0 - place)
                value = where(is_within, place, value)
            is_half, left = is_half ^ is_within, left - each.width
    value = where((near > 0.0) & (far > 0.0), vlog(vabs(value)) + section.log_scale, -INFINITY)
    is_within = (value < section.log_noise) & (value > -INFINITY)
    if any_lane(is_within):
        note_doubt(solved)
    return where(is_within, -INFINITY, value) if solved.is_probe else value
