# uses simd/vector_maths, numerics/slopes
#
# Gauss's rules with few nodes, for a vector of integrals at once: one in each lane.
#
# The caller picks a rule from what it knows of the integrand, checks the result, and leaves the lanes that it doubts
# to the adaptive rule of quadrature.pxi.

cdef extern from *:
    const double RULE_TOLERANCE "1e-10"  # for the limits in a Rule
    # The error is at least the last coefficients to this power. Those of a spike at an end are large, and yet fall.
    const double STEEPEST_FALL "7.0"

cdef enum:
    FEWEST_NODES = 4
    MOST_NODES = 48
    NULL_RULES = 4
    GROUP = WAYS * (1 + (LANES < 8))  # nodes that are worked out together; wide vectors would need too much stack

cdef struct Rule:  # for the mean over -1 <= x <= 1
    int count
    bint is_closed  # Lobatto's rule, whose outer nodes are the ends, and not Legendre's
    double nodes[MOST_NODES]
    double weights[MOST_NODES]
    double nulls[MOST_NODES][NULL_RULES]  # weights for the highest Legendre coefficients, the very highest first
    # What an open rule can take: exp(k x) up to k = steepest, exp(-(k x)^2 / 2) up to k = narrowest, and a
    # singularity no nearer than x = nearest.
    double steepest, narrowest, nearest

# Fills in the log of the integrand at up to GROUP of a rule's nodes, and the slopes unless they are NULL. The nodes
# come together so that their chains of operations can overlap.
ctypedef void (*LaneIntegrand)(
    void* context, const double* xs, int count, mask wanted, vec* logs, vec[SLOPES]* slopes
) noexcept nogil

cdef struct Average:
    vec log  # with the factor
    vec log_first, log_last  # the integrand at the outer nodes
    vec log_middle  # the mean of its logs at the one or two middle nodes
    vec spectrum[NULL_RULES]  # over the mean

cdef Rule all_rules[2][MOST_NODES + 1]


cdef inline const Rule* rule_with(int count, bint is_closed) noexcept nogil:
    return &all_rules[is_closed][count]


cdef void legendre_values(double x, int degree, double* values) noexcept nogil:
    cdef int k
    values[0], values[1] = 1.0, x
    for k in range(1, degree):
        values[k + 1] = ((2 * k + 1) * x * values[k] - k * values[k - 1]) * (1.0 / (k + 1))


cdef void make_rule(Rule* rule, int n, bint is_closed) noexcept nogil:
    """By Newton's method, from Chebyshev's nodes."""
    cdef double p[MOST_NODES + 1]
    cdef double x, step, weight, log_error
    cdef int i, j, degree
    rule.count, rule.is_closed = n, is_closed
    for i in range((n + 1) // 2):
        x, step = libm.cos(PI * i / (n - 1) if is_closed else PI * (i + 0.75) / (n + 0.5)), 1.0
        legendre_values(x, n, p)
        while libm.fabs(step) > 1e-9:
            if is_closed:
                step = (x * p[n - 1] - p[n - 2]) / (n * p[n - 1])
            else:
                step = p[n] * (1.0 - x * x) / (n * (p[n - 1] - x * p[n]))
            x -= step
            legendre_values(x, n, p)
        weight = 1.0 / (n * (n - 1) * p[n - 1] ** 2) if is_closed else (1.0 - x * x) / (n * (p[n - 1] - x * p[n])) ** 2
        rule.nodes[i], rule.nodes[n - 1 - i], rule.weights[i], rule.weights[n - 1 - i] = -x, x, weight, weight
        for j in range(NULL_RULES):
            degree = n - 1 - j
            rule.nulls[n - 1 - i][j] = (degree if is_closed and not j else 2 * degree + 1) * weight * p[degree]
            rule.nulls[i][j] = rule.nulls[n - 1 - i][j] * (-1.0 if degree % 2 else 1.0)
    # The error is the derivative of order 2n times about pi / (2 4^n (2n)!).
    log_error = libm.log(0.5 * PI / RULE_TOLERANCE) - 2 * n * LOG_TWO
    rule.steepest = libm.exp((libm.lgamma(2 * n + 1) - log_error) / (2 * n))
    rule.narrowest = libm.exp((libm.lgamma(n + 1) + n * LOG_TWO - log_error) / (2 * n))
    rule.nearest = libm.cosh(-libm.log(RULE_TOLERANCE) / (2 * n))


cdef void make_all_rules() noexcept nogil:
    cdef int count, is_closed
    for is_closed in range(2):
        for count in range(FEWEST_NODES, MOST_NODES + 1):
            make_rule(&all_rules[is_closed][count], count, is_closed)


make_all_rules()


cdef inline vec add_slopes(
    const double* weights, int count, const vec* logs, vec[SLOPES]* found, vec top, vec* sums
) noexcept nogil:
    """The sums are over exp(top), and are rescaled as that rises. Returns the new top."""
    cdef vec heights[GROUP]
    cdef vec risen = top, kept, height
    cdef mask is_counted
    cdef mask counts[GROUP]
    cdef int i, j
    for i in range(count):
        risen = vmax(logs[i], risen)
    for i in range(count):
        heights[i] = logs[i] - risen
        counts[i] = heights[i] > -300.0
    all_exps_of_negative(heights, count)
    kept = exp_term(top - risen)
    for j in range(SLOPES):
        sums[j] *= kept
    for i in range(count):
        height, is_counted = heights[i] * weights[i], counts[i]
        for j in range(SLOPES):
            sums[j] += height * where(is_counted, found[i][j], 0.0)
    return risen


cdef inline Average apply_rule(
    const Rule* rule, LaneIntegrand integrand, void* context, mask wanted, vec factor, vec* slopes
) noexcept nogil:
    """The slopes are averaged under the integrand. The factor is on the result alone."""
    cdef Average average
    cdef vec logs[MOST_NODES]
    cdef vec found[GROUP][SLOPES]
    cdef vec top = splat(-1e300), total = splat(0.0), ratio
    cdef int i, j, count
    if slopes:
        clear_slopes(slopes)
    for j in range((rule.count + GROUP - 1) // GROUP):  # from the last node back
        count = min(rule.count - j * GROUP, <int>GROUP)
        i = rule.count - j * GROUP - count
        integrand(context, &rule.nodes[i], count, wanted, &logs[i], &found[0] if slopes else NULL)
        if slopes:
            top = add_slopes(&rule.weights[i], count, &logs[i], found, top, slopes)
    for i in range(rule.count):
        top = vmax(logs[i], top)
    average.log_first, average.log_last = logs[0], logs[rule.count - 1]
    average.log_middle = 0.5 * (logs[rule.count // 2] + logs[(rule.count - 1) // 2])
    for i in range(rule.count):
        logs[i] -= top
    all_exps_of_negative(logs, rule.count)
    for j in range(NULL_RULES):
        average.spectrum[j] = splat(0.0)
    for i in range(rule.count):
        total += rule.weights[i] * logs[i]
        for j in range(NULL_RULES):
            average.spectrum[j] += rule.nulls[i][j] * logs[i]
    ratio = recip(total)
    for j in range(NULL_RULES):
        average.spectrum[j] = vabs(average.spectrum[j]) * ratio
    for j in range(SLOPES if slopes else 0):
        slopes[j] *= ratio
    average.log = where(total > 1e-9, top + log_of_normal(total * factor), -INFINITY + 0.0 * total)
    return average


cdef inline vec log_estimated_error(const Rule* rule, const Average* average, double haste) noexcept nogil:
    """Relative. The rule is exact to twice the coefficients' degree, and they go on falling `haste` times as fast."""
    cdef vec highest = rough_log(average.spectrum[0] + average.spectrum[1])
    cdef vec fall = vmin(highest - rough_log(average.spectrum[2] + average.spectrum[3]), 0.0)  # in two degrees
    return vmax(highest + 0.5 * haste * rule.count * fall, STEEPEST_FALL * highest)
