# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/interval, wedge/wedge, wedge/problem
# uses wedge/varied_drift, wedge/far_bounds, wedge/density, exit/blur, exit/blurred_terms, exit/slab, exit/loser_sum
# uses exit/collinear, exit/joint, exit/exit
#
# The exact densities of a Query from one start, in layers: far bounds, the drifts' rescaling, and the plain process.

cdef extern from *:
    const double BLURRED_LEEWAY "0.1"  # on a blurred sum's cancellation, as its contract is that of an integral


cdef inline void finish_exit_slopes(
    const Wedge* w, const Query* q, const Rescaled* r, bint is_varied, const Window* window, vec* slopes
) noexcept nogil:
    """From those of the plain process. `r` is needed only if the drifts vary."""
    if is_varied:
        restore_slopes(w, &q.problem, q.now.lead, r, slopes)
    elif w.with_rho_slope:
        join_rho_slope(w, &q.now, slopes)
    set_scale_and_time_slopes(q.problem.of, FIXED_START_SLOTS, q.now.t, window, slopes)


cdef vec exact_exits(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes, mask* redo) noexcept nogil:
    cdef Query nearer
    cdef Rescaled r
    cdef Estimate estimate
    cdef vec dilution = splat(0.0)
    if any_lane(may_be_far(q.problem.frame.other, q.now.t)):
        nearer = q[0]
        bring_bounds_near(w, &nearer, True)
        q = &nearer
    cdef const Frame* f = &q.problem.frame
    cdef const Moment* now = &q.now
    cdef const Window* window = &q.other
    cdef bint is_varied = any_lane(drifts_vary(&q.problem))
    wanted &= f.own < INFINITY
    if w.collinear:
        wanted &= can_exit(w, f, now.gap, window)
    if slopes:
        clear_slopes(slopes)
    if not any_lane(wanted):
        return splat(-INFINITY)
    if is_varied:
        r = rescale(w, &q.problem, now, window)
        f, now, window, dilution = &r.frame, &r.now, &r.window, log_dilution(&r, 1)
    estimate = quick_exit(w, f, now, window, wanted, slopes)
    if redo:
        redo[0] |= estimate.doubtful
    elif any_lane(estimate.doubtful):
        repaired(w, f, now, splat(0.0), window, &estimate, floor - dilution, slopes)
    if slopes:
        finish_exit_slopes(w, q, &r, is_varied, &q.other, slopes)
    return where(wanted, estimate.log + dilution, -INFINITY)


cdef inline void begin_slab_blur(
    const Blur* blur, vec deviation, vec mean, bint with_slopes, SlabBlur* b
) noexcept nogil:
    cdef vec unit = recip(blur.spread), miss, nearest
    cdef Interval weight
    b.limits[0], b.limits[1], b.tilt = blur.lo * unit, blur.hi * unit, blur.by_miss * deviation * unit
    b.per_norm, miss = vrsqrt(1.0 + b.tilt * b.tilt), likeliest_miss(b.limits[0], b.limits[1], b.tilt)
    b.likeliest, miss = mean + miss, vmax(miss, -mean)
    nearest = vmin(vmax(b.limits[0] - b.tilt * miss, 0.0), b.limits[1] - b.tilt * miss)
    b.to_peak = vsqrt(miss * miss + nearest * nearest)
    b.flows[0] = b.flows[1] = b.moments[0] = b.moments[1] = b.by_spread = splat(0.0)
    if with_slopes:
        miss = b.tilt * mean
        weight = normal_interval(b.limits[0] + miss, b.limits[1] + miss, blur.width * unit, splat(1.0), False)
        b.at_bound = weight.factor * exp_term(weight.exponent + 0.5 * (b.to_peak - mean) * (b.to_peak + mean))


cdef vec blurred_by_images(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity, for near bounds and a blur that has a spread and a finite limit. NaN where the sum has cancelled."""
    cdef Form form = form_of(w.k != 0, True, True, slopes != NULL)
    cdef Window unit = Window(splat(0.0), splat(1.0), splat(0.0), splat(0.0))  # whose slope FAR stretches the blur
    cdef Rescaled r = rescale(w, &q.problem, &q.now, &unit)
    cdef Sweep sweep
    cdef SlabBlur b
    cdef Interval by
    cdef vec deviation = w.c * r.by.scale * vsqrt(q.now.t), dilution = log_dilution(&r, 1), share, by_miss
    form.blurred, form.with_rho_slope, sweep.blur = True, form.with_slopes and w.with_rho_slope, &b
    begin_sweep(w, form, &r.frame, &r.now, splat(0.0), &unit, &sweep)
    begin_slab_blur(&q.blur, deviation, sweep.mean, form.with_slopes, &b)
    plan_sweep(w, form, &sweep)
    sweep.total = sum_over_images(w, form, &sweep, wanted)
    sweep.total.size = BLURRED_LEEWAY * sweep.total.size + 1e-10  # an orthant leaves out what is far below the peak
    if slopes:  # whose contract does not loosen as the exponents and their rounding grow
        sweep.total.size *= 1.0 + b.to_peak * b.to_peak
        clear_slopes(slopes)
    share = log_of_normal(sweep.total.value * sum_unit(form, &sweep))
    cdef Estimate estimate = end_sweep(w, form, &sweep, share, q.now.t, &unit, wanted, slopes)
    if any_lane(estimate.doubtful):
        share = estimate.exponent + vlog(vmax((8.0 * ULP / BLURRED_LEEWAY) * estimate.size, 1e-300)) + dilution
        estimate.log = where(estimate.doubtful & negate(share < floor), NAN, estimate.log)
    if slopes:
        share = recip(sweep.total.value)
        slopes[FAR] = b.moments[1] - b.moments[0] + sweep.mean * (b.flows[1] - b.flows[0])
        slopes[FAR] *= b.tilt * share * r.by.scale
        finish_exit_slopes(w, q, &r, any_lane(drifts_vary(&q.problem)), &unit, slopes)
        share /= q.blur.spread
        by.by_lo, by.by_hi, by.by_mean = -b.flows[0] * share, b.flows[1] * share, (b.flows[0] - b.flows[1]) * share
        by_miss = (b.moments[0] - b.moments[1]) * share * deviation
        by.by_variance = 0.5 * b.by_spread * share / q.blur.spread
        set_blur_slopes(q, &by, q.now.lead, by_miss, slopes)
    return where(wanted, estimate.log + dilution, -INFINITY)


cdef vec marginal_at(
    const Wedge* w, const Query* q, vec height, vec lead, mask wanted, vec floor
) noexcept nogil:
    """For near bounds and one start. `lead` is q.now.lead - height, to full precision."""
    cdef Moment now = seen_from(w, &q.now, height, lead)
    cdef Rescaled r = rescale(w, &q.problem, &now, &q.other)
    cdef vec dilution = log_dilution(&r, 0)
    height *= r.by.per_scale
    cdef Estimate estimate = quick_marginal(w, &r.frame, &r.now, height, &r.window, wanted, floor - dilution)
    return repaired(w, &r.frame, &r.now, height, &r.window, &estimate, floor - dilution, NULL) + dilution


cdef vec marginal_density(const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity: the density of the own coordinate at the point asked.own."""
    cdef Query q = asked[0]
    bring_bounds_near(w, &q, False)
    return marginal_at(w, &q, q.own.near, q.now.lead - q.own.near, wanted, floor)


cdef vec joint_density(const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity: the density of an exit with the loser at the point q.other."""
    cdef Query q = asked[0]
    bring_bounds_near(w, &q, True)
    cdef Rescaled r = rescale(w, &q.problem, &q.now, &q.other)
    wanted &= q.problem.frame.own < INFINITY
    cdef vec log = log_dilution(&r, 2) + log_joint(
        w, &r.frame, q.now.t, splat(0.0), r.now.lead, r.window.near, r.window.near - r.now.gap, wanted, slopes
    )
    if slopes:  # the point is as a narrow window, whose mass grows in step with its width
        q.other.width, r.window.width, slopes[FAR] = splat(1.0), r.by.per_scale, r.by.scale
        finish_exit_slopes(w, &q, &r, any_lane(drifts_vary(&q.problem)), &q.other, slopes)
    return log


cdef vec plane_density(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity: the density at the point (q.own, q.other)."""
    cdef Scaling by = scaling_at(w, &q.problem, q.now.t)
    cdef Point p = Point(q.own.near, q.other.near, q.now.t, q.own.to_near, q.other.to_near, splat(1.0), &by)
    cdef vec log = quick_log_density(w, &q.problem.frame, &p) if w.k else splat(NAN)
    wanted &= is_nan(log)
    return where(wanted, careful_density(w, &q.problem.frame, &p, True), log) if any_lane(wanted) else log
