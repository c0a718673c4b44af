# uses simd/vector_maths, numerics/estimate, wedge/wedge
#
# The bridge factor by the wedge's Bessel series, which is well conditioned where the images cancel:
#
#     B = 4 nu exp(-z cos(direct)) sum_n I_{n nu}(z) sin(n nu theta) sin(n nu theta0)

cdef struct Ends:  # a path's two ends in polar terms, ordered so that p <= q
    vec z  # the product of their radii, over t
    vec p, q  # each one's angle from its nearer bound
    vec sin_p, cos_p, sin_q, cos_q
    mask opposite  # the nearer bounds differ
    vec sin_direct, cos_direct  # of the angle between them

cdef struct Factor:  # B = value * exp(exponent), and the value's share of each derivative of B
    vec exponent, value
    vec by_log_z, by_p, by_q
    vec by_beta  # with z, p and q fixed. It is known only if the wedge is `with_rho_slope`.


cdef int tabulate_debye(double order, double* total, double* by_log_order) noexcept nogil:
    """sum_j u_j(x) / order^j as one polynomial in x, with u_j from DLMF 10.41.10. Returns its degree."""
    cdef double u[POWER_TERMS]
    cdef double following[POWER_TERMS]
    cdef int i, j
    for i in range(POWER_TERMS):
        u[i] = total[i] = 1.0 if i == 0 else 0.0
        by_log_order[i] = 0.0
    for j in range(DEBYE_TERMS - 1):
        if order ** (j + 1) > 1e17:  # the first ten u_j are at most 1.3 on [0, 1]
            return 3 * j
        for i in range(3 * j + 4):
            following[i] = 0.0
        for i in range(3 * j + 1):
            following[i + 1] += u[i] * (0.5 * i + 0.125 / (i + 1)) / order
            following[i + 3] -= u[i] * (0.5 * i + 0.625 / (i + 3)) / order
        for i in range(3 * j + 4):
            u[i] = following[i]
            total[i] += u[i]
            by_log_order[i] -= (j + 1) * u[i]
    return 3 * (DEBYE_TERMS - 1)


cdef double digamma(double x) noexcept nogil:
    """For x > 0, by DLMF 5.11.2."""
    cdef double total = 0.0, y
    while x < 20.0:
        total, x = total - 1.0 / x, x + 1.0
    y = 1.0 / (x * x)
    return total + libm.log(x) - 0.5 / x - y * (1.0 / 12 - y * (1.0 / 120 - y * (1.0 / 252 - y * (1.0 / 240))))


cdef void tabulate_series(const Wedge* w) noexcept nogil:
    """A Wedge that threads share must have this done beforehand."""
    cdef Series* series = w.series
    cdef double log_factorial = libm.lgamma(w.nu + 1.0), following
    cdef int n, i
    series.filled = True
    if w.nu >= DEBYE_ORDER:
        for n in range(DEBYE_MODES):
            series.debye_degrees[n] = tabulate_debye((n + 1) * w.nu, series.bessel[n], series.bessel[DEBYE_MODES + n])
        return
    series.log_first_mode = -log_factorial
    for n in range(MOST_MODES):
        following = libm.lgamma((n + 2) * w.nu + 1.0)
        series.mode_ratios[n], log_factorial = libm.exp(log_factorial - following), following
        series.digammas[n] = digamma((n + 1) * w.nu + 1.0) if w.with_rho_slope else 0.0
        for i in range(POWER_TERMS):
            series.bessel[n][i] = 1.0 / ((i + 1) * ((n + 1) * w.nu + i + 1))


cdef inline (vec, vec, vec) power_series(const double* ratios, vec z, vec enough) noexcept nogil:
    """I_v(z) over its first term, to within `enough`, and its derivatives by log(z) and by v."""
    cdef vec y = 0.25 * z * z, term = splat(1.0), total = term, moment = splat(0.0), by_order = moment
    cdef double harmonic = 0.0
    cdef int i
    for i in range(POWER_TERMS):
        term *= y * ratios[i]
        total += term
        moment += (2.0 * i + 2.0) * term
        harmonic += (i + 1.0) * ratios[i]
        by_order -= harmonic * term
        if i % 4 == 3:
            term = where(term > enough * total, term, 0.0)
            if not any_lane(term > 0.0):
                break
    return total, moment, by_order


cdef inline (vec, vec, vec) debye(const Wedge* w, int n, vec z, vec log_z) noexcept nogil:
    """Mode n's log(I_v(z)) - z by Debye's uniform expansion (DLMF 10.41.3), and its derivatives by log(z) and by v."""
    cdef double order = (n + 1) * w.nu
    cdef vec radius = vsqrt(order * order + z * z), x = order * recip(radius)
    cdef vec excess = (order * order) * recip(radius + z), value = splat(0.0), slope = value, by_log_order = value
    cdef vec angle = where(
        z > order, vlog1p((order + excess) / vmax(z, order)), log_of_normal(order + radius) - log_z
    )
    cdef int i
    for i in range(w.series.debye_degrees[n], -1, -1):
        slope = slope * x + value
        value = value * x + w.series.bessel[n][i]
    for i in range(w.series.debye_degrees[n] if w.with_rho_slope else -1, -1, -1):
        by_log_order = by_log_order * x + w.series.bessel[DEBYE_MODES + n][i]
    slope = (1.0 - x * x) * (0.5 + x * slope / value)
    return (
        excess - order * angle + 0.5 * log_of_normal(value * value / (2.0 * PI * radius)),
        excess - slope,
        (slope - 0.5 + by_log_order / value) / splat(order) - angle,
    )


cdef inline Factor bridge_by_series(const Wedge* w, const Ends* e, vec z, vec log_z) noexcept nogil:
    """For z up to the series' reach."""
    cdef const Series* series = w.series
    cdef Factor b
    cdef vec turn = where(e.opposite, -1.0, 1.0), sign = splat(4.0 * w.nu)
    cdef vec versine = where(
        e.cos_direct > 0.0, e.sin_direct * e.sin_direct / (1.0 + vabs(e.cos_direct)), 1.0 - e.cos_direct
    )
    cdef vec sin_p, cos_p, sin_q, cos_q, sin_np, cos_np, sin_nq, cos_nq
    cdef vec mode, rate, by_order, log_mode, leading = splat(1.0), power = splat(0.0), per_first = power
    cdef vec bound = splat(1.0)  # on the next mode, over the first
    cdef double order
    cdef int n

    if not series.filled:
        tabulate_series(w)
    sin_p, cos_p = sincos_near_zero(w.nu * e.p)
    sin_q, cos_q = sincos_near_zero(w.nu * e.q)
    sin_np, cos_np, sin_nq, cos_nq = sin_p, cos_p, sin_q, cos_q
    b.value = b.by_log_z = b.by_p = b.by_q = b.by_beta = b.exponent = splat(0.0)
    if w.nu < DEBYE_ORDER:
        b.exponent = w.nu * (log_z - LOG_TWO)
        power = exp_above(b.exponent, -VANISHING)
        b.exponent += series.log_first_mode - z

    for n in range(MOST_MODES if w.nu < DEBYE_ORDER else DEBYE_MODES):
        order = (n + 1) * w.nu
        if w.nu < DEBYE_ORDER:
            mode, rate, by_order = power_series(series.bessel[n], z, 1e-18 * recip(bound))
            if n == 0:
                per_first = recip(mode)
            by_order = leading * (by_order + mode * (log_z - (LOG_TWO + series.digammas[n])))
            mode, rate = leading * mode, leading * (rate + (order - z) * mode)
            leading *= power * series.mode_ratios[n]
            bound = mode * per_first * power * series.mode_ratios[n]
        else:
            log_mode, rate, by_order = debye(w, n, z, log_z)
            if n == 0:
                b.exponent = log_mode
            mode = exp_above(log_mode - b.exponent, -VANISHING)
            rate, by_order = rate * mode, by_order * mode
            bound = where(bound > 0.0, mode * exp_above(-(n + 0.5) * w.nu * w.nu * recip(z + order), -VANISHING), 0.0)
        b.value += sign * mode * sin_np * sin_nq
        b.by_log_z += sign * rate * sin_np * sin_nq
        b.by_p += sign * mode * order * cos_np * sin_nq
        b.by_q += sign * mode * order * sin_np * cos_nq
        b.by_beta += sign * by_order * order * sin_np * sin_nq
        bound = where(bound > 1e-19, bound, 0.0)
        if not any_lane(bound > 0.0):
            break
        sign, leading = where(bound > 0.0, sign * turn, 0.0), where(bound > 0.0, leading, 0.0)
        sin_np, cos_np = sin_np * cos_p + cos_np * sin_p, cos_np * cos_p - sin_np * sin_p
        sin_nq, cos_nq = sin_nq * cos_q + cos_nq * sin_q, cos_nq * cos_q - sin_nq * sin_q

    # So far by_beta is the derivative by log(nu) through the Bessel functions' orders.
    b.by_beta = (b.by_beta + b.value + e.p * b.by_p + e.q * b.by_q) * (-1.0 / w.beta)
    b.by_beta += where(e.opposite, b.value * z * e.sin_direct, 0.0)
    b.exponent += z * versine
    b.by_log_z += b.value * z * versine
    b.by_p -= b.value * z * e.sin_direct
    b.by_q += b.value * z * e.sin_direct * turn
    return b
