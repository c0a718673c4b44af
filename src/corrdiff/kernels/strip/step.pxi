# uses simd/vector_maths, strip/course, strip/blocks, strip/elements, strip/panel
#
# One panel of the bridge factor B on a strip: its times, its moving elements and its equation.
#
# With e the distance from the first bound over the time, and the clock -1 / t, B obeys panel.pxi's equation, with that
# bound's pull as its flow. It is kept as u = B exp(the integral of a decay), so that the late tail never underflows.
#
# The elements move with what they hold. While the bounds cannot feel each other, those beside each bound stay there,
# and one in the middle, where B is 1, takes up the change of width. A lone bound never has more than that on its far
# side. On a strip, all elements later keep their shares. At a kink a layer grows from the bound as the root of the time
# does, and so does a new element that holds it.

cdef extern from *:
    const double LAYER_REACH "6.0"  # in deviations of the noise since the kink

cdef enum:
    TIMES = STAGES + 1  # with the panel's beginning

cdef struct TimeBasis:
    double places[TIMES]  # from 0 to 1
    Block derivative, integral  # at the stages, of what is 0 at the beginning
    double to_terms[TIMES][TIMES]  # to each of Chebyshev's terms, from the value at each time

cdef struct Present:  # at the present time
    Track track
    int axes[2]  # the coordinate of each end
    bint is_lone
    double t, log_scale  # B is u exp(log_scale)
    double log_fluxes[2]
    double fall  # how much faster u must decay than a level strip's lowest mode, by t
    double floor  # of u: errors count against this at the least
    int count
    int middle  # the element in which B is still 1, or -1
    Element elements[MOST_ELEMENTS]

cdef struct Step:
    double origin, first_root, last_root  # of the time since the origin
    int first_piece, last_piece  # of the shift, between two kinks
    bint sprouts[2]  # the element at that end begins with no width
    double times[TIMES]
    Offsets offsets[TIMES]
    double widths[TIMES]  # of the strip, in e
    double log_scales[TIMES]
    double log_fluxes[2][TIMES]
    Equation equation
    Column fluxes[2]
    double least[2]  # the least flux that can be told from the floor
    bint is_floored  # somewhere
    double in_time  # the errors, over what is allowed
    double in_space[MOST_ELEMENTS]
    signed char worse_ends[MOST_ELEMENTS]  # 0 or 1 where an element's error is at a joint, and else -1

cdef TimeBasis time_basis


cdef inline void fit_in_time(const double* values, double* terms) noexcept nogil:
    cdef int i, k
    for k in range(TIMES):
        terms[k] = 0.0 if k else values[0]
        for i in range(1, TIMES):
            terms[k] += time_basis.to_terms[k][i] * (values[i] - values[0])


cdef inline (double, double) series_in_time(const double* terms, double x) noexcept nogil:
    """The value at -1 <= x <= 1, and the derivative by x."""
    cdef double last = 0.0, before = 0.0, rate = 0.0, rate_before = 0.0
    cdef int k
    for k in range(TIMES - 1, 0, -1):
        rate, rate_before = (2.0 * last - rate_before) + 2.0 * x * rate, rate
        last, before = (terms[k] - before) + 2.0 * x * last, last
    return (terms[0] - before) + x * last, (last - rate_before) + x * rate


cdef inline double root_at(const Step* step, int i) noexcept nogil:
    return step.first_root + (step.last_root - step.first_root) * time_basis.places[i]


cdef double follow_course(const Present* strip, Step* step) noexcept nogil:
    """Returns by how many deviations the stages miss the shift on its own pieces, which no narrow feature escapes."""
    cdef const Track* track = &strip.track
    cdef double[TIMES] values, terms
    cdef double t, miss = 0.0, x
    cdef int pieces[TIMES]
    cdef int i, j
    for i in range(TIMES):
        t = step.times[i] = step.origin + root_at(step, i) * root_at(step, i)
        pieces[i] = min(max(piece_at(track, t), step.first_piece), step.last_piece)
        step.offsets[i] = offsets_on(track, pieces[i], t)
        step.widths[i] = width_of(track.course, &step.offsets[i], t) / t
    for j in range(2 - strip.is_lone if pieces[STAGES] > pieces[0] + 1 else 0):
        for i in range(TIMES):
            values[i] = step.offsets[i].moved[strip.axes[j]]
        fit_in_time(values, terms)
        for i in range(pieces[0] + 1, pieces[STAGES]):
            t = 0.5 * (track.breaks[i] + track.breaks[i + 1])
            x = 2.0 * (libm.sqrt(t - step.origin) - step.first_root) / (step.last_root - step.first_root) - 1.0
            x = series_in_time(terms, x)[0] - offsets_on(track, i, t).moved[strip.axes[j]]
            miss = max(miss, libm.fabs(x) / libm.sqrt(t))
    return miss


cdef double width_beside(const Present* strip) noexcept nogil:
    """Of all elements but the middle."""
    cdef double total = 0.0
    cdef int j
    for j in range(strip.count):
        total += 0.0 if j == strip.middle else strip.elements[j].width
    return total


cdef bint move_elements(const Present* strip, Step* step, Patch* patches) noexcept nogil:
    """Their widths and flows at each stage. False if one would have too little room."""
    cdef const Course* course = strip.track.course
    cdef double beside = width_beside(strip), t, growth, share, layer, layer_flow
    cdef double reach = LAYER_REACH / libm.sqrt(step.origin * step.times[STAGES]) if step.origin else 0.0
    cdef double pulls[2]
    cdef int last = strip.count - 1, i, j
    for i in range(STAGES):
        t, share = step.times[i + 1], 0.0
        pulls[0] = pull_of(course, &step.offsets[i + 1], strip.axes[0], t)
        pulls[1] = -pulls[0] if strip.is_lone else pull_of(course, &step.offsets[i + 1], strip.axes[1], t)
        growth = 1.0 if strip.middle >= 0 else step.widths[i + 1] / beside
        for j in range(strip.count):
            patches[j].width.at[i] = strip.elements[j].width * growth
            patches[j].flows[0].at[i] = patches[j - 1].flows[1].at[i] if j else pulls[0]
            share = <double>(j >= strip.middle) if strip.middle >= 0 else share + strip.elements[j].width / beside
            patches[j].flows[1].at[i] = (1.0 - share) * pulls[0] - share * pulls[1]
        if strip.middle >= 0 and not strip.is_lone:
            patches[strip.middle].width.at[i] = step.widths[i + 1] - beside
            if not step.widths[i + 1] > 1.2 * beside:
                return False
        if not growth > 0.0:
            return False
        layer, layer_flow = reach * root_at(step, i + 1), 0.5 * reach * t * (t / root_at(step, i + 1))
        for j in range(2):
            if step.sprouts[j]:
                if not make_room(&patches[j * last], 1 - 2 * j, i, layer, layer_flow):
                    return False
    return True


cdef inline bint make_room(Patch* sprout, int inwards, int i, double layer, double flow) noexcept nogil:
    cdef Patch* neighbour = sprout + inwards
    sprout.width.at[i] = layer
    neighbour.width.at[i] -= layer
    sprout.flows[inwards > 0].at[i] += inwards * flow
    neighbour.flows[inwards < 0].at[i] += inwards * flow
    return neighbour.width.at[i] > 0.25 * layer


cdef inline double lowest_rate(const Step* step, int i) noexcept nogil:
    """The decay of a level strip's lowest mode, by the clock."""
    return 0.5 * PI * PI / (step.widths[i] * step.widths[i])


cdef void set_equation(const Present* strip, Step* step) noexcept nogil:
    cdef Column by_place, logs
    cdef double t, pace
    cdef int i, j
    for i in range(STAGES):
        t = step.times[i + 1]
        pace = t * t / (2.0 * root_at(step, i + 1) * (step.last_root - step.first_root))
        for j in range(STAGES):
            step.equation.clock.of[j].at[i] = pace * time_basis.derivative.of[j].at[i]
        step.equation.decay.at[i] = 0.0 if strip.middle >= 0 else lowest_rate(step, i + 1) + strip.fall * t * t
        by_place.at[i], logs.at[i] = step.equation.decay.at[i] / pace, strip.log_scale
    subtract_from_column(&time_basis.integral, &by_place, &logs)
    step.log_scales[0] = strip.log_scale
    memcpy(&step.log_scales[1], &logs, sizeof(Column))


cdef void solve_elements(const Present* strip, Step* step, Patch* patches) noexcept nogil:
    cdef Column others[2]
    cdef int past = strip.middle + 1
    if past < strip.count:
        solve_panel(&step.equation, &strip.elements[past], strip.count - past, &patches[past], step.fluxes)
    if past:
        solve_panel(&step.equation, strip.elements, strip.middle, patches, others)
        clear_columns(patches[strip.middle].changes, MODES)
        step.fluxes[0] = others[0]
