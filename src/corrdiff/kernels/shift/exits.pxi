# uses simd/vector_maths, numerics/slopes, wedge/wedge, wedge/problem, strip/course, strip/march, strip/stages
# uses shift/solved, shift/lines, shift/planes, shift/gaussian, shift/blend
#
# The exit density of a process with a shift. With B the bridge factor and e a distance over the time, it is
#
#     Gaussian (dB/de at the bound) / 2t


cdef (vec, vec) line_fluxes(
    const Solved* solved, const Track* tracks, const int* axes, mask lanes, vec t
) noexcept nogil:
    """The log of B's slope off the own bound, and its derivative by time."""
    cdef vec logs = splat(0.0), rates = logs
    cdef mask staged = no_lanes(), failed
    cdef double log, rate
    cdef int i
    for i in range(LANES if solved.by_stages else 0):
        if in_lane(lanes, i) and is_staged(solved, tracks[i].course):
            staged |= lane_numbers() == <double>i
    if any_lane(staged):
        failed = staged_fluxes(tracks, axes, staged, t, solved.tolerance, &logs, &rates)
        staged ^= failed
        for i in range(LANES if solved.tolerance >= SKETCHY else 0):  # a sketch spends no march on these
            if in_lane(failed, i):
                set_lane(&logs, i, log_way_round(&tracks[i], axes[i], lane(t, i)))
                set_lane(&rates, i, 0.0)
                staged |= lane_numbers() == <double>i
    for i in range(LANES):
        if in_lane(lanes ^ staged, i):
            log, rate = marched_flux(solved, &tracks[i], axes[i], lane(t, i))
            set_lane(&logs, i, log)
            set_lane(&rates, i, rate)
    return logs, rates


cdef (vec, vec) blended_fluxes(
    const Wedge* w, const Query* q, Track* tracks, const int* axes, mask lanes, vec t
) noexcept nogil:
    """A mean over starts asks for the same nodes again and again, so the thread remembers them."""
    cdef const Solved* solved = solved_for(q)
    cdef double* memo = thread_memo
    cdef vec key = where(lanes, 2.0 * q.solution + q.own_axis, -1.0), log, rate, rates = splat(0.0)
    cdef mask is_same = (load(memo + 1) == key) & (load(memo + 1 + LANES) == t)
    cdef bint is_known = memo[0] == solved.call and all_lanes(is_same | negate(lanes))
    cdef Blend blend
    cdef int i, k
    memo += 1 + 2 * LANES
    for k in range(0 if is_known else blend_size(solved)):
        log, rate = line_fluxes(solved, tracks, axes, lanes, t)
        store(memo + 2 * k * LANES, log)
        store(memo + (2 * k + 1) * LANES, rate)
        for i in range(LANES):
            if in_lane(lanes, i):
                tracks[i].course += 1
    if not is_known:
        thread_memo[0] = solved.call
        store(thread_memo + 1, key)
        store(thread_memo + 1 + LANES, t)
    begin_blend(w, q, &blend)
    for i in range(solved.nodes[0]):
        for k in range(solved.nodes[1]):
            rates += add_node(&blend, i, k, load(memo)) * load(memo + LANES)
            memo += 2 * LANES
    return end_blend(solved, &blend, lanes), rates


cdef inline bint blends_fluxes(const Solved* solved) noexcept nogil:
    """Instead of whole exit densities, which costs far more."""
    return blend_size(solved) > 1 and not solved.has_planes


cdef mask read_exit(
    const Wedge* w, const Query* q, mask wanted, bint with_rates, Gaussian* g, Profile* flux
) noexcept nogil:
    """Returns the lanes in which an exit is possible."""
    cdef const Solved* solved = solved_for(q)
    cdef Track tracks[LANES]
    cdef int axes[LANES]
    cdef vec[2] shifts
    cdef vec excess = splat(0.0), log, rate
    cdef Place place
    cdef int i
    wanted &= (q.now.t > 1e-200) & (q.now.t < 1e100)
    g.t = where(wanted, q.now.t, 1.0)
    shifts[0] = shifts[1] = g.speed[0] = g.speed[1] = excess
    level_profile(flux)
    for i in range(LANES):
        if in_lane(wanted, i):
            tracks[i], axes[i] = track_in(q, i), <int>lane(q.own_axis, i)
            put_offsets(offsets_at(&tracks[i], lane(g.t, i)), axes[i], i, shifts, g)
            set_lane(&excess, i, tracks[i].course.excess[axes[i]])
            if tracks[i].course.plane >= 0.0:
                find_place(plane_of(solved, tracks[i].course), axes[i], lane(g.t, i), &place)
                read_flux(&place, i, with_rates, solved.is_probe, flux)
    cdef mask on_lines = wanted & (flux.floor == 0.0)
    if any_lane(on_lines):
        if blends_fluxes(solved):
            log, rate = blended_fluxes(w, q, tracks, axes, on_lines, g.t)
        else:
            log, rate = line_fluxes(solved, tracks, axes, on_lines, g.t)
        flux.log_scale, flux.rates[0] = where(on_lines, log, 0.0), where(on_lines, rate, flux.rates[0])
    finish_gaussian(w, &q.problem, shifts, g)
    flux.log_scale -= where(excess > 0.0, excess * (0.5 * excess + g.lead) / g.own_variance, 0.0)
    return wanted & (flux.log_scale > -INFINITY)


cdef inline vec exit_from_mean(
    const Wedge* w, const Query* q, const Gaussian* g, const Mean* mean, vec stretch, mask wanted, vec* slopes
) noexcept nogil:
    """`stretch` is the slope by the log of a factor on the loser's window."""
    cdef vec log = log_normal_at(g.lead, g.own_variance) + mean.log - vlog(2.0 * g.t), by_time
    cdef int j
    wanted &= log > -INFINITY
    if any_lane(wanted & mean.is_faint):
        note_doubt(solved_for(q))
    if slopes:
        by_time = set_gaussian_slopes(w, &q.problem, g, splat(0.0), mean, slopes) + mean.rate
        # The flux is known at a fixed e, whose distance grows with the time.
        slopes[T0] = (1.0 + g.gap * mean.pull + g.variance * mean.bend + stretch) / g.t - by_time
        for j in range(SLOPES):
            slopes[j] = where(wanted & negate(is_nan(slopes[j])), capped(slopes[j]), 0.0)
    return where(wanted, log, -INFINITY)


cdef vec shifted_exit(const Wedge* w, const Query* q, mask wanted, vec _floor, vec* slopes) noexcept nogil:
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
