# uses simd/vector_maths
#
# Uniform, normal and inverse Gaussian variates, from random bits.


cdef inline vec uniform(bits word) noexcept nogil:
    """In (0, 1), from the upper 52 bits."""
    return as_vec((word >> 12) | BITS_OF_ONE) - (1.0 - 0.5 * ULP)


cdef inline void box_muller(
    vec* radii, const vec* turns, const bits* signs, int ways, vec* firsts, vec* seconds
) noexcept nogil:
    """Pairs of normals. `radii` come in uniform on (0, 1), and `turns` on [1, 2); a sign bit picks the half circle."""
    cdef vec[WAYS] angles, squares, sines, cosines
    cdef int j
    interleaved_logs(radii, ways)
    for j in range(ways):
        radii[j] *= -2.0
        angles[j] = PI * turns[j] - 1.5 * PI
        squares[j] = angles[j] * angles[j]
    for j in range(ways):
        radii[j] = radii[j] * vrsqrt(radii[j]) if HAS_AVX512 else vsqrt(radii[j])
    sines_and_cosines(angles, squares, ways, sines, cosines)
    for j in range(ways):
        firsts[j] = radii[j] * sines[j]
        seconds[j] = flip_sign(radii[j] * cosines[j], as_vec(signs[j]))


cdef inline (vec, vec) normal_pair(bits radial, bits angular) noexcept nogil:
    cdef vec radius = uniform(radial), first_normal, second_normal
    cdef vec turn = as_vec(((angular >> 11) & FRACTION_BITS) | BITS_OF_ONE)
    box_muller(&radius, &turn, &angular, 1, &first_normal, &second_normal)
    return first_normal, second_normal


cdef inline void coarse_normals(const bits* words, int ways, vec* firsts, vec* seconds) noexcept nogil:
    """A pair from each word: 40 bits of radius, which reach 7.5 deviations, and 24 of angle.

    Each is put in the middle of its cell.
    """
    cdef vec[WAYS] radii, turns
    cdef bits[WAYS] signs
    cdef int j
    for j in range(ways):
        radii[j] = as_vec(((words[j] >> 12) & (FRACTION_BITS - 4095)) | BITS_OF_ONE)
        radii[j] -= 1.0 - (2048.0 + 0.5) * ULP
        turns[j] = as_vec(((words[j] << 29) & FRACTION_BITS) | (BITS_OF_ONE | SIGN_BIT >> 35))
        signs[j] = words[j] << 40
    box_muller(radii, turns, signs, ways, firsts, seconds)


cdef inline (vec, vec) coarse_normal_pair(bits word) noexcept nogil:
    cdef vec first_normal, second_normal
    coarse_normals(&word, 1, &first_normal, &second_normal)
    return first_normal, second_normal


cdef inline vec passage_time(vec distance, vec speed, vec deviate) noexcept nogil:
    """The t at which (distance - speed t) / sqrt(t) equals deviate >= 0."""
    cdef vec root = 2.0 * distance / (deviate + vsqrt(deviate * deviate + 4.0 * distance * speed))
    return root * root


cdef inline vec inverse_gaussian(vec distance, vec speed, vec normal, vec chance) noexcept nogil:
    """A first-passage time, as one of the two roots (Michael, Schucany and Haas, 1976)."""
    cdef vec early = passage_time(distance, speed, vabs(normal)), mean = distance / speed
    return where(chance * (distance + speed * early) <= distance, early, mean * (mean / early))
