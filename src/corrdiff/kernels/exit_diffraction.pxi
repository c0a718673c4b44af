# The diffraction integral of diffraction.pxi, integrated over the loser's window.
#
# Each node is one more Gaussian, centred behind the corner at radius * cosh(u).

cdef struct Corner:  # what diffraction needs
    vec radius, angle  # the start's radius, and its angle from the nearer bound
    mask opposite  # that bound is the other coordinate's
    vec behind  # radius + X
    vec sharpness, cut


cdef inline vec log_slab_mass(const Slab* s, vec shift) noexcept nogil:
    """Roughly the log of an image's mass over the start's."""
    cdef vec peak = vmin(vmax(shift, s.to_lo), s.to_hi)
    return shift * (s.mean + peak) + 0.5 * (s.to_peak - peak) * (s.to_peak + peak)


cdef Corner plan_diffraction(const Wedge* w, const Frame* f, const Slab* s, vec x, vec y) noexcept nogil:
    """Choose the midpoint rule's step from how far off the real line its integrand stays small."""
    cdef Corner corner
    cdef Polar start = polar(w, f.own, f.other)
    corner.radius, corner.angle = vsqrt(x * x + y * y), first_quadrant_angle(start.sine, start.cosine)
    corner.opposite = f.own > f.other
    corner.behind = where(x < 0.0, y * y / (corner.radius + vabs(x)), corner.radius + x)
    cdef vec peak = s.mean + s.to_peak
    cdef vec room = 12.0 * recip(vsqrt(peak * peak + 12.0) + peak) + vmin(6.0 * recip(s.lo), vmax(s.to_lo, 0.0))
    corner.cut = vmin(vsqrt(2.0 * (room + corner.behind) / corner.radius), 0.5 * PI)
    cdef vec growth = log_slab_mass(s, 2.0 * corner.radius * square_of_sine(0.5 * corner.cut) - corner.behind)
    corner.sharpness = (34.0 + vmax(growth, -20.0)) / corner.cut
    return corner


cdef inline vec square_of_sine(vec angle) noexcept nogil:
    cdef vec sine = sincos_near_zero(angle)[0]
    return sine * sine


cdef inline mask add_exit_diffraction(
    const Wedge* w, const Slab* s, const Corner* corner, mask live, bint with_slopes, LoserSum* total
) noexcept nogil:
    """The terms tend to a geometric series, whose tail is summed. Returns the lanes left unfinished."""
    cdef mask turned = half_turned(w, corner.opposite), settled, was_settled = no_lanes()
    cdef vec step = 2.0 * PI * recip(corner.sharpness), tail_factor = recip(vexpm1(w.nu * step))
    cdef vec ratio = tail_factor / (1.0 + tail_factor), last = splat(0.0), weight, shift, part, by_shift
    cdef vec sine, cosine, sin_plus, cos_plus, sin_minus, cos_minus, plus, minus, scale, by_angle
    cdef Hyperbolic u = hyperbolic(0.5 * step), u_step = hyperbolic(step)
    cdef Hyperbolic y = hyperbolic(0.5 * w.nu * step), y_step = hyperbolic(w.nu * step)
    cdef Term term
    cdef int _node

    sine, cosine = sincos_near_zero(w.nu * corner.angle)
    sin_plus, cos_plus = half_phase(PI * w.nu_rest + w.nu * corner.angle, turned)
    sin_minus, cos_minus = half_phase(PI * w.nu_rest - w.nu * corner.angle, turned)
    cdef vec direction = where(corner.opposite, -w.nu, w.nu), cotangent = direction * cosine / sine
    cdef vec strength = corner.radius * step * sine * (w.nu / PI * libm.sin(PI * w.nu_rest))
    cdef vec precision = 1e-12 * step * recip(1.0 + tail_factor), per_radius = recip(corner.radius)
    if <int>w.nu_whole % 2:
        strength = -strength

    for _node in range(600):
        # `live` enters last, so that a node need not wait for the one before it.
        shift = vmax(-(corner.behind + corner.radius * u.rise), -1e150)
        term = slab_term(s, shift, splat(0.0), False, False)
        plus, minus = y.rise + 2.0 * sin_plus * sin_plus, y.rise + 2.0 * sin_minus * sin_minus
        scale = recip(plus * minus)
        weight = where(live, strength * u.sinh * y.sinh * scale, 0.0)
        part = weight * term.mass
        total.value += part
        total.size += 4.0 * vabs(weight) * term.size
        settled = (vabs(part - ratio * last) <= precision * vmax(vabs(total.value), 1e-6 * total.size)) & (y.rise > 4.0)
        if with_slopes:
            by_shift = add_term_slopes(total, s, &term, weight, shift)
            by_angle = 2.0 * direction * scale * (sin_minus * cos_minus * plus - sin_plus * cos_plus * minus)
            total.by_x -= by_shift
            total.by_radius += where(live, part * per_radius - by_shift * (1.0 + u.rise), 0.0)
            total.by_angle += where(live, part * (cotangent + by_angle), 0.0)
        last, part = part, where(settled & was_settled, part * tail_factor, 0.0)
        total.value += part
        if with_slopes:
            total.by_mean -= part * s.mean
            total.by_angle += part * cotangent
        live &= negate(settled & was_settled)
        if not any_lane(live):
            break
        was_settled, u, y = settled, advanced(u, u_step), advanced(y, y_step)
    return live
