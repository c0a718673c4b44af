# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/quadrature, numerics/orthant
#
# The standard bivariate normal CDF. Regimes:
#
# 1. Genz's (2004) rule, for one rho with |rho| < 0.925. Its error is absolute, so small values go on to
# 2. the wedge form of orthant.pxi, for any rho. A very thin wedge cancels there, and goes on to
# 3. the integral of a normal density times a normal CDF, which is positive.

cdef extern from "kernels/simd/coefficients.h" nogil:
    const double[38] LEGENDRE_NODES
    const double[38] LEGENDRE_WEIGHTS

cdef struct GenzRule:  # all that depends on rho alone
    int count  # 0 where the rule does not apply
    double weights[20]
    double by_product[20]
    double by_squares[20]

cdef struct Conditional:
    double h, rho, c, along


cdef void make_genz_rule(GenzRule* rule, double rho) noexcept nogil:
    cdef double size = libm.fabs(rho), angle = libm.asin(rho), sine
    cdef int i, offset = 0 if size < 0.3 else 6 if size < 0.75 else 18
    rule.count = 6 if size < 0.3 else 12 if size < 0.75 else 20 if size < 0.925 else 0
    for i in range(rule.count, filled_up(rule.count)):
        rule.weights[i] = rule.by_product[i] = rule.by_squares[i] = 0.0
    for i in range(rule.count):
        sine = libm.sin(angle * LEGENDRE_NODES[offset + i])
        rule.weights[i] = LEGENDRE_WEIGHTS[offset + i] * angle * (0.5 / PI)
        rule.by_product[i], rule.by_squares[i] = sine / (1.0 - sine * sine), -0.5 / (1.0 - sine * sine)


cdef inline (vec, mask) genz(const GenzRule* rule, vec h, vec k) noexcept nogil:
    """The CDF, and the lanes where an error of 5e-16 is within the contract."""
    h, k = clamp(h, -40.0, 40.0), clamp(k, -40.0, 40.0)
    cdef vec product = h * k, squares = h * h + k * k, total = splat(0.0)
    cdef vec terms[WAYS]
    cdef Py_ssize_t node = 0, i
    while node < rule.count:
        for i in range(WAYS):
            terms[i] = rule.by_product[node + i] * product + rule.by_squares[node + i] * squares
        exps_of_negative(terms, WAYS)
        for i in range(WAYS):
            total += rule.weights[node + i] * terms[i]
        node += WAYS
    total += normal_cdf(h) * normal_cdf(k)
    return vmin(1.0, total), total > 2e-5


cdef vec conditional_integrand(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    """At X = h - v, over phi(h)."""
    cdef const Conditional* x = <const Conditional*>context
    cdef vec result = nodes.at * (x.h - 0.5 * nodes.at)
    return result + log_normal_cdf(x.along + nodes.at * (x.rho / x.c)) if x.c > 0.0 else result


cdef double log_bvn_by_quadrature(double h, double k, double rho, double c, double along) noexcept nogil:
    """For h <= k. At rho = -1 the second factor is a step, which ends the range."""
    cdef Conditional x
    x.h, x.rho, x.c, x.along = h, rho, c, along
    cdef double centre = min(1.0 / (1.0 + libm.fabs(h)), max(h + k, 0.0) + c / (1.0 + libm.fabs(along)))
    cdef Mass mass = integrate(conditional_integrand, &x, 0.0, INFINITY if c > 0.0 else h + k, centre, 4.0, 0)
    return mass.log - 0.5 * (h * h + LOG_TWO_PI)


cdef vec log_bvn(vec h, vec k, vec rho, mask wanted) noexcept nogil:
    cdef vec unknown = 0.0 * (clamp(h, 0.0, 1.0) + clamp(k, 0.0, 1.0) + rho), lower = vmin(vmin(h, k), 40.0)
    cdef vec upper = vmin(vmax(h, k), 40.0 + 2.0 * vabs(lower))  # a larger limit is as good as none
    cdef mask possible = wanted & (lower > -1e155) & ((rho > -1.0) | (lower + vmax(h, k) > 0.0)) & (unknown == 0.0)
    cdef vec shrink = where(lower < -1e100, 1e-60, 1.0)  # out there the log is quadratic in the limits
    h, k = off_zero(where(possible, lower * shrink, 1.0)), off_zero(where(possible, upper * shrink, 1.0))

    cdef vec c = vsqrt((1.0 - rho) * (1.0 + rho)), whole = (rho + ROUNDER) - ROUNDER, value, size
    cdef vec per_c = recip(vmax(c, 1e-30)), along_h = ((k - whole * h) - (rho - whole) * h) * per_c
    cdef Orthant o = make_orthant(h, k, along_h, ((h - whole * k) - (rho - whole) * k) * per_c)
    value, size = orthant_mass(&o, -o.peak, False)
    cdef vec result = where(o.peak < -1e15, o.peak, o.peak + vlog(value))
    cdef mask doubtful = possible & (o.peak >= -1e15) & negate(size < 0.5 * MOST_CANCELLATION * value)
    cdef int i
    if any_lane(rho == 1.0):
        result, doubtful = where(rho == 1.0, log_normal_cdf(h), result), doubtful & (rho < 1.0)
    for i in range(LANES if any_lane(doubtful) else 0):
        if in_lane(doubtful, i):
            set_lane(
                &result, i,
                log_bvn_by_quadrature(lane(lower, i), lane(upper, i), lane(rho, i), lane(c, i), lane(along_h, i)),
            )
    return where(possible, vmin(result, 0.0) / (shrink * shrink), unknown - INFINITY)
