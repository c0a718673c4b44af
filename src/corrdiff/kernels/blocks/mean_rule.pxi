# uses simd/vector_maths, numerics/rules
#
# The Gauss rule by which normal_mean.pxi and last_distance.pxi integrate, and what they allow it.

cdef extern from *:
    const double MEAN_DEPTH "15.0"  # in logs below the peak, at which a range is meant to end
    const double END_DEPTH "12.5"  # and at which it must have
    const double MEAN_TOLERANCE "5e-7"
    const double ROUGH_DEPTH "8.0"  # in logs. Chances below this are themselves less accurate, and so may a mean be.
    const double ROUGHEST "3e-5"
    const double CROWDING "0.15"  # the share of a range at a bound in which the nodes crowd, for the power law there

cdef enum:
    MEAN_NODES = 24
    MEAN_VECTORS = MEAN_NODES // LANES
    MEAN_SUMS = 5  # the integral, two of the highest Legendre coefficients, and two that are eight degrees lower

cdef struct MeanRule:  # on [0, 1]
    double nodes[MEAN_NODES]
    double logs[MEAN_NODES]  # of those
    double stretches[MEAN_NODES]
    double log_shares[MEAN_NODES]  # of each node's weight, over that of a middle one

cdef MeanRule mean_rules[2]  # the second for a range that begins at the bound
cdef double mean_weights[MEAN_SUMS][MEAN_NODES]


cdef void make_mean_rules() noexcept nogil:
    cdef const Rule* plain = rule_with(MEAN_NODES, False)
    cdef double polynomials_at[MEAN_NODES]
    cdef double middle = plain.weights[MEAN_NODES // 2], x, squeeze
    cdef int i, j, degree
    for i in range(MEAN_NODES):
        x = 0.5 * (1.0 + plain.nodes[i])
        squeeze = ((1.0 + CROWDING) * x / (x + CROWDING)) ** 2
        mean_rules[0].nodes[i], mean_rules[0].stretches[i] = x, 1.0
        mean_rules[1].nodes[i] = x * squeeze
        mean_rules[1].stretches[i] = squeeze * (x + 3.0 * CROWDING) / (x + CROWDING)
        for j in range(2):
            mean_rules[j].logs[i] = libm.log(mean_rules[j].nodes[i])
            mean_rules[j].log_shares[i] = libm.log(mean_rules[j].stretches[i] * plain.weights[i] / middle)
        legendre_values(plain.nodes[i], MEAN_NODES - 1, polynomials_at)
        for j in range(MEAN_SUMS):
            degree = MEAN_NODES - j - 6 * (j > 2) if j else 0
            mean_weights[j][i] = (2 * degree + 1) * plain.weights[i] * polynomials_at[degree]


make_mean_rules()


cdef inline vec error_of_sums(const vec* sums) noexcept nogil:
    """The rule is exact to twice the coefficients' degree. Even those of a power law have fallen far by then."""
    cdef vec highest = vabs(sums[1]) + vabs(sums[2]), fall = highest / (vabs(sums[3]) + vabs(sums[4]) + 1e-300)
    return highest * clamp(fall * fall * fall, 1e-5, 4e-2)


cdef inline vec error_allowed(vec log) noexcept nogil:
    """Relative, in a mean of this size."""
    return vmin(MEAN_TOLERANCE * exp_above(clamp(-log - ROUGH_DEPTH, 0.0, 10.0), -1.0), ROUGHEST)
