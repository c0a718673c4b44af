# uses simd/vector_maths
#
# All that depends on the correlation alone.
#
# A position is a pair of distances from the bounds, in units of each coordinate's noise, and a drift is
# positive towards its bound. Whitened, the domain is a wedge of angle beta = arccos(-rho) = pi / nu.

cdef extern from "<math.h>" nogil:
    long double acosl(long double)
    long double sinl(long double)
    long double cosl(long double)

cdef extern from *:
    const long double LONG_PI "3.14159265358979323846264338327950288L"
    const double STRIP_ORDER "1e40"  # rho = -1 is a wedge so thin that nothing can tell it from a strip
    const double STRIP_LEAST_Z "1e60"  # below this, log B is -nu^2 / 2z in a strip; far below, the wedge's would differ

cdef enum:
    # An image more reflections away than this counts only where the sum has cancelled anyway.
    DEEPEST = 72
    ENDLESS = 1 << 30  # stands for k at rho = -1
    MOST_MODES = 32
    POWER_TERMS = 112
    DEBYE_ORDER = 16  # from this order on, Debye's expansion reaches rounding error in DEBYE_TERMS terms
    DEBYE_TERMS = 14
    DEBYE_MODES = 6

cdef struct Turn:  # the start rotated about the corner, for loser_sum.pxi; the pairs multiply its two distances
    double offset[2]  # how far it moves along the own bound
    double height[2]  # its new distance from that bound
    double sine, cosine, versine  # of the angle; the last is 1 - cosine
    double multiple  # the angle over beta
    double offset_by_rho[2]  # the derivative of offset / c, times c
    double height_by_rho[2]

cdef struct Series:  # the tables of series.pxi. They cost more than the rest of a Wedge, and are filled when needed.
    bint filled
    double log_first_mode
    int debye_degrees[DEBYE_MODES]
    double mode_ratios[MOST_MODES]
    double digammas[MOST_MODES]  # of each mode's order + 1
    double bessel[MOST_MODES][POWER_TERMS]  # per mode: power-series ratios, or Debye's polynomials

cdef struct Wedge:
    double rho, c, per_c  # c = sqrt(1 - rho^2) = sin(beta), and its reciprocal
    double rho_whole, rho_rest  # rho, as -1, 0 or 1 plus a remainder known to full precision
    double free_peak, log_free_peak  # the free density at its mean, at t = 1
    double beta, nu
    double nu_whole, nu_rest  # nu likewise
    double sin_phase, cos_phase  # of pi nu_rest
    int k  # nu if that is whole, else 0
    bint with_rho_slope  # k is then 0 even if nu is whole, as the diffraction vanishes there but its slope does not
    bint collinear  # rho = -1 or +1
    double sines[DEEPEST + 2]  # sin(m beta)
    double cosines[DEEPEST + 2]
    double sine_ratios[DEEPEST + 2]  # sin(m beta) / sin(beta), which are Chebyshev's polynomials in -rho
    double ratios_by_rho[DEEPEST + 2]  # these and the turns' derivatives are filled only `with_rho_slope`
    Turn turns[DEEPEST]  # by 0, -2 beta, 2 beta, -4 beta, ...; past the k-th they have no weight
    double series_limit, series_reach  # in z: the Bessel series is preferred below the first, and valid to the second
    Series* series


cpdef double solvable_rho(double k) noexcept nogil:
    """-cos(pi / k), exactly where that is a round number."""
    return 0.0 if k == 2.0 else -0.5 if k == 3.0 else -libm.cos(PI / k)


cdef (double, int) recognised(double rho) noexcept nogil:
    """rho and k, or 0 for k if there are no images. Within rounding of a solvable value, rho is taken as that."""
    if rho <= -1.0 + RHO_ROUNDING:
        return -1.0, 0
    cdef double k = libm.round(PI / libm.acos(-min(rho, 1.0)))
    if k <= LARGEST_K and libm.fabs(rho - solvable_rho(k)) <= RHO_ROUNDING:
        return solvable_rho(k), <int>k
    return rho, 0


cdef inline bint is_in_reach(double rho) noexcept nogil:
    """For a rho that was recognised: whether it is -1, +1, or no nearer to them than the largest k is."""
    return libm.fabs(rho) == 1.0 or libm.fabs(rho) <= -solvable_rho(LARGEST_K)


cdef void describe_wedge(Wedge* w, Series* series, double rho, int k, bint with_rho_slope) noexcept nogil:
    """Fill in the geometry. `k` is 0 unless rho = -cos(pi / k)."""
    cdef long double beta, exact_rho = rho, sine, first_sine, earlier = 0.0, latest = 0.0
    cdef int m
    w.collinear = libm.fabs(rho) == 1.0
    w.k = ENDLESS if rho == -1.0 else k
    if w.k:
        w.nu = STRIP_ORDER if rho == -1.0 else k
        beta, exact_rho = LONG_PI / w.nu, -sinl(LONG_PI * (w.nu - 2.0) / (2.0 * w.nu))
    else:
        beta = acosl(-rho)
        w.nu = LONG_PI / beta
    w.rho, w.beta = rho, beta
    w.rho_whole = libm.round(rho)
    w.rho_rest = 0.0 if w.collinear else exact_rho - w.rho_whole
    if w.k > 3 and not w.collinear:  # without a subtraction, as long double may be no wider than double
        w.rho_rest = 2.0 * sinl(0.5 * beta) * sinl(0.5 * beta)
    w.nu_whole = libm.round(w.nu)
    w.nu_rest = 0.0 if w.k else (acosl(rho) - (w.nu_whole - 1.0) * beta) / beta
    w.with_rho_slope = with_rho_slope and not w.collinear
    if w.with_rho_slope:
        w.k = 0
    w.sin_phase, w.cos_phase = libm.sin(PI * w.nu_rest), libm.cos(PI * w.nu_rest)
    first_sine = sinl(beta)
    for m in range(DEEPEST + 2):
        if m > 1.5 * w.nu + 4.0:
            w.sines[m] = w.cosines[m] = w.sine_ratios[m] = 0.0
            continue
        if 2.0 * m > w.nu:  # from pi, which keeps a small sine's relative accuracy
            sine = sinl(((w.nu_whole - m) + <long double>w.nu_rest) * beta)
        else:
            sine = sinl(m * beta)
        w.sines[m], w.cosines[m] = sine, cosl(m * beta)
        w.sine_ratios[m] = sine / first_sine
    w.ratios_by_rho[0] = w.ratios_by_rho[1] = 0.0
    for m in range(1, DEEPEST + 1 if w.with_rho_slope else 1):  # in long double, as its rounding grows with m
        earlier, latest = latest, -2.0 * (w.sine_ratios[m] + exact_rho * latest) - earlier
        w.ratios_by_rho[m + 1] = latest
    w.c, w.per_c = w.sines[1], 1.0 / w.sines[1]
    w.free_peak = w.per_c * (0.5 / PI)
    w.log_free_peak = libm.log(w.free_peak)
    for m in range(DEEPEST):
        describe_turn(w, min(m, w.k - 1) if w.k else m, 0.0 if 0 < w.k <= m else 1.0, &w.turns[m])
    # The images lose a factor of about exp(nu^2 / 2z) to cancellation, and the series at most
    # exp(z (1 - cos beta)). The switch holds the first to e^4; where the images would need the
    # diffraction integral, the series carries on until it loses e^5.
    w.series_limit = max(0.125 * w.nu * w.nu, 2.0 if w.k else min(5.0 / (1.0 + w.rho), 12.0))
    w.series_reach = max(0.5 * w.nu * w.nu, w.series_limit)  # as far as the modes and their terms go
    w.series, series.filled = series, False


cdef void describe_turn(const Wedge* w, int j, double weight, Turn* turn) noexcept nogil:
    """From the distances, not from the start's coordinates, so that nothing cancels."""
    cdef int n = (j + 1) // 2, side = -1 if j % 2 else 1, axis, m
    for axis in range(2):
        m = n if axis else n + side
        turn.offset[axis] = -2.0 * w.sines[n] * w.sine_ratios[m]
        turn.height[axis] = weight * side * w.sine_ratios[n + m]
        if w.with_rho_slope:
            turn.offset_by_rho[axis] = -2.0 * (w.sines[m] * w.ratios_by_rho[n] + w.sines[n] * w.ratios_by_rho[m])
            turn.height_by_rho[axis] = weight * side * w.ratios_by_rho[n + m]
    turn.sine, turn.cosine = weight * side * w.sines[2 * n], weight * w.cosines[2 * n]
    turn.versine, turn.multiple = 2.0 * w.sines[n] * w.sines[n], 2 * n * side


cdef inline double past_pi(const Wedge* w, int m) noexcept nogil:
    """m beta - pi."""
    return ((m - w.nu_whole) - w.nu_rest) * w.beta


cdef inline vec across(const Wedge* w, vec other, vec own) noexcept nogil:
    """other - rho own: the part of `other` that `own` does not explain."""
    return (other - w.rho_whole * own) - w.rho_rest * own
