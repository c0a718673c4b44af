# Elementary functions and the Mills ratio, in every lane and without branches.
# Each is good to 3 ulp; tests/test_vector_maths.py holds them to that.

cdef extern from "kernels/coefficients.h" nogil:
    const double[11] EXP_TAIL
    const double[16] SIXTEENTHS
    const double[6] SHORT_EXP_TAIL
    const double[7] LOG_TAIL
    const double[8] SIN_TAIL
    const double[8] COS_TAIL
    const double[11] ATAN_TAIL
    const double[11] MILLS_TOP
    const double[12] MILLS_BOTTOM

cdef extern from *:
    const double PI "3.141592653589793"
    const double ROOT_TWO_PI "2.5066282746310007"
    const double LOG_TWO_PI "1.8378770664093456"
    const double LOG_TWO "0.6931471805599453"
    const double LOG_TWO_HEAD "0.693145751953125"  # 16 bits, so that its whole multiples are exact
    const double LOG_TWO_REST "1.4286068203094173e-06"
    const double ROUNDER "6755399441055744.0"  # adding 1.5 * 2^52 rounds to a whole number
    const double ULP "2.220446049250313e-16"
    const uint64_t BITS_OF_ONE "0x3ff0000000000000ULL"
    const uint64_t BITS_OF_ROOT_HALF "0x3fe6a09e667f3bcdULL"
    const uint64_t BITS_OF_TWO_TO_52 "0x4330000000000000ULL"
    const uint64_t FRACTION_BITS "0x000fffffffffffffULL"


cdef inline vec polynomial(vec x, const double* coefficients, int count) noexcept nogil:
    """Horner's rule on the even and the odd powers side by side, which halves its latency."""
    cdef vec square = x * x, upper = splat(coefficients[count - 1]), lower = splat(coefficients[count - 2])
    cdef int i
    for i in range(1, (count + 1) // 2):
        upper = upper * square + coefficients[count - 1 - 2 * i]
    for i in range(1, count // 2):
        lower = lower * square + coefficients[count - 2 - 2 * i]
    return upper + x * lower if count % 2 else lower + x * upper


cdef inline (vec, vec) split_exp(vec x) noexcept nogil:
    """(n, f) with exp(x) = 2^n (1 + f)."""
    cdef vec n = (x * (1.0 / LOG_TWO) + ROUNDER) - ROUNDER
    cdef vec r = (x - n * LOG_TWO_HEAD) - n * LOG_TWO_REST
    return n, r + r * r * polynomial(r, EXP_TAIL, 11)


cdef inline vec exp_in_range(vec x) noexcept nogil:
    """exp(x) for |x| <= 700, or with AVX-512 for |x| <= 1000. There a table shortens the polynomial."""
    cdef vec n, f, rounded, step
    if LANES < 8:
        n, f = split_exp(x)
        return times_power_of_two(1.0 + f, n)
    rounded = x * (1.0 / LOG_TWO) + ROUNDER / 16.0
    n, step = rounded - ROUNDER / 16.0, one_of_sixteen(SIXTEENTHS, as_bits(rounded))
    f = (x - n * LOG_TWO_HEAD) - n * LOG_TWO_REST
    return times_power_of_two(step + step * f * polynomial(f, SHORT_EXP_TAIL, 6), n)


cdef inline vec exp_above(vec x, double lowest) noexcept nogil:
    """exp(x) between `lowest` >= -700 and 700; zero below."""
    return where(x < lowest, 0.0, exp_in_range(clamp(x, lowest, 700.0)))


cdef inline vec exp_term(vec x) noexcept nogil:
    """exp(x) for a term of a sum scaled to about 1. Cut off early, as subnormal products are slow."""
    return exp_above(x, -300.0)


cdef inline vec exp_of_negative(vec x) noexcept nogil:
    """The cheapest form, for x <= 0 in a sum where exp(-300) is as good as zero."""
    return exp_in_range(vmax(-300.0, x))


cdef inline vec vexp(vec x) noexcept nogil:
    """exp(x) over the whole range, with gradual underflow."""
    cdef vec n, f, half
    cdef mask vanishes = x < -746.0
    x = where(vanishes, 0.0, vmin(710.0, x))
    if LANES == 8:
        return where(vanishes, 0.0, exp_in_range(x))
    n, f = split_exp(x)
    half = (0.5 * n + ROUNDER) - ROUNDER
    return where(vanishes, 0.0, times_power_of_two(times_power_of_two(1.0 + f, half), n - half))


cdef inline vec vexpm1(vec x) noexcept nogil:
    cdef vec n, f, scale
    n, f = split_exp(clamp(x, -100.0, 700.0))
    scale = times_power_of_two(splat(1.0), n)
    return scale * f + (scale - 1.0)


cdef inline mask is_normal(vec x) noexcept nogil:
    return (x > 2.3e-308) & (x < INFINITY)


cdef inline vec log_of_normal(vec x) noexcept nogil:
    """log(x) where is_normal(x), and some finite number elsewhere."""
    cdef bits shifted = as_bits(x) + (BITS_OF_ONE - BITS_OF_ROOT_HALF)
    cdef vec n = as_vec((shifted >> 52) | BITS_OF_TWO_TO_52) - (4503599627370496.0 + 1023.0)
    cdef vec f = as_vec((shifted & FRACTION_BITS) + BITS_OF_ROOT_HALF) - 1.0
    cdef vec s = f / (2.0 + f), square = s * s
    return n * LOG_TWO + (f - s * (f - square * polynomial(square, LOG_TAIL, 7)))


cdef vec vlog(vec x) noexcept nogil:
    """log(x), and -inf for x <= 0."""
    cdef mask small = x < 1e-300
    cdef vec result = log_of_normal(where(small, x * 18446744073709551616.0, x))
    result -= where(small, 64.0 * LOG_TWO, 0.0)
    return where(x <= 0.0, -INFINITY, where(x < INFINITY, result, x))


cdef inline vec vlog1p(vec x) noexcept nogil:
    """log(1 + x) for finite x > -1."""
    cdef vec rounded = 1.0 + x
    return log_of_normal(rounded) + (x - (rounded - 1.0)) / rounded


cdef inline vec log_add(vec a, vec b) noexcept nogil:
    """log(exp(a) + exp(b))."""
    cdef vec larger = vmax(a, b)
    return where(larger == -INFINITY, larger, larger + vlog1p(exp_term(-vabs(a - b))))


cdef inline (vec, vec) sincos_by_series(vec x, vec square) noexcept nogil:
    return x + x * square * polynomial(square, SIN_TAIL, 8), 1.0 + square * polynomial(square, COS_TAIL, 8)


cdef inline (vec, vec) sincos_near_zero(vec x) noexcept nogil:
    """For |x| <= pi/2. The cosine's error is absolute."""
    return sincos_by_series(x, vmax(1e-40, x * x))  # a smaller square's powers would underflow, which is slow


cdef (vec, vec) vsincos(vec x) noexcept nogil:
    """For |x| <= 2.5 pi."""
    cdef vec rounded = x * (1.0 / PI) + ROUNDER, turns = rounded - ROUNDER, sine, cosine
    cdef vec parity = as_vec(as_bits(rounded) << 63)
    sine, cosine = sincos_near_zero((x - turns * PI) - turns * 1.2246467991473532e-16)
    return flip_sign(sine, parity), flip_sign(cosine, parity)


cdef vec first_quadrant_angle(vec y, vec x) noexcept nogil:
    """atan2(y, x) for x, y >= 0."""
    cdef vec smaller = vmin(x, y), larger = vmax(x, y)
    cdef mask turned = smaller > 0.41421356237309503 * larger
    cdef vec t = where(turned, smaller - larger, smaller) / where(turned, smaller + larger, larger)
    cdef vec square = vmax(t * t, 1e-40)
    cdef vec angle = where(turned, 0.25 * PI, 0.0) + (t + t * square * polynomial(square, ATAN_TAIL, 11))
    return where(y > x, 0.5 * PI - angle, angle)


cdef inline (vec, vec) mills_parts(vec x) noexcept nogil:
    """(P, N) with Mills ratio P / (x P + N). Past the clamp, N / P no longer counts beside x."""
    cdef vec clamped = vmin(1e10, x)
    return polynomial(clamped, MILLS_BOTTOM, 12), polynomial(clamped, MILLS_TOP, 11)


cdef inline vec mills(vec x) noexcept nogil:
    """The Mills ratio M(x) = Q(x) / phi(x), for x >= 0."""
    cdef vec bottom, top
    bottom, top = mills_parts(x)
    return bottom / (x * bottom + top)


cdef inline (vec, vec) mills_and_deficit(vec x) noexcept nogil:
    """M(x) and 1 - x M(x), the second without cancellation."""
    cdef vec bottom, top, scale
    bottom, top = mills_parts(x)
    scale = recip(x * bottom + top)
    return bottom * scale, top * scale


cdef inline vec normal_cdf(vec x) noexcept nogil:
    cdef vec tail = exp_term(-0.5 * x * x) * mills(vabs(x)) * (1.0 / ROOT_TWO_PI)
    return where(x < 0.0, tail, 1.0 - tail)


cdef vec log_normal_cdf(vec x) noexcept nogil:
    cdef vec log_tail = vlog(mills(vmin(1e160, vabs(x))) * (1.0 / ROOT_TWO_PI)) - 0.5 * x * x
    return where(x > 0.0, vlog1p(-exp_above(log_tail, -700.0)), log_tail)
