# The vector type. Cython takes `vec` for a double and `mask` for an int, and C acts on every lane.
#
# Three rules follow, and the C compiler enforces them: a scalar that is assigned to a vec or passed as one
# goes through splat(); masks combine with & | ^ and negate(), never `and`; and a comparison is never part of
# a multiple assignment, where Cython would keep it in an int.

cdef extern from "kernels/simd/lanes.h" nogil:
    enum: LANES
    const bint HAS_AVX512
    const double TWO_TO_52
    ctypedef double vec
    ctypedef int mask
    ctypedef uint64_t bits

    vec splat(double x)
    bits splat_bits(uint64_t x)
    double lane(vec x, int i)
    uint64_t lane_bits(bits x, int i)
    void set_lane(vec* x, int i, double value)
    bits as_bits(vec x)
    vec as_vec(bits x)
    vec where(mask condition, vec a, vec b)
    mask negate(mask condition)
    unsigned true_lanes(mask condition)
    bint any_at_most(vec a, vec b)
    vec vmin(vec a, vec b)
    vec vmax(vec a, vec b)
    double sum_lanes(vec x)
    double max_lane(vec x)
    vec vsqrt(vec x)
    vec vrsqrt(vec x)
    vec quotient(vec a, vec b)
    vec capped_size(vec x, double cap)
    vec multiply_add(vec a, vec b, vec c)
    vec one_of_sixteen(const double* table, bits i)
    vec times_power_of_two(vec x, vec n)
    bits multiply_low_words(bits a, uint64_t b)
    bits upper_words(bits x)
    void prefetch(size_t address)
    vec load(const double* p)
    vec load_integers(const void* p)
    void load_pairs(const double* p, vec* a, vec* b)
    vec load_scattered(const double** p, Py_ssize_t k)
    void load_scattered_pairs(const double** p, Py_ssize_t k, vec* a, vec* b)
    vec load_strided(const double* p, Py_ssize_t stride)
    void store(double* p, vec x)
    void store_pairs(double* p, vec a, vec b)

cdef enum:
    # Chains of operations that are written side by side, so that none waits for its last result. The sums
    # over images and over diffraction nodes are written out for exactly four.
    WAYS = 4
    BATCH = 2 * WAYS  # vectors that are read, and worked through, together; at most 64 elements

cdef extern from *:
    const uint64_t SIGN_BIT "UINT64_C(0x8000000000000000)"


cdef inline int filled_up(int count) noexcept nogil:
    """To a multiple of WAYS."""
    return (count + WAYS - 1) // WAYS * WAYS


cdef inline void* aligned_for_vectors(void* memory) noexcept nogil:
    """Of memory that has a vector's size to spare."""
    return <void*>((<size_t>memory + sizeof(vec) - 1) // sizeof(vec) * sizeof(vec))


cdef inline bint any_lane(mask condition) noexcept nogil:
    return true_lanes(condition) != 0


cdef inline bint all_lanes(mask condition) noexcept nogil:
    return true_lanes(condition) == (1U << LANES) - 1


cdef inline bint in_lane(mask condition, int i) noexcept nogil:
    return (true_lanes(condition) >> i) & 1


cdef inline int first_true_lane(mask condition) noexcept nogil:
    """Without a branch. There must be one."""
    cdef unsigned lowest = true_lanes(condition) & -true_lanes(condition)
    return (lowest & 0xaa != 0) + 2 * (lowest & 0xcc != 0) + 4 * (lowest & 0xf0 != 0)


cdef inline mask no_lanes() noexcept nogil:
    return splat(0.0) > 0.0


cdef inline mask every_lane() noexcept nogil:
    return splat(1.0) > 0.0


cdef inline mask is_nan(vec x) noexcept nogil:
    return x != x


cdef inline mask is_positive_finite(vec x) noexcept nogil:
    return (x > 0.0) & (x < INFINITY)


cdef inline vec lane_numbers() noexcept nogil:
    cdef double numbers[LANES]
    cdef int i
    for i in range(LANES):
        numbers[i] = i
    return load(numbers)


cdef inline vec repeat_lane(vec x, int i) noexcept nogil:
    return splat(lane(x, i))


cdef inline double first(vec x) noexcept nogil:
    return lane(x, 0)


cdef inline vec vabs(vec x) noexcept nogil:
    return as_vec(as_bits(x) & ~SIGN_BIT)


cdef inline vec flip_sign(vec x, vec by) noexcept nogil:
    """x, negated where `by` has its sign bit set."""
    return as_vec(as_bits(x) ^ (as_bits(by) & SIGN_BIT))


cdef inline vec clamp(vec x, double lowest, double highest) noexcept nogil:
    """NaN stays NaN."""
    return vmin(highest, vmax(lowest, x))


cdef inline vec recip(vec x) noexcept nogil:
    return splat(1.0) / x


cdef inline vec root_of_one_plus(vec a, vec b) noexcept nogil:
    """sqrt(1 + a b) for a, b >= 0, whose product may overflow."""
    cdef vec total = 1.0 + a * b
    return vsqrt(total) if all_lanes(total < INFINITY) else where(total < INFINITY, vsqrt(total), vsqrt(a) * vsqrt(b))
