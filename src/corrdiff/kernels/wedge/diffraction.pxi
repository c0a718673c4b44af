# uses simd/vector_maths, numerics/estimate, numerics/complex, wedge/wedge, wedge/series
#
# The corner's diffraction integral, which the image sum needs when nu is not whole.
#
# Its integrand has a pole for every image, close to the path when that image's angle is close to pi.
# The midpoint rule with step 2 pi / sharpness misses each pole by a known residue, and the residue
# amounts to weighting the image by 1 / (1 + exp(sharpness (angle - pi))) in place of dropping it at pi.
# With those weights the rule converges geometrically, wherever the poles are.

cdef enum:
    MOST_BRIDGE_NODES = 64  # the terms vanish long before

cdef struct Hyperbolic:  # at the midpoints u = h/2, 3h/2, ..., by differences that are all positive
    vec rise, scaled_sinh  # cosh(u) - 1, and sinh(u) / unit
    vec ahead, bend, unit  # rise's next difference, 2 (cosh(h) - 1), and 1 / (2 sinh(h))
    vec growth  # exp(h) - 1

cdef inline Hyperbolic first_midpoint(vec h) noexcept nogil:
    cdef Hyperbolic u
    cdef vec grown = vexpm1(0.5 * h), shrunk = grown / (1.0 + grown)
    u.rise, u.bend, u.growth = 0.5 * grown * shrunk, (grown + shrunk) * (grown + shrunk), grown * (2.0 + grown)
    u.scaled_sinh = u.ahead = u.bend + u.bend * u.rise
    u.unit = 0.5 * (grown + shrunk) / u.scaled_sinh
    return u


cdef inline void advance(Hyperbolic* u) noexcept nogil:
    cdef vec behind = u.ahead
    u.rise += behind
    u.ahead = (behind + u.bend) + u.bend * u.rise
    u.scaled_sinh = behind + u.ahead


cdef inline mask half_turned(const Wedge* w, mask opposite) noexcept nogil:
    """Where the poles' phase is pi + pi nu_rest, not pi nu_rest."""
    return negate(opposite) if <int>w.nu_whole % 2 else opposite


cdef inline (vec, vec) half_phase(vec angle, mask turned) noexcept nogil:
    """The sine and cosine of half of `angle`, or of half of `angle` + pi."""
    cdef vec sine, cosine
    sine, cosine = vsincos(0.5 * angle)
    return where(turned, cosine, sine), where(turned, -sine, cosine)


cdef inline vec pole_distance(const Wedge* w, vec angle, mask turned) noexcept nogil:
    """cos(angle) - cos(phase), as a product."""
    cdef double phase = PI * w.nu_rest
    return 2.0 * half_phase(phase + angle, turned)[0] * half_phase(phase - angle, turned)[0]


cdef void add_bridge_diffraction(const Wedge* w, const Ends* e, vec sharpness, Factor* b) noexcept nogil:
    """The four poles' terms are joined into one fraction, so nothing cancels near a bound."""
    cdef vec shadow = e.z * where(
        e.cos_direct < 0.0, e.sin_direct * e.sin_direct / (1.0 + vabs(e.cos_direct)), 1.0 + e.cos_direct
    )
    if not any_lane(shadow < VANISHING):
        return
    cdef mask turned = half_turned(w, e.opposite), live
    cdef vec step = 2.0 * PI * recip(sharpness), flip = where(turned, -1.0, 1.0)
    cdef vec sin_phase = flip * w.sin_phase, cos_phase = flip * w.cos_phase
    cdef vec base_sum = pole_distance(w, w.nu * (e.p + e.q), turned)
    cdef vec base_difference = pole_distance(w, w.nu * (e.p - e.q), turned)
    cdef vec sin_p, cos_p, sin_q, cos_q, decay, plus, minus, height, over_plus, over_minus
    cdef vec total = splat(0.0), by_log_z = total, by_plus = total, by_minus = total, scale
    cdef vec by_log_nu = total, by_p, by_q
    cdef Complex sine, cosine, per_plus, per_minus, per_both, term
    cdef Hyperbolic u = first_midpoint(step), y = first_midpoint(w.nu * step)
    cdef int node

    for node in range(MOST_BRIDGE_NODES):
        decay = shadow + e.z * u.rise
        live = (decay < VANISHING) & (y.rise < 1e20)
        if not any_lane(live):
            break
        # sin(phase + i y) / ((plus + i height) (minus + i height))
        height = sin_phase * y.unit * y.scaled_sinh
        plus, minus = base_sum - cos_phase * y.rise, base_difference - cos_phase * y.rise
        over_plus, over_minus = recip(plus * plus + height * height), recip(minus * minus + height * height)
        sine = Complex(sin_phase * (1.0 + y.rise), cos_phase * y.unit * y.scaled_sinh)
        per_plus = Complex(plus * over_plus, -height * over_plus)
        per_minus = Complex(minus * over_minus, -height * over_minus)
        scale = exp_term(-decay)
        per_both = complex_times(Complex(scale * per_plus.real_part, scale * per_plus.imaginary_part), per_minus)
        term = complex_times(sine, per_both)
        total += where(live, term.real_part, 0.0)
        by_log_z -= where(live, term.real_part * decay, 0.0)
        by_plus += where(live, complex_times(term, per_plus).real_part, 0.0)
        by_minus += where(live, complex_times(term, per_minus).real_part, 0.0)
        if w.with_rho_slope:  # phase + i y is nu (pi + i u), but for whole turns
            cosine = complex_times(Complex(cos_phase * (1.0 + y.rise), -height), per_both)
            term = complex_times(complex_times(term, sine), Complex(
                per_plus.real_part + per_minus.real_part, per_plus.imaginary_part + per_minus.imaginary_part
            ))
            scale = (node + 0.5) * step * (cosine.imaginary_part - term.imaginary_part)
            by_log_nu += where(live, w.nu * (PI * (cosine.real_part - term.real_part) - scale), 0.0)
        advance(&u)
        advance(&y)

    sin_p, cos_p = sincos_near_zero(w.nu * e.p)
    sin_q, cos_q = sincos_near_zero(w.nu * e.q)
    by_plus *= (sin_p * cos_q + cos_p * sin_q) * sin_p * sin_q
    by_minus *= (sin_p * cos_q - cos_p * sin_q) * sin_p * sin_q
    by_p = w.nu * (total * cos_p * sin_q + by_plus + by_minus)
    by_q = w.nu * (total * sin_p * cos_q + by_plus - by_minus)
    by_log_nu = (by_log_nu + total) * sin_p * sin_q + e.p * by_p + e.q * by_q
    scale = where(e.opposite, -step, step) * (2.0 * w.nu / PI)
    b.value += scale * total * sin_p * sin_q
    b.by_log_z += scale * by_log_z * sin_p * sin_q
    shadow = total * sin_p * sin_q * e.z * e.sin_direct  # the shadow lightens as the direct angle grows
    b.by_p += scale * (by_p - shadow)
    b.by_q += scale * (by_q + where(e.opposite, -shadow, shadow))
    b.by_beta += scale * (where(e.opposite, shadow, 0.0) - by_log_nu * (1.0 / w.beta))
