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
#     decay = R cosh(u) / (2 sin(beta / 2)),    turn = R sinh(u) / (2 cos(beta / 2))
#     weight = step (2 nu / pi) sin(nu pi) sin(nu theta) cosh(nu u) / (plus * minus)
#     plus, minus = cos(nu (pi +- theta)) + i sinh(nu u)
#
# The first factor of the second line is the term of an image on the corner. No other term exceeds both it and 1, and
# the rule's error is about exp(-digits) times it. So the error is absolute, and the caller must watch for cancellation.

cdef extern from *:
    const double WAVE_DIGITS "35.0"  # in logs, of the rule's error below the free density
    const double SHARPEST_WAVES "1e3"  # towards rho = +1 the step shrinks, and beyond this the waves are too many
    const double MOST_GROWTH "150.0"  # in logs, of a factor whose rate is negative

cdef struct Waves:  # of one start
    Image corner
    vec lean  # the start's angle from the bisector, towards the other bound
    vec sharpness  # 2 pi over the step
    vec strength, plus, minus  # the weights' factor, and their two cosines
    vec decay, turn  # over cosh(u), and over Hyperbolic's scaled sinh(u)
    Hyperbolic u, y  # the next node, and nu times it

cdef struct Wave:
    Complex weight
    vec decay, turn


cdef inline Image image_on_corner(const Wedge* w, const Frame* f) noexcept nogil:
    cdef double scale = w.per_c * w.per_c
    return Image(splat(0.0), splat(0.0), across(w, f.own, f.other) * scale, across(w, f.other, f.own) * scale)


cdef inline double leeway(const Wedge* w) noexcept nogil:
    """How far the path can move to either side while its terms still decay everywhere in the wedge."""
    return 0.5 * (PI - w.beta)


cdef void plan_waves(const Wedge* w, const Frame* f, vec digits, Waves* waves) noexcept nogil:
    """The rates are for distances in the units of the start's, at t = 1."""
    cdef Polar start = polar(w, f.own, f.other)
    cdef vec angle = first_quadrant_angle(start.sine, start.cosine), radius = start.stretch * start.larger, sine, cosine
    cdef mask opposite = f.own > f.other
    waves.corner, waves.lean = image_on_corner(w, f), where(opposite, 0.5 * w.beta - angle, angle - 0.5 * w.beta)
    waves.sharpness = vmax(digits, 4.0) * (1.0 / leeway(w))
    cdef vec step = 2.0 * PI * recip(waves.sharpness)
    waves.u, waves.y = first_midpoint(step), first_midpoint(vmin(w.nu * step, 100.0))
    waves.decay = radius * (0.5 / libm.sqrt(0.5 * (1.0 + w.rho_whole + w.rho_rest)))
    waves.turn = radius * waves.u.unit * (0.5 / libm.sqrt(0.5 * (1.0 - w.rho_whole - w.rho_rest)))
    sine, cosine = sincos_near_zero(w.nu * angle)
    cosine = where(opposite, -cosine, cosine)
    cdef double parity = -1.0 if <int>w.nu_whole % 2 else 1.0
    waves.strength = step * sine * (parity * w.sin_phase * 2.0 * w.nu / PI)
    waves.plus = parity * (w.cos_phase * cosine - w.sin_phase * sine)
    waves.minus = parity * (w.cos_phase * cosine + w.sin_phase * sine)


cdef inline vec faded_sign(const Wedge* w, const Waves* waves, int j) noexcept nogil:
    """The weight of image j of `numbered_image`. On each side, those after the first that has none have none either."""
    cdef vec past = past_pi(w, (j + 1) // 2) + (image_sign(j) if j % 2 else -image_sign(j)) * waves.lean
    cdef vec fade = where(past < 0.0, 1.0, 0.0)
    cdef mask is_near = vabs(past) < leeway(w)
    if any_lane(is_near):
        fade = where(is_near, recip(1.0 + exp_term(waves.sharpness * past)), fade)
    return image_sign(j) * fade


cdef inline int faded_count(const Wedge* w) noexcept nogil:
    """The images that can have any weight, the start included."""
    return 1 + 2 * <int>min(1.5 * w.nu, <double>DEEPEST)


cdef inline Wave next_wave(Waves* waves) noexcept nogil:
    cdef Wave wave
    cdef vec rise = vmin(waves.y.rise, 1e50), height = vmin(waves.y.unit * waves.y.scaled_sinh, 1e50)
    cdef vec square = height * height
    cdef vec scale = quotient(
        waves.strength * (1.0 + rise), (waves.plus * waves.plus + square) * (waves.minus * waves.minus + square)
    )
    wave.weight = Complex(scale * (waves.plus * waves.minus - square), -scale * height * (waves.plus + waves.minus))
    wave.decay, wave.turn = waves.decay * (1.0 + waves.u.rise), waves.turn * waves.u.scaled_sinh
    advance(&waves.u)
    advance(&waves.y)
    return wave
