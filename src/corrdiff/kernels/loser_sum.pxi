# The density of one coordinate, with the other anywhere in a window, as a sum over images.
#
# Whitened and in units of sqrt(t), the start is at (X, Y) from the corner, with X along the own bound.
# An image at (X + shift, Y_n) and its mirror together add Y_n times a Gaussian's mass in the window.
# On the bound this is the exit density; at a height above it, Y_n becomes a difference of exponentials
# and the sum is the marginal density.

cdef struct Slab:  # the window along the bound, in whitened units
    vec mean  # of the free process
    vec lo, hi
    vec to_lo, to_hi, to_peak  # from the mean to each end, and to the window's nearest point
    vec log_lo, log_hi  # the free density at each end over that at the nearest point
    vec edge_lo  # exp(log_lo)
    bint from_corner, bounded

cdef struct Term:  # an image's mass in the slab, and its density at the two ends
    vec mass, size, edge_lo, edge_hi

cdef struct LoserSum:
    vec value, size  # size is the sum of the terms' magnitudes
    vec by_x, by_y, by_mean, by_lo, by_hi
    vec by_angle, by_radius  # the further derivatives that come in polar form

cdef struct Corner:  # what diffraction needs
    vec radius, angle  # the start's radius, and its angle from the nearer bound
    mask opposite  # that bound is the other coordinate's
    vec behind  # radius + X
    vec sharpness, cut


cdef inline Slab make_slab(vec mean, vec lo, vec to_lo, vec width, bint from_corner, bint bounded) noexcept nogil:
    cdef Slab s
    s.mean, s.lo, s.to_lo, s.from_corner, s.bounded = mean, lo, to_lo, from_corner, bounded
    width = vmin(width, 1e100) if bounded else splat(1e100)
    s.hi, s.to_hi = lo + width, to_lo + width
    s.to_peak = vmin(vmax(0.0, to_lo), s.to_hi)
    s.log_lo = 0.5 * vmin(vmax(0.0, -to_lo), width) * (s.to_peak + to_lo)
    s.log_hi = 0.5 * vmax(vmin(0.0, -s.to_hi), -width) * (s.to_peak + s.to_hi)
    s.edge_lo = exp_term(s.log_lo)
    return s


cdef inline Term slab_term(const Slab* s, vec shift, vec lift, bint may_enter) noexcept nogil:
    """For the image whose mean is moved by `shift` and whose weight is exp(lift)."""
    cdef Term term
    cdef vec to_lo = s.to_lo - shift, to_hi = s.to_hi - shift, tail, body
    cdef mask inside = to_lo < 0.0
    term.edge_lo = s.edge_lo if s.from_corner else exp_term(shift * s.lo + s.log_lo + lift)
    term.size = term.edge_lo * mills(vabs(to_lo))
    term.mass, term.edge_hi = where(inside, -term.size, term.size), splat(0.0)
    if s.bounded:
        inside &= to_hi >= 0.0
        term.edge_hi = exp_term(shift * s.hi + s.log_hi + lift)
        tail = term.edge_hi * mills(vabs(to_hi))
        term.mass += where(to_hi < 0.0, tail, -tail)
        term.size += tail
    if may_enter:
        body = shift - s.to_peak
        body = where(inside, ROOT_TWO_PI * exp_term(shift * (s.mean + s.to_peak) + 0.5 * body * body + lift), 0.0)
        term.mass += body
        term.size += body
    return term


cdef inline vec add_term_slopes(LoserSum* total, const Slab* s, const Term* term, vec weight, vec shift) noexcept nogil:
    """Add the derivatives by the mean and the window's ends. Returns the one by the shift."""
    cdef vec by_mean = weight * (shift * term.mass + term.edge_lo - term.edge_hi)
    total.by_mean += by_mean
    total.by_lo -= weight * term.edge_lo
    total.by_hi += weight * term.edge_hi
    return by_mean + weight * s.mean * term.mass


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
    corner.sharpness = (36.0 + vmax(growth, -20.0)) / corner.cut
    return corner


cdef inline vec square_of_sine(vec angle) noexcept nogil:
    cdef vec sine = sincos_near_zero(angle)[0]
    return sine * sine


cdef mask add_exit_diffraction(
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
    cdef vec precision = 2e-15 * step * recip(1.0 + tail_factor), per_radius = recip(corner.radius)
    if <int>w.nu_whole % 2:
        strength = -strength

    for _node in range(600):
        shift = where(live, -(corner.behind + corner.radius * u.rise), 0.0)
        term = slab_term(s, shift, splat(0.0), any_lane(live & (shift > s.to_lo)))
        plus, minus = y.rise + 2.0 * sin_plus * sin_plus, y.rise + 2.0 * sin_minus * sin_minus
        scale = where(live, recip(plus * minus), 0.0)
        weight = where(live, strength * u.sinh * y.sinh * scale, 0.0)
        part = weight * term.mass
        total.value += part
        total.size += 4.0 * vabs(weight) * term.size
        settled = (vabs(part - ratio * last) <= precision * total.size) & (y.rise > 4.0)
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


cdef inline LoserSum sum_over_images(
    const Wedge* w, const Frame* f, const Slab* s, vec x, vec y, vec height, mask wanted,
    bint whole_nu, bint on_bound, bint with_slopes,
) noexcept nogil:
    """The three flags are constants where speed counts, so the compiler drops what they rule out."""
    cdef LoserSum total
    cdef Corner corner
    cdef Term term
    cdef mask live = wanted
    cdef vec shift = splat(0.0), lift = shift, reach = vabs(x) + y, rotated = y, weight, fade, past, by_shift
    cdef double sine = 0.0, double_sine = 0.0, double_cosine = 1.0, side = 1.0
    cdef int i, n = 0

    total.value = total.size = total.by_x = total.by_y = total.by_mean = splat(0.0)
    total.by_lo = total.by_hi = total.by_angle = total.by_radius = splat(0.0)
    if not whole_nu:
        corner = plan_diffraction(w, f, s, x, y)

    for i in range(DEEPEST + 1):  # the start, then its rotations by 2 n beta on alternate sides
        if whole_nu and i == w.k:
            live = no_lanes()
            break
        if i:
            n, side = (i + 1) // 2, -side
            sine, double_sine, double_cosine = side * w.sines[n], side * w.sines[2 * n], w.cosines[2 * n]
            shift = -2.0 * sine * (x * sine + y * w.cosines[n])
            rotated = x * double_sine + y * double_cosine
        weight, fade = rotated, splat(1.0)
        if not on_bound:
            lift = height * (vabs(rotated) - y)
            weight = flip_sign(-vexpm1(-2.0 * height * vabs(rotated)), rotated)
        if not whole_nu:
            past = where(
                corner.opposite,
                past_pi(w, 2 * n + <int>side) - side * corner.angle, past_pi(w, 2 * n) + side * corner.angle,
            )
            if not any_lane(live & (past < corner.cut)):
                break
            fade = where(live & (past < corner.cut), recip(1.0 + exp_above(corner.sharpness * past, -50.0)), 0.0)
            shift = where(fade > 0.0, shift, 0.0)
            weight *= fade
        term = slab_term(s, shift, lift, True)
        total.value += weight * term.mass
        total.size += vabs(weight) * term.size if on_bound else vabs(weight) * term.size * (1.0 + vabs(lift))
        if with_slopes:
            by_shift = add_term_slopes(&total, s, &term, weight, shift)
            total.by_x += fade * term.mass * double_sine - by_shift * (2.0 * sine * sine)
            total.by_y += fade * term.mass * double_cosine - by_shift * double_sine
            if not whole_nu:
                total.by_angle -= side * corner.sharpness * (1.0 - fade) * weight * term.mass
        if i > 3 or not whole_nu:  # each image is smaller than the last
            live &= term.size * reach * (1.0 if on_bound else 2.0) * (splat(1.0) if on_bound else height) > 1e-19 * total.size
            if not any_lane(live):
                break

    if not whole_nu and i < DEEPEST and any_lane(live):
        live = add_exit_diffraction(w, s, &corner, live, with_slopes, &total)
    if not whole_nu and with_slopes:
        reach = recip(corner.radius)
        total.by_x += (total.by_radius * x - total.by_angle * y * reach) * reach
        total.by_y += (total.by_radius * y + total.by_angle * x * reach) * reach
    total.size = where(live, INFINITY, total.size)
    return total
