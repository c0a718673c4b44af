# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/quadrature, wedge/wedge, wedge/problem
# uses wedge/varied_drift, wedge/far_bounds, wedge/lone, wedge/bridge, chain/source, exit/image_masses
# uses exit/varied_start, exit/start_pieces, readouts/window, time/adaptive, time/breakpoints, time/short_range
# uses time/short_rule, time/rectangle, time/never
#
# The chance of no exit by a time.
#
# Regimes: for whole k and at rho = -1, the images' masses over the whole domain. Where that cancels, and for every
# other rho, integrals of the exit density: 1 less the earlier exits unless that cancels, and
# else the later exits plus the chance of never exiting.

cdef extern from *:
    const double LEAST_SURVIVAL "1e-2"  # down to this, 1 less the earlier exits keeps the contract
    const double EXITS_TOLERANCE "1e-13"  # of those exits


cdef Mass exits_by_either(TimeIntegral* p, double lo, double width, bint with_slopes) noexcept nogil:
    cdef Mass total = plain_mass(-INFINITY)
    cdef int _winner
    for _winner in range(2):
        add_mass(&total, mass_over_time(p, lo, width, with_slopes))
        change_winner(p, &total)
    return total


cdef void change_winner(TimeIntegral* p, Mass* so_far) noexcept nogil:
    """To the next, and from the last back to the first."""
    cdef const Source* source = p.query.source
    p.origin = 0.0
    if source.turn_to:
        source.turn_to(&p.query, splat(<double>((<int>first(p.query.own_axis) + 1) % source.winners)))
    else:
        swap_coordinates(&p.query)
        swap_slopes(so_far)


cdef inline bint has_slow_tail(const Wedge* w, const Query* q) noexcept nogil:
    """With hardly any drift, or at rho = +1 with hardly any difference between the two."""
    cdef const vec* given = &q.problem.of[0]
    cdef vec slowest = vmin(vabs(given[DRIFT]) + given[DRIFT_SD], vabs(given[DRIFT + 1]) + given[DRIFT_SD + 1])
    slowest = vmax(slowest, vmax(given[DRIFT], given[DRIFT + 1]))
    if w.k == 1 and any_lane(drifts_vary(&q.problem)):
        slowest = vmin(slowest, vabs(given[DRIFT] - given[DRIFT + 1]))
    return any_lane(slowest * vsqrt(q.now.t) < 1e-3)


cdef inline bint keeps_its_digits(const Query* q) noexcept nogil:
    """Whether the time is finite, and the drifts' travel so short that its rounding is nothing beside the noise."""
    return first((vabs(q.problem.of[DRIFT]) + vabs(q.problem.of[DRIFT + 1])) * vsqrt(q.now.t)) < 1e3


cdef Mass running_paths(const Wedge* w, const Query* q) noexcept nogil:
    """Survival and its slopes, as the mass of the paths wherever they are."""
    cdef vec slopes[SLOPES]
    cdef vec log = splat(0.0)
    clear_slopes(slopes)
    put_mass(rectangle_mass(w, q, 0, True), 0, &log, slopes)
    set_scale_slopes(q.problem.of, FRAME_SLOTS, &q.other, slopes)
    return first_mass(log, slopes)


cdef double slope_by_drift_rho(const Wedge* w, const Query* q) noexcept nogil:
    """From differences of the running paths' mass, which is smooth in drift_rho, even through -1 and +1."""
    cdef Query moved = q[0]
    cdef Scaling by = scaling_at(w, &q.problem, q.now.t)
    cdef vec t = q.now.t, own = q.problem.of[DRIFT_SD], other = q.problem.of[DRIFT_SD + 1]
    cdef vec room = (by.scale * w.c) * (by.scale * w.c) / (by.per_root * root_of_one_plus(other * other, t))
    cdef double step = min(first(5e-3 * room / (t * own * other)), 0.1), total = 0.0  # 1% of the narrower variance
    cdef double[3] weights = [45.0, -9.0, 1.0]
    cdef int j, side
    for j in range(3):
        for side in range(-1, 2, 2):
            moved.problem.of[DRIFT_RHO] = q.problem.of[DRIFT_RHO] + side * (j + 1) * step
            total += side * weights[j] * rectangle_mass(w, &moved, 0, False).log
    return total / (60.0 * step)


cdef Mass complement(Mass mass) noexcept nogil:
    cdef Mass rest = plain_mass(libm.log(-libm.expm1(min(mass.log, 0.0))))
    cdef double ratio = ratio_of(mass.log, rest.log)
    cdef int j
    if mass.log < -1.0:
        rest.log = libm.log1p(-libm.exp(mass.log))
    for j in range(SLOPES):
        rest.slopes[j] = -mass.slopes[j] * ratio
    return rest


cdef Mass no_exit_by(const Wedge* w, const Query* asked, int i, bint with_slopes) noexcept nogil:
    """By the time in lane i, which is positive, from one start."""
    cdef TimeIntegral p = make_time_integral(w, asked, i)
    cdef Query q = p.query
    cdef double t = first(q.now.t)
    cdef bint is_varied = any_lane(drifts_vary(&q.problem)), is_slow = with_slopes and has_slow_tail(w, &q)
    cdef Mass result, early = plain_mass(-INFINITY)
    if t < INFINITY:
        bring_bounds_near(w, &q, False)
        if not is_varied:  # else the tail may feel a bound that the paths so far cannot
            p.query = q
    # Neither coordinate alone is likelier to have stayed, so this rules out most cases in which the difference cancels.
    if t < INFINITY and (first(vmax(log_hit_by(&q, 0), log_hit_by(&q, 1))) < -LEAST_SURVIVAL or is_slow):
        p.tolerance = EXITS_TOLERANCE
        early = complement(exits_by_either(&p, 0.0, t, with_slopes))
        if early.log > libm.log(LEAST_SURVIVAL * (1.0 if w.c > NEAR_LINE or w.collinear else 10.0)):
            return early
        p.tolerance = QUADRATURE_TOLERANCE
    cdef bint by_positions = is_varied and not w.collinear and keeps_its_digits(&q)
    if by_positions and not with_slopes and drifts_apart(&q.problem):  # the escapes would be a double integral
        return plain_mass(min(rectangle_mass(w, &q, 0, False).log, 0.0))
    result = exits_by_either(&p, t, INFINITY, with_slopes)
    add_mass(&result, never_exits(w, &p.query.problem, with_slopes))
    # Near zero drift, the tail's derivatives come from times too late to reach. Those of the earlier exits may cancel.
    if is_slow and not (is_varied and result.log < libm.log(1e3 * EXITS_TOLERANCE)):
        early = early if is_varied else running_paths(w, &q)
        early.log = result.log
        result = early
    elif by_positions and with_slopes and passes_no_drift(&q.problem):
        result.slopes[DRIFT_RHO] = slope_by_drift_rho(w, &q)
    result.log = min(result.log, 0.0)
    return result


cdef mask survival_in_lanes(
    const Wedge* w, const Query* q, mask wanted, vec floor, vec* logs, vec* slopes
) noexcept nogil:
    """As 1 less the earlier exits. Overwrites the lanes that it can do, and returns the other `wanted` ones."""
    cdef vec[SLOPES] found, sums
    cdef vec[2] ceilings
    cdef vec exits = splat(0.0), log, share
    cdef mask counts
    cdef ShortRule c
    cdef int winner, j
    ceilings[0], ceilings[1] = log_hit_by(q, 0), log_hit_by(q, 1)
    cdef mask may_cancel = floor > libm.log(2.0 * EXITS_TOLERANCE)
    cdef mask good = wanted & (q.now.t < INFINITY) & (may_cancel | (vmax(ceilings[0], ceilings[1]) < -LEAST_SURVIVAL))
    clear_slopes(sums)
    begin_short_rule(&c, w, q, q.now.t, NULL, EXITS_TOLERANCE)
    for winner in range(2):
        log, counts = splat(-INFINITY), good & (ceilings[winner] > -3.0 * NEGLIGIBLE)
        if any_lane(counts):
            good ^= exits_by_short_rule(&c, counts, &log, &found[0] if slopes else NULL, NULL)
        share = vexp(log)
        exits += share
        for j in range(MODEL_SLOTS if slopes else 0):
            sums[j + winner * (WIDTHS[j] - 1) * (1 - 2 * AXES[j])] += where(share > 0.0, share * found[j], 0.0)
        swap_coordinates(&c.query)
    good &= may_cancel | (exits < 1.0 - LEAST_SURVIVAL)
    exits = vmin(1.0 - ULP, exits)
    for j in range(MODEL_SLOTS if slopes else 0):
        sums[j] /= exits - 1.0
    take_lanes(good, vlog1p(-exits), sums, logs, slopes)
    return wanted ^ good


cdef vec quick_survival(const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity, which is NaN where neither the images nor the short rule serve."""
    cdef Query q = asked[0]
    cdef mask endless = wanted & negate(drifts_vary(&q.problem)) & (q.now.t == INFINITY)
    cdef vec result = splat(0.0)
    cdef vec found[SLOPES]
    cdef Estimate estimate
    if slopes:
        clear_slopes(slopes)
    if any_lane(endless):
        clear_slopes(found)
        take_lanes(endless, log_never_exits(w, &q.problem.frame, &found[0] if slopes else NULL), found, &result, slopes)
        wanted ^= endless
    cdef mask finite = wanted & (q.now.t < INFINITY)
    if w.k > 1 and any_lane(finite):
        q.now.t = where(finite, q.now.t, 1.0)
        if any_lane(may_be_far(vmax(q.problem.frame.own, q.problem.frame.other), q.now.t)):
            bring_bounds_near(w, &q, False)
        if slopes:
            clear_slopes(found)
        estimate = mass_by_images(w, &q, finite, &found[0] if slopes else NULL)
        if slopes:
            set_scale_slopes(q.problem.of, FIXED_START_SLOTS, &q.other, found)
        take_lanes(finite, estimate.log, found, &result, slopes)
        if any_lane(estimate.doubtful & (floor > -INFINITY)):
            estimate.doubtful &= negate(estimate.exponent + vlog(8.0 * ULP * estimate.size) < floor)
        wanted ^= finite ^ estimate.doubtful
    if any_lane(wanted):
        wanted = survival_in_lanes(w, asked, wanted, floor, &result, slopes)
    return where(wanted, NAN, result)


cdef vec exact_survival(const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes) noexcept nogil:
    cdef vec result = quick_survival(w, asked, wanted, floor, slopes)
    cdef int i
    wanted &= is_nan(result)
    for i in range(LANES if any_lane(wanted) else 0):
        if in_lane(wanted, i):
            put_mass(no_exit_by(w, asked, i, slopes != NULL), i, &result, slopes)
    return result


cdef vec survival_by(
    Quantity survival, const Wedge* w, const Query* asked, vec t, mask wanted, vec floor, vec* slopes
) noexcept nogil:
    """Of the query's problem. The slopes leave out those by the non-decision time."""
    cdef Query q = asked[0]
    cdef vec result = where(is_nan(t), t, 0.0)
    cdef vec found[SLOPES]
    if slopes:
        clear_slopes(slopes)
    wanted &= t > 0.0
    if any_lane(wanted):
        q.now, q.own = moment_at(w, &q.problem.frame, where(wanted, t, 1.0)), whole_window()
        forget_report(&q)
        t = over_starts(survival, WHOLE_PLANE, w, &q, wanted, floor, &found[0] if slopes else NULL)
        take_lanes(wanted, vmin(0.0, t), found, &result, slopes)
    return result


cdef inline vec log_survival(const Wedge* w, const Query* q, vec t, mask wanted, vec* slopes) noexcept nogil:
    return survival_by(q.source.survival, w, q, t, wanted, splat(-INFINITY), slopes)


cdef inline vec log_survival_ceiling(const Wedge* w, const Problem* problem, vec t) noexcept nogil:
    """The sum of the two distances must still be positive. Close to rho = -1, that can soon be all but impossible."""
    cdef const vec* given = &problem.of[0]
    cdef vec own = given[DRIFT_SD], other = given[DRIFT_SD + 1]
    cdef vec excess = vmax((given[DRIFT] + given[DRIFT + 1]) * t - (given[OWN] + given[OTHER]), 0.0)
    cdef vec spread = (own - other) * (own - other) + 2.0 * (1.0 + given[DRIFT_RHO]) * own * other
    return -0.5 * excess * excess / (t * (2.0 * (1.0 + w.rho) + t * spread))


cdef inline void set_survival_time_slope(const Problem* problem, vec t, vec* slopes) noexcept nogil:
    """A probability stays the same if every length is multiplied by s and every time by s^2."""
    cdef vec total = 0.5 * (slopes[OWN_SCALE] + slopes[OTHER_SCALE])
    cdef int j
    for j in range(PROBLEM_SLOTS):
        if TIME_POWERS[j]:
            total += TIME_POWERS[j] * problem.of[j] * slopes[j]
    slopes[T0] = where(is_positive_finite(t), total / t, 0.0)
