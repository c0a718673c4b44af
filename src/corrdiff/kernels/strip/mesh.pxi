# uses simd/vector_maths, strip/course, strip/blocks, strip/elements, strip/panel, strip/step, strip/errors
#
# The elements of a march between its panels: how they begin, and how they are split, joined and added at a kink.

cdef extern from *:
    const double DEEPEST_FLOOR "1e-290"
    const double STEADY_PULL "1e6"  # while pull^2 / t exceeds this, B is that of the straight bound


cdef bint is_steady_on(const Present* strip, int piece, double t) noexcept nogil:
    cdef Offsets at = offsets_on(&strip.track, piece, t)
    cdef double pull
    cdef int j
    for j in range(2 - strip.is_lone):
        pull = pull_of(strip.track.course, &at, strip.axes[j], t)
        if not pull * libm.fabs(pull) > STEADY_PULL * t:
            return False
    return strip.is_lone or width_of(strip.track.course, &at, t) * pull > 1e3 * t


cdef double first_time(const Present* strip, double closes) noexcept nogil:
    """Up to which B is steady."""
    cdef const Track* track = &strip.track
    cdef double nearest = min(track.course.start[strip.axes[0]], track.course.start[strip.axes[1 - strip.is_lone]])
    cdef double t = min(0.1 * nearest * nearest / STEADY_PULL, 0.25 * min(kink_after(track, 0.0), track.t_max, closes))
    cdef int piece = 0
    while piece < track.count and track.breaks[piece] < t and t > 1e-140:
        if is_steady_on(strip, piece, min(t, track.breaks[piece + 1])):
            piece += 1
        else:
            t, piece = 0.25 * min(t, track.breaks[piece + 1]), 0
    return t


cdef void begin_strip(Present* strip, double t) noexcept nogil:
    """Beside each bound B = 1 - exp(-2 pull e), which gets two elements."""
    cdef Offsets at = offsets_at(&strip.track, t)
    cdef double values[MODES]
    cdef double pull
    cdef vec place
    cdef Element* each
    cdef int j, k, v
    strip.t, strip.log_scale, strip.fall, strip.floor, strip.count = t, 0.0, 0.0, DEEPEST_FLOOR, 5 - 2 * strip.is_lone
    for j in range(2 - strip.is_lone):
        pull = pull_of(strip.track.course, &at, strip.axes[j], t)
        strip.log_fluxes[j] = libm.log(2.0 * pull)
        for k in range(2):
            each = &strip.elements[4 - k if j else k]
            each.width = (9.0 if k else 3.5) / pull
            for v in range(MODE_VECTORS):
                place = load(&element_basis.places[v * LANES])
                store(&values[v * LANES], -vexpm1(-7.0 * k - 2.0 * pull * each.width * (1.0 - place if j else place)))
            fit_shape(values, each.shape)
            each.shape[1 - j] = 1.0 if k else each.shape[1 - j]
    for k in range(MODES):
        strip.elements[2].shape[k] = k < 2
    strip.middle, strip.elements[2].width = 2, INFINITY
    if not strip.is_lone:
        strip.elements[2].width = width_of(strip.track.course, &at, t) / t - width_beside(strip)


cdef inline void open_gap(Present* strip, int j) noexcept nogil:
    """Element j is then there twice."""
    memmove(&strip.elements[j + 1], &strip.elements[j], (strip.count - j) * sizeof(Element))
    strip.count, strip.middle = strip.count + 1, strip.middle + (j < strip.middle)


cdef void split_in_two(Present* strip, const Step* step, const Patch* patches, int j) noexcept nogil:
    """In halves, but an element whose error is at a joint is cut near there."""
    cdef int end = step.worse_ends[j]
    cdef double width = strip.elements[j].width, part = 0.5 * width
    if end >= 0:
        part = min(2.0 * patches[j + 2 * end - 1].width.at[STAGES - 1], part)
    open_gap(strip, j)
    if j == strip.middle:
        strip.middle += 1 - end
        strip.elements[j + end].width, strip.elements[strip.middle].width = part, width - part
    else:
        split_element(&strip.elements[j], 1.0 - part / width if end == 1 else part / width)


cdef bint split_rough(Present* strip, Step* step, const Patch* patches, double least) noexcept nogil:
    """Splits the elements whose errors exceed this, which leaves the errors of the parts at 1. False if none was."""
    cdef double* errors = step.in_space
    cdef int count = strip.count, j
    for j in range(count - 1, -1, -1):
        if errors[j] > least and strip.elements[j].width and strip.count < MOST_ELEMENTS - 2:
            memmove(&errors[j + 1], &errors[j], (strip.count - j) * sizeof(double))
            split_in_two(strip, step, patches, j)
            errors[j] = errors[j + 1] = 1.0
    return strip.count > count


cdef void join_smooth(Present* strip, const Step* step, double tolerance) noexcept nogil:
    """Joins neighbours that one element can stand for, with room to spare."""
    cdef const double* errors = step.in_space
    cdef Element whole
    cdef int kept = 0, j = 0, middle = strip.middle
    while j < strip.count:
        strip.elements[kept] = strip.elements[j]
        strip.middle = kept if j == middle else strip.middle
        if j + 1 < strip.count and errors[j] + errors[j + 1] < 0.1 and not j <= middle <= j + 1:
            if join_elements(&strip.elements[j], strip.floor, &whole) < 0.02 * tolerance:
                strip.elements[kept], j = whole, j + 1
        kept, j = kept + 1, j + 1
    strip.count = kept


cdef double plant_sprouts(Present* strip, Step* step) noexcept nogil:
    """At the ends whose bounds turn. Returns a first length that leaves them room, and keeps the turn mild."""
    cdef Offsets before = offsets_on(&strip.track, step.first_piece - 1, step.origin)
    cdef Offsets after = offsets_on(&strip.track, step.first_piece, step.origin)
    cdef double turn, length = INFINITY
    cdef int j, k, place
    for j in range(2 - strip.is_lone):
        turn = libm.fabs(after.speed[strip.axes[j]] - before.speed[strip.axes[j]])
        step.sprouts[j], place = turn > 0.0, j * (strip.count - 1)
        length = min(
            length, 0.5 / (turn + 1e-100),
            (0.35 if strip.count == 1 else 0.6) / LAYER_REACH * strip.elements[place].width * step.origin,
        )
    for j in range(2):
        if step.sprouts[j]:
            open_gap(strip, j * (strip.count - 1))
            strip.elements[j * (strip.count - 1)].width = 0.0
            for k in range(MODES):
                strip.elements[j * (strip.count - 1)].shape[k] = 0.0
    return length


cdef void take_step_on(Present* strip, const Step* step, const Patch* patches) noexcept nogil:
    """To the step's end. On a strip u is scaled back to 1, and its decay follows that of its largest part."""
    cdef double[TIMES] values, terms
    cdef double largest = 0.0, rate = 0.0
    cdef int j, k
    for j in range(strip.count if strip.middle < 0 else 0):
        values_in_time(&strip.elements[j], &patches[j], 2, values)
        if values[STAGES] > largest:
            fit_in_time(values, terms)
            largest, rate = series_in_time(terms, 1.0)
    if largest:
        strip.fall -= rate / (largest * step.last_root * (step.last_root - step.first_root))
    else:
        strip.fall, largest = -0.5 * (PI / (step.widths[STAGES] * step.times[STAGES])) ** 2, 1.0
    strip.t, strip.log_scale = step.times[STAGES], step.log_scales[STAGES] + libm.log(largest)
    for j in range(2):
        strip.log_fluxes[j] = step.log_fluxes[j][STAGES]
    for j in range(strip.count):
        strip.elements[j].width = patches[j].width.at[STAGES - 1]
        for k in range(MODES):
            strip.elements[j].shape[k] = (strip.elements[j].shape[k] + patches[j].changes[k].at[STAGES - 1]) / largest
