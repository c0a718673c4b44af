# uses simd/vector_maths, wedge/wedge, wedge/problem
#
# One coordinate on its own. With M the Mills ratio, a its distance and v its drift towards the bound,
#
#     P(it has hit by t) = exp(2 a min(v, 0)) phi(m) (M(m) + M(m + 2 |v| sqrt(t))),    m = (a - |v| t) / sqrt(t)
#
# A drift that is normal with deviation s comes to the same as the drift v + s^2 a until the time t / (1 + s^2 t).


cdef vec log_lone_hit(vec distance, vec drift, vec deviation, vec t) noexcept nogil:
    """log P(a coordinate on its own has reached its bound by t), for t >= 0."""
    cdef vec root = vsqrt(clamp(t, 5e-324, 1e308)), spread = root, toward, away, ever, log_share
    cdef vec pull = where(deviation > 0.0, distance * deviation * deviation, 0.0)
    if any_lane(deviation > 0.0):
        t = where((deviation > 0.0) & (t > 1e300), 1e300, t)
        root = vsqrt(clamp(t, 5e-324, 1e308))
        spread = root * root_of_one_plus(deviation * deviation, t)
    # The two arguments, written so that the deviation's parts have cancelled in the first.
    toward = distance / spread - drift * (root * (root / spread))
    away = distance / spread + (drift + 2.0 * pull) * (root * (root / spread))
    drift += pull
    cdef vec miss = where(drift > 0.0, toward, away), mirror = mills(vmin(where(drift > 0.0, away, toward), 1e160))
    cdef vec direct = mills(vmin(vabs(miss), 1e160))
    ever = 2.0 * distance * vmin(drift, 0.0)
    log_share = where(
        miss > 0.0,
        vlog((mirror + direct) * (1.0 / ROOT_TWO_PI)) - 0.5 * miss * miss,
        vlog1p((mirror - direct) * exp_above(-0.5 * miss * miss, -600.0) * (1.0 / ROOT_TWO_PI)),
    )
    log_share = where(t == INFINITY, ever, vmin(0.0, ever + log_share))
    return where((t <= 0.0) | (distance == INFINITY), -INFINITY, log_share)


cdef inline vec log_hit_by(const Query* q, int axis) noexcept nogil:
    cdef const vec* given = &q.problem.of[axis]
    return log_lone_hit(given[START], given[DRIFT], given[DRIFT_SD], q.now.t)


cdef vec lone_hit(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity: that the own coordinate has hit by q.now.t."""
    return log_hit_by(q, 0)


cdef inline vec log_exit_ceiling(const Query* q) noexcept nogil:
    """A steady source's exit density cannot exceed this from any start: it is that of the own coordinate alone."""
    cdef vec half = 0.5 * q.problem.of[START_RANGE], miss = vmax(vabs(q.now.lead) - half, 0.0), t = q.now.t
    cdef vec variance = t * (1.0 + t * q.problem.of[DRIFT_SD] * q.problem.of[DRIFT_SD])
    return vlog((q.problem.frame.own + half) / (t * vsqrt(t))) - 0.5 * miss * miss / variance
