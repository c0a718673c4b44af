# uses simd/vector_maths
#
# Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC 2011), one counter in each lane.
#
# Every number is a function of the key, the trial and its place in that trial, so neither threads nor
# the order of work can change a result.

cdef extern from *:
    const uint64_t LOW_WORD "UINT64_C(0xffffffff)"
    const uint64_t PHILOX_MULTIPLIER_0 "UINT64_C(0xD2511F53)"
    const uint64_t PHILOX_MULTIPLIER_1 "UINT64_C(0xCD9E8D57)"
    const uint64_t PHILOX_KEY_STEP_0 "UINT64_C(0x9E3779B9)"
    const uint64_t PHILOX_KEY_STEP_1 "UINT64_C(0xBB67AE85)"


cdef inline void philox_round(bits* a, bits* b, bits* c, bits* d, int ways, uint64_t key, int number) noexcept nogil:
    """A word's upper 32 bits are ignored until the end."""
    cdef bits left, right
    cdef int i
    for i in range(ways):
        left, right = multiply_low_words(a[i], PHILOX_MULTIPLIER_0), multiply_low_words(c[i], PHILOX_MULTIPLIER_1)
        a[i] = upper_words(right) ^ b[i] ^ (key + number * PHILOX_KEY_STEP_0)
        c[i] = upper_words(left) ^ d[i] ^ ((key >> 32) + number * PHILOX_KEY_STEP_1)
        b[i], d[i] = right, left


cdef inline void philox(bits* first_halves, bits* second_halves, int ways, uint64_t key) noexcept nogil:
    """Turn counters into 128 random bits each, low word first."""
    cdef bits[WAYS] a, b, c, d
    cdef int third, i
    for i in range(ways):
        a[i], b[i], c[i], d[i] = first_halves[i], first_halves[i] >> 32, second_halves[i], second_halves[i] >> 32
    philox_round(a, b, c, d, ways, key, 0)
    for third in range(3):  # unrolled this far, the words need not be moved between rounds
        philox_round(a, b, c, d, ways, key, 3 * third + 1)
        philox_round(a, b, c, d, ways, key, 3 * third + 2)
        philox_round(a, b, c, d, ways, key, 3 * third + 3)
    for i in range(ways):
        first_halves[i] = (a[i] & LOW_WORD) | (b[i] << 32)
        second_halves[i] = (c[i] & LOW_WORD) | (d[i] << 32)


cdef inline void interleaved_draws(
    uint64_t key, const vec* trials, int ways, uint64_t step, uint64_t purpose, bits* firsts, bits* seconds
) noexcept nogil:
    """For trials below 2^52, step below 2^36 and purpose below 2^28."""
    cdef bits[WAYS] low, high
    cdef int i
    for i in range(ways):
        low[i] = as_bits(trials[i] + TWO_TO_52) & FRACTION_BITS
        high[i] = splat_bits(step | purpose << 36)
    philox(low, high, ways, key)
    for i in range(ways):
        firsts[i], seconds[i] = low[i], high[i]


cdef inline (bits, bits) draw(uint64_t key, vec trial, uint64_t step, uint64_t purpose) noexcept nogil:
    cdef bits low, high
    interleaved_draws(key, &trial, 1, step, purpose, &low, &high)
    return low, high
