# uses simd/vector_maths
#
# The log of a triple's bridge factor, or of its chance on one face, as _solver/triple_tables.py leaves it: a quintic
# spline on a lattice that is even in the log of each distance.

cdef extern from *:
    const double LATTICE_LOWEST "-12.0"
    const double LATTICE_STEP "0.2"
    # Nearer the corner than this log distance, the table is taken as a pure power, and read farther out.
    const double LATTICE_CORNER "-6.2"
    const uint64_t LATTICE_BITS "UINT64_C(127)"

cdef extern from *:
    """
    /* Three of the six pieces of a quintic B-spline, by powers of x in [-1/2, 1/2]. The others mirror them. */
    static const double SPLINE[3][6] = {
        {1. / 3840, 10. / 3840, 40. / 3840, 80. / 3840, 80. / 3840, 32. / 3840},
        {237. / 3840, 750. / 3840, 840. / 3840, 240. / 3840, -240. / 3840, -160. / 3840},
        {1682. / 3840, 1540. / 3840, -880. / 3840, -1120. / 3840, 160. / 3840, 320. / 3840},
    };
    """
    const double[3][6] SPLINE

cdef enum:
    LATTICE = 88  # points on each axis
    TAPS = 6

cdef struct Chances:
    const double* terms
    const double* errors  # of the log, at each point
    double degree  # that power

LATTICE_LAYOUT = LATTICE, LATTICE_LOWEST, LATTICE_STEP, LATTICE_CORNER


cdef inline vec lattice_place(vec log) noexcept nogil:
    """In steps. The table is constant beyond its ends."""
    return vmin(vmax((log - LATTICE_LOWEST) * (1.0 / LATTICE_STEP), 2.001), LATTICE - 3.001)


cdef inline bits spline_weights(vec place, vec* weights) noexcept nogil:
    """Returns the first of the points that they belong to."""
    cdef vec rounded = (place - 2.5) + ROUNDER, x = (place - 2.5) - (rounded - ROUNDER), square = x * x, even, odd
    cdef int j
    for j in range(TAPS // 2):
        even = SPLINE[j][0] + square * (SPLINE[j][2] + square * SPLINE[j][4])
        odd = SPLINE[j][1] + square * (SPLINE[j][3] + square * SPLINE[j][5])
        weights[j], weights[TAPS - 1 - j] = even - x * odd, even + x * odd
    return as_bits(rounded) & LATTICE_BITS


cdef inline vec splines_at(const double* lines, vec place) noexcept nogil:
    """Each lane has its own line."""
    cdef vec[TAPS] weights, terms
    cdef const double* firsts[LANES]
    cdef bits begins = spline_weights(place, weights)
    cdef int i
    for i in range(LANES):
        firsts[i] = lines + i * LATTICE + lane_bits(begins, i)
    for i in range(TAPS // 2):
        load_scattered_pairs(firsts, 2 * i, &terms[2 * i], &terms[2 * i + 1])
        terms[2 * i] = weights[2 * i] * terms[2 * i] + weights[2 * i + 1] * terms[2 * i + 1]
    return terms[0] + terms[2] + terms[4]


cdef inline void slice_at(
    const double* terms, int size, bits begins, const vec* weights, int i, double* cut
) noexcept nogil:
    """The spline with its first axis at the place of lane i. `size` is that of what is left."""
    cdef double[TAPS] shares
    cdef vec total
    cdef int j, k
    terms += size * lane_bits(begins, i)
    for j in range(TAPS):
        shares[j] = lane(weights[j], i)
    for k in range(size // LANES):
        total = shares[0] * load(terms + k * LANES)
        for j in range(1, TAPS):
            total += shares[j] * load(terms + j * size + k * LANES)
        store(cut + k * LANES, total)
