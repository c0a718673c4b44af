# uses simd/vector_maths, numerics/slopes, numerics/quadrature, numerics/interval, wedge/wedge, wedge/problem
# uses wedge/far_bounds, exit/blur, exit/joint
#
# The exit density under a blur, for any source and from one start. Regimes:
#
# 1. At rho = -1 and +1 the loser has no miss, so the weight is a factor.
# 2. A blur without a spread is a window.
# 3. The source's own quick sum, if it has one that does not cancel.
# 4. The integral of the weighted density over the loser's distance, which is positive.

cdef extern from *:
    const double SHARPEST_BLUR "1e9"  # the loser's share of the noise over the spread, beyond which it is a window
    const double GENTLE_BLUR "2.0"  # and up to which an integral need not be cut where the weight turns
    const double BLURRED_TOLERANCE "1e-11"

cdef struct BlurredCrossing:  # one lane's integral
    const Wedge* w
    Query query
    double mean  # of the loser's distance


cdef inline void put_loser_at(Query* q, vec distance) noexcept nogil:
    q.other.near, q.other.width = distance, splat(0.0)
    q.other.to_near = q.other.to_far = distance - q.problem.frame.other


cdef vec bend_at_limits(const Wedge* w, const Query* sharp, mask wanted, const vec* slopes) noexcept nogil:
    """The second derivative of the mass by a move of its whole window, over that mass."""
    cdef Query q = sharp[0]
    cdef vec found[SLOPES]
    cdef vec bend = splat(0.0)
    cdef mask counts
    cdef int j
    for j in range(2):
        counts = wanted & (slopes[NEAR + j] != 0.0)
        if any_lane(counts):
            put_loser_at(&q, where(counts, sharp.other.near + (sharp.other.width if j else splat(0.0)), 1.0))
            q.other.to_near = q.other.to_far = where(counts, sharp.other.to_far if j else sharp.other.to_near, 0.0)
            q.source.exits_at(w, &q, counts, splat(-INFINITY), found)
            bend += where(counts, slopes[NEAR + j] * found[BOTH_ENDS], 0.0)
    return bend


cdef vec sharp_exits(
    const Wedge* w, const Query* asked, const FreeLoser* loser, mask wanted, vec floor, vec* slopes
) noexcept nogil:
    cdef Query q = asked[0]
    cdef Ruler travel = Ruler(splat(0.0), q.problem.frame.other, splat(1.0))
    cdef vec unit = recip(vmax(q.blur.by_miss, 1e-300)), by_miss = splat(0.0)
    cdef vec[2] misses, places
    cdef Interval by
    cdef int j
    misses[0], misses[1] = q.blur.lo * unit, q.blur.hi * unit
    for j in range(2):  # a limit on the bound must not round off it
        places[j] = -loser.moved - misses[j]
        by_miss = 8.0 * ULP * vmax(vabs(loser.moved), travel.bound)
        places[j] = where(vabs(places[j] - travel.bound) < by_miss, travel.bound, places[j])
    q.other = window_between(&travel, places[1], places[0])
    q.other.width = where(q.other.to_near > -INFINITY, q.blur.width * unit, q.other.width)
    wanted &= (q.other.width > 0.0) & (q.other.to_near < 1e300)
    cdef vec log = q.source.exits(w, &q, wanted, floor, slopes, NULL)
    if slopes:
        by.by_lo, by.by_hi, by.by_mean = slopes[NEAR] * unit, slopes[FAR] * unit, -slopes[BOTH_ENDS] * unit
        by_miss = where(by.by_lo != 0.0, misses[0] * by.by_mean, 0.0)
        by_miss -= where(by.by_hi != 0.0, where(by.by_lo != 0.0, q.other.width, misses[1]) * by.by_hi, 0.0)
        by.by_variance = splat(0.0)
        if (q.asked >> AFTER) & 1:  # the variance grows in step with that, from 0 on
            by.by_variance = 0.5 * unit * (unit * bend_at_limits(w, &q, wanted & (log > -INFINITY), slopes))
        set_blur_slopes(&q, &by, q.now.lead, by_miss, slopes)
    return log


cdef vec blurred_integrand(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    cdef BlurredCrossing* x = <BlurredCrossing*>context
    cdef const Blur* blur = &x.query.blur
    cdef vec miss = (nodes.centre - x.mean) + nodes.offset, lowered = blur.by_miss * miss
    cdef vec lo = blur.lo - lowered, hi = blur.hi - lowered
    cdef Interval weight = normal_interval(lo, hi, blur.width, blur.spread, slopes != NULL)
    put_loser_at(&x.query, nodes.at)
    cdef vec log = x.query.source.exits_at(x.w, &x.query, nodes.at > 0.0, splat(-INFINITY), slopes)
    if slopes:
        set_blur_slopes(&x.query, &weight, x.query.now.lead, weight.by_mean * miss, slopes)
    return log + log_of_interval(&weight)


cdef Mass integrate_blurred(const Wedge* w, const Query* q, vec deviations, int i, bint with_slopes) noexcept nogil:
    cdef BlurredCrossing x
    x.w, x.query = w, query_in_lane(q, i)
    x.mean = first(free_loser(w, &x.query).mean)
    cdef const Blur* blur = &x.query.blur
    cdef double deviation = lane(deviations, i), tilt = first(blur.by_miss * deviation / blur.spread)
    cdef double likeliest = first(likeliest_miss(blur.lo / blur.spread, blur.hi / blur.spread, splat(tilt)))
    cdef double centre, spread, begins = 0.0, until, cut
    cdef Mass total = plain_mass(-INFINITY)
    cdef Integral integral
    cdef int j
    centre, spread = guess_peak(w, &x.query.problem.frame, lane(q.now.t, i), x.mean + deviation * likeliest, deviation)
    while begins < INFINITY and libm.isfinite(centre) and not should_stop():
        until = INFINITY
        for j in range(4 if libm.fabs(tilt) > GENTLE_BLUR else 0):
            cut = first((blur.hi if j & 1 else blur.lo) + (TURN_REACH if j & 2 else -TURN_REACH) * blur.spread)
            cut = x.mean + cut / first(blur.by_miss)
            until = cut if begins < cut < until else until
        begin_integral(&integral, begins, until - begins, centre, spread, SLOPES if with_slopes else 0)
        integral.tolerance = max(BLURRED_TOLERANCE, q.source.tolerance)
        add_mass(&total, complete_integral(&integral, blurred_integrand, &x))
        begins = until
    return total


cdef vec spread_exits(
    const Wedge* w, const Query* asked, const FreeLoser* loser, vec deviation, mask wanted, vec floor, vec* slopes
) noexcept nogil:
    cdef Query nearer
    cdef const Query* q = asked
    cdef vec log = splat(NAN), unit = recip(q.blur.spread)
    cdef int i
    if q.source.is_steady and any_lane(may_be_far(q.problem.frame.other, q.now.t)):
        nearer = asked[0]
        log = likeliest_miss(q.blur.lo * unit, q.blur.hi * unit, q.blur.by_miss * deviation * unit)
        nearer.other.to_near = nearer.other.to_far = where(wanted, loser.moved + deviation * log, 0.0)
        bring_bounds_near(w, &nearer, True)
        q, nearer.other, log = &nearer, whole_window(), splat(NAN)
    if q.source.quick_blurred:
        log = q.source.quick_blurred(w, q, wanted, floor, slopes)
    wanted &= is_nan(log)
    for i in range(LANES if any_lane(wanted) else 0):
        if in_lane(wanted, i):
            put_mass(integrate_blurred(w, q, deviation, i, slopes != NULL), i, &log, slopes)
    return log


cdef vec blurred_exits_in_plane(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    cdef FreeLoser loser = free_loser(w, q)
    cdef vec deviation = w.c * loser.by.scale * vsqrt(q.now.t), logs = splat(-INFINITY), log
    cdef vec found[SLOPES]
    cdef mask is_sharp = q.blur.by_miss * deviation > SHARPEST_BLUR * q.blur.spread
    is_sharp |= (q.blur.spread < 1e-150) | ((q.blur.lo == -INFINITY) & (q.blur.hi == INFINITY))
    if any_lane(wanted & negate(is_sharp)):
        log = spread_exits(w, q, &loser, deviation, wanted & negate(is_sharp), floor, slopes)
        logs = where(wanted & negate(is_sharp), log, logs)
    elif slopes:
        clear_slopes(slopes)
    if any_lane(wanted & is_sharp):
        log = sharp_exits(w, q, &loser, wanted & is_sharp, floor, &found[0] if slopes else NULL)
        take_lanes(wanted & is_sharp, log, found, &logs, slopes)
    return logs


cdef vec blurred_exits(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity, for a query that `is_blurred` and has a whole window."""
    if not w.collinear:
        return blurred_exits_in_plane(w, q, wanted, floor, slopes)
    cdef vec log = q.source.exits(w, q, wanted, floor, slopes, NULL)
    cdef Interval weight = weigh_on_line(q, splat(0.0), q.now.lead, slopes)
    return where(wanted, log + log_of_interval(&weight), -INFINITY)
