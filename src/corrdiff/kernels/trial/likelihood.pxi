# uses simd/vector_maths, numerics/estimate, numerics/slopes, wedge/wedge, wedge/problem, chain/delay
# uses exit/varied_start, exit/reported, readouts/window, time/adaptive, time/short_range, time/short_rule
# uses time/survival, trial/response
#
# The likelihood of a vector of trials before lapses, for any source, readout and delay.
#
# A timed trial without a delay is the exit density at its one decision time. Any other is an integral of that density
# under a weight, which the short rule tries in all lanes at once, and the adaptive rule does where that fails. An
# untimed trial is the chance of a response by the winner between two times, and a censored one of that by either.

cdef extern from *:
    const double MOST_LATER "0.7"  # the most that one survival may be of another from which it is taken
    const double LATER_DEPTH "28.0"  # and its errors do not count this far below that other, in logs

cdef struct Trials:  # in the standard problem, seen from the winner
    Query query
    vec time  # the response time less t0
    vec since, until  # of an interval, also less t0
    mask censored, untimed
    const vec* given  # the values of all slots, for the delays


cdef Mass adaptive_trial(
    const Wedge* w, const Trials* trials, const Delay* delay, int i, bint with_slopes
) noexcept nogil:
    cdef bint by_either = in_lane(trials.censored, i)
    cdef TimeIntegral p = make_time_integral(w, &trials.query, i)
    cdef Mass mass = plain_mass(-INFINITY)
    p.weight.delay = delay_in_lane(delay, i)
    if by_either:
        forget_report(&p.query)
    if in_lane(trials.censored | trials.untimed, i):
        mass = chance_between(&p, lane(trials.since, i), lane(trials.until, i), by_either, with_slopes)
    elif libm.isfinite(lane(trials.time, i)):
        mass = delayed_density(&p, lane(trials.time, i), with_slopes)
    mass.log = if_known(&p, mass.log)
    return mass


cdef mask between_survivals(const Wedge* w, const Trials* trials, mask wanted, vec* logs, vec* slopes) noexcept nogil:
    """Survival until the interval begins, less that until it ends. Returns the lanes where that is quick and safe."""
    cdef const Query* q = &trials.query
    cdef Quantity survival = q.source.quick_survival
    cdef vec[SLOPES] found, later
    cdef bint is_near_line = w.c < NEAR_LINE and not w.collinear, is_mean = any_lane(wanted & starts_vary(&q.problem))
    cdef int j
    if not survival or (is_mean and (w.k <= 1 or is_near_line)):  # at each start, survival would be an integral too
        return no_lanes()
    cdef vec ceiling = splat(0.0) if w.collinear else log_survival_ceiling(w, &q.problem, trials.until)
    if w.k == 1:  # lines that cross would stop the short rule
        wanted &= across(w, q.problem.frame.other_drift, q.problem.frame.own_drift) == 0.0
    elif w.collinear:  # starts off the line would make kinks
        wanted &= keeps_to_the_line(w, &q.problem)
    elif is_near_line:
        wanted &= ceiling < -VANISHING
    if is_mean:  # which cannot leave a start out
        survival = q.source.survival
    # A small survival is dear in a mean over starts, and near the line its slopes have no digits to spare.
    cdef vec least = splat(libm.log(MOST_LATER) if is_mean or is_near_line else -INFINITY)
    cdef vec log = survival_by(survival, w, q, trials.since, wanted, least - LATER_DEPTH, &found[0] if slopes else NULL)
    wanted &= log > least
    cdef mask counts = wanted & negate(ceiling < log - VANISHING)
    cdef vec share = survival_by(survival, w, q, trials.until, counts, log - LATER_DEPTH, &later[0] if slopes else NULL)
    share = where(counts, vexp(share - log), 0.0)
    wanted &= share < MOST_LATER
    if slopes:
        set_survival_time_slope(&q.problem, trials.since, found)
        set_survival_time_slope(&q.problem, trials.until, later)
        for j in range(SLOPES):
            found[j] = where(share > 0.0, (found[j] - share * later[j]) / (1.0 - share), found[j])
    take_lanes(wanted, log + vlog1p(-share), found, logs, slopes)
    return wanted


cdef void integrate_trials(
    const Wedge* w, const Trials* trials, const Delay* delay, mask wanted, vec* logs, vec* slopes
) noexcept nogil:
    """Overwrites the `wanted` lanes, which all have this kind of delay."""
    cdef mask lanes = wanted & trials.censored & (trials.until == INFINITY)
    cdef vec found[SLOPES]
    cdef vec log
    cdef ShortRule c
    cdef int i
    if not delay.kind and any_lane(lanes) and (slopes == NULL or trials.query.source.is_steady):
        log = log_survival(w, &trials.query, trials.since, lanes, &found[0] if slopes else NULL)
        if slopes:
            set_survival_time_slope(&trials.query.problem, trials.since, found)
        take_lanes(lanes, log, found, logs, slopes)
        wanted ^= lanes
    lanes = wanted & trials.censored & (trials.until < INFINITY)
    if not delay.kind and any_lane(lanes):
        wanted ^= between_survivals(w, trials, lanes, logs, slopes)
    lanes = negate(trials.censored | trials.untimed) if delay.kind else trials.untimed & (trials.since <= 0.0)
    lanes &= wanted
    if any_lane(lanes) and not (delay.kind != NULL and delay.kind.shape == ANY_SHAPE):
        if delay.kind:
            begin_short_rule(&c, w, &trials.query, trials.time, delay, DELAY_TOLERANCE)
        else:
            begin_short_rule(&c, w, &trials.query, trials.until, NULL, CDF_TOLERANCE)
        wanted ^= lanes ^ exits_by_short_rule(&c, lanes, logs, slopes, NULL)
    for i in range(LANES if any_lane(wanted) else 0):
        if in_lane(wanted, i):
            put_mass(adaptive_trial(w, trials, delay, i, slopes != NULL), i, logs, slopes)


cdef inline mask is_delayed(const Trials* trials, const Delay* delay) noexcept nogil:
    cdef mask interval = trials.censored | trials.untimed
    return delay.spread > SHARP_DELAY * where(interval, vmin(vabs(trials.since), vabs(trials.until)), vabs(trials.time))


cdef inline vec log_trials(const Wedge* w, Trials* trials, mask wanted, vec* slopes, mask* redo) noexcept nogil:
    """If `redo` is given, lanes that need a fall-back may only be marked in it."""
    cdef mask interval = trials.censored | trials.untimed, sharp = wanted
    cdef mask delayed[DELAY_KINDS]
    cdef Delay delays[DELAY_KINDS + 1]
    cdef vec result = splat(-INFINITY), shared
    cdef int j, slot
    for j in range(DELAY_KINDS):
        delayed[j] = wanted & (trials.given[delay_kinds[j].slot] > 0.0)
        if any_lane(delayed[j]):
            describe_delay(&delays[j], &delay_kinds[j], trials.given, where(interval, 0.0, trials.time))
            delayed[j] &= is_delayed(trials, &delays[j])
            sharp &= negate(delayed[j])
    wanted = sharp & negate(interval) & is_positive_finite(trials.time) & (trials.query.other.width > 0.0)
    if any_lane(wanted):
        trials.query.now = moment_at(w, &trials.query.problem.frame, where(wanted, trials.time, 1.0))
        result = exit_density(w, &trials.query, wanted, splat(-INFINITY), slopes, redo)
    elif slopes:
        clear_slopes(slopes)
    if any_lane(sharp & interval):
        describe_delay(&delays[DELAY_KINDS], NULL, NULL, splat(0.0))
        integrate_trials(w, trials, &delays[DELAY_KINDS], sharp & interval, &result, slopes)
    for j in range(DELAY_KINDS):
        if any_lane(delayed[j]):
            integrate_trials(w, trials, &delays[j], delayed[j], &result, slopes)
    for j in range(DELAY_KINDS if slopes else 0):
        slot = delay_kinds[j].slot
        slopes[slot] = where(delayed[j], slopes[slot], delay_kinds[j].onset * capped(slopes[T0]) + 0.0)
    if slopes and w.collinear:  # drifts that vary must keep to the line, so only a common change of sigma has a slope
        shared = 0.5 * (slopes[OWN_SCALE] + slopes[OTHER_SCALE])
        for j in range(2):
            slopes[OWN_SCALE + j] = where(drifts_vary(&trials.query.problem), shared, slopes[OWN_SCALE + j])
    return result


cdef vec some_trials(const Wedge* w, Trials* trials, mask wanted, vec* slopes) noexcept nogil:
    """Out of line, for the callers that are not in a hurry."""
    return log_trials(w, trials, wanted, slopes, NULL)
