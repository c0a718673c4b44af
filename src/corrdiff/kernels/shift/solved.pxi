# uses wedge/problem, strip/course, strip/record, strip/march
#
# All that is known of a process with a shift. The operand `solution` is the number of a row's course.
#
# Python solves a course in the plane beforehand. Any other is solved when it is first read, by whichever thread does.

cdef enum:
    MOST_KEPT = 1 << 25  # bytes of those solutions

cdef struct Store:
    int64_t serial, size
    Record** lines  # two for each course: without its stills, and with them

cdef struct Solved:
    Shifts shifts
    const Course* courses
    const void* planes
    bint has_planes
    Store* kept
    double tolerance  # of a march
    bint by_stages  # the strips are so many, and straight between kinks, that they are marched only at need
    int nodes[2]  # where starts vary, a row has a course for each node of each draw; see blend.pxi
    bint is_blend_rough
    # A call notes whether it has read anything that is in doubt. If so it is repeated as a probe, with all such
    # readings changed, and the results that move are warned of.
    int64_t call  # its serial number
    bint is_probe
    int64_t* has_doubted


cdef inline const Solved* solved_for(const Query* q) noexcept nogil:
    return <const Solved*>q.source.solutions


cdef inline const Course* course_in(const Query* q, int i) noexcept nogil:
    return solved_for(q).courses + <Py_ssize_t>lane(q.solution, i)


cdef inline Track track_in(const Query* q, int i) noexcept nogil:
    return track_of(&solved_for(q).shifts, course_in(q, i))


cdef inline void note_doubt(const Solved* solved) noexcept nogil:
    set_flags(solved.has_doubted, 1)


cdef inline bint is_staged(const Solved* solved, const Course* course) noexcept nogil:
    return solved.by_stages and course.lone < 0.0 and course.plane < 0.0


cdef const Record* line_of(const Solved* solved, const Track* track, bint with_stills, double t) noexcept nogil:
    """At least until t. NULL if the job must stop.

    That of a staged course, and any once the store is full, lasts only until a few more have been asked for.
    """
    cdef Store* kept = solved.kept
    cdef int64_t key = 2 * (track.course - solved.courses) + with_stills
    cdef Record* line = <Record*>published(<void**>&kept.lines[key])
    cdef Recent* recent = &recent_results
    cdef bint is_brief = is_staged(solved, track.course)
    cdef int j
    if line:
        return line
    for j in range(RECENT):
        if recent.owners[j] == kept.serial and recent.keys[j] == key and t <= (<Record*>recent.items[j]).paused:
            return <Record*>recent.items[j]
    line = solve_line(track, solved.tolerance, with_stills, 1.2 * t if is_brief else INFINITY)
    if not line:
        return NULL
    if not is_brief and fetch_and_add(&kept.size, size_of_line(line)) < MOST_KEPT:
        if not publish(<void**>&kept.lines[key], line):
            free_line(line)
        return <Record*>published(<void**>&kept.lines[key])
    j = recent.oldest = (recent.oldest + 1) % RECENT
    free_line(<Record*>recent.items[j])
    recent.owners[j], recent.keys[j], recent.items[j] = kept.serial, key, line
    return line
