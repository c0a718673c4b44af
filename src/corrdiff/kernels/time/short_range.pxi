# uses simd/vector_maths, numerics/slopes, wedge/wedge, wedge/problem, chain/delay, exit/varied_start, exit/reported
#
# The short rule does a vector of integrals of the exit density over time, one in each lane, with few nodes.
#
# About its peak the density is like exp(-early^2 / 2t - late^2 t / 2). That model tells where to cut the range (here),
# and how many nodes it needs (short_nodes.pxi). The rule's own values then check both (short_rule.pxi). Lanes that
# fail are left to the adaptive rule.

cdef extern from *:
    const double DELAY_TOLERANCE "3e-10"  # of an integral over the non-decision time
    const double CDF_TOLERANCE "1e-12"
    const double CUT_MARGIN "3.0"  # a range is cut where the model is this far below the tolerance, in logs

cdef struct Rates:
    vec early, late

cdef struct ShortRule:
    const Wedge* w
    Query query
    Quantity density
    double tolerance
    vec time, span, deviation  # exits until `time` count, or those within `span` before it, or they are normal about it
    bint is_peaked, is_uniform
    const Delay* delay  # whose weight that is, if either
    Rates rates
    vec lo, hi, peak
    vec middle, half  # t = middle exp(half x), or for a normal weight middle + half x
    vec centre, reach  # of the piece under way, in place of 0 and `half`
    bint is_interleaved
    vec top  # the integrand's largest log so far
    vec counts_from  # for a window that moves: from this time on, does it ever or always meet the bound, or shut?
    mask is_sharp  # or does a blur, which is all but a window in these lanes, turn?
    mask ever[2]
    mask always[2]


cdef inline void begin_short_rule(
    ShortRule* c, const Wedge* w, const Query* q, vec time, const Delay* delay, double tolerance
) noexcept nogil:
    """For the density of a response at `time` after a FLAT or BELL delay, or without one for all exits until then."""
    c.w, c.query, c.density, c.time, c.delay, c.tolerance = w, q[0], any_exit_density, time, delay, tolerance
    c.is_uniform, c.is_peaked = delay != NULL and delay.kind.shape == FLAT, delay != NULL and delay.kind.shape == BELL
    c.span, c.deviation = delay.most if delay else splat(INFINITY), delay.spread if c.is_peaked else splat(0.0)
    if any_lane(starts_vary(&q.problem)):
        c.tolerance = max(tolerance, START_TOLERANCE)


cdef inline (vec, vec) room_and_speed(const ShortRule* c) noexcept nogil:
    """The loser's mean distance at an exit, less the window's near end, is room - speed t."""
    cdef const Frame* f = &c.query.problem.frame
    cdef vec other = where(c.query.other.near == 0.0, f.other, -c.query.other.to_near)
    return across(c.w, other, f.own), across(c.w, f.other_drift, f.own_drift)


cdef inline vec joined(vec a, vec b) noexcept nogil:
    return vsqrt(a * a + b * b)


cdef inline Rates exit_rates(const ShortRule* c) noexcept nogil:
    """The lone coordinate's, unless the loser has to be held back."""
    cdef const vec* given = &c.query.problem.of[0]
    cdef vec room, speed
    cdef Rates rates = Rates(given[OWN] - 0.5 * given[START_RANGE], vabs(given[DRIFT]))
    cdef mask held
    if not c.query.source.is_steady:
        speed = where(c.time > 0.0, c.query.source.displacement(&c.query, c.time).own / c.time, 0.0)
        rates.late = vabs(given[DRIFT] + speed)
        return rates
    if c.w.collinear or any_lane(drifts_vary(&c.query.problem)):
        return rates
    room, speed = room_and_speed(c)
    room += 0.5 * (given[START_RANGE + 1] + libm.fabs(c.w.rho) * given[START_RANGE])
    held = room < speed * c.time
    if not c.is_peaked:  # the cut is early, so the loser must be held back then too
        held &= room < 0.0
    if not any_lane(held):
        return rates
    return Rates(
        where(held, joined(rates.early, room * c.w.per_c), rates.early),
        where(held, joined(rates.late, speed * c.w.per_c), rates.late),
    )


cdef inline vec miss_at(Rates rates, vec t) noexcept nogil:
    """Twice the model's fall from its peak, in logs."""
    return (rates.early - rates.late * t) * (rates.early - rates.late * t) / t


cdef inline vec time_of_miss(Rates rates, vec miss) noexcept nogil:
    """Before the peak."""
    cdef vec root = 2.0 * rates.early / (vsqrt(miss) + vsqrt(miss + 4.0 * rates.early * rates.late))
    return root * root


cdef inline vec held_back(const ShortRule* c, vec t) noexcept nogil:
    """Twice the fall that the rates leave out, because the loser's mean is outside its window."""
    cdef vec room, speed, outside
    if c.w.collinear:
        return splat(0.0)
    room, speed = room_and_speed(c)
    room -= speed * t
    outside = vmax(vmax(-room, room - c.query.other.width), 0.0) * c.w.per_c
    return where(c.rates.early > c.query.problem.frame.own, 0.0, outside * outside / t)


cdef inline void cut_early_times(ShortRule* c, vec depth) noexcept nogil:
    cdef vec lo = vmax(c.time - c.span, 0.0), variance = c.query.problem.of[DRIFT_SD] * c.query.problem.of[DRIFT_SD]
    cdef vec t = vmax(vmin(c.rates.early / c.rates.late, c.time), lo)
    cdef vec miss, cut = splat(0.0)
    if any_lane((c.rates.early - c.rates.late * lo) * (c.rates.early - c.rates.late * lo) > 2.0 * depth * lo):
        miss = (miss_at(c.rates, t) + held_back(c, t)) / (1.0 + variance * t) + 2.0 * depth
        cut = time_of_miss(c.rates, miss)
        if any_lane(variance > 0.0):  # which flattens the model
            cut = time_of_miss(c.rates, miss * (1.0 + variance * cut))
    c.lo, c.hi = vmax(lo, cut), c.time
    c.half = 0.5 * vlog1p(where(cut > lo, c.hi - cut, c.span) / c.lo)
    c.middle = vsqrt(c.lo * c.hi)


cdef inline vec towards_depth(const ShortRule* c, vec t, vec lowest) noexcept nogil:
    """A step of Newton's towards where the model times the normal weight has fallen to `lowest`, from outside."""
    cdef vec z = (t - c.time) / c.deviation, rate = c.rates.early / t
    cdef vec slope = c.rates.late * c.rates.late - rate * rate + 2.0 * z / c.deviation
    return t - (miss_at(c.rates, t) + z * z - lowest) / slope


cdef inline void cut_about_peak(ShortRule* c, vec depth) noexcept nogil:
    """The peak solves t = centre + pull / t^2. Newton's method starts below it."""
    cdef vec variance = c.deviation * c.deviation, pull = 0.5 * variance * c.rates.early * c.rates.early
    cdef vec centre = c.time - 0.5 * variance * c.rates.late * c.rates.late, z, lowest
    cdef vec t = vexp(log_of_normal(pull) * (1.0 / 3.0)), reach = vsqrt(2.0 * depth) * c.deviation
    cdef int _step
    t = where(centre > 0.0, vmax(centre, t), 0.7 * vmin(t, vsqrt(pull / vabs(centre))))
    for _step in range(3):
        z = pull / (t * t)
        t *= (centre + 3.0 * z) / (t + 2.0 * z)
    z = (t - c.time) / c.deviation
    lowest = miss_at(c.rates, t) + z * z + 2.0 * depth
    c.lo, c.hi = vmax(t - reach, time_of_miss(c.rates, lowest)), t + reach
    for _step in range(2):
        c.lo, c.hi = towards_depth(c, c.lo, lowest), towards_depth(c, c.hi, lowest)
    c.middle, c.half, c.peak = 0.5 * (c.lo + c.hi), 0.5 * (c.hi - c.lo), t
