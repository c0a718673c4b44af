# uses simd/vector_maths
#
# Partial derivatives of a logarithm, which we call slopes.
#
# There is one for each slot of the table, up to the last that has one. They are in the standard problem's units, and
# in each pair the coordinate that exits ("own") comes before the other. ops/units.pxi takes them to the user's.

cdef extern from *:
    const double LARGEST_SLOPE "1e150"  # a cap, so that the chain rule cannot meet inf - inf

cdef enum:
    OWN = START  # by the starting distances, with the window held where it is beside the other bound
    OTHER = START + 1
    OWN_DRIFT = DRIFT
    OTHER_DRIFT = DRIFT + 1
    NEAR = LOSER  # by the distances of the window's two ends
    FAR = LOSER + 1
    BOTH_ENDS = BOUND + 1  # by both at once, as when their bound moves. In a narrow window NEAR + FAR would cancel.
    OWN_SCALE = SIGMA  # by the log of a factor on every length of that coordinate
    OTHER_SCALE = SIGMA + 1
    # For the slope by rho, an exit density comes in two parts, which exit/varied_drift.pxi joins. RHO holds the free
    # Gaussian still, and this one is by the log of the loser's deviation in it. Each is found directly, since near
    # rho = -1 and +1 the chain rule multiplies any rounding by 1 / (1 - rho^2).
    LOG_SPREAD = DRIFT_SD + 1

cdef struct Mass:  # one probability or density
    double log
    double slopes[SLOPES]


cdef inline void clear_slopes(vec* slopes) noexcept nogil:
    cdef int j
    for j in range((SLOPES + 1) // 2):  # short enough to be unrolled. GCC makes a longer loop a slow `rep stos`.
        slopes[j] = slopes[SLOPES - 1 - j] = splat(0.0)


cdef inline vec capped(vec slope) noexcept nogil:
    return clamp(slope, -LARGEST_SLOPE, LARGEST_SLOPE)


cdef Mass plain_mass(double log) noexcept nogil:
    cdef Mass mass
    cdef int j
    mass.log = log
    for j in range(SLOPES):
        mass.slopes[j] = 0.0
    return mass


cdef Mass first_mass(vec logs, const vec* slopes) noexcept nogil:
    cdef Mass mass = plain_mass(first(logs))
    cdef int j
    for j in range(SLOPES if slopes and mass.log > -INFINITY else 0):
        mass.slopes[j] = first(slopes[j])
    return mass


cdef void put_mass(Mass mass, int i, vec* logs, vec* slopes) noexcept nogil:
    cdef int j
    set_lane(logs, i, mass.log)
    if slopes:
        for j in range(SLOPES):
            set_lane(&slopes[j], i, min(max(mass.slopes[j], -LARGEST_SLOPE), LARGEST_SLOPE))


cdef void add_mass(Mass* total, Mass part) noexcept nogil:
    cdef double larger = max(total.log, part.log), mine, theirs
    cdef int j
    if not part.log > -INFINITY:
        return
    mine, theirs = libm.exp(total.log - larger), libm.exp(part.log - larger)
    total.log = larger + libm.log1p(min(mine, theirs))
    for j in range(SLOPES):
        total.slopes[j] = (mine * total.slopes[j] if mine else 0.0) + (theirs * part.slopes[j] if theirs else 0.0)
        total.slopes[j] /= mine + theirs


cdef inline double ratio_of(double log, double log_total) noexcept nogil:
    """Of two numbers given by their logs; always finite."""
    return libm.exp(min(log - log_total, 345.0)) if log > -INFINITY else 0.0


cdef void add_jump(Mass edge, double speed, Mass* mass) noexcept nogil:
    """The slopes from an integrand's jump, where a margin passes 0 at this speed. `edge` has that margin's slopes."""
    cdef double flow = ratio_of(edge.log, mass.log) / libm.fabs(speed)
    cdef int j
    for j in range(SLOPES if libm.isfinite(flow) else 0):
        mass.slopes[j] += flow * edge.slopes[j]


cdef inline double log_sum(double a, double b) noexcept nogil:
    return first(log_add(splat(a), splat(b)))


cdef void swap_slopes(Mass* mass) noexcept nogil:
    """To the other coordinate's point of view."""
    cdef int j
    for j in range(MODEL_SLOTS):
        if AXES[j]:
            mass.slopes[j - 1], mass.slopes[j] = mass.slopes[j], mass.slopes[j - 1]


cdef inline vec weighted_sum(vec share, vec a, vec other_share, vec b) noexcept nogil:
    """What has no share may be NaN."""
    return where(share > 0.0, share * a, 0.0) + where(other_share > 0.0, other_share * b, 0.0)


cdef inline void take_lanes(mask lanes, vec log, const vec* found, vec* logs, vec* slopes) noexcept nogil:
    cdef int j
    logs[0] = where(lanes, log, logs[0])
    for j in range(SLOPES if slopes else 0):
        slopes[j] = where(lanes, found[j], slopes[j])
