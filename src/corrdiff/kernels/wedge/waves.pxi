# uses simd/vector_maths, numerics/complex, wedge/wedge, wedge/problem, wedge/images, wedge/diffraction, wedge/bridge
#
# The bridge factor at any rho as a sum of exponentials of the two distances, as it is for whole k.
#
# The diffraction integral of diffraction.pxi follows a path that depends on the point. Moved to lie opposite the
# wedge's bisector, one path serves every point, and each node of its midpoint rule is an image at a complex angle: a
# "wave". With a and b the distances, u the node, R the start's radius and theta its angle,
#
#     B = sum over images of fade * sign * exp(-rates . (a, b))
#         + exp(-corner's rates . (a, b)) Re sum over waves of weight * exp(-decay (a + b) + i turn (b - a))
#
#     decay = R cosh(u + i tilt) / (2 sin(beta / 2)),    turn = R sinh(u + i tilt) / (2 cos(beta / 2))
#     weight = step (2 nu / pi) sin(nu pi) sin(nu theta) cosh(nu (u + i tilt)) / (plus * minus)
#     plus, minus = cos(nu (pi +- theta)) + i sinh(nu (u + i tilt))
#
# The tilt is 0 for that path. One with a tilt of beta / 4 serves only the half of the wedge in which b > a, and one
# with -beta / 4 the other half, but they allow a longer step.
#
# The first factor of the second line is the term of an image on the corner. No other term exceeds both it and 1, and
# the rule's error is about exp(-digits) times it. So the error is absolute, and the caller must watch for cancellation.

cdef extern from *:
    const double WAVE_DIGITS "35.0"  # in logs, of the rule's error below the free density
    const double SHARPEST_WAVES "1e3"  # beyond this the step is so short that the waves are too many
    const double MOST_GROWTH "150.0"  # in logs, of a factor whose rate is negative

cdef struct Waves:  # of one start
    Image corner
    double tilt
    Complex by_tilt, by_nu_tilt  # exp(i tilt) and exp(i nu tilt)
    vec lean  # the start's angle from the bisector, towards the other bound
    vec sharpness  # 2 pi over the step
    vec strength, plus, minus  # the weights' factor, and their two cosines
    vec decay, turn  # without their hyperbolic functions
    Hyperbolic u, y  # the next node, and nu times it

cdef struct Wave:
    Complex weight, decay, turn


cdef inline Image image_on_corner(const Wedge* w, const Frame* f) noexcept nogil:
    cdef double scale = w.per_c * w.per_c
    return Image(splat(0.0), splat(0.0), across(w, f.own, f.other) * scale, across(w, f.other, f.own) * scale)


cdef inline double leeway(const Wedge* w, double tilt) noexcept nogil:
    """How far the path can move to either side while its terms still decay everywhere that it serves."""
    return 0.5 * (PI - w.beta) + libm.fabs(tilt)


cdef inline Complex rotation(double angle) noexcept nogil:
    return Complex(splat(libm.cos(angle) if angle else 1.0), splat(libm.sin(angle) if angle else 0.0))


cdef void plan_waves(const Wedge* w, const Frame* f, double tilt, vec digits, Waves* waves) noexcept nogil:
    """The rates are for distances in the units of the start's, at t = 1."""
    cdef Polar start = polar(w, f.own, f.other)
    cdef vec angle = first_quadrant_angle(start.sine, start.cosine), radius = start.stretch * start.larger, sine, cosine
    cdef mask opposite = f.own > f.other
    waves.corner, waves.lean = image_on_corner(w, f), where(opposite, 0.5 * w.beta - angle, angle - 0.5 * w.beta)
    waves.tilt, waves.by_tilt, waves.by_nu_tilt = tilt, rotation(tilt), rotation(w.nu * tilt)
    waves.sharpness = vmax(digits, 4.0) * (1.0 / leeway(w, tilt))
    cdef vec step = 2.0 * PI * recip(waves.sharpness)
    waves.u, waves.y = first_midpoint(step), first_midpoint(vmin(w.nu * step, 100.0))
    waves.decay = radius * (0.5 / libm.sqrt(0.5 * (1.0 + w.rho_whole + w.rho_rest)))
    waves.turn = radius * (0.5 / libm.sqrt(0.5 * (1.0 - w.rho_whole - w.rho_rest)))
    sine, cosine = sincos_near_zero(w.nu * angle)
    cosine = where(opposite, -cosine, cosine)
    cdef double parity = -1.0 if <int>w.nu_whole % 2 else 1.0
    waves.strength = step * sine * (parity * w.sin_phase * 2.0 * w.nu / PI)
    waves.plus = parity * (w.cos_phase * cosine - w.sin_phase * sine)
    waves.minus = parity * (w.cos_phase * cosine + w.sin_phase * sine)


cdef inline vec faded_sign(const Wedge* w, const Waves* waves, int j) noexcept nogil:
    """The weight of image j of `numbered_image`. On each side, those after the first that has none have none either."""
    cdef vec past = past_pi(w, (j + 1) // 2) + (1.0 if j % 2 else -1.0) * (image_sign(j) * waves.lean + waves.tilt)
    cdef vec fade = where(past < 0.0, 1.0, 0.0)
    cdef mask is_near = vabs(past) < leeway(w, waves.tilt)
    if any_lane(is_near):
        fade = where(is_near, recip(1.0 + exp_term(waves.sharpness * past)), fade)
    return image_sign(j) * fade


cdef inline int faded_count(const Wedge* w, const Waves* waves) noexcept nogil:
    """The images that can have any weight, the start included."""
    return 1 + 2 * <int>min(1.5 * w.nu + 2.0 * libm.fabs(waves.tilt) / w.beta, <double>DEEPEST)


cdef inline Complex tilted(vec even, vec odd, Complex by) noexcept nogil:
    """cosh(x + i tilt) from cosh(x) and sinh(x), or with those two swapped, sinh(x + i tilt)."""
    return Complex(even * by.real_part, odd * by.imaginary_part)


cdef inline Wave next_wave(Waves* waves) noexcept nogil:
    cdef Wave wave
    cdef vec even = 1.0 + vmin(waves.y.rise, 1e50), odd = vmin(waves.y.unit * waves.y.scaled_sinh, 1e50)
    cdef Complex below = tilted(odd, even, waves.by_nu_tilt)
    below = complex_times(  # the conjugate of plus * minus
        Complex(waves.plus - below.imaginary_part, -below.real_part),
        Complex(waves.minus - below.imaginary_part, -below.real_part),
    )
    cdef vec scale = quotient(waves.strength, squared_modulus(below))
    wave.weight = complex_times(tilted(scale * even, scale * odd, waves.by_nu_tilt), below)
    even, odd = 1.0 + waves.u.rise, waves.u.unit * waves.u.scaled_sinh
    wave.decay = tilted(waves.decay * even, waves.decay * odd, waves.by_tilt)
    wave.turn = tilted(waves.turn * odd, waves.turn * even, waves.by_tilt)
    advance(&waves.u)
    advance(&waves.y)
    return wave
