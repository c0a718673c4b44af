# uses simd/vector_maths, numerics/slopes, wedge/wedge, wedge/problem
#
# Drifts that are normal between trials.
#
# They change only the free Gaussian, and the bridge factor depends on the start and the end through their product. So
# at one time, each density is that of a plain process with its start multiplied by a scale and its end divided by it.
# With v and u the deviations of the own and the other drift, and r their correlation,
#
#     A = 1 + v^2 t                                  the own coordinate's variance, over t
#     m = r u - rho v                                what the own drift says of the other, beyond what the noise does
#     D = c^2 + t (u^2 (1 - r^2) + m^2 / A)          the other's variance given the own, over t
#     scale = sqrt(D) / c,    lead -> lead / sqrt(A),    gap -> (gap - lead t v m / A) / scale
#
# The density is divided by sqrt(A), and by the scale for each length of the end that it is a density or a flux in.
# At rho = -1 and +1 the drifts vary along the line, so m = 0 and the scale is 1.

cdef struct Scaling:  # for one time
    vec scale, per_scale, per_root  # the last is 1 / sqrt(A)
    vec surplus, regression  # m, and t v m / A

cdef struct Rescaled:
    Scaling by
    Frame frame
    Moment now
    Window window  # without `to_near` and `to_far`


cdef inline Scaling no_scaling() noexcept nogil:
    return Scaling(splat(1.0), splat(1.0), splat(1.0), splat(0.0), splat(0.0))


cdef inline Scaling scaling_at(const Wedge* w, const Problem* problem, vec t) noexcept nogil:
    cdef Scaling by = no_scaling()
    cdef vec own = problem.of[DRIFT_SD], other = problem.of[DRIFT_SD + 1], shared = problem.of[DRIFT_RHO], unknown
    by.per_root = recip(root_of_one_plus(own * own, t))
    if not w.collinear:
        by.surplus = across(w, shared * other, own)
        unknown = by.surplus * by.per_root
        by.regression = (own * by.per_root * t) * unknown
        unknown = (other * other * (1.0 - shared) * (1.0 + shared) + unknown * unknown) * (w.per_c * w.per_c)
        by.scale = root_of_one_plus(unknown, t)
        by.per_scale = recip(by.scale)
    return by


cdef inline void apply_scaling(const Scaling* by, Frame* f, Moment* now) noexcept nogil:
    f.own, f.other = f.own * by.scale, f.other * by.scale
    now.gap, now.lead = (now.gap - by.regression * now.lead) * by.per_scale, now.lead * by.per_root


cdef inline Rescaled rescale(
    const Wedge* w, const Problem* problem, const Moment* now, const Window* window
) noexcept nogil:
    cdef Rescaled r
    r.by, r.frame, r.now, r.window = no_scaling(), problem.frame, now[0], window[0]
    if any_lane(drifts_vary(problem)):
        r.by = scaling_at(w, problem, now.t)
        apply_scaling(&r.by, &r.frame, &r.now)
        r.window.near, r.window.width = window.near * r.by.per_scale, window.width * r.by.per_scale
    return r


cdef inline vec log_dilution(const Rescaled* r, int lengths) noexcept nogil:
    """What is to be added to the plain process's log density."""
    cdef vec factor = r.by.per_root * r.by.per_scale if lengths == 1 else r.by.per_root
    if lengths > 1 or not all_lanes(is_normal(factor)):
        return log_of_normal(r.by.per_root) + <double>lengths * log_of_normal(r.by.per_scale)
    return log_of_normal(factor)


cdef inline void join_rho_slope(const Wedge* w, const Moment* now, vec* slopes) noexcept nogil:
    """Its two parts, where the drifts do not vary. That is all that is then left of `restore_slopes`."""
    cdef vec by_rho = slopes[RHO] - (w.rho * w.per_c * w.per_c) * slopes[LOG_SPREAD]
    by_rho += slopes[OTHER_DRIFT] * (now.lead / now.t)
    slopes[RHO], slopes[LOG_SPREAD] = where(is_nan(by_rho), 0.0, capped(by_rho)), splat(0.0)


cdef inline void restore_slopes(
    const Wedge* w, const Problem* problem, vec lead, const Rescaled* r, vec* slopes
) noexcept nogil:
    """Of an exit density: from the plain process's slopes, to those by rho and by what was rescaled."""
    cdef vec own = problem.of[DRIFT_SD], other = problem.of[DRIFT_SD + 1], shared = problem.of[DRIFT_RHO]
    cdef vec t = r.now.t, per_time = recip(t), shrunk = t * r.by.per_root * r.by.per_root  # t / A
    cdef vec by_gap = -slopes[OTHER_DRIFT] * per_time, plain_pull = r.now.lead * per_time
    # These two hold the means fixed.
    cdef vec by_own = slopes[OWN] + w.rho * by_gap + plain_pull, by_other = slopes[OTHER] - by_gap
    cdef vec by_log_a = 0.5 * (r.now.lead * plain_pull - 1.0), by_log_scale, by_variance, by_surplus, by_lead
    cdef int j
    if w.collinear:  # a common change, of which each coordinate gets half
        slopes[DRIFT_SD] = slopes[DRIFT_SD + 1] = by_log_a * own * shrunk
    else:
        by_log_scale = slopes[LOG_SPREAD]
        if not w.with_rho_slope:  # the other slopes give it well enough for the rest
            by_log_scale = r.frame.own * by_own + r.frame.other * by_other - r.now.gap * by_gap - 1.0
            by_log_scale -= window_stretch(&r.window, slopes)
        by_variance = 0.5 * by_log_scale * (r.by.per_scale * w.per_c) * (r.by.per_scale * w.per_c)
        by_gap *= r.by.per_scale
        by_log_a += by_gap * lead * r.by.regression - by_variance * shrunk * r.by.surplus * r.by.surplus
        by_surplus = shrunk * (2.0 * by_variance * r.by.surplus - by_gap * lead * own)
        slopes[RHO] -= 2.0 * w.rho * by_variance + by_gap * lead + own * by_surplus
        slopes[DRIFT_SD] = shrunk * (2.0 * own * by_log_a - by_gap * lead * r.by.surplus) - w.rho * by_surplus
        slopes[DRIFT_SD + 1] = shared * by_surplus + 2.0 * by_variance * t * other * (1.0 - shared * shared)
        slopes[DRIFT_RHO] = other * (by_surplus - 2.0 * by_variance * t * other * shared)
        slopes[NEAR], slopes[FAR] = slopes[NEAR] * r.by.per_scale, slopes[FAR] * r.by.per_scale
        slopes[BOTH_ENDS] *= r.by.per_scale
    by_lead = -plain_pull * r.by.per_root - by_gap * (r.by.regression + w.rho)
    slopes[OWN], slopes[OTHER] = r.by.scale * by_own + by_lead, r.by.scale * by_other + by_gap
    slopes[OWN_DRIFT], slopes[OTHER_DRIFT] = -t * by_lead, -t * by_gap
    if any_lane((t > 1e100) | (t < 1e-100)):
        for j in range(SLOPES):
            slopes[j] = where(is_nan(slopes[j]), 0.0, capped(slopes[j]))


cdef (vec, vec) losers_drift(const Wedge* w, const Problem* problem, const Rescaled* r, vec miss) noexcept nogil:
    """The mean and deviation of the other drift after an exit, with the loser `miss` beyond the rescaled gap."""
    cdef vec own = problem.of[DRIFT_SD], other = problem.of[DRIFT_SD + 1], shared = problem.of[DRIFT_RHO]
    if w.collinear:
        shared = splat(w.rho)
    cdef vec along = shared * other * r.by.per_root, apart = other * other * (1.0 - shared) * (1.0 + shared)
    cdef vec mean = problem.frame.other_drift + along * own * r.now.lead, variance = along * along + apart, gain
    if not w.collinear:
        gain = (along * r.by.surplus * r.by.per_root + apart) * r.by.per_scale * w.per_c
        mean, variance = mean - gain * miss * w.per_c, variance - r.now.t * gain * gain
    return mean, vsqrt(vmax(variance, 0.0))
