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
    s.to_peak = vmax(0.0, to_lo)
    cdef vec inward = s.to_peak - to_lo
    s.hi = s.to_hi = splat(INFINITY)
    s.log_hi = splat(-INFINITY)
    if bounded:
        width = vmin(width, 1e100)
        s.hi, s.to_hi = lo + width, to_lo + width
        s.to_peak, inward = vmin(s.to_peak, s.to_hi), vmin(inward, width)
        s.log_hi = 0.5 * vmax(vmin(0.0, -s.to_hi), -width) * (s.to_peak + s.to_hi)
    s.log_lo = 0.5 * inward * (s.to_peak + to_lo)
    s.edge_lo = exp_of_negative(s.log_lo)
    return s


cdef inline Term slab_term(const Slab* s, vec shift, vec lift, bint is_start) noexcept nogil:
    """For the image whose mean is moved by `shift` and whose weight is exp(lift)."""
    cdef Term term
    cdef vec to_lo = s.to_lo - shift, to_hi = s.to_hi - shift, tail, body
    cdef mask inside = to_lo < 0.0
    term.edge_lo = s.edge_lo if s.from_corner or is_start else exp_term(shift * s.lo + s.log_lo + lift)
    term.size = term.edge_lo * mills(vabs(to_lo))
    term.mass, term.edge_hi = where(inside, -term.size, term.size), splat(0.0)
    if s.bounded:
        inside &= to_hi >= 0.0
        term.edge_hi = exp_term(shift * s.hi + s.log_hi + lift)
        tail = term.edge_hi * mills(vabs(to_hi))
        term.mass += where(to_hi < 0.0, tail, -tail)
        term.size += tail
    if s.from_corner or is_start or any_lane(inside):  # the common case is faster without the branch
        body = shift - s.to_peak
        if s.bounded or not s.from_corner:
            body = shift * (s.mean + s.to_peak) + 0.5 * body * body + lift
        else:  # a mean inside the slab is its own nearest point
            body = shift * (s.mean + 0.5 * shift)
        body = where(inside, ROOT_TWO_PI * (splat(1.0) if is_start else exp_of_negative(body)), 0.0)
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
        term = slab_term(s, shift, splat(0.0), False)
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


cdef struct Sweep:  # the start and the point, and which copy of the sum this is
    vec x, y, other, height  # y and `other` are its two distances
    bint whole_nu, on_bound, with_slopes


cdef inline vec turned_height(const Wedge* w, const Sweep* sweep, int m, double side) noexcept nogil:
    """The start's radius times sin(m beta + side * its angle), from the distances so that nothing cancels."""
    return sweep.other * w.sine_ratios[m] + sweep.y * w.sine_ratios[m + <int>side]


cdef inline mask add_image(
    const Wedge* w, const Slab* s, const Sweep* sweep, const Corner* corner, int n, double side, mask live,
    LoserSum* total,
) noexcept nogil:
    """Add the start rotated by 2 n beta to one side. Returns the lanes in which later images still count."""
    cdef double sine = w.sines[n], double_sine = side * w.sines[2 * n], double_cosine = w.cosines[2 * n]
    cdef vec shift = -2.0 * sine * turned_height(w, sweep, n, side) if n else splat(0.0)
    cdef vec weight = side * turned_height(w, sweep, 2 * n, side) if n else sweep.y
    cdef vec lift = splat(0.0), fade = splat(1.0), reach = (sweep.other + sweep.y) * w.per_c, past, by_shift
    if not sweep.on_bound:
        lift, reach = sweep.height * (vabs(weight) - sweep.y), 2.0 * sweep.height * reach
        weight = flip_sign(-vexpm1(-2.0 * sweep.height * vabs(weight)), weight)
    if not sweep.whole_nu:
        past = angle_past_pi(w, corner, n, side)
        fade = recip(1.0 + exp_term(corner.sharpness * past))  # for the poles within `cut` of the path
        fade = where(live & (past < corner.cut), where(past > -corner.cut, fade, 1.0), 0.0)
        shift = where(fade > 0.0, shift, 0.0)
        weight *= fade
    cdef Term term = slab_term(s, shift, lift, n == 0)
    total.value += weight * term.mass
    total.size += vabs(weight) * (term.size if sweep.on_bound else term.size * (1.0 + vabs(lift)))
    if sweep.with_slopes:
        by_shift = add_term_slopes(total, s, &term, weight, shift)
        total.by_x += fade * term.mass * double_sine - by_shift * (2.0 * sine * sine)
        total.by_y += fade * term.mass * double_cosine - by_shift * double_sine
        if not sweep.whole_nu:
            total.by_angle -= side * corner.sharpness * (1.0 - fade) * weight * term.mass
    return live & (term.size * reach > 1e-19 * total.size)  # each image is smaller than the last


cdef inline vec angle_past_pi(const Wedge* w, const Corner* corner, int n, double side) noexcept nogil:
    return where(
        corner.opposite, past_pi(w, 2 * n + <int>side) - side * corner.angle, past_pi(w, 2 * n) + side * corner.angle
    )


cdef inline LoserSum sum_over_images(
    const Wedge* w, const Frame* f, const Slab* s, const Sweep* sweep, mask wanted
) noexcept nogil:
    """The sweep's flags are constants where speed counts, so the compiler drops what they rule out."""
    cdef LoserSum total
    cdef Corner corner
    cdef mask live = wanted
    cdef vec per_radius
    cdef int n

    total.value = total.size = total.by_x = total.by_y = total.by_mean = splat(0.0)
    total.by_lo = total.by_hi = total.by_angle = total.by_radius = splat(0.0)
    if not sweep.whole_nu:
        corner = plan_diffraction(w, f, s, sweep.x, sweep.y)
    add_image(w, s, sweep, &corner, 0, 1.0, live, &total)
    for n in range(1, DEEPEST // 2 + 1):
        if sweep.whole_nu:
            if 2 * n == w.k:
                add_image(w, s, sweep, &corner, n, -1.0, live, &total)
                break
            add_image(w, s, sweep, &corner, n, -1.0, live, &total)
            live = add_image(w, s, sweep, &corner, n, 1.0, live, &total)
            if 2 * n + 1 == w.k:
                break
        else:
            if any_lane(live & (angle_past_pi(w, &corner, n, -1.0) < corner.cut)):
                live = add_image(w, s, sweep, &corner, n, -1.0, live, &total)
            if not any_lane(live & (angle_past_pi(w, &corner, n, 1.0) < corner.cut)):
                live = add_exit_diffraction(w, s, &corner, live, sweep.with_slopes, &total) if any_lane(live) else live
                total.size = where(live, INFINITY, total.size)
                break
            live = add_image(w, s, sweep, &corner, n, 1.0, live, &total)
        if n > 1 and not any_lane(live):
            break
    else:
        total.size = where(live, INFINITY, total.size)

    if not sweep.whole_nu and sweep.with_slopes:
        per_radius = recip(corner.radius)
        total.by_x += (total.by_radius * sweep.x - total.by_angle * sweep.y * per_radius) * per_radius
        total.by_y += (total.by_radius * sweep.y + total.by_angle * sweep.x * per_radius) * per_radius
    if s.bounded or not s.from_corner:  # there the terms' exponents are larger, and so is their rounding
        total.size *= 4.0
    return total
