# uses simd/vector_maths, strip/course, strip/blocks, strip/elements, strip/panel, strip/step
#
# One try at a panel on a strip, and its errors in time and in space. Each is judged against the value where it is made.

cdef extern from *:
    const double LEAST_FALL "0.02"  # from the last bubbles to the error that they stand for, however fast they fall
    const double FAR_WIDER "5.0"


cdef inline double tail_in_time(const double* values) noexcept nogil:
    cdef double last = 0.0, before = 0.0
    cdef int i
    for i in range(1, TIMES):
        last += time_basis.to_terms[TIMES - 1][i] * (values[i] - values[0])
        before += time_basis.to_terms[TIMES - 2][i] * (values[i] - values[0])
    return libm.fabs(last) + 0.3 * libm.fabs(before)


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
