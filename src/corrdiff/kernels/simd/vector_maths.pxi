# Elementary functions and the Mills ratio, in every lane and without branches.
# The elementary ones are good to 3 ulp unless they say otherwise; see tests/test_vector_maths.py.
#
# Each is a chain in which every operation waits for the last, and a processor overlaps only a few such chains
# by itself. So the busiest take `ways` vectors, a constant up to WAYS, and go through them side by side.

cdef extern from "kernels/simd/coefficients.h" nogil:
    const double[11] EXP_TAIL
    const double[16] SIXTEENTHS
    const double[6] SHORT_EXP_TAIL
    const double[7] LOG_TAIL
    const double[16] LOG_SCALES
    const double[16] LOG_STEPS
    const double[8] SHORT_LOG_TAIL
    const double[8] SIN_TAIL
    const double[8] COS_TAIL
    const double[11] ATAN_TAIL
    const double[10] MILLS_TOP
    const double[11] MILLS_BOTTOM
    const double[11] DEFICIT_TOP
    const double[12] DEFICIT_BOTTOM

cdef extern from *:
    const double PI "3.141592653589793"
    const double ROOT_TWO_PI "2.5066282746310007"
    const double LOG_TWO_PI "1.8378770664093456"
    const double LOG_TWO "0.6931471805599453"
    const double LOG_TWO_HEAD "0.693145751953125"  # 16 bits, so that its whole multiples are exact
    const double LOG_TWO_REST "1.4286068203094173e-06"
    const double ROUNDER "6755399441055744.0"  # adding 1.5 * 2^52 rounds to a whole number
    const double ULP "2.220446049250313e-16"
    const uint64_t BITS_OF_ONE "UINT64_C(0x3ff0000000000000)"
    const uint64_t BITS_OF_ROOT_HALF "UINT64_C(0x3fe6a09e667f3bcd)"
    const uint64_t BITS_OF_45_64THS "UINT64_C(0x3fe6800000000000)"  # from here, 1 is in the middle of a sixteenth
    const uint64_t BITS_OF_TWO_TO_52 "UINT64_C(0x4330000000000000)"
    const uint64_t FRACTION_BITS "UINT64_C(0x000fffffffffffff)"


cdef inline vec polynomial(vec x, const double* coefficients, int count) noexcept nogil:
    """Horner's rule on the even and the odd powers side by side, which halves its latency."""
    cdef vec square = x * x, upper = splat(coefficients[count - 1]), lower = splat(coefficients[count - 2])
    cdef int i
    for i in range(1, (count + 1) // 2):
        upper = upper * square + coefficients[count - 1 - 2 * i]
    for i in range(1, count // 2):
        lower = lower * square + coefficients[count - 2 - 2 * i]
    return upper + x * lower if count % 2 else lower + x * upper


cdef inline void polynomials(const vec* x, int ways, const double* coefficients, int count, vec* totals) noexcept nogil:
    cdef int i, j
    if ways == 1:
        totals[0] = polynomial(x[0], coefficients, count)
        return
    for j in range(ways):
        totals[j] = splat(coefficients[count - 1])
    for i in range(1, count):
        for j in range(ways):
            totals[j] = totals[j] * x[j] + coefficients[count - 1 - i]


cdef inline void ratio_parts(
    const vec* x, int ways, const double* top, const double* bottom, int count, vec* tops, vec* bottoms
) noexcept nogil:
    """Two polynomials side by side. The top has `count` coefficients, and the bottom one more."""
    cdef int i, j
    if ways == 1:
        tops[0] = polynomial(x[0], top, count)
        bottoms[0] = polynomial(x[0], bottom, count + 1)
        return
    for j in range(ways):
        tops[j] = splat(top[count - 1])
        bottoms[j] = bottom[count] * x[j] + bottom[count - 1]
    for i in range(1, count):
        for j in range(ways):
            bottoms[j] = bottoms[j] * x[j] + bottom[count - 1 - i]
            tops[j] = tops[j] * x[j] + top[count - 1 - i]


cdef inline void split_exps(const vec* x, int ways, vec* n, vec* f) noexcept nogil:
    """exp(x) = 2^n (1 + f)."""
    cdef vec[WAYS] r
    cdef int j
    for j in range(ways):
        n[j] = (x[j] * (1.0 / LOG_TWO) + ROUNDER) - ROUNDER
        r[j] = (x[j] - n[j] * LOG_TWO_HEAD) - n[j] * LOG_TWO_REST
    polynomials(r, ways, EXP_TAIL, 11, f)
    for j in range(ways):
        f[j] = r[j] + r[j] * r[j] * f[j]


cdef inline void exps_in_range(vec* x, int ways, bint hasty) noexcept nogil:
    """In place, for |x| <= 700, or with AVX-512 for |x| <= 1000. There a table shortens the polynomial.

    If `hasty`, it may be off by a further |x| / 6 ulp: a third of what rounding x itself does.
    """
    cdef vec[WAYS] n, f, steps, tails
    cdef vec rounded
    cdef int j
    if not HAS_AVX512:
        split_exps(x, ways, n, f)
        for j in range(ways):
            x[j] = times_power_of_two(1.0 + f[j], n[j])
        return
    for j in range(ways):
        rounded = x[j] * (1.0 / LOG_TWO) + ROUNDER / 16.0
        n[j], steps[j] = rounded - ROUNDER / 16.0, one_of_sixteen(SIXTEENTHS, as_bits(rounded))
    for j in range(ways):
        if hasty:
            f[j] = multiply_add(n[j], splat(-LOG_TWO), x[j])
        else:
            f[j] = (x[j] - n[j] * LOG_TWO_HEAD) - n[j] * LOG_TWO_REST
    polynomials(f, ways, SHORT_EXP_TAIL, 6, tails)
    for j in range(ways):
        if hasty:  # the last product can join the caller's sum
            x[j] = times_power_of_two(steps[j], n[j]) * (1.0 + f[j] * tails[j])
        else:
            x[j] = times_power_of_two(steps[j] + steps[j] * f[j] * tails[j], n[j])


cdef inline vec exp_above(vec x, double lowest) noexcept nogil:
    """exp(x) between `lowest` >= -700 and 700; zero below."""
    cdef vec result = clamp(x, lowest, 700.0)
    exps_in_range(&result, 1, False)
    return where(x < lowest, 0.0, result)


cdef inline vec exp_term(vec x) noexcept nogil:
    """exp(x) for a term of a sum scaled to about 1. Cut off early, as subnormal products are slow."""
    return exp_above(x, -300.0)


cdef inline void exps_above(vec* x, double lowest, int ways) noexcept nogil:
    """The cheapest form, in place, for x <= 700 in a sum where exp(lowest) is as good as zero."""
    cdef int j
    for j in range(ways):
        x[j] = vmax(lowest, x[j])
    exps_in_range(x, ways, True)


cdef inline void exps_of_products(const vec* rates, const vec* x, double lowest, vec* results) noexcept nogil:
    """`exps_above` of four products. With AVX-512 the rates go to base 2, which a loop can do beforehand."""
    cdef vec[WAYS] n, f, steps, tails
    cdef double terms[6]
    cdef vec rounded
    cdef int j
    if not HAS_AVX512:
        for j in range(WAYS):
            results[j] = rates[j] * x[j]
        exps_above(results, lowest, WAYS)
        return
    for j in range(6):
        terms[j] = SHORT_EXP_TAIL[j] * libm.pow(LOG_TWO, j + 1)
    for j in range(WAYS):
        f[j] = vmax(lowest / LOG_TWO, (rates[j] * (1.0 / LOG_TWO)) * x[j])
        rounded = f[j] + ROUNDER / 16.0
        n[j], steps[j] = rounded - ROUNDER / 16.0, one_of_sixteen(SIXTEENTHS, as_bits(rounded))
        f[j] -= n[j]
    polynomials(f, WAYS, terms, 6, tails)
    for j in range(WAYS):
        results[j] = times_power_of_two(steps[j], n[j]) * (1.0 + f[j] * tails[j])


cdef inline void exps_of_negative(vec* x, int ways) noexcept nogil:
    exps_above(x, -300.0, ways)


cdef inline void all_exps_of_negative(vec* x, int count) noexcept nogil:
    """Of any number, in an array with room for an even one."""
    cdef int j
    if count % 2:
        x[count] = splat(0.0)
    for j in range((count + 1) // WAYS):
        exps_of_negative(&x[j * WAYS], WAYS)
    if (count + 1) % WAYS >= 2:
        exps_of_negative(&x[count // WAYS * WAYS], 2)


cdef inline vec exp_of_negative(vec x) noexcept nogil:
    exps_of_negative(&x, 1)
    return x


cdef inline void interleaved_exps(vec* x, int ways) noexcept nogil:
    """In place, over the whole range, with gradual underflow."""
    cdef vec[WAYS] results, n, f
    cdef vec half
    cdef int j
    for j in range(ways):
        results[j] = where(x[j] < -746.0, 0.0, vmin(710.0, x[j]))
    if HAS_AVX512:
        exps_in_range(results, ways, False)
    else:
        split_exps(results, ways, n, f)
        for j in range(ways):
            half = (0.5 * n[j] + ROUNDER) - ROUNDER
            results[j] = times_power_of_two(times_power_of_two(1.0 + f[j], half), n[j] - half)
    for j in range(ways):
        x[j] = where(x[j] < -746.0, 0.0, results[j])


cdef inline vec vexp(vec x) noexcept nogil:
    interleaved_exps(&x, 1)
    return x


cdef inline vec vexpm1(vec x) noexcept nogil:
    cdef vec n, f, scale
    x = clamp(x, -100.0, 700.0)
    split_exps(&x, 1, &n, &f)
    scale = times_power_of_two(splat(1.0), n)
    return scale * f + (scale - 1.0)


cdef inline mask is_normal(vec x) noexcept nogil:
    return (x > 2.3e-308) & (x < INFINITY)


cdef inline (vec, vec) split_log(vec x) noexcept nogil:
    """(h, f) with log(x) = h + log(1 + f). With AVX-512 a table makes f so small that no division is needed."""
    cdef uint64_t lowest = BITS_OF_45_64THS if HAS_AVX512 else BITS_OF_ROOT_HALF
    cdef bits shifted = as_bits(x) + (BITS_OF_ONE - lowest)
    cdef vec n = as_vec((shifted >> 52) | BITS_OF_TWO_TO_52) - (TWO_TO_52 + 1023.0)
    cdef vec near_one = as_vec((shifted & FRACTION_BITS) + lowest)
    if not HAS_AVX512:
        return n * LOG_TWO, near_one - 1.0
    cdef vec scale = one_of_sixteen(LOG_SCALES, shifted >> 48), step = one_of_sixteen(LOG_STEPS, shifted >> 48)
    return n * LOG_TWO + step, multiply_add(near_one, scale, splat(-1.0))


cdef inline void interleaved_logs(vec* x, int ways) noexcept nogil:
    """In place: log(x) where is_normal(x), and some finite number elsewhere."""
    cdef vec[WAYS] f, s, squares, tails
    cdef int j
    for j in range(ways):
        x[j], f[j] = split_log(x[j])
    if HAS_AVX512:
        polynomials(f, ways, SHORT_LOG_TAIL, 8, tails)
        for j in range(ways):
            x[j] += f[j] + f[j] * f[j] * tails[j]
        return
    for j in range(ways):
        s[j] = f[j] / (2.0 + f[j])
        squares[j] = s[j] * s[j]
    polynomials(squares, ways, LOG_TAIL, 7, tails)
    for j in range(ways):
        x[j] += f[j] - s[j] * (f[j] - squares[j] * tails[j])


cdef inline void all_logs(vec* x, int count) noexcept nogil:
    """Of any number, in an array with room for an even one."""
    cdef int j
    if count % 2:
        x[count] = splat(1.0)
    for j in range((count + 1) // WAYS):
        interleaved_logs(&x[j * WAYS], WAYS)
    if (count + 1) % WAYS >= 2:
        interleaved_logs(&x[count // WAYS * WAYS], 2)


cdef inline vec log_of_normal(vec x) noexcept nogil:
    interleaved_logs(&x, 1)
    return x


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


cdef inline void sines_and_cosines(const vec* x, const vec* squares, int ways, vec* sines, vec* cosines) noexcept nogil:
    """For |x| <= pi/2. The cosine's error is absolute."""
    cdef int j
    polynomials(squares, ways, SIN_TAIL, 8, sines)
    polynomials(squares, ways, COS_TAIL, 8, cosines)
    for j in range(ways):
        sines[j] = x[j] + x[j] * squares[j] * sines[j]
        cosines[j] = 1.0 + squares[j] * cosines[j]


cdef inline (vec, vec) sincos_near_zero(vec x) noexcept nogil:
    cdef vec square = vmax(1e-40, x * x), sine, cosine  # a smaller square's powers would underflow, which is slow
    sines_and_cosines(&x, &square, 1, &sine, &cosine)
    return sine, cosine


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


# The Mills ratio M(x) = Q(x) / phi(x) is P / (x P + N) for x >= 0, with polynomials P and N.


cdef inline vec mills_argument(vec x) noexcept nogil:
    return vmin(1e10, x)  # past this, N / P no longer counts beside x


cdef inline void interleaved_mills(vec* x, int ways) noexcept nogil:
    """In place. More than one way needs x <= 1e200."""
    cdef vec[WAYS] clamped, bottoms, tops
    cdef int j
    for j in range(ways):
        clamped[j] = mills_argument(x[j])
    ratio_parts(clamped, ways, MILLS_TOP, MILLS_BOTTOM, 10, tops, bottoms)
    for j in range(ways):
        tops[j] += x[j] * bottoms[j]
        x[j] = quotient(bottoms[j], tops[j]) if ways > 1 else bottoms[j] / tops[j]


cdef inline vec mills(vec x) noexcept nogil:
    interleaved_mills(&x, 1)
    return x


cdef inline void mills_and_deficits(vec* x, int ways, vec* deficits) noexcept nogil:
    """M(x) in place, and 1 - x M(x) without cancellation, which at rare points is off by up to 4 ulp."""
    cdef vec clamped, top, bottom, scale
    cdef int j
    for j in range(ways):
        # No x hides the polynomials' rounding from the deficit, and even and odd powers apart round half as often.
        clamped = mills_argument(x[j])
        top, bottom = polynomial(clamped, DEFICIT_TOP, 11), polynomial(clamped, DEFICIT_BOTTOM, 12)
        scale = recip(x[j] * bottom + top)
        x[j] = bottom * scale
        deficits[j] = top * scale


cdef inline (vec, vec) mills_and_deficit(vec x) noexcept nogil:
    cdef vec deficit
    mills_and_deficits(&x, 1, &deficit)
    return x, deficit


cdef inline vec normal_cdf(vec x) noexcept nogil:
    cdef vec tail = exp_term(-0.5 * x * x) * mills(vabs(x)) * (1.0 / ROOT_TWO_PI)
    return where(x < 0.0, tail, 1.0 - tail)


cdef vec log_normal_cdf(vec x) noexcept nogil:
    cdef vec log_tail = vlog(mills(vmin(1e160, vabs(x))) * (1.0 / ROOT_TWO_PI)) - 0.5 * x * x
    return where(x > 0.0, vlog1p(-exp_above(log_tail, -700.0)), log_tail)


cdef inline vec rough_log(vec x) noexcept nogil:
    """Within 0.005, where is_normal(x): the exponent's bits, and a parabola in the fraction."""
    cdef vec n = as_vec((as_bits(x) >> 52) | BITS_OF_TWO_TO_52) - (TWO_TO_52 + 1023.0)
    cdef vec f = as_vec((as_bits(x) & FRACTION_BITS) | BITS_OF_ONE) - 1.0
    return LOG_TWO * (n + f * (1.346 - 0.346 * f))
