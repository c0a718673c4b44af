# uses simd/vector_maths, numerics/slopes, numerics/quadrature, wedge/wedge, wedge/problem, strip/course
# uses shift/solved, shift/lines, shift/planes, shift/gaussian
#
# The paths that are still running, under a shift. Their density is the free Gaussian times the bridge factor B.

cdef extern from *:
    const double BRIDGE_FLOOR "1e-9"  # in the plane

cdef struct Snapshot:  # of one lane's bridge factor, at its time
    Query query
    Gaussian gaussian
    vec top, top_floor  # the largest log that has been read, and the largest that the floor alone would give
    double origin  # an integral's variable is the own distance plus this, which spares it the long tail to the bound
    const Wedge* w
    const Course* course
    Place place
    double series[MOST_TERMS * MOST_TERMS]  # in the plane
    Section section  # or else

# What is asked of a snapshot, in the lanes that share it.
ctypedef vec (*Viewing)(Snapshot* shot, const Query* q, vec* slopes) noexcept nogil


cdef void view_from_own(Snapshot* shot) noexcept nogil:
    cdef const Query* q = &shot.query
    cdef Track track = track_in(q, 0)
    cdef Offsets at = offsets_at(&track, first(shot.gaussian.t))
    cdef vec[2] shifts
    cdef int j
    shot.place.own = <int>first(q.own_axis)
    for j in range(2):
        shifts[j], shot.gaussian.speed[j] = splat(at.moved[j ^ shot.place.own]), splat(at.speed[j ^ shot.place.own])
    finish_gaussian(shot.w, &q.problem, shifts, &shot.gaussian)


cdef void take_snapshot(const Wedge* w, const Query* q, int i, Snapshot* shot) noexcept nogil:
    cdef const Solved* solved = solved_for(q)
    cdef Track track = track_in(q, i)
    cdef const Plane* s = plane_of(solved, track.course) if track.course.plane >= 0.0 else NULL
    cdef const double* terms
    cdef double t = max(lane(q.now.t, i), 1e-200)
    cdef int count = s.bridge_terms * s.bridge_terms if s else 0
    shot.w, shot.query, shot.course, shot.gaussian.t = w, query_in_lane(q, i), track.course, splat(t)
    if s:
        find_place(s, 0, t, &shot.place)
        terms = s.bridges + <Py_ssize_t>shot.place.panel * s.orders * count
        at_time(terms, shot.place.basis, s.orders, count, shot.series)
    else:
        take_section(solved, &track, t, &shot.section)
    view_from_own(shot)


cdef inline bint lone_is_other(const Snapshot* shot) noexcept nogil:
    """Then B is no series along the other axis, and the coordinates must change places."""
    return shot.course.lone == 1 - shot.place.own and not shot.w.collinear


cdef void change_places(Snapshot* shot) noexcept nogil:
    swap_coordinates(&shot.query)
    shot.query.own, shot.query.other = shot.query.other, shot.query.own
    view_from_own(shot)


cdef vec log_on_line(const Snapshot* shot, vec own, vec other) noexcept nogil:
    """A blend's node may have another width than the true start, and is then stretched to fit."""
    cdef const Section* section = &shot.section
    cdef vec stretch = splat(section.width) / (own + other)
    own, other = (own, other) if shot.place.own == (shot.course.lone == 1.0) else (other, own)
    if section.width == INFINITY:
        return log_across(solved_for(&shot.query), section, own, splat(INFINITY))
    return log_across(solved_for(&shot.query), section, own * stretch, other * stretch)


cdef void bridge_across(const Snapshot* shot, vec height, Profile* profile) noexcept nogil:
    """Along the other axis, at these own distances."""
    level_profile(profile)
    if shot.course.plane < 0.0:
        profile.log_scale = log_on_line(shot, height, shot.gaussian.gap + shot.gaussian.regression * height)
        return
    cdef const Plane* s = shot.place.plane
    cdef int own = shot.place.own, count = s.bridge_terms, j, k
    cdef int own_stride = 1 if own else count, other_stride = count if own else 1
    cdef vec x = 2.0 * place_on_axis(height / shot.gaussian.t, splat(s.fine[own]), splat(s.stretch[own])) - 1.0
    cdef vec basis = splat(1.0), before = x
    profile.fine, profile.stretch, profile.count = splat(s.fine[1 - own]), splat(s.stretch[1 - own]), count
    profile.floor = splat(-s.noises[2] if solved_for(&shot.query).is_probe else BRIDGE_FLOOR)
    for j in range(count):
        profile.rates[j] = profile.terms[j] = splat(0.0)
    for k in range(count):
        for j in range(count):
            profile.terms[j] += basis * shot.series[k * own_stride + j * other_stride]
        basis, before = 2.0 * x * basis - before, basis


cdef inline vec noted(Snapshot* shot, vec log, vec over_floor) noexcept nogil:
    if shot.course.plane >= 0.0:
        shot.top, shot.top_floor = vmax(log, shot.top), vmax(log - vlog(1.0 + vmax(over_floor, 0.0)), shot.top_floor)
    return log


cdef vec density_in_view(Snapshot* shot, const Query* q, vec* slopes) noexcept nogil:
    cdef const Gaussian* g = &shot.gaussian
    cdef vec log, value = splat(1.0), floor = value
    cdef Profile profile
    if shot.course.plane < 0.0:
        log = log_on_line(shot, q.own.near, q.other.near)
    else:
        bridge_across(shot, q.own.near, &profile)
        value, floor = profile_at(&profile, q.other.near / g.t)
        log = log_floored(value, floor)
    log += log_normal_at(q.own.near - g.lead, g.own_variance)
    return noted(shot, log + log_normal_at(q.other.near - g.gap - g.regression * q.own.near, g.variance), value / floor)


cdef vec running_at(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    """The density of the own distance among the paths that are in the other's window, or at its point."""
    cdef Snapshot* shot = <Snapshot*>context
    cdef const Gaussian* g = &shot.gaussian
    cdef const Window* window = &shot.query.other
    cdef vec log = log_normal_at((nodes.centre - shot.origin - g.lead) + nodes.offset, g.own_variance)
    cdef vec height = vmax(nodes.at - shot.origin, 0.0)
    cdef Profile profile
    bridge_across(shot, height, &profile)
    if first(window.width) == 0.0:  # only where B is level along the other axis
        return log + profile.log_scale + log_normal_at(window.near - g.gap - g.regression * height, g.variance)
    cdef Mean mean = mean_of(&profile, g, height, window, slopes != NULL)
    if slopes:
        set_gaussian_slopes(shot.w, &shot.query.problem, g, height, &mean, slopes)
    return noted(shot, log + mean.log, mean.over_floor)


cdef vec mass_in_view(Snapshot* shot, const Query* q, vec* slopes) noexcept nogil:
    """Within the snapshot's own windows."""
    cdef bint is_swapped = lone_is_other(shot)
    if is_swapped:
        change_places(shot)
    cdef const Query* single = &shot.query
    cdef double lo = first(single.own.near), hi = lo + first(single.own.width), lead = first(shot.gaussian.lead), end
    cdef double deviation = libm.sqrt(first(shot.gaussian.own_variance)), centre
    cdef Mass mass = plain_mass(-INFINITY)
    cdef Integral integral
    cdef int j
    if shot.w.collinear:  # the other coordinate's window is a second one on this coordinate
        end = shot.w.rho * first(single.other.near - shot.gaussian.gap)
        centre = end + shot.w.rho * first(single.other.width)
        lo, hi = max(lo, min(end, centre)), min(hi, max(end, centre))
    centre = max(lead, 0.0) + 2.0 * deviation * deviation / (libm.hypot(lead, 2.0 * deviation) + libm.fabs(lead))
    centre = min(max(centre, lo), hi)
    if lo < hi:
        shot.origin, end = centre, normal_rise(centre + lead, deviation, 2.0 * centre)
        begin_integral(
            &integral, centre + lo, hi - lo, 2.0 * centre, 5.0 * deviation / centre, SLOPES if slopes else 0, end
        )
        integral.tolerance, integral.depth = single.source.tolerance, PROFILE_DEPTH - 4.0
        mass = complete_integral(&integral, running_at, shot)
    shot.top, shot.top_floor = splat(max_lane(shot.top)), splat(max_lane(shot.top_floor))
    if is_swapped:
        swap_slopes(&mass)
    for j in range(SLOPES if slopes else 0):
        slopes[j] = splat(mass.slopes[j])
    return splat(mass.log)


cdef vec marginal_in_view(Snapshot* shot, const Query* q, vec* slopes) noexcept nogil:
    cdef Nodes nodes = single_node(0.0)
    if lone_is_other(shot):
        return mass_in_view(shot, q, NULL)
    shot.origin = 0.0
    nodes.at = nodes.offset = q.own.near
    return running_at(shot, &nodes, NULL)


cdef inline mask same_lanes(const Query* q, int i, bint with_windows) noexcept nogil:
    """Those that have lane i's process and time."""
    cdef mask alike = (q.now.t == lane(q.now.t, i)) & (q.solution == lane(q.solution, i))
    cdef int j
    alike &= q.own_axis == lane(q.own_axis, i)
    for j in range(PROBLEM_SLOTS):
        alike &= q.problem.of[j] == lane(q.problem.of[j], i)
    if with_windows:
        alike &= (q.own.near == lane(q.own.near, i)) & (q.own.width == lane(q.own.width, i))
        alike &= (q.other.near == lane(q.other.near, i)) & (q.other.width == lane(q.other.width, i))
    return alike | (lane_numbers() == <double>i)


cdef vec in_views(Viewing viewing, const Wedge* w, const Query* q, mask wanted, vec* slopes) noexcept nogil:
    cdef void* memory = resize_or_stop(NULL, sizeof(Snapshot) + sizeof(vec))
    cdef Snapshot* shot = <Snapshot*>aligned_for_vectors(memory)
    cdef vec found[SLOPES]
    cdef vec result = splat(-INFINITY), log
    cdef mask alike
    cdef double faint
    cdef int i
    if slopes:
        clear_slopes(slopes)
    while memory != NULL and any_lane(wanted):
        i = first_true_lane(wanted)
        take_snapshot(w, q, i, shot)
        alike = wanted & same_lanes(q, i, viewing == mass_in_view or lone_is_other(shot))
        shot.top = shot.top_floor = splat(-INFINITY)
        log = viewing(shot, q, &found[0] if slopes else NULL)
        faint = FAINT * shot.place.plane.noises[2] / BRIDGE_FLOOR if shot.course.plane >= 0.0 else 0.0
        if faint and any_lane(alike & (shot.top - shot.top_floor < libm.log(faint))):
            note_doubt(solved_for(q))
        take_lanes(alike, log, found, &result, slopes)
        wanted ^= alike
    free(memory)
    return result


cdef vec shifted_density(const Wedge* w, const Query* q, mask wanted, vec _floor, vec* slopes) noexcept nogil:
    return in_views(density_in_view, w, q, wanted, NULL)


cdef vec shifted_marginal(const Wedge* w, const Query* q, mask wanted, vec _floor, vec* slopes) noexcept nogil:
    return in_views(marginal_in_view, w, q, wanted, NULL)


cdef vec shifted_mass(const Wedge* w, const Query* q, mask wanted, vec _floor, vec* slopes) noexcept nogil:
    return in_views(mass_in_view, w, q, wanted, slopes)
