# uses numerics/slopes, numerics/curves, wedge/wedge, wedge/problem, wedge/varied_drift, chain/source, chain/readout
# uses exit/blur, exit/varied_start, exit/start_pieces, exit/blurred_exits, readouts/window
#
# The readout of a rating: the lead, some time after the decision and with noise, lay between two criteria.
#
# Let the noise have the covariance C and the drifts V, and let the lead be g . (the travel towards the bounds) but for
# a constant, with g = (the winner's sigma, -the loser's). If the noise had carried the paths by e until their exit at
# t, then whatever the bounds, the lead's own drift is normal with
#
#     the mean g . drift + h . e,        the variance g . C h,        where h = (C + t V)^-1 V g.
#
# So the rating's chance is a blur. Its curves each have one column.

cdef extern from *:
    const double RATING_TOLERANCE "1e-10"

cdef struct Lead:  # what the blur was made from. In each pair the winner comes first.
    FreeLoser loser
    vec g[2]
    vec h[2]
    vec noise[2]  # C g
    vec learnt, unknown  # the first is h . e over the winner's e where the miss is 0, and the second g . C h
    vec after, deviation, from_start
    vec rates[3]  # of the two criteria and of that deviation, by the decision time
    vec speeds[2]  # of a shift at the decision
    vec later_speed  # and the lead's from it, at the end


cdef inline vec value_of_curve(const Query* q, int slot, vec numbers, vec* rate) noexcept nogil:
    """At q.now. In lanes with the number -1 it is the slot's own value."""
    cdef mask has_curve = numbers >= 0.0
    cdef vec value
    if rate:
        rate[0] = splat(0.0)
    if not any_lane(has_curve):
        return given_in(q, slot)
    curves_at(&q.readout.curves, 1, vmax(numbers, 0.0), q.now.t, &value, rate)
    if rate:
        rate[0] = where(has_curve, rate[0], 0.0)
    return where(has_curve, value, given_in(q, slot))


cdef inline vec curve_number(const Query* q, int j) noexcept nogil:
    """Of lo, of hi, or of the readout's deviation."""
    return given_in(q, CRITERIA_CURVES + j if j < 2 else CURVE)


cdef inline vec of_axis(const Query* q, int pair, int j) noexcept nogil:
    """The winner's part of a pair, or with j = 1 the loser's."""
    return where(q.own_axis == <double>j, given_in(q, pair), given_in(q, pair + 1))


cdef vec shift_of_lead(const Query* q, Lead* r) noexcept nogil:
    """From the decision until the lead is read."""
    cdef Displacement before = q.source.displacement(q, q.now.t), later = q.source.displacement(q, q.now.t + r.after)
    r.speeds[0], r.speeds[1] = before.own_speed, before.other_speed
    r.later_speed = r.g[0] * later.own_speed + r.g[1] * later.other_speed
    return r.g[0] * (later.own - before.own) + r.g[1] * (later.other - before.other)


cdef inline vec drift_correlation(const Wedge* w, const Problem* problem) noexcept nogil:
    return splat(w.rho) if w.collinear else problem.of[DRIFT_RHO]


cdef inline void times_drift_covariance(const Wedge* w, const Problem* problem, const vec* x, vec* y) noexcept nogil:
    cdef vec own = problem.of[DRIFT_SD], other = problem.of[DRIFT_SD + 1], shared = drift_correlation(w, problem)
    y[0], y[1] = own * (own * x[0] + shared * other * x[1]), other * (other * x[1] + shared * own * x[0])


cdef inline void times_noise_covariance(const Wedge* w, const vec* x, vec* y) noexcept nogil:
    y[0], y[1] = across(w, x[0], -x[1]), across(w, x[1], -x[0])


cdef inline void solve_for_exit(const Wedge* w, const Scaling* by, vec own, vec apart, vec* y) noexcept nogil:
    """(C + t V)^-1 x, from the winner's part of x and what that leaves unexplained of the loser's."""
    y[1] = splat(0.0) if w.collinear else (apart * (by.per_scale * w.per_c)) * (by.per_scale * w.per_c)
    y[0] = (own * by.per_root) * by.per_root - (w.rho + by.regression) * y[1]


cdef inline Blur read_rating(const Wedge* w, const Query* q, bint with_slopes, Lead* r) noexcept nogil:
    cdef const Frame* f = &q.problem.frame
    cdef const Scaling* by = &r.loser.by
    cdef vec[2] pulls
    cdef vec lo, hi, mean, variance
    cdef Blur blur
    r.loser, r.after, r.from_start = free_loser(w, q), given_in(q, AFTER), given_in(q, FROM_START)
    r.g[0], r.g[1] = of_axis(q, SIGMA, 0), -of_axis(q, SIGMA, 1)
    times_noise_covariance(w, r.g, r.noise)
    r.h[0] = r.h[1] = r.learnt = r.unknown = r.speeds[0] = r.speeds[1] = r.later_speed = splat(0.0)
    if any_lane(drifts_vary(&q.problem)):
        times_drift_covariance(w, &q.problem, r.g, pulls)
        solve_for_exit(w, by, pulls[0], across(w, pulls[1], pulls[0]) - by.regression * pulls[0], r.h)
        r.learnt = (pulls[0] * by.per_root) * by.per_root
        r.unknown = vmax(r.noise[0] * r.h[0] + r.noise[1] * r.h[1], 0.0)
    mean = given_in(q, LEAD_OFFSET) - r.g[1] * r.loser.mean
    mean = where(r.from_start != 0.0, r.g[0] * f.own - r.g[1] * r.loser.moved, mean)
    mean += r.after * (r.g[0] * f.own_drift + r.g[1] * f.other_drift + r.learnt * r.loser.lead)
    if not q.source.is_steady:
        mean += shift_of_lead(q, r)
    lo = value_of_curve(q, CRITERIA, curve_number(q, 0), &r.rates[0] if with_slopes else NULL)
    hi = value_of_curve(q, CRITERIA + 1, curve_number(q, 1), &r.rates[1] if with_slopes else NULL)
    r.deviation = value_of_curve(q, READOUT_SD, curve_number(q, 2), &r.rates[2] if with_slopes else NULL)
    variance = r.after * (noise_of_lead(w, r) + r.after * r.unknown) + r.deviation * r.deviation
    blur.lo, blur.hi = where(vabs(lo) == INFINITY, lo, lo - mean), where(vabs(hi) == INFINITY, hi, hi - mean)
    blur.width, blur.spread = where(lo == hi, 0.0, hi - lo), vmin(1e150, vsqrt(variance))
    blur.by_miss = -r.g[1] - r.after * r.h[1]
    blur.drag[0] = r.from_start * r.g[0] + r.after * r.learnt + r.g[1] * (w.rho + by.regression)
    blur.drag[1] = (r.from_start - 1.0) * r.g[1]
    blur.by_start[0], blur.by_start[1] = blur.drag[0], blur.drag[1]
    if not w.collinear:
        blur.by_start[0] = r.from_start * r.g[0] + r.after * r.h[0]
        blur.by_start[1] = r.from_start * r.g[1] + r.after * r.h[1]
    return blur


cdef inline vec noise_of_lead(const Wedge* w, const Lead* r) noexcept nogil:
    """g . C g, as a sum of squares."""
    return r.noise[0] * r.noise[0] + (0.0 if w.collinear else w.c * w.c) * r.g[1] * r.g[1]


cdef inline vec dot(const vec* x, const vec* y) noexcept nogil:
    return x[0] * y[0] + x[1] * y[1]


cdef inline vec add_learning_slopes(const Wedge* w, const Query* q, const Lead* r, vec* slopes) noexcept nogil:
    """Those that come from what an exit says of drifts that vary. Returns the one by the decision time."""
    cdef const vec* spreads = &q.problem.of[DRIFT_SD]
    cdef vec t = q.now.t, by_unknown = r.after * r.after * slopes[BY_VARIANCE], mixed
    cdef vec shared = drift_correlation(w, &q.problem)
    cdef vec[2] u, k, p, noisy_h, noisy_u, found
    cdef int j
    # The slope by h is (C + t V) u. A change of V or C changes h by (C + t V)^-1 (dV k - dC h).
    solve_for_exit(w, &r.loser.by, r.after * slopes[BY_MEAN_TIMES_LEAD], -r.after * slopes[BY_MEAN_TIMES_MISS], u)
    times_noise_covariance(w, r.h, noisy_h)
    times_noise_covariance(w, u, noisy_u)
    for j in range(2):
        k[j] = r.g[j] - t * r.h[j]
        p[j] = u[j] + by_unknown * k[j]
    mixed = p[0] * k[1] + p[1] * k[0]
    for j in range(2):
        found[j] = 2.0 * spreads[j] * p[j] * k[j] + shared * spreads[1 - j] * mixed
        slopes[DRIFT + j] -= r.after * t * r.h[j] * slopes[BY_MEAN]
        slopes[OWN_SCALE + j] += noisy_u[j] * r.h[j] + (u[j] - 2.0 * by_unknown * t * r.h[j]) * noisy_h[j]
    for j in range(2):  # on a line it is a common change, of which each coordinate gets half
        slopes[DRIFT_SD + j] += 0.5 * (found[0] + found[1]) if w.collinear else found[j]
    if not w.collinear:
        slopes[DRIFT_RHO] += spreads[0] * spreads[1] * mixed
        slopes[RHO] += 2.0 * by_unknown * t * r.h[0] * r.h[1] - (u[0] * r.h[1] + u[1] * r.h[0])
    times_drift_covariance(w, &q.problem, r.h, found)
    mixed = r.h[0] * (q.problem.frame.own_drift + r.speeds[0]) + r.h[1] * (q.problem.frame.other_drift + r.speeds[1])
    return -dot(u, found) - by_unknown * dot(r.h, noisy_h) - r.after * mixed * slopes[BY_MEAN]


cdef inline vec add_line_slopes(const Wedge* w, const Query* q, const Lead* r, vec* slopes) noexcept nogil:
    """The loser's certain distance moves with the parameters. Returns the slope by the decision time."""
    cdef const Frame* f = &q.problem.frame
    cdef vec by_gap = -r.g[1] * slopes[BY_MEAN], by_scale = -w.rho * r.g[1] * slopes[BY_MEAN_TIMES_LEAD]
    slopes[OWN_DRIFT] += w.rho * q.now.t * by_gap
    slopes[OTHER_DRIFT] -= q.now.t * by_gap
    slopes[OWN_SCALE] -= by_scale
    slopes[OTHER_SCALE] += by_scale
    return -across(w, f.other_drift + r.speeds[1], f.own_drift + r.speeds[0]) * by_gap


cdef void finish_rating_slopes(const Wedge* w, const Query* q, const Lead* r, vec* slopes) noexcept nogil:
    """From those by the blur."""
    cdef vec by_mean = slopes[BY_MEAN], by_variance = slopes[BY_VARIANCE], by_time = splat(0.0), weight
    cdef int j
    slopes[BY_MEAN_TIMES_LEAD] -= by_mean * r.loser.own_shift
    if any_lane(drifts_vary(&q.problem)):
        by_time += add_learning_slopes(w, q, r, slopes)
    if w.collinear:
        by_time += add_line_slopes(w, q, r, slopes)
    else:
        slopes[RHO] += 2.0 * r.after * r.g[0] * r.g[1] * by_variance
    for j in range(2):
        slopes[DRIFT + j] += r.after * r.g[j] * by_mean
        slopes[OWN_SCALE + j] -= 2.0 * r.after * r.g[j] * r.noise[j] * by_variance
    slopes[AFTER] = (dot(r.g, &q.problem.of[DRIFT]) + r.later_speed) * by_mean + r.learnt * slopes[BY_MEAN_TIMES_LEAD]
    slopes[AFTER] += (noise_of_lead(w, r) + 2.0 * r.after * r.unknown) * by_variance
    slopes[AFTER] -= r.h[1] * slopes[BY_MEAN_TIMES_MISS]
    slopes[READOUT_SD] = 2.0 * r.deviation * by_variance
    slopes[NEAR] = slopes[FAR] = slopes[BOTH_ENDS] = splat(0.0)
    by_time += (r.later_speed - dot(r.g, r.speeds)) * by_mean + r.rates[2] * slopes[READOUT_SD]
    weight = where(slopes[BY_LO] != 0.0, r.rates[0], 0.0)
    slopes[T0] -= by_time - weight * by_mean + (r.rates[1] - weight) * slopes[BY_HI]
    for j in range(3 if q.readout.directions.terms else 0):
        curves_at(&q.readout.directions, 1, vmax(curve_number(q, j), 0.0), q.now.t, &weight, NULL)
        slopes[CRITERIA + j if j < 2 else READOUT_SD] *= where(curve_number(q, j) >= 0.0, weight, 1.0)
    for j in range(SLOPES):
        slopes[j] = where(is_nan(slopes[j]), 0.0, capped(slopes[j]))


cdef vec rated_exits(
    const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes, mask* redo
) noexcept nogil:
    cdef Query q = asked[0]
    cdef Lead r
    cdef vec log
    q.blur, q.is_blurred = read_rating(w, asked, slopes != NULL, &r), True
    cdef mask unknown = wanted & is_nan(q.blur.width + q.blur.spread)
    wanted &= (q.blur.width > 0.0) & (q.blur.lo < INFINITY) & (q.blur.hi > -INFINITY) & (q.blur.spread >= 0.0)
    wanted &= q.problem.frame.own < INFINITY
    if any_lane(wanted & starts_vary(&q.problem)):
        log = over_starts(blurred_exits, AT_EXIT, w, &q, wanted, floor, slopes)
    else:
        log = blurred_exits(w, &q, wanted, floor, slopes)
    if slopes:
        finish_rating_slopes(w, &q, &r, slopes)
    return where(unknown, NAN, log)


cdef Blur rating_blur_at(const Wedge* w, const Query* q) noexcept nogil:
    cdef Lead r
    return read_rating(w, q, False, &r)


cdef Window rating_window_at(const Query* asked, vec t, vec* speeds) noexcept nogil:
    """It is whole, but unknown wherever a curve is."""
    cdef Query q = asked[0]
    cdef Window window = fixed_window_at(asked, t, speeds)
    cdef int j
    q.now.t = t
    for j in range(3):
        window.width = where(is_nan(value_of_curve(&q, AFTER, curve_number(&q, j), NULL)), NAN, window.width)
    return window


cdef double next_rating_mark(const Query* q, int i, double t) noexcept nogil:
    cdef double mark = INFINITY, after = lane(given_in(q, AFTER), i), later
    cdef int j
    for j in range(3):
        if lane(curve_number(q, j), i) >= 0.0:
            mark = min(mark, next_mark_of_curve(&q.readout.curves, lane(curve_number(q, j), i), t))
    if not q.source.is_steady:  # a kink of the shift, as the lead is read
        later = q.source.next_kink(q, (t + after) * (1.0 + 1e-12)) - after
        mark = min(mark, later) if later > t else mark
    return mark


cdef Readout PLAIN_RATING  # without curves. Its other fields are 0.
PLAIN_RATING.exits, PLAIN_RATING.window_at, PLAIN_RATING.blur_at = rated_exits, rating_window_at, rating_blur_at
PLAIN_RATING.next_mark, PLAIN_RATING.tolerance, PLAIN_RATING.moves = next_rating_mark, RATING_TOLERANCE, True


cdef class CurvedRating(AnyReadout):
    """The operands `criteria_curves` and `curve` number its curves.

    The slopes by a criterion or a deviation that is a curve are for a change by its like in `directions`, or else by 1.
    """

    cdef object arrays  # kept alive

    def __cinit__(self, curves, directions=None, double tolerance=0.0):
        self.record = PLAIN_RATING
        self.record.tolerance = max(tolerance, RATING_TOLERANCE)
        self.arrays = [point_at_curves(&self.record.curves, curves, 1)]
        if directions is not None:
            self.arrays.append(point_at_curves(&self.record.directions, directions, 1))
        self.record.is_lively, self.record.has_corners = curves.is_lively, curves.has_corners
