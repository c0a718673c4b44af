# uses simd/vector_maths, strip/course, strip/blocks, strip/elements, strip/panel
#
# One try at a panel of the bridge factor B on a strip, and its errors.
#
# With e the distance from the first bound over the time, and the clock -1 / t, B obeys panel.pxi's equation, with that
# bound's pull as its flow. It is kept as u = B exp(the integral of a decay), so that the late tail never underflows.
# Every error is judged against the value where it is made. 
#
# The elements move with what they hold. While the bounds cannot feel each other, those beside each bound stay there,
# and one in the middle, where B is 1, takes up the change of width. A lone bound never has more than that on its far
# side. On a strip, all elements later keep their shares. At a kink a layer grows from the
# bound as the root of the time does, and so does a new element that holds it.

cdef extern from *:
    const double LAYER_REACH "6.0"  # in deviations of the noise since the kink
    const double LEAST_FALL "0.02"  # from the last bubbles to the error that they stand for, however fast they fall
    const double FAR_WIDER "5.0"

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


cdef inline double tail_in_time(const double* values) noexcept nogil:
    cdef double last = 0.0, before = 0.0
    cdef int i
    for i in range(1, TIMES):
        last += time_basis.to_terms[TIMES - 1][i] * (values[i] - values[0])
        before += time_basis.to_terms[TIMES - 2][i] * (values[i] - values[0])
    return libm.fabs(last) + 0.3 * libm.fabs(before)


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


cdef inline void values_in_time(const Element* each, const Patch* patch, int mode, double* values) noexcept nogil:
    """At an end, or for the mode 2 in the middle."""
    cdef Column changes = patch.changes[mode]
    cdef int i
    values[0] = each.shape[mode]
    if mode == 2:
        values[0] = 0.0
        clear_columns(&changes, 1)
        for i in range(MODES):
            values[0] += each.shape[i] * element_basis.at_middle[i]
            add_columns(&patch.changes[i], element_basis.at_middle[i], 1, &changes)
    for i in range(STAGES):
        values[i + 1] = values[0] + changes.at[i]


cdef inline double size_in_time(const double* values) noexcept nogil:
    return min(libm.fabs(values[STAGES // 2]), libm.fabs(values[STAGES]))


cdef inline double larger_error(double a, double b) noexcept nogil:
    """A NaN counts as inf."""
    return max(a, b) if b == b else INFINITY


cdef inline double pair_of_bubbles(const Element* each, const Patch* patch, int mode, int i) noexcept nogil:
    cdef double size = libm.fabs(each.shape[mode] + patch.changes[mode].at[i])
    return size + libm.fabs(each.shape[mode + 1] + patch.changes[mode + 1].at[i])


cdef void judge_elements(const Present* strip, Step* step, const Patch* patches, double allowed) noexcept nogil:
    cdef const Element* each
    cdef double values[TIMES]
    cdef double least, size, tail, before
    cdef int j, mode, i
    step.is_floored = False
    for j in range(strip.count):
        each, least, tail, before = &strip.elements[j], INFINITY, 0.0, 0.0
        for mode in range(3 if j != strip.middle else 0):
            if mode < 2 and j == mode * (strip.count - 1):
                size = 0.1 * libm.fabs(step.fluxes[mode].at[STAGES - 1]) * patches[j].width.at[STAGES - 1]
            else:
                values_in_time(each, &patches[j], mode, values)
                size = size_in_time(values)
                step.in_time = larger_error(step.in_time, tail_in_time(values) / ((size + strip.floor) * allowed))
            least = min(least, size)
        for i in range(STAGES // 2 - 1, STAGES):
            tail = larger_error(tail, pair_of_bubbles(each, &patches[j], MODES - 2, i))
            before = max(before, pair_of_bubbles(each, &patches[j], MODES - 4, i))
        tail *= min(max((tail / (before + 1e-300)) ** 2, LEAST_FALL), 1.0)
        step.in_space[j], step.worse_ends[j] = tail / ((least + strip.floor) * allowed), -1
        step.is_floored |= least < strip.floor


cdef inline double slope_at_end(const Element* each, const Patch* patch, int end) noexcept nogil:
    """At the last stage."""
    cdef double total = 0.0, weight
    cdef int k
    for k in range(MODES):
        weight = 2.0 * k - 1.0 if k < 2 else -4.0 if end or k % 2 else 4.0
        total += weight * (each.shape[k] + patch.changes[k].at[STAGES - 1])
    return total / patch.width.at[STAGES - 1]


cdef void judge_joints(const Present* strip, Step* step, const Patch* patches, double allowed) noexcept nogil:
    """A far wider element holds its end still, whatever tries to pass. That shows only as a break in the slope."""
    cdef double turn, narrow, size
    cdef int j, wide
    for j in range(1, strip.count):
        wide = j - (patches[j - 1].width.at[STAGES - 1] > patches[j].width.at[STAGES - 1])
        wide = strip.middle if j - 1 <= strip.middle <= j else wide
        narrow = patches[2 * j - 1 - wide].width.at[STAGES - 1]
        if patches[wide].width.at[STAGES - 1] > FAR_WIDER * narrow or wide == strip.middle:
            turn = slope_at_end(&strip.elements[j], &patches[j], 0)
            turn -= slope_at_end(&strip.elements[j - 1], &patches[j - 1], 1)
            size = libm.fabs(strip.elements[j].shape[0] + patches[j].changes[0].at[STAGES - 1]) + strip.floor
            turn = 0.1 * libm.fabs(turn) * narrow / (size * allowed)
            if turn > step.in_space[wide]:
                step.in_space[wide], step.worse_ends[wide] = turn, wide < j


cdef double error_of_fluxes(double* logs) noexcept nogil:
    """The first comes from the last panel, whose error no shorter step can cure. It is replaced if that does better."""
    cdef double terms[TIMES]
    cdef double given = logs[0], tail = tail_in_time(logs)
    fit_in_time(logs, terms)
    logs[0] -= terms[TIMES - 1] / time_basis.to_terms[TIMES - 1][0]
    fit_in_time(logs, terms)
    cdef double without = libm.fabs(terms[TIMES - 2]) + 0.3 * libm.fabs(terms[TIMES - 3])
    if without < 0.1 * tail:
        return without
    logs[0] = given
    return tail


cdef void judge_fluxes(const Present* strip, Step* step, const Patch* patches, double allowed) noexcept nogil:
    """A flux that is lost in the floor is held there, and asks for no shorter panel."""
    cdef vec flux
    cdef double lowest
    cdef int j, v
    for j in range(2 - strip.is_lone):
        step.least[j], lowest = 10.0 * strip.floor / patches[j * (strip.count - 1)].width.at[STAGES - 1], INFINITY
        step.log_fluxes[j][0] = strip.log_fluxes[j]
        for v in range(STAGE_VECTORS):
            flux = vabs(load(&step.fluxes[j].at[v * LANES]))
            lowest = min(lowest, -max_lane(-flux))
            flux = vlog(vmax(flux, 1e-6 * step.least[j])) + load(&step.log_scales[1 + v * LANES])
            store(&step.log_fluxes[j][1 + v * LANES], flux)
        if lowest > step.least[j] and strip.log_fluxes[j] - strip.log_scale > libm.log(step.least[j]):
            step.in_time = larger_error(step.in_time, error_of_fluxes(step.log_fluxes[j]) / allowed)
        else:
            step.least[j] = INFINITY


cdef inline double leniency(const Present* strip, const Step* step) noexcept nogil:
    """Where every log density is large, early or late, so may its error be."""
    cdef const Course* course = strip.track.course
    cdef double nearest = INFINITY
    cdef int i, j
    for j in range(2 - strip.is_lone):
        for i in range(TIMES):
            nearest = min(nearest, course.start[strip.axes[j]] - step.offsets[i].moved[strip.axes[j]])
    return max(1.0, 1e-3 * max(nearest, 0.0) * nearest / step.times[STAGES], -0.05 * strip.log_scale)


cdef void solve_elements(const Present* strip, Step* step, Patch* patches) noexcept nogil:
    cdef Column others[2]
    cdef int past = strip.middle + 1
    if past < strip.count:
        solve_panel(&step.equation, &strip.elements[past], strip.count - past, &patches[past], step.fluxes)
    if past:
        solve_panel(&step.equation, strip.elements, strip.middle, patches, others)
        clear_columns(patches[strip.middle].changes, MODES)
        step.fluxes[0] = others[0]


cdef bint try_step(const Present* strip, Step* step, Patch* patches, double tolerance) noexcept nogil:
    """False if it is too long even to be solved. The errors are left in the step."""
    cdef double miss = follow_course(strip, step), allowed = tolerance * leniency(strip, step)
    step.in_time = larger_error(0.0, miss / allowed)
    if step.in_time > 1.0:
        return False
    if not move_elements(strip, step, patches):
        step.in_time = 10.0
        return False
    set_equation(strip, step)
    solve_elements(strip, step, patches)
    judge_elements(strip, step, patches, min(allowed, 100.0 * tolerance))
    judge_joints(strip, step, patches, min(allowed, 100.0 * tolerance))
    judge_fluxes(strip, step, patches, allowed)
    return True
