# uses simd/vector_maths, numerics/estimate, numerics/slopes, wedge/wedge, wedge/problem, wedge/bridge, wedge/density
# uses exit/slab, exit/loser_sum, exit/wave_sum, exit/late_exit, exit/collinear, exit/joint
#
# The exit density and the marginal density, with the other coordinate in a window.
#
# Regimes: the image sum (loser_sum.pxi) wherever its own cancellation estimate allows; else the series
# (late_exit.pxi); else the integral over the window of the free density times the bridge factor, which is
# positive. A sum that runs out of images is first tried again without the wedge's tip.
# At rho = -1 and +1, where the other coordinate's position is certain, see collinear.pxi.

cdef extern from *:
    const double TIP_DEPTH "55.0"  # in logs. Near a thin wedge's corner, log B is about -nu^2 / 2z.


cdef inline void begin_sweep(
    const Wedge* w, Form form, const Frame* f, const Moment* now, vec height, const Window* window, Sweep* sweep
) noexcept nogil:
    """`now` holds the means as seen from the own coordinate's `height` above its bound."""
    cdef vec scale = vrsqrt(now.t), unit = scale * w.per_c
    sweep.mean = (now.gap if form.on_bound else now.gap - w.rho * height) * unit
    if not form.from_corner:
        sweep.lo = (window.near if form.on_bound else across(w, window.near, height)) * unit
        sweep.to_lo, sweep.width = (window.near - now.gap) * unit, window.width * unit
    sweep.scale, sweep.miss, sweep.y, sweep.other = scale, now.lead * scale, f.own * scale, f.other * scale
    if not form.whole_nu:
        sweep.x = across(w, f.other, f.own) * unit
    if not form.on_bound:
        sweep.height, sweep.near = height * scale, window.near * scale


cdef inline vec sum_unit(Form form, const Sweep* sweep) noexcept nogil:
    """The density is the sum times this, times the exponential of the estimate's exponent."""
    return (sweep.scale * sweep.scale if form.on_bound else sweep.scale) * (0.5 / PI)


cdef inline Estimate end_sweep(
    const Wedge* w, Form form, const Sweep* sweep, vec log_value, vec t, const Window* window, mask wanted, vec* slopes
) noexcept nogil:
    """`log_value` is the log of the sum times its unit."""
    cdef Estimate estimate
    cdef const LoserSum* total = &sweep.total
    cdef vec scale = sweep.scale, unit = scale * w.per_c, miss = sweep.miss, to_peak = sweep.to_peak, share
    cdef vec factor = sum_unit(form, sweep), value = total.value * factor
    cdef double cap = max(100.0 * w.c * w.c, 1.0) if form.with_slopes else 100.0
    estimate.exponent, estimate.size = -0.5 * (miss * miss + to_peak * to_peak), total.size * factor
    estimate.log, estimate.doubtful = estimate.exponent + log_value, no_lanes()
    cdef mask known = is_normal(value) & (estimate.exponent > -INFINITY) & (total.value > 1e-70)
    if not all_lanes(known & (total.size < MOST_CANCELLATION * total.value)):
        estimate.log = where(is_normal(value), estimate.log, -INFINITY)
        # The contract loosens with the log's size, but the derivatives' does not: hence the cap. Those by rho
        # and by way of varied drifts multiply the rounding by 1 / c^2.
        known &= total.size < MOST_CANCELLATION * clamp(vabs(estimate.log), 1.0, cap) * total.value
        estimate.doubtful = wanted & negate(known)
    if form.with_slopes:
        share = recip(total.value)
        free_slopes(w, t, scale, miss, total.by_mean * share, slopes)
        slopes[OWN] += (total.by_y * scale - w.rho * total.by_x * unit) * share
        slopes[OTHER] += total.by_x * unit * share
        slopes[NEAR] = splat(0.0) if form.from_corner else where(window.near > 0.0, total.by_lo * share * unit, 0.0)
        slopes[FAR] = total.by_hi * share * unit
        slopes[BOTH_ENDS] = slopes[NEAR] + slopes[FAR]
        if form.with_rho_slope:
            slopes[RHO], slopes[LOG_SPREAD] = total.by_rho * share, total.by_log_spread * share
    return estimate


cdef inline Estimate quick_crossing(
    const Wedge* w, const Frame* f, const Moment* now, vec height, const Window* window, mask wanted, vec* slopes,
    bint whole_nu, bint has_no_limits, bint on_bound,
) noexcept nogil:
    cdef Form form = form_of(whole_nu, on_bound, has_no_limits, slopes != NULL)
    cdef Sweep sweep
    form.bounded = not has_no_limits and any_lane(window.width < INFINITY)
    form.with_rho_slope = form.with_slopes and not whole_nu and w.with_rho_slope
    begin_sweep(w, form, f, now, height, window, &sweep)
    plan_sweep(w, form, &sweep)
    sweep.total = sum_over_images(w, form, &sweep, wanted)
    cdef vec log_value = log_of_normal(sweep.total.value * sum_unit(form, &sweep))
    return end_sweep(w, form, &sweep, log_value, now.t, window, wanted, slopes)


cdef Estimate quick_exit(
    const Wedge* w, const Frame* f, const Moment* now, const Window* window, mask wanted, vec* slopes
) noexcept nogil:
    """The log exit density, with one copy of the sum for each common case.

    At rho = -1 and +1 the caller sees to the window, with `can_exit`.
    """
    cdef vec zero = splat(0.0)
    cdef bint whole = all_lanes(is_whole(window))
    if w.collinear:
        return collinear_exit(w, f, now, wanted, slopes)
    if not w.k and not whole:
        return quick_crossing(w, f, now, zero, window, wanted, slopes, False, False, True)
    if not w.k and slopes:
        return quick_crossing(w, f, now, zero, window, wanted, slopes, False, True, True)
    if not w.k:
        return quick_crossing(w, f, now, zero, window, wanted, NULL, False, True, True)
    if not whole and slopes:
        return quick_crossing(w, f, now, zero, window, wanted, slopes, True, False, True)
    if not whole:
        return quick_crossing(w, f, now, zero, window, wanted, NULL, True, False, True)
    if slopes:
        return quick_crossing(w, f, now, zero, window, wanted, slopes, True, True, True)
    return quick_crossing(w, f, now, zero, window, wanted, NULL, True, True, True)


cdef mask exits_beyond_the_tip(
    const Wedge* w, const Frame* f, const Moment* now, const Window* window, mask wanted, vec* logs, vec* slopes
) noexcept nogil:
    """Overwrites the lanes that it can do, and returns them.

    A thin wedge has more images than its tables hold, and all of them count at the corner. But no path gets that far,
    so the window may begin where the deep images have faded.
    """
    cdef Polar start = polar(w, f.own, f.other)
    cdef vec tip = (w.c * w.nu * w.nu / TIP_DEPTH) * now.t / (2.0 * start.stretch * start.larger)
    cdef vec found[SLOPES]
    cdef Window rest = window[0]
    wanted &= (window.near == 0.0) & (tip < now.gap) & (2.0 * tip < window.width)
    if not any_lane(wanted):
        return wanted
    rest.near, rest.width = where(wanted, tip, rest.near), where(wanted, rest.width - tip, rest.width)
    clear_slopes(found)
    cdef Estimate estimate = quick_exit(w, f, now, &rest, wanted, &found[0] if slopes else NULL)
    found[NEAR], found[BOTH_ENDS] = splat(0.0), found[FAR]
    # What is left out is negligible only beside a sum that has not cancelled much.
    wanted &= negate(estimate.doubtful) & (estimate.size < MOST_CANCELLATION * vexp(estimate.log - estimate.exponent))
    take_lanes(wanted, estimate.log, found, logs, slopes)
    return wanted


cdef vec repaired(
    const Wedge* w, const Frame* f, const Moment* now, vec height, const Window* window, Estimate* estimate,
    vec floor, vec* slopes,
) noexcept nogil:
    """Redo the doubtful lanes, except those whose error is known to lie below exp(floor)."""
    cdef mask harmless, left, ran_out
    if any_lane(estimate.doubtful):
        harmless = estimate.exponent + vlog(vmax(8.0 * ULP * estimate.size, 1e-300)) < floor
        left = estimate.doubtful & negate(harmless & (estimate.size > 0.0))
        ran_out = left & (estimate.size == INFINITY) & (height == 0.0)
        if w.nu > 0.6 * DEEPEST and any_lane(ran_out):  # a wedge has up to 1.5 nu images
            left ^= exits_beyond_the_tip(w, f, now, window, ran_out, &estimate.log, slopes)
        if any_lane(left & is_whole(window) & (height == 0.0)):
            left ^= late_exit(w, f, now, left & is_whole(window) & (height == 0.0), &estimate.log, slopes)
        careful_crossing(w, f, now, height, window, left, &estimate.log, slopes)
    return estimate.log


cdef inline Moment seen_from(const Wedge* w, const Moment* now, vec height, vec lead) noexcept nogil:
    """The means as seen from `height` above the own bound; `lead` is now.lead - height, to full precision."""
    cdef Moment moved
    moved.t, moved.lead, moved.gap = now.t, lead, now.gap + w.rho * height
    return moved


cdef inline Estimate marginal_by_waves(
    const Wedge* w, const Frame* f, const Moment* now, vec height, const Window* window, mask wanted, vec floor
) noexcept nogil:
    cdef Form form = form_of(False, False, False, False)
    cdef Sweep sweep
    begin_sweep(w, form, f, now, height, window, &sweep)
    sweep.to_peak = nearest_to_mean(&sweep)
    cdef vec unit = sum_unit(form, &sweep), exponent = -0.5 * (sweep.miss * sweep.miss + sweep.to_peak * sweep.to_peak)
    floor -= exponent + rough_log(unit) + 3.0  # `repaired` wants a margin of 8
    sweep.total = sum_over_waves(w, &sweep, wanted, floor)
    cdef vec log_value = log_of_normal(sweep.total.value * unit)
    cdef Estimate estimate = end_sweep(w, form, &sweep, log_value, now.t, window, wanted, NULL)
    # Where the sum was given up, the free marginal still bounds the result.
    estimate.size = where(sweep.total.size < INFINITY, estimate.size, unit * (1.0 / ULP))
    estimate.log = where(sweep.total.size < INFINITY, estimate.log, -INFINITY)
    return estimate


cdef Estimate quick_marginal(
    const Wedge* w, const Frame* f, const Moment* now, vec height, const Window* window, mask wanted, vec floor
) noexcept nogil:
    cdef Estimate estimate
    if w.collinear:
        estimate.log = estimate.exponent = estimate.size = collinear_marginal(w, f, now, height, wanted, NULL)
        estimate.doubtful = no_lanes()
    elif w.k:
        return quick_crossing(w, f, now, height, window, wanted, NULL, True, False, False)
    else:
        return marginal_by_waves(w, f, now, height, window, wanted, floor)
    return estimate
