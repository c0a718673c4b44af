# uses simd/vector_maths, numerics/slopes, chain/readout, time/adaptive, time/edges, time/breakpoints
#
# The distribution of the exit time: its CDF, quantiles and mean, for one winner or for either.

cdef extern from *:
    const double LEVELLED_OFF "7.0"  # a CDF has, once its slope in log time is this far below it, in logs
    const double LEAST_EXCESS "1e-6"  # that a measurement can tell from none

cdef struct Race:
    TimeIntegral integrals[2]  # of more winners than two, the first is turned to each as it is needed
    double totals[MOST_DIM]  # the log of each one's probability, once known
    int count


cdef inline TimeIntegral* exits_of(Race* race, int winner) noexcept nogil:
    if race.count <= 2:
        return &race.integrals[winner]
    race.integrals[0].query.source.turn_to(&race.integrals[0].query, splat(<double>winner))
    return &race.integrals[0]


cdef double log_chance_of(Race* race, int j) noexcept nogil:
    if libm.isnan(race.totals[j]):
        race.totals[j] = mass_over_time(exits_of(race, j), 0.0, race.integrals[0].query.source.horizon, False).log
    return race.totals[j]


cdef double log_choice_probability(Race* race) noexcept nogil:
    cdef double total = log_chance_of(race, 0)
    cdef int j
    for j in range(1, race.count):
        total = log_sum(total, log_chance_of(race, j))
    return total


cdef double log_exits_between(Race* race, double lo, double width) noexcept nogil:
    cdef double total = -INFINITY
    cdef int j
    width = min(width, race.integrals[0].query.source.horizon - lo)
    for j in range(race.count):
        total = log_sum(total, mass_over_time(exits_of(race, j), lo, width, False).log)
    return total


cdef double log_exit_cdf(Race* race, double t) noexcept nogil:
    """Late, or once it levels off, this is the total less the tail, so that rounding cannot make it fall."""
    cdef TimeIntegral* p
    cdef double total = -INFINITY, part, share
    cdef int j
    for j in range(race.count if t > 0.0 else 0):
        p = exits_of(race, j)
        if not has_known_limit(p.query.source, p.query.readout):
            p.log_unknown = -INFINITY
            total = log_sum(total, mass_over_time(p, 0.0, t, False).log)
            if libm.isnan(if_known(p, total)):
                return NAN
            continue
        part = NAN if t > 1.5 * typical_time(p) else mass_over_time(p, 0.0, t, False).log
        if libm.isnan(part) or log_density_at(p, t) + libm.log(t) < part - LEVELLED_OFF:
            share = libm.exp(mass_over_time(p, t, INFINITY, False).log - log_chance_of(race, j))
            if share < 0.75:
                part = log_chance_of(race, j) + libm.log1p(-share)
            elif libm.isnan(part):
                part = mass_over_time(p, 0.0, t, False).log
        total = log_sum(total, part)
    return min(total, 0.0)


cdef double log_exit_odds(Race* race, double t) noexcept nogil:
    """Of an exit by t, against a later one. The smaller of the two is integrated, unless it is not small enough."""
    cdef double total = log_choice_probability(race)
    cdef bint is_early = t < 1.5 * typical_time(exits_of(race, 0))
    cdef double part = log_exits_between(race, 0.0, t) if is_early else log_exits_between(race, t, INFINITY), rest
    if part < total - 0.3:
        rest = total + libm.log1p(-libm.exp(part - total))
    else:
        rest = log_exits_between(race, t, INFINITY) if is_early else log_exits_between(race, 0.0, t)
    return part - rest if is_early else rest - part


cdef double exit_quantile(Race* race, double q) noexcept nogil:
    """Newton's method on the log of the nearer tail against log t, inside a shrinking bracket."""
    cdef double total = log_choice_probability(race), lo = 0.0, hi = INFINITY, begins, ends
    cdef double t = INFINITY, target, tail, flow, miss, step, proposal, reach = 2.0
    cdef bint upper = q > 0.5
    cdef int j, _iteration
    if not (0.0 <= q <= 1.0 and total > -INFINITY):
        return NAN
    for j in range(race.count):
        if log_chance_of(race, j) > -INFINITY:
            t = min(t, typical_time(exits_of(race, j)))
    if not race.integrals[0].query.source.is_steady:
        hi = 0.0
        for j in range(race.count):
            hi = max(race.integrals[0].query.source.last_exit(&exits_of(race, j).query), hi)
        hi = min(race.integrals[0].query.source.horizon, hi)
        t = min(t, 0.5 * hi)
    elif race.integrals[0].w.collinear:
        lo, hi = INFINITY, 0.0
        for j in range(race.count):
            begins, ends = certain_times(exits_of(race, j))
            if log_chance_of(race, j) > -INFINITY:
                lo, hi = min(lo, begins), max(hi, ends)
        t = min(max(t, 1.5 * lo), 0.5 * (lo + hi))
    if q == 0.0 or q == 1.0:
        return hi if upper else lo

    target = total + (libm.log1p(-q) if upper else libm.log(q))
    for _iteration in range(120):
        tail = log_exits_between(race, t, INFINITY) if upper else log_exits_between(race, 0.0, t)
        miss = target - tail if upper else tail - target  # rises with t
        lo, hi = (lo, t) if miss > 0.0 else (t, hi)
        flow = -INFINITY
        for j in range(race.count):
            flow = log_sum(flow, log_density_at(exits_of(race, j), t))
        step = -miss * libm.exp(tail - flow) / t
        if libm.fabs(miss) < 1e-7 and libm.fabs(step) < 1e-7:
            return t + t * libm.expm1(step)
        if not libm.fabs(step) < reach:
            step = -reach if miss > 0.0 else reach
            reach *= 2.0
        proposal = min(max(t * libm.exp(step), 1e-300), 1e300)
        if not lo < proposal < hi:
            proposal = libm.sqrt(lo) * libm.sqrt(hi)
        if not lo < proposal < hi:
            break
        t = proposal
    return t


cdef vec log_of_time(const Weight* weight, const Instants* at) noexcept nogil:
    return vlog(at.t)


cdef double tail_excess(const TimeIntegral* p) noexcept nogil:
    """The late exit density falls as t^(-2 - excess / 2). The excess is infinite if it falls faster than any power.

    Late exits come from trials with no drift across the own bound. If the other drift is then away from its bound the
    density falls as t^(-3/2), and with no drift at all as t^(-1 - nu/2). Where the own drift varies, the share of such
    trials falls as t^(-1/2) too.
    """
    cdef const vec* given = &p.query.problem.of[0]
    cdef double own = first(given[DRIFT]), other = first(given[DRIFT + 1]), deviation = first(given[DRIFT_SD])
    cdef double shared = p.w.rho if p.w.collinear else first(given[DRIFT_RHO]), explained = 0.0
    if deviation:
        explained = shared * first(given[DRIFT_SD + 1]) * (own / deviation)
    elif own:
        return INFINITY
    if first(given[OTHER]) == INFINITY or (first(given[DRIFT_SD + 1]) and not (deviation and libm.fabs(shared) == 1.0)):
        return 0.0
    if libm.fabs(other - explained) > LINE_ROUNDING * libm.fabs(explained):
        return INFINITY if other > explained else 0.0
    return (p.w.nu_whole - (1.0 if deviation else 2.0)) + p.w.nu_rest


cdef double measured_moment(TimeIntegral* p) noexcept nogil:
    """As below, where no formula gives the excess. It shows in the density at two very late times."""
    cdef double late = 1e30 * max(typical_time(p), first(p.query.problem.frame.own) ** 2)
    cdef double log = log_density_at(p, late), excess = INFINITY
    if log > -INFINITY:
        excess = 2.0 * ((log - log_density_at(p, 1e4 * late)) / libm.log(1e4) - 2.0)
    if excess <= LEAST_EXCESS:
        return INFINITY
    if excess > 10.0:
        return mass_over_time(p, 0.0, INFINITY, False).log
    return log_sum(mass_over_time(p, 0.0, late, False).log, log + 2.0 * libm.log(late) - libm.log(0.5 * excess))


cdef double log_time_moment(TimeIntegral p) noexcept nogil:
    """The log of the integral of t times the exit density."""
    cdef const vec* given = &p.query.problem.of[0]
    cdef double excess = tail_excess(&p), late, tail
    p.weight.log = log_of_time
    if p.query.source.horizon < INFINITY:
        return mass_over_time(&p, 0.0, p.query.source.horizon, False).log
    if not p.query.source.is_steady:
        return measured_moment(&p)
    if excess <= 0.0:
        return INFINITY
    if excess > 10.0:
        return mass_over_time(&p, 0.0, INFINITY, False).log
    late = 1e30 * typical_time(&p) + 1e30 * (first(given[OWN] + given[OTHER]) / p.w.c) ** 2
    if first(given[DRIFT_SD]):  # later than this, the drifts' rounding would show
        late = 1e16 * max(1e-30 * late, first(given[DRIFT_SD]) ** -2)
    tail = log_density_at(&p, late) + 2.0 * libm.log(late) - libm.log(0.5 * excess)
    return log_sum(mass_over_time(&p, 0.0, late, False).log, tail)


cdef double mean_exit_time(Race* race, double _unused) noexcept nogil:
    cdef double total = -INFINITY, moment
    cdef int j
    for j in range(race.count):
        if log_chance_of(race, j) > -INFINITY:
            moment = log_time_moment(exits_of(race, j)[0])
            if moment == INFINITY:
                return INFINITY
            total = log_sum(total, moment)
    return libm.exp(total - log_choice_probability(race))
