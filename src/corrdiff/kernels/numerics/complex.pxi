# uses simd/vector_maths
#
# Complex numbers in lanes: products, the exponential and the Mills ratio.

cdef extern from "kernels/simd/coefficients.h" nogil:
    const double[38] MILLS_ON_DISC

cdef extern from *:
    const double DISC_SCALE "7.5"

cdef struct Complex:
    vec real_part, imaginary_part


cdef inline Complex complex_times(Complex a, Complex b) noexcept nogil:
    return Complex(
        a.real_part * b.real_part - a.imaginary_part * b.imaginary_part,
        a.real_part * b.imaginary_part + a.imaginary_part * b.real_part,
    )


cdef inline vec squared_modulus(Complex a) noexcept nogil:
    return a.real_part * a.real_part + a.imaginary_part * a.imaginary_part


cdef inline vec rough_modulus(Complex a) noexcept nogil:
    """No less than the modulus, and at most 1.42 times it."""
    return vabs(a.real_part) + vabs(a.imaginary_part)


cdef inline void complex_exps(Complex* z, int ways) noexcept nogil:
    """In place, for terms of a sum scaled to about 1. The phase's error is a few ulp of its size or of 1."""
    cdef vec[WAYS] sizes, rests, squares, parities, sines, cosines
    cdef vec rounded
    cdef int j
    for j in range(ways):
        sizes[j], rounded = vmin(700.0, z[j].real_part), z[j].imaginary_part * (1.0 / PI) + ROUNDER
        rests[j] = capped_rest(z[j].imaginary_part, rounded - ROUNDER)
        squares[j], parities[j] = vmax(1e-40, rests[j] * rests[j]), as_vec(as_bits(rounded) << 63)
    exps_of_negative(sizes, ways)
    sines_and_cosines(rests, squares, ways, sines, cosines)
    for j in range(ways):
        sizes[j] = flip_sign(sizes[j], parities[j])
        z[j] = Complex(sizes[j] * cosines[j], sizes[j] * sines[j])


cdef inline vec capped_rest(vec angle, vec half_turns) noexcept nogil:
    """It stays finite where the angle has no digits left."""
    return vmax(vmin(angle - half_turns * PI, 2.0), -2.0)


cdef inline void complex_mills(Complex* z, int ways) noexcept nogil:
    """In place, within 5e-15, for a real part that is not negative and a modulus below 1e100.

    The map (L - z) / (L + z) takes that half of the plane to the unit disc, where a polynomial serves (Weideman, 1994).
    Its coefficients are real, so dividing it by the quadratic with this root costs half of what Horner's rule would.
    """
    cdef Complex[WAYS] per_sum, disc
    cdef vec[WAYS] traces, norms, last, before
    cdef vec scale
    cdef Complex total
    cdef int j, k
    for j in range(ways):
        total = Complex(DISC_SCALE + z[j].real_part, z[j].imaginary_part)
        scale = quotient(splat(1.0), squared_modulus(total))
        per_sum[j] = Complex(total.real_part * scale, -total.imaginary_part * scale)
        disc[j] = Complex(2.0 * DISC_SCALE * per_sum[j].real_part - 1.0, 2.0 * DISC_SCALE * per_sum[j].imaginary_part)
        traces[j], norms[j] = 2.0 * disc[j].real_part, squared_modulus(disc[j])
        last[j], before[j] = splat(MILLS_ON_DISC[37]), splat(0.0)
    for k in range(36, 0, -2):
        for j in range(ways):
            before[j] = (MILLS_ON_DISC[k] - norms[j] * before[j]) + traces[j] * last[j]
        for j in range(ways):
            last[j] = (MILLS_ON_DISC[k - 1] - norms[j] * last[j]) + traces[j] * before[j]
    for j in range(ways):
        scale = (MILLS_ON_DISC[0] - norms[j] * before[j]) + last[j] * disc[j].real_part
        total = complex_times(Complex(scale, last[j] * disc[j].imaginary_part), per_sum[j])
        z[j] = complex_times(Complex(1.0 + total.real_part, total.imaginary_part), per_sum[j])
