# Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC 2011), one counter in each lane.
#
# Every number is a function of the key, the trial and its place in that trial, so neither threads nor
# the order of work can change a result.

cdef extern from *:
    const uint64_t LOW_WORD "0xffffffffULL"
    const uint64_t PHILOX_MULTIPLIER_0 "0xD2511F53ULL"
    const uint64_t PHILOX_MULTIPLIER_1 "0xCD9E8D57ULL"
    const uint64_t PHILOX_KEY_STEP_0 "0x9E3779B9ULL"
    const uint64_t PHILOX_KEY_STEP_1 "0xBB67AE85ULL"


cdef inline (bits, bits) philox(bits first_half, bits second_half, uint64_t key) noexcept nogil:
    """128 random bits, low word first like the counter. A word's upper 32 bits are ignored until the end."""
    cdef bits a = first_half, b = first_half >> 32, c = second_half, d = second_half >> 32, left, right
    cdef uint64_t key_0 = key, key_1 = key >> 32
    cdef int _round
    for _round in range(10):
        left, right = multiply_low_words(a, PHILOX_MULTIPLIER_0), multiply_low_words(c, PHILOX_MULTIPLIER_1)
        a = (right >> 32) ^ b ^ key_0
        c = (left >> 32) ^ d ^ key_1
        b, d = right, left
        key_0, key_1 = key_0 + PHILOX_KEY_STEP_0, key_1 + PHILOX_KEY_STEP_1
    return (a & LOW_WORD) | (b << 32), (c & LOW_WORD) | (d << 32)


cdef inline (bits, bits) draw(uint64_t key, vec trial, uint64_t step, uint64_t purpose) noexcept nogil:
    """For trial below 2^52, step below 2^36 and purpose below 2^28."""
    return philox(as_bits(trial + 4503599627370496.0) & FRACTION_BITS, splat_bits(step | purpose << 36), key)


cdef inline vec uniform(bits word) noexcept nogil:
    """In (0, 1), from the upper 52 bits."""
    return as_vec((word >> 12) | BITS_OF_ONE) - (1.0 - 0.5 * ULP)


cdef inline vec squared_radius(bits radial) noexcept nogil:
    return -2.0 * log_of_normal(uniform(radial))


cdef inline (vec, vec) on_circle(vec radius, bits angular) noexcept nogil:
    """The top bit of `angular` picks the half circle."""
    cdef vec angle = PI * as_vec(((angular >> 11) & FRACTION_BITS) | BITS_OF_ONE) - 1.5 * PI, sine, cosine
    sine, cosine = sincos_by_series(angle, angle * angle)
    return radius * sine, flip_sign(radius * cosine, as_vec(angular))


cdef inline (vec, vec) normal_pair(bits radial, bits angular) noexcept nogil:
    """Box and Muller's transform."""
    cdef vec square = squared_radius(radial)
    return on_circle(square * rsqrt(square), angular)


# For a step of a path, one word serves for both: 40 bits of radius, which reach 7.5 deviations, and 24 of
# angle. Each is put in the middle of its cell.
cdef inline bits radial_part(bits word) noexcept nogil:
    return (word & ~(LOW_WORD >> 8)) | (SIGN_BIT >> 40)


cdef inline bits angular_part(bits word) noexcept nogil:
    return (word << 40) | (SIGN_BIT >> 24)


cdef inline (vec, vec) coarse_normal_pair(bits word) noexcept nogil:
    return normal_pair(radial_part(word), angular_part(word))


cdef inline vec passage_time(vec distance, vec speed, vec deviate) noexcept nogil:
    """The t at which (distance - speed t) / sqrt(t) equals deviate >= 0."""
    cdef vec root = 2.0 * distance / (deviate + vsqrt(deviate * deviate + 4.0 * distance * speed))
    return root * root


cdef inline vec inverse_gaussian(vec distance, vec speed, vec normal, vec chance) noexcept nogil:
    """A first-passage time, as one of the two roots (Michael, Schucany and Haas, 1976)."""
    cdef vec early = passage_time(distance, speed, vabs(normal)), mean = distance / speed
    return where(chance * (distance + speed * early) <= distance, early, mean * (mean / early))
