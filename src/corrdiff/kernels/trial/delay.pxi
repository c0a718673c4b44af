# uses parameters, system/system, simd/lanes, simd/vector_maths, numerics/estimate, numerics/slopes, time/enquiry
# uses time/adaptive, time/breakpoints, time/survival
#
# The non-decision time: a response comes at the exit time plus t0 plus a delay, which is uniform on [0, span], normal
# about 0, or none. Times here are response times less t0. Each function is for one trial and one winner.

cdef extern from *:
    const double SHARP_DELAY "1e-15"  # a spread below this share of the time is hidden by its rounding

cdef struct Delay:  # at most one of these is not 0
    double span, deviation


cdef inline vec deviate_at(const Weight* weight, const Instants* at) noexcept nogil:
    """Minus the delay that makes an exit at these times respond at `until`, over the delay's scale."""
    return time_since(at, weight.until) / splat(weight.scale)


# The density of a response: the exit density, weighted by that of the delay.


cdef vec log_uniform_density(const Weight* weight, const Instants* at) noexcept nogil:
    return splat(-weight.log_scale)


cdef vec log_normal_density(const Weight* weight, const Instants* at) noexcept nogil:
    cdef vec z = deviate_at(weight, at)
    return -0.5 * (z * z + LOG_TWO_PI) - weight.log_scale


cdef void slopes_from_normal(const Weight* weight, const Instants* at, vec* slopes) noexcept nogil:
    cdef vec z = deviate_at(weight, at)
    slopes[T0], slopes[T0_SD] = -z / splat(weight.scale), (z * z - 1.0) / splat(weight.scale)


cdef void slopes_from_density(const Weight* weight, const Instants* at, vec* slopes) noexcept nogil:
    """For a delay so narrow that its own slopes would cancel. Its parameters then move the decision time."""
    slopes[T0_SD if weight.is_peaked else T0_RANGE] = -slopes[T0] * deviate_at(weight, at)


cdef void slopes_of_cdf(const Weight* weight, const Instants* at, vec* slopes) noexcept nogil:
    """Averaged, these are the derivatives of the response's CDF over its density."""
    slopes[T0], slopes[T0_SD if weight.is_peaked else T0_RANGE] = splat(-1.0), deviate_at(weight, at)


cdef inline double earliest_exit(double time, Delay delay) noexcept nogil:
    return max(time - delay.span, 0.0)


cdef Mass weighted_by_delay(
    TimeIntegral* p, double time, Delay delay, WeightSlopes set_slopes, bint with_slopes
) noexcept nogil:
    cdef Weight* weight = &p.weight
    cdef double lo = earliest_exit(time, delay)
    weight.until, weight.set_slopes, weight.is_peaked = time, set_slopes, delay.deviation > 0.0
    weight.rises_until = time if weight.is_peaked else 0.0
    if not weight.is_peaked:  # the span is taken as its ends round, so that the weights add up to 1
        weight.log, weight.scale = log_uniform_density, time - lo if lo > 0.0 else delay.span
        weight.log_scale = libm.log(weight.scale)
        return mass_over_time(p, lo, time - lo, with_slopes)
    weight.log, weight.scale, weight.log_scale = log_normal_density, delay.deviation, libm.log(delay.deviation)
    return mass_over_time(p, 0.0, INFINITY, with_slopes)


cdef Mass delayed_density(TimeIntegral* p, double time, Delay delay, bint with_slopes) noexcept nogil:
    # The density's own slope does not show its jumps, so where it can have any, that slope is the last resort.
    cdef bint is_narrow = delay.span + delay.deviation < (1e-7 if p.w.collinear or p.enquiry else 1e-3) * time
    cdef WeightSlopes set_slopes = NULL
    cdef double earliest, latest
    cdef vec near_speed, far_speed
    cdef Limits limits
    if is_narrow:
        set_slopes = slopes_from_density
        if with_slopes and p.enquiry and noted_limits(p.enquiry, time, True, &limits):
            near_speed, far_speed = end_speeds(&p.ruler, splat(limits.lo_rate), splat(limits.hi_rate))
            p.near_speed, p.far_speed = first(near_speed), first(far_speed)
    elif delay.deviation:
        set_slopes = slopes_from_normal
    cdef Mass mass = weighted_by_delay(p, time, delay, set_slopes, with_slopes)
    if with_slopes and not set_slopes and mass.log > -INFINITY:  # t0 and the span move the ends of the range
        earliest = ratio_of(log_density_at(p, earliest_exit(time, delay)), mass.log)
        latest = ratio_of(log_density_at(p, time), mass.log)
        mass.slopes[T0] = (earliest - latest) / p.weight.scale
        mass.slopes[T0_RANGE] = (earliest - 1.0) / p.weight.scale
    return mass


# The chance of a response in an interval: the exit density, weighted by the chance that the delay brings it there.


cdef vec log_uniform_chance(const Weight* weight, const Instants* at) noexcept nogil:
    """Of [t, t + span], the share that lies in (since, until]."""
    cdef vec overlap = vmin(time_since(at, weight.since) + weight.scale, -time_since(at, weight.until))
    overlap = vmin(overlap, min(weight.scale, weight.until - weight.since))
    return vlog(vmax(overlap / splat(weight.scale), 1e-30))  # never 0, so that a panel's end shows its neighbourhood


cdef vec log_normal_chance(const Weight* weight, const Instants* at) noexcept nogil:
    """Phi(a) - Phi(b), or Phi(-b) - Phi(-a) where those are the smaller."""
    cdef vec a = time_since(at, weight.since) / splat(weight.scale), b = deviate_at(weight, at)
    cdef mask late = a > -b
    cdef vec larger = log_normal_cdf(where(late, -b, a))
    if weight.since == -INFINITY or weight.until == INFINITY:
        return larger
    return larger + vlog(-vexpm1(vmin(log_normal_cdf(where(late, -a, b)) - larger, -1e-300)))


cdef inline double last_uncertain_exit(double time, Delay delay) noexcept nogil:
    """An exit after this surely responds after `time`."""
    return max(time + NORMAL_REACH * delay.deviation, 0.0)


cdef Mass responses_between(
    TimeIntegral* p, double since, double until, Delay delay, double last_exit, bint with_slopes
) noexcept nogil:
    """The chance of a response in (since, until] from an exit by `last_exit`, without its slopes by the delay."""
    cdef Weight* weight = &p.weight
    cdef double before = delay.span + NORMAL_REACH * delay.deviation, after = NORMAL_REACH * delay.deviation
    cdef double turns[6]  # of the weight, between which it is smooth
    cdef double lo, hi
    cdef Mass total = plain_mass(-INFINITY)
    cdef int i
    weight.since, weight.until, weight.scale = since, until, delay.span + delay.deviation
    weight.log, weight.set_slopes, weight.is_peaked = NULL, NULL, False
    weight.rises_until = since if delay.deviation else 0.0
    if delay.span:
        weight.log = log_uniform_chance
    elif delay.deviation:
        weight.log = log_normal_chance
    turns[1], turns[4] = since - before, until + after
    turns[2], turns[3] = min(since + after, until - before), max(since + after, until - before)
    turns[0], turns[5] = 0.0 if delay.deviation else turns[1], INFINITY if delay.deviation else turns[4]
    for i in range(5):
        lo, hi = max(turns[i], 0.0), min(turns[i + 1], last_exit)
        add_mass(&total, mass_over_time(p, lo, hi - lo, with_slopes))
    return total


cdef void add_end_slopes(TimeIntegral* p, double time, double sign, Delay delay, Mass* chance) noexcept nogil:
    """The delay moves responses across an interval's end at `time`: its upper end, or with a sign of -1 its lower."""
    cdef Mass density
    cdef int j
    if not (libm.isfinite(time) and chance.log > -INFINITY):
        return
    if delay.span + delay.deviation > SHARP_DELAY * libm.fabs(time):
        density = weighted_by_delay(p, time, delay, slopes_of_cdf, True)
    else:
        density = plain_mass(log_density_at(p, time))
        density.slopes[T0], density.slopes[T0_RANGE] = -1.0, -0.5
    for j in range(T0, T0_SD + 1):
        chance.slopes[j] += sign * ratio_of(density.log, chance.log) * density.slopes[j]


cdef Mass chance_of_response(
    TimeIntegral* p, double since, double until, Delay delay, bint by_either, bint with_slopes
) noexcept nogil:
    """In (since, until]. If it may be `by_either` and there is no end, a trial that never responds counts too."""
    cdef Mass total = plain_mass(-INFINITY)
    cdef double last_exit = INFINITY
    cdef vec log
    cdef vec slopes[SLOPES]
    cdef vec* wanted_slopes = &slopes[0] if with_slopes else NULL
    cdef int _winner
    if by_either and until == INFINITY:  # still undecided at the last time that could matter
        last_exit = last_uncertain_exit(since, delay)
        log = log_survival(p.w, &p.query, splat(last_exit), lane_numbers() == 0.0, wanted_slopes)
        total = first_mass(log, wanted_slopes)
    for _winner in range(1 + by_either if since < until else 0):
        add_mass(&total, responses_between(p, since, until, delay, last_exit, with_slopes))
        if by_either:
            change_winner(p, &total)
    for _winner in range(1 + by_either if with_slopes else 0):
        add_end_slopes(p, since, -1.0, delay, &total)
        add_end_slopes(p, until, 1.0, delay, &total)
        if by_either:
            change_winner(p, &total)
    total.log = min(total.log, 0.0)
    return total
