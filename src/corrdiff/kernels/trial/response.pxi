# uses numerics/slopes, chain/delay, time/adaptive, time/breakpoints, time/survival
#
# A response under any kind of delay, by the adaptive rule. Times here are response times less t0, and each function is
# for one trial and one winner.


cdef inline vec delay_at(const Weight* weight, const Instants* at) noexcept nogil:
    """That makes an exit at these times respond at `until`."""
    return -time_since(at, weight.until)


# The density of a response: the exit density, weighted by that of the delay.


cdef vec log_density_of_delay(const Weight* weight, const Instants* at) noexcept nogil:
    return weight.delay.kind.log_shape(&weight.delay, delay_at(weight, at)) - weight.log_breadth


cdef void slopes_from_delay(const Weight* weight, const Instants* at, vec* slopes) noexcept nogil:
    weight.delay.kind.set_own_slopes(&weight.delay, delay_at(weight, at), slopes)


cdef void slopes_from_density(const Weight* weight, const Instants* at, vec* slopes) noexcept nogil:
    weight.delay.kind.carry(&weight.delay, delay_at(weight, at), slopes[T0], slopes)


cdef void slopes_of_cdf(const Weight* weight, const Instants* at, vec* slopes) noexcept nogil:
    """Averaged, these are the derivatives of the response's CDF over its density."""
    slopes[T0] = splat(-1.0)
    slopes_from_density(weight, at, slopes)


cdef Mass weighted_by_delay(TimeIntegral* p, double time, WeightSlopes set_slopes, bint with_slopes) noexcept nogil:
    cdef Weight* weight = &p.weight
    cdef const Delay* delay = &weight.delay
    cdef double lo = max(time - first(delay.most), 0.0)
    weight.log, weight.set_slopes, weight.until = log_density_of_delay, set_slopes, time
    weight.scale, weight.log_breadth = first(delay.spread), libm.log(first(delay.breadth))
    weight.is_peaked, weight.peak = delay.kind.shape != FLAT, time - first(delay.mode)
    weight.rises_until = weight.peak if weight.is_peaked else 0.0
    return mass_over_time(p, lo, time - first(delay.least) - lo, with_slopes)


cdef Mass delayed_density(TimeIntegral* p, double time, bint with_slopes) noexcept nogil:
    """Under a narrow delay, the delay's own slopes would cancel, so they come from the exit density's slope in time.

    But that does not show the density's jumps, so where it can have any, that slope is the last resort.
    """
    cdef const Delay* delay = &p.weight.delay
    cdef bint may_jump = p.w.collinear or p.query.readout.has_corners
    cdef bint is_narrow = first(delay.spread) < (1e-7 if may_jump else 1e-3) * time
    cdef WeightSlopes set_slopes = NULL
    cdef vec by_ends[SLOPES]
    cdef double earliest, latest
    cdef int j
    if is_narrow or not (delay.kind.set_own_slopes or delay.kind.add_end_slopes):
        return weighted_by_delay(p, time, slopes_from_density, with_slopes)
    if delay.kind.set_own_slopes:
        set_slopes = slopes_from_delay
    cdef Mass mass = weighted_by_delay(p, time, set_slopes, with_slopes)
    if with_slopes and delay.kind.add_end_slopes and mass.log > -INFINITY:
        earliest = ratio_of(log_density_at(p, time - first(delay.most)), mass.log)
        latest = ratio_of(log_density_at(p, time - first(delay.least)), mass.log)
        clear_slopes(by_ends)
        delay.kind.add_end_slopes(delay, splat(earliest), splat(latest), by_ends)
        for j in range(SLOPES):
            mass.slopes[j] += first(by_ends[j])
    return mass


# The chance of a response in an interval: the exit density, weighted by the chance that the delay brings it there.


cdef vec log_chance_of_delay(const Weight* weight, const Instants* at) noexcept nogil:
    cdef vec lo = -time_since(at, weight.since)
    return weight.delay.kind.log_chance(&weight.delay, lo, delay_at(weight, at), weight.until - weight.since)


cdef Mass responses_between(
    TimeIntegral* p, double since, double until, double last_exit, bint with_slopes
) noexcept nogil:
    """The chance of a response in (since, until] from an exit by `last_exit`, without its slopes by the delay."""
    cdef Weight* weight = &p.weight
    cdef const Delay* delay = &weight.delay
    cdef double early = first(delay.early), late = first(delay.late), lo, hi
    cdef double turns[6]  # of the weight, between which it is smooth
    cdef Mass total = plain_mass(-INFINITY)
    cdef int i
    weight.since, weight.until, weight.scale = since, until, first(delay.spread)
    weight.log, weight.set_slopes, weight.is_peaked = NULL, NULL, False
    if delay.kind:
        weight.log = log_chance_of_delay
    weight.rises_until = since - first(delay.mode) if first(delay.most) == INFINITY else 0.0
    turns[0], turns[1] = since - first(delay.most), since - late
    turns[2], turns[3] = min(since - early, until - late), max(since - early, until - late)
    turns[4], turns[5] = until - early, until - first(delay.least)
    for i in range(5):
        lo, hi = max(turns[i], 0.0), min(turns[i + 1], last_exit)
        if lo < hi:
            add_mass(&total, mass_over_time(p, lo, hi - lo, with_slopes))
    return total


cdef void add_crossing_slopes(TimeIntegral* p, double time, double sign, Mass* chance) noexcept nogil:
    """The delay moves responses across an interval's end at `time`: its upper end, or with a sign of -1 its lower."""
    cdef Delay delay = p.weight.delay
    cdef double log_unknown = p.log_unknown, share
    cdef Mass density
    cdef int j
    if not (libm.isfinite(time) and chance.log > -INFINITY):
        return
    if first(delay.spread) > SHARP_DELAY * libm.fabs(time):
        delay.kind.describe(&p.weight.delay, splat(time))
        density = weighted_by_delay(p, time, slopes_of_cdf, True)
        p.weight.delay, p.log_unknown = delay, log_unknown
    else:
        density = plain_mass(log_density_at(p, time))
        if delay.kind:
            density.slopes[delay.kind.slot] = -delay.kind.onset
    share = sign * ratio_of(density.log, chance.log)
    chance.slopes[T0] -= share
    for j in range(WIDTHS[delay.kind.slot] if delay.kind else 0):
        chance.slopes[delay.kind.slot + j] += share * density.slopes[delay.kind.slot + j]


cdef Mass chance_between(TimeIntegral* p, double since, double until, bint by_either, bint with_slopes) noexcept nogil:
    """Of a response in (since, until]. If it may be `by_either` and there is no end, no response counts too."""
    cdef Mass total = plain_mass(-INFINITY)
    cdef double last_exit = INFINITY
    cdef vec log
    cdef vec slopes[SLOPES]
    cdef vec* wanted_slopes = &slopes[0] if with_slopes else NULL
    cdef int winners = p.query.source.winners if by_either else 1, _winner
    if by_either and until == INFINITY:  # still undecided at the last time that could matter
        last_exit = max(since - first(p.weight.delay.early), 0.0)
        log = log_survival(p.w, &p.query, splat(last_exit), lane_numbers() == 0.0, wanted_slopes)
        total = first_mass(log, wanted_slopes)
    for _winner in range(winners if since < until else 0):
        add_mass(&total, responses_between(p, since, until, last_exit, with_slopes))
        if by_either:
            change_winner(p, &total)
    for _winner in range(winners if with_slopes else 0):
        add_crossing_slopes(p, since, -1.0, &total)
        add_crossing_slopes(p, until, 1.0, &total)
        if by_either:
            change_winner(p, &total)
    total.log = min(total.log, 0.0)
    return total
