# uses strip/blocks, strip/elements, strip/panel, strip/step
#
# What a march leaves behind, panel by panel: the fluxes, where they are in doubt, and if it is asked for B itself.

cdef struct Leg:  # the record of one panel. Its series are in the root of the time since the origin.
    double begins, origin, first_root, per_half_width
    double log_fluxes[2][TIMES]  # by coordinate
    double log_noise  # B is known only to a small share of this
    bint is_doubtful[2]
    int count, middle
    size_t first_still  # if stills are kept: the log scale, and then each element's width in x and its shape

cdef struct Still:  # a series in time
    double terms[TIMES]

cdef struct Record:  # a whole solution
    int count
    double ends, closes  # of the legs, and the time at which the bounds meet
    double paused  # the kink at which it was not asked to go on, or inf
    double log_top  # of B, where the legs end
    size_t still_count
    Leg* legs
    Still* stills

cdef struct Recorder:
    Record* line
    size_t leg_room, still_room
    bint keeps_stills
    double log_noise


cdef void free_line(Record* line) noexcept nogil:
    if line:
        free(line.legs)
        free(line.stills)
        free(line)


cdef inline size_t size_of_line(const Record* line) noexcept nogil:
    """With the room that its arrays have to spare."""
    return sizeof(Record) + 3 * (line.count * sizeof(Leg) + line.still_count * sizeof(Still)) // 2


cdef bint make_room_for(void** memory, size_t* room, size_t count, size_t size) noexcept nogil:
    cdef void* resized
    if count > room[0]:
        resized = resize_or_stop(memory[0], (count + count // 2) * size)
        if not resized:
            return False
        memory[0], room[0] = resized, count + count // 2
    return True


cdef bint keep_stills(
    Recorder* recorder, const Present* strip, const Step* step, const Patch* patches, Leg* leg
) noexcept nogil:
    cdef Record* line = recorder.line
    cdef const Element* each
    cdef double values[TIMES]
    cdef int i, j, k
    leg.first_still = line.still_count
    line.still_count += 1 + leg.count * (1 + MODES)
    if not make_room_for(<void**>&line.stills, &recorder.still_room, line.still_count, sizeof(Still)):
        return False
    cdef Still* still = &line.stills[leg.first_still]
    fit_in_time(step.log_scales, still.terms)
    for j in range(leg.count):
        each = &strip.elements[j]
        for k in range(-1, MODES):
            still += 1
            values[0] = each.width * step.times[0] if k < 0 else each.shape[k]
            for i in range(STAGES):
                if k < 0:
                    values[i + 1] = patches[j].width.at[i] * step.times[i + 1]
                else:
                    values[i + 1] = values[0] + patches[j].changes[k].at[i]
            fit_in_time(values, still.terms)
    return True


cdef bint record_step(Recorder* recorder, const Present* strip, const Step* step, const Patch* patches) noexcept nogil:
    """Noise from the floor stays in B, and decays at least as a level strip's lowest mode does."""
    cdef Record* line = recorder.line
    cdef double lowest
    cdef int i, j
    if not make_room_for(<void**>&line.legs, &recorder.leg_room, line.count + 1, sizeof(Leg)):
        return False
    cdef Leg* leg = &line.legs[line.count]
    line.count, line.ends = line.count + 1, step.times[STAGES]
    leg.begins, leg.origin, leg.first_root = step.times[0], step.origin, step.first_root
    leg.per_half_width, leg.count, leg.middle = 2.0 / (step.last_root - step.first_root), strip.count, strip.middle
    recorder.log_noise += step.log_scales[STAGES] - step.log_scales[0]
    recorder.log_noise += 0.0 if strip.middle >= 0 else strip.fall * (step.times[STAGES] - step.times[0])
    if step.is_floored:
        recorder.log_noise = max(recorder.log_noise, libm.log(strip.floor) + step.log_scales[STAGES])
    leg.log_noise = recorder.log_noise
    for j in range(2 - strip.is_lone):
        fit_in_time(step.log_fluxes[j], leg.log_fluxes[strip.axes[j]])
        lowest = step.log_fluxes[j][STAGES] + libm.log(patches[j * (strip.count - 1)].width.at[STAGES - 1])
        leg.is_doubtful[strip.axes[j]] = step.least[j] == INFINITY or lowest < recorder.log_noise
        for i in range(TIMES if step.least[j] == INFINITY else 0):  # no polynomial can follow noise
            leg.log_fluxes[strip.axes[j]][i] = 0.0 if i else min(step.log_fluxes[j][0], step.log_fluxes[j][STAGES])
    return keep_stills(recorder, strip, step, patches, leg) if recorder.keeps_stills else True
