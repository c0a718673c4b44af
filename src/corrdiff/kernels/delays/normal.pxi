# uses simd/vector_maths, numerics/estimate, chain/delay
#
# A delay that is normal about 0, with the deviation t0_sd. It is not truncated.


cdef void describe_normal(Delay* delay, vec time) noexcept nogil:
    delay.least, delay.most, delay.spread = splat(-INFINITY), splat(INFINITY), delay.given[0]
    delay.early, delay.late = -NORMAL_REACH * delay.spread, NORMAL_REACH * delay.spread
    delay.breadth = ROOT_TWO_PI * delay.spread


cdef vec normal_log_shape(const Delay* delay, vec x) noexcept nogil:
    cdef vec z = x / delay.spread
    return -0.5 * z * z


cdef vec normal_log_chance(const Delay* delay, vec lo, vec hi, double width) noexcept nogil:
    """Phi(b) - Phi(a), or Phi(-a) - Phi(-b) where those are the smaller."""
    cdef vec a = lo / delay.spread, b = hi / delay.spread
    cdef mask is_low = b < -a
    cdef vec larger = log_normal_cdf(where(is_low, b, -a))
    if width == INFINITY:
        return larger
    return larger + vlog(-vexpm1(vmin(log_normal_cdf(where(is_low, a, -b)) - larger, -1e-300)))


cdef void carry_normal(const Delay* delay, vec x, vec by_t0, vec* slopes) noexcept nogil:
    slopes[T0_SD] = by_t0 * (x / delay.spread)


cdef void set_normal_slopes(const Delay* delay, vec x, vec* slopes) noexcept nogil:
    cdef vec z = x / delay.spread
    slopes[T0], slopes[T0_SD] = z / delay.spread, (z * z - 1.0) / delay.spread


register_delay(
    DelayKind(
        slot=T0_SD, shape=BELL, onset=0.0, describe=describe_normal, log_shape=normal_log_shape,
        log_chance=normal_log_chance, carry=carry_normal, set_own_slopes=set_normal_slopes, add_end_slopes=NULL,
    ),
    lambda generator, shape, deviation: deviation * generator.standard_normal(shape),
)
