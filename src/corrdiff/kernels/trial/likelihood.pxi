# uses parameters, system/system, simd/lanes, numerics/slopes, wedge/wedge, wedge/problem, exit/densities, time/enquiry
# uses time/adaptive, time/short_range, time/short_rule, time/survival, trial/delay
#
# The likelihood of a vector of trials, before lapses. Each lane takes one of three routes:
#
#     sharp      the exit density at the one decision time, in all such lanes at once
#     delayed    its integral over the non-decision time
#     interval   the chance of a response between two times: by the winner if untimed, and by either if censored

cdef struct Trials:  # in the standard problem, seen from the winner
    Query query
    vec time  # the response time less t0
    vec span, deviation  # of the non-decision time
    vec since, until  # of an interval, also less t0
    mask censored, untimed
    Enquiry* enquiries  # one for each lane if the loser's limits are a function, and else NULL
    Ruler ruler  # the loser's


cdef mask ask_for_windows(Trials* trials, mask wanted, bint with_rates, vec* speeds) noexcept nogil:
    """Set the window at each decision time, and the speeds of its two ends. Returns the lanes that have one."""
    cdef vec lo = splat(0.0), hi = lo, lo_rate = lo, hi_rate = lo
    cdef Limits limits
    cdef int i
    for i in range(LANES):
        if in_lane(wanted, i) and ask_limits(&trials.enquiries[i], lane(trials.time, i), with_rates, &limits):
            trials.enquiries[i].is_unknown = libm.isnan(limits.lo) or libm.isnan(limits.hi)
            set_lane(&lo, i, limits.lo)
            set_lane(&hi, i, limits.hi)
            set_lane(&lo_rate, i, limits.lo_rate)
            set_lane(&hi_rate, i, limits.hi_rate)
    trials.query.other = window_between(&trials.ruler, lo, hi)
    speeds[0], speeds[1] = end_speeds(&trials.ruler, lo_rate, hi_rate)
    return wanted & (trials.query.other.width > 0.0)


cdef inline vec sharp_trials(
    const Wedge* w, Trials* trials, mask wanted, bint with_rates, vec* slopes, mask* redo
) noexcept nogil:
    cdef vec speeds[2]
    speeds[0] = speeds[1] = splat(0.0)
    wanted &= is_positive_finite(trials.time) & (trials.query.other.width > 0.0)
    if trials.enquiries:
        wanted = ask_for_windows(trials, wanted, with_rates, speeds)
    trials.query.now = moment_at(w, &trials.query.problem.frame, where(wanted, trials.time, 1.0))
    cdef vec result = exit_density(w, &trials.query, wanted, splat(-INFINITY), slopes, redo)
    if slopes and trials.enquiries:
        add_window_motion(speeds[0], speeds[1], slopes)
    return result


cdef Mass integrated_trial(const Wedge* w, const Trials* trials, int i, Delay delay, bint with_slopes) noexcept nogil:
    cdef double time = lane(trials.time, i)
    cdef bint by_either = in_lane(trials.censored, i)
    cdef TimeIntegral p = make_time_integral(w, &trials.query, i)
    if by_either:
        p.query.other = whole_window()
    elif trials.enquiries:
        follow_function(&p, &trials.enquiries[i], &trials.ruler, i)
    if in_lane(trials.censored | trials.untimed, i):
        return chance_of_response(&p, lane(trials.since, i), lane(trials.until, i), delay, by_either, with_slopes)
    return delayed_density(&p, time, delay, with_slopes) if libm.isfinite(time) else plain_mass(-INFINITY)


cdef mask trials_in_lanes(
    const Wedge* w, const Trials* trials, mask sharp, mask wanted, vec* logs, vec* slopes
) noexcept nogil:
    """Overwrites the lanes whose integrals can be done side by side, and returns the other `wanted` ones."""
    cdef mask timed = negate(trials.censored | trials.untimed), lanes
    cdef vec found[SLOPES]
    cdef vec log
    cdef ShortRule c
    cdef int kind
    lanes = wanted & sharp & trials.censored & (trials.until == INFINITY)
    if any_lane(lanes) and not (slopes != NULL and trials.query.solutions != NULL):  # whose time has no scaling law
        log = log_survival(w, &trials.query, trials.since, lanes, &found[0] if slopes else NULL)
        if slopes:
            set_survival_time_slope(&trials.query.problem, trials.since, found)
        take_lanes(lanes, log, found, logs, slopes)
        wanted ^= lanes
    for kind in range(3):  # a uniform delay, a normal one, and an untimed trial with none
        lanes = wanted & timed & ((trials.deviation if kind else trials.span) > 0.0)
        if kind == 2:
            lanes = wanted & sharp & trials.untimed & (trials.since <= 0.0)
        if not any_lane(lanes):
            continue
        begin_short_rule(&c, w, &trials.query, trials.time, CDF_TOLERANCE if kind == 2 else DELAY_TOLERANCE)
        c.enquiries, c.ruler, c.is_uniform, c.is_peaked = trials.enquiries, &trials.ruler, kind == 0, kind == 1
        if c.is_uniform:
            c.span = trials.span
        elif c.is_peaked:
            c.deviation = trials.deviation
        else:
            c.time = trials.until
        wanted ^= lanes ^ exits_by_short_rule(&c, lanes, logs, slopes, NULL)
    return wanted


cdef inline vec log_trials(
    const Wedge* w, Trials* trials, mask wanted, bint with_rates, vec* slopes, mask* redo
) noexcept nogil:
    """If `redo` is given, lanes that need a fall-back may only be marked in it.

    `with_rates` says that the slope by t0 is wanted, for which a function's limits must be differenced.
    """
    cdef mask interval = trials.censored | trials.untimed
    cdef vec size = where(interval, vmin(vabs(trials.since), vabs(trials.until)), vabs(trials.time)), shared
    cdef mask sharp = negate(trials.span + trials.deviation > SHARP_DELAY * size)
    cdef mask at_once = wanted & sharp & negate(interval)
    cdef vec result = splat(-INFINITY)
    cdef Delay delay
    cdef int i
    if any_lane(at_once):
        result = sharp_trials(w, trials, at_once, with_rates, slopes, redo)
    elif slopes:
        clear_slopes(slopes)
    wanted ^= at_once
    if any_lane(wanted):
        if trials.enquiries:
            trials.query.other = whole_window()
        wanted = trials_in_lanes(w, trials, sharp, wanted, &result, slopes)
        for i in range(LANES):
            if in_lane(wanted, i) and not (trials.enquiries and trials.enquiries[i].is_halted):
                delay.span = lane(where(sharp, 0.0, trials.span), i)
                delay.deviation = lane(where(sharp, 0.0, trials.deviation), i)
                put_mass(integrated_trial(w, trials, i, delay, slopes != NULL), i, &result, slopes)
    if slopes:  # a range begins as a shift by half of it
        slopes[T0_RANGE] = where(sharp | (trials.span == 0.0), 0.5 * slopes[T0], slopes[T0_RANGE])
    if slopes and w.collinear:  # drifts that vary must keep to the line, so only a common change of sigma has a slope
        shared = 0.5 * (slopes[OWN_SCALE] + slopes[OTHER_SCALE])
        for i in range(2):
            slopes[OWN_SCALE + i] = where(drifts_vary(&trials.query.problem), shared, slopes[OWN_SCALE + i])
    return result
