# uses simd/vector_maths, numerics/slopes, numerics/quadrature, wedge/wedge, wedge/problem, shift/solutions
# uses shift/gaussian
#
# The densities and the survival of a process with a shift. With B the bridge factor and e a distance over the time,
#
#     density = Gaussian B        exit density = Gaussian (dB/de at the bound) / 2t

cdef extern from *:
    const double BRIDGE_FLOOR "1e-9"

cdef struct Snapshot:  # of one lane's bridge factor, at its time
    const Wedge* w
    Problem problem
    Gaussian gaussian
    Place place
    double series[MOST_TERMS * MOST_TERMS]


cdef mask read_exit(
    const Wedge* w, const Query* q, mask wanted, bint with_rates, Gaussian* g, Profile* flux
) noexcept nogil:
    """Returns the lanes in which an exit is possible."""
    cdef vec[2] shifts
    cdef Place place
    cdef int i
    wanted &= (q.now.t > 1e-200) & (q.now.t < 1e100)
    g.t, flux.count = where(wanted, q.now.t, 1.0), 1
    shifts[0] = shifts[1] = g.speed[0] = g.speed[1] = flux.power = flux.floor = splat(0.0)
    flux.terms[0] = flux.rates[0] = splat(0.0)
    flux.fine = flux.stretch = splat(1.0)
    for i in range(LANES):
        if in_lane(wanted, i) and lane(g.t, i) < solution_in(q, i).closes:
            find_place(q, i, lane(g.t, i), &place)
            put_place(&place, i, shifts, g)
            read_flux(&place, i, with_rates, flux)
    finish_gaussian(w, &q.problem, shifts, g)
    return flux.floor > 0.0


cdef inline vec exit_from_mean(
    const Wedge* w, const Query* q, const Gaussian* g, const Mean* mean, vec stretch, mask wanted, vec* slopes
) noexcept nogil:
    """`stretch` is the slope by the log of a factor on the loser's window."""
    cdef vec log = log_normal_at(g.lead, g.own_variance) + mean.log - vlog(2.0 * g.t), by_time
    cdef int j
    wanted &= log > -INFINITY
    if slopes:
        by_time = set_gaussian_slopes(w, &q.problem, g, splat(0.0), mean, slopes) + mean.rate
        # The flux is known at a fixed e, whose distance grows with the time.
        slopes[T0] = (1.0 + g.gap * mean.pull + g.variance * mean.bend + stretch) / g.t - by_time
        for j in range(SLOPES):
            slopes[j] = where(wanted & negate(is_nan(slopes[j])), capped(slopes[j]), 0.0)
    return where(wanted, log, -INFINITY)


cdef vec shifted_exit(const Wedge* w, const Query* q, mask wanted, vec _floor, vec* slopes, mask* redo) noexcept nogil:
    cdef Gaussian g
    cdef Profile flux
    wanted = read_exit(w, q, wanted, slopes != NULL, &g, &flux)
    cdef Mean mean = mean_of(&flux, &g, splat(0.0), &q.other, slopes != NULL)
    cdef vec stretch = q.other.near * (mean.by_near + mean.by_far)
    stretch += where(q.other.width < 1e300, q.other.width, 0.0) * mean.by_far
    return exit_from_mean(w, q, &g, &mean, stretch, wanted, slopes)


cdef vec shifted_exit_at(const Wedge* w, const Query* q, mask wanted, vec _floor, vec* slopes) noexcept nogil:
    """With the loser at the point q.other."""
    cdef Gaussian g
    cdef Profile flux
    wanted = read_exit(w, q, wanted, slopes != NULL, &g, &flux)
    cdef Mean mean = mean_at_point(&flux, &g, q.other.near, slopes != NULL)
    return exit_from_mean(w, q, &g, &mean, 1.0 + q.other.near * mean.by_near, wanted, slopes)


cdef void take_snapshot(const Wedge* w, const Query* q, int i, Snapshot* shot) noexcept nogil:
    cdef Query single = query_in_lane(q, i)
    cdef const Solution* s = solution_in(q, i)
    cdef int count = s.bridge_terms * (2 if s.is_separate else s.bridge_terms), j
    cdef vec[2] shifts
    shot.w, shot.problem, shot.gaussian.t = w, single.problem, vmax(single.now.t, 1e-200)
    find_place(q, i, first(shot.gaussian.t), &shot.place)
    for j in range(2):
        shifts[j], shot.gaussian.speed[j] = splat(shot.place.shift[j]), splat(shot.place.speed[j])
    finish_gaussian(w, &shot.problem, shifts, &shot.gaussian)
    at_time(s.bridges + <Py_ssize_t>shot.place.panel * s.orders * count, shot.place.basis, s.orders, count, shot.series)


cdef void bridge_across(const Snapshot* shot, vec height, Profile* profile) noexcept nogil:
    """Along the other axis, at these own distances."""
    cdef const Solution* s = shot.place.solution
    cdef int own = shot.place.own, count = s.bridge_terms, j, k
    cdef int own_stride = 1 if own else count, other_stride = count if own else 1
    cdef vec x = 2.0 * place_on_axis(height / shot.gaussian.t, splat(s.fine[own]), splat(s.stretch[own])) - 1.0
    cdef vec basis = splat(1.0), before = x, alone = basis
    profile.fine, profile.stretch, profile.count = splat(s.fine[1 - own]), splat(s.stretch[1 - own]), count
    profile.power, profile.floor = splat(0.0), splat(BRIDGE_FLOOR)
    for j in range(count):
        profile.rates[j], profile.terms[j] = splat(0.0), splat(-shot.series[(1 - own) * count + j] * s.is_separate)
    for k in range(count):
        if s.is_separate:
            alone -= basis * shot.series[own * count + k]
        for j in range(0 if s.is_separate else count):
            profile.terms[j] += basis * shot.series[k * own_stride + j * other_stride]
        basis, before = 2.0 * x * basis - before, basis
    if s.is_separate:
        profile.terms[0] += alone


cdef vec shifted_density(const Wedge* w, const Query* q, mask wanted, vec _floor, vec* slopes) noexcept nogil:
    """At the point (q.own, q.other)."""
    cdef Snapshot* shot = <Snapshot*>resize_or_stop(NULL, sizeof(Snapshot) + sizeof(vec))
    cdef Snapshot* aligned = <Snapshot*>aligned_for_vectors(shot)
    cdef const Gaussian* g = &aligned.gaussian
    cdef vec result = splat(-INFINITY), value, floor
    cdef mask alike
    cdef Profile profile
    cdef int i
    while shot != NULL and any_lane(wanted):
        i = first_true_lane(wanted)
        alike = wanted & same_lanes(q, i)
        take_snapshot(w, q, i, aligned)
        bridge_across(aligned, q.own.near, &profile)
        value, floor = profile_at(&profile, q.other.near / g.t)
        value = log_floored(value, floor) + log_normal_at(q.own.near - g.lead, g.own_variance)
        value += log_normal_at(q.other.near - g.gap - g.regression * q.own.near, g.variance)
        result = where(alike, value, result)
        wanted ^= alike
    free(shot)
    return result


cdef inline mask same_lanes(const Query* q, int i) noexcept nogil:
    """Those that have lane i's process and time."""
    cdef mask alike = (q.now.t == lane(q.now.t, i)) & (q.solution == lane(q.solution, i))
    cdef int j
    for j in range(PROBLEM_SLOTS):
        alike &= q.problem.of[j] == lane(q.problem.of[j], i)
    return alike | (lane_numbers() == <double>i)


cdef vec running_at(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    """The density of the own distance among the paths that are still running."""
    cdef const Snapshot* shot = <const Snapshot*>context
    cdef Window whole = whole_window()
    cdef Profile profile
    bridge_across(shot, nodes.at, &profile)
    cdef Mean mean = mean_of(&profile, &shot.gaussian, nodes.at, &whole, slopes != NULL)
    if slopes:
        set_gaussian_slopes(shot.w, &shot.problem, &shot.gaussian, nodes.at, &mean, slopes)
    return mean.log + log_normal_at((nodes.centre - shot.gaussian.lead) + nodes.offset, shot.gaussian.own_variance)


cdef Mass survival_in_lane(const Wedge* w, const Query* q, int i, bint with_slopes) noexcept nogil:
    cdef Snapshot* memory = <Snapshot*>resize_or_stop(NULL, sizeof(Snapshot) + sizeof(vec))
    cdef Snapshot* shot = <Snapshot*>aligned_for_vectors(memory)
    cdef Mass mass = plain_mass(-INFINITY)
    cdef Integral integral
    cdef double lead, deviation, centre
    if memory != NULL and lane(q.now.t, i) < solution_in(q, i).closes:
        take_snapshot(w, q, i, shot)
        lead, deviation = first(shot.gaussian.lead), libm.sqrt(first(shot.gaussian.own_variance))
        centre = max(lead, 0.0) + 2.0 * deviation * deviation / (libm.hypot(lead, 2.0 * deviation) + libm.fabs(lead))
        begin_integral(
            &integral, 0.0, first(shot.gaussian.gap) if w.collinear else INFINITY, centre,
            min(7.0 * deviation / centre, 4.0), SLOPES if with_slopes else 0,
        )
        integral.tolerance, integral.depth = solution_in(q, i).tolerance, PROFILE_DEPTH - 4.0
        mass = complete_integral(&integral, running_at, shot)
    free(memory)
    return mass


cdef vec shifted_survival(const Wedge* w, const Query* q, mask wanted, vec _floor, vec* slopes) noexcept nogil:
    cdef vec result = splat(0.0)
    cdef mask alike
    cdef Mass mass
    cdef int i
    if slopes:
        clear_slopes(slopes)
    while any_lane(wanted):
        i = first_true_lane(wanted)
        alike, mass = wanted & same_lanes(q, i), survival_in_lane(w, q, i, slopes != NULL)
        for i in range(LANES):
            if in_lane(alike, i):
                put_mass(mass, i, &result, slopes)
        wanted ^= alike
    return result
