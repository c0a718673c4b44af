# uses strip/course, strip/blocks, strip/elements, strip/panel, strip/step, strip/errors, strip/mesh, strip/record
#
# The bridge factor on a strip or beside a lone bound, from time 0 to the end. The errors choose the panels' lengths,
# and which elements are split or joined.
#
# The work grows as the square of the range of log B across the strip. So under a wild shift the floor is raised, and at
# last the march ends early. The record says where either has left a flux in doubt.

cdef extern from *:
    const double SHALLOW_FLOOR "1e-9"
    const double LAST_LOG "-1e9"  # of B. Further down, the rounding of the strip's width would show.
    const double SKETCHY "1e-5"  # a tolerance from which on a wild shift is soon given up

cdef enum:
    MOST_TRIES = 60  # of one panel
    WORK = 40_000  # elements solved before the floor is raised. Half as many may follow.
    WORK_A_KINK = 150

cdef struct March:
    Present strip
    Step step
    Recorder recorder
    Patch* patches
    size_t patch_room
    double tolerance
    double length  # of the next try, in the root
    int64_t work, work_left


cdef bint has_work_left(March* march) noexcept nogil:
    march.work_left -= march.strip.count
    if march.strip.floor < SHALLOW_FLOOR and (march.work_left < 0 or march.strip.count > MOST_ELEMENTS - 16):
        march.strip.floor, march.work_left = SHALLOW_FLOOR, march.work // 2
    return march.work_left >= 0 and not should_stop()


cdef bint advance_march(March* march, double last_root) noexcept nogil:
    """By one panel. False if none is good enough."""
    cdef Present* strip = &march.strip
    cdef Step* step = &march.step
    cdef double worst, factor
    cdef bint is_solved, is_split
    cdef int _try, j
    for _try in range(MOST_TRIES):
        if not has_work_left(march):
            return False
        if not make_room_for(<void**>&march.patches, &march.patch_room, strip.count, sizeof(Patch)):
            return False
        if strip.middle >= 0 and strip.elements[strip.middle].width < width_beside(strip):
            strip.middle = -1
        step.last_root = step.first_root + march.length
        if step.last_root + 0.1 * march.length > last_root:
            step.last_root = last_root
        step.last_root = min(step.last_root, libm.sqrt(0.5 * (strip.t + march.recorder.line.closes) - step.origin))
        if not step.last_root > step.first_root * (1.0 + 1e-13):
            return False
        is_solved, worst = try_step(strip, step, march.patches, march.tolerance), 0.0
        for j in range(strip.count if is_solved else 0):
            if strip.elements[j].width:
                worst = max(worst, step.in_space[j])
            else:  # a sprout cannot be split
                step.in_time = max(step.in_time, step.in_space[j])
        factor = min(max(0.8 * (step.in_time + 1e-9) ** (-1.0 / STAGES), 0.2), 4.0)
        if max(worst, step.in_time) <= 1.0:
            march.length = (step.last_root - step.first_root) * factor
            return True
        is_split = is_solved and split_rough(strip, step, march.patches, max(1.0, 0.1 * step.in_time))
        if not is_split or step.in_time > max(worst, 1.0):
            march.length = (step.last_root - step.first_root) * min(factor, 0.7)
    return False


cdef void run_march(March* march, double until) noexcept nogil:
    cdef Present* strip = &march.strip
    cdef Step* step = &march.step
    cdef const Track* track = &strip.track
    cdef double last_root
    step.origin, step.first_piece, step.first_root = 0.0, 0, libm.sqrt(strip.t)
    step.sprouts[0] = step.sprouts[1] = False
    march.length = 0.07 * libm.exp(min(strip.log_fluxes[0], strip.log_fluxes[1 - strip.is_lone]))
    while True:
        step.last_piece = next_kink(track, step.first_piece) - 1
        last_root = track.breaks[step.last_piece + 1] if step.last_piece + 1 < track.count else track.t_max
        last_root = libm.sqrt(last_root - step.origin)
        while step.first_root < last_root:
            if strip.log_scale < LAST_LOG or not advance_march(march, last_root):
                return
            if not record_step(&march.recorder, strip, step, march.patches):
                return
            take_step_on(strip, step, march.patches)
            step.first_root, step.sprouts[0], step.sprouts[1] = step.last_root, False, False
            split_rough(strip, step, march.patches, 0.3)
            join_smooth(strip, step, march.tolerance)
        if step.last_piece + 1 == track.count:
            march.recorder.line.ends = INFINITY
            return
        if track.breaks[step.last_piece + 1] > until:
            march.recorder.line.ends, march.recorder.line.paused = INFINITY, track.breaks[step.last_piece + 1]
            return
        if strip.count + 2 > MOST_ELEMENTS:  # no room for sprouts
            return
        step.first_piece, step.first_root = step.last_piece + 1, 0.0
        step.origin, march.work_left = track.breaks[step.first_piece], march.work_left + WORK_A_KINK
        march.length = plant_sprouts(strip, step)


cdef Record* solve_line(const Track* track, double tolerance, bint keeps_stills, double until) noexcept nogil:
    """As far as the first kink after `until`. NULL if the job must stop."""
    cdef March* march = <March*>resize_or_stop(NULL, sizeof(March))
    cdef Record* line = <Record*>resize_or_stop(NULL, sizeof(Record))
    cdef double closes = INFINITY if track.course.lone >= 0.0 else closing_time(track)
    if line:
        line[0] = Record(count=0, ends=0.0, closes=closes, paused=INFINITY, log_top=0.0, still_count=0, legs=NULL,
                         stills=NULL)
    if march and line:
        march.strip.track, march.strip.is_lone = track[0], track.course.lone >= 0.0
        march.strip.axes[0], march.strip.axes[1] = track.course.lone == 1.0, track.course.lone != 1.0
        march.recorder = Recorder(line, 0, 0, keeps_stills, -INFINITY)
        march.patches, march.patch_room, march.tolerance = NULL, 0, tolerance
        march.work_left = march.work = WORK if tolerance < SKETCHY else WORK // 16
        line.ends = first_time(&march.strip, line.closes)
        begin_strip(&march.strip, line.ends)
        run_march(march, until)
        line.log_top = march.strip.log_scale
        free(march.patches)
    free(march)
    if should_stop():
        free_line(line)
        return NULL
    return line
