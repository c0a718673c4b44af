# uses simd/vector_maths, wedge/wedge, wedge/diffraction, wedge/bridge, exit/slab
#
# The diffraction integral of diffraction.pxi, integrated over the loser's window.
#
# Each node is one more Gaussian, centred behind the corner at radius * cosh(u). With theta the start's angle, its
# weight is proportional to
#
#     sin(pi nu) sin(nu theta) sinh(u) sinh(nu u) / (plus * minus),    plus, minus = cosh(nu u) - cos(nu (pi +- theta))

cdef extern from *:
    # A longer step needs the integrand to stay small farther off the real line, where each Gaussian's mean moves
    # into the slab and its mass grows. The step is longest if that growth is allowed about this much, in logs.
    const double ALLOWED_GROWTH "6.0"
    const double RULE_DIGITS "34.0"  # the rule's error is this far below the result, in logs
    const double MOST_RELIEF "20.0"  # an integrand that is tiny anyway may lower that aim by this much
    const double TAIL_PRECISION "2e-13"  # of the tail that is summed in closed form, beside the result

cdef enum:
    MOST_EXIT_NODES = 600

cdef struct Corner:  # what diffraction needs
    vec radius, angle  # the start's radius, and its angle from the nearer bound
    mask opposite  # that bound is the other coordinate's
    vec behind  # radius + X
    vec sharpness  # 2 pi over the rule's step
    vec cut  # images whose angle is within this of pi are faded


cdef inline vec log_slab_mass(const Slab* s, vec offset) noexcept nogil:
    """Roughly the log of an image's mass over the start's."""
    cdef vec peak = vmin(vmax(offset, s.to_lo), s.to_hi)
    return offset * (s.mean + peak) + 0.5 * (s.to_peak - peak) * (s.to_peak + peak)


cdef inline Corner plan_diffraction(const Wedge* w, const Slab* s, vec x, vec y, vec other, vec origin) noexcept nogil:
    """Choose the midpoint rule's step from how far off the real line its integrand stays small.

    The start is at (x, y), and `other` from the other bound. The slab is that of the image at the offset `origin`, and
    all offsets count from there.
    """
    cdef Corner corner
    cdef Polar start = polar(w, y, other)
    corner.radius, corner.angle = vsqrt(x * x + y * y), first_quadrant_angle(start.sine, start.cosine)
    corner.opposite = y > other
    corner.behind = where(x < 0.0, y * y / (corner.radius + vabs(x)), corner.radius + x)
    corner.behind = vmax(corner.behind + origin, 0.0)
    cdef vec peak = s.mean + s.to_peak
    # The offset that the growth allows: the root of offset (peak + offset / 2), and more before a slab that lies ahead.
    cdef vec room = 2.0 * ALLOWED_GROWTH * recip(vsqrt(peak * peak + 2.0 * ALLOWED_GROWTH) + peak)
    room += vmin(ALLOWED_GROWTH * recip(s.lo), vmax(s.to_lo, 0.0))
    corner.cut = vmin(vsqrt(2.0 * (room + corner.behind) / corner.radius), 0.5 * PI)
    cdef vec growth = log_slab_mass(s, 2.0 * corner.radius * square_of_sine(0.5 * corner.cut) - corner.behind)
    corner.sharpness = (RULE_DIGITS + vmax(growth, -MOST_RELIEF)) / corner.cut
    return corner


cdef inline vec square_of_sine(vec angle) noexcept nogil:
    cdef vec sine = sincos_near_zero(angle)[0]
    return sine * sine


cdef struct Tail:  # the rest of a sequence that has become a sum of three known geometric ones
    vec recurrence[3]  # each term is then this combination of the three before it, the oldest first
    vec extra[3]  # and all later terms add up to this combination of the last three
    vec damping  # a term's miss of the recurrence, over this, bounds that sum's error
    vec extra_by_log_nu[3]


cdef inline Tail plan_tail(const Wedge* w, const Hyperbolic* u, const Hyperbolic* y, vec step) noexcept nogil:
    """The terms are a series in exp(-u) and exp(-nu u), which begins with the latter."""
    cdef Tail tail
    cdef vec per_u = recip(1.0 + u.growth), a = recip(1.0 + y.growth), b = a * per_u
    cdef vec c = b * per_u if w.nu > 2.0 else a * a
    tail.recurrence[0], tail.recurrence[1], tail.recurrence[2] = a * b * c, -(a * b + (a + b) * c), a + b + c
    tail.damping = (1.0 - a) * (1.0 - b) * (1.0 - c)
    cdef vec share = recip(tail.damping)
    tail.extra[0] = tail.recurrence[0] * share
    tail.extra[1] = tail.extra[0] + tail.recurrence[1] * share
    tail.extra[2] = tail.extra[1] + tail.recurrence[2] * share
    cdef double power = 1.0 if w.nu > 2.0 else 2.0  # of a, in c
    cdef vec sums[3]  # of the recurrence's derivatives by log(a)
    cdef int i
    sums[0] = (2.0 + power) * tail.recurrence[0]
    sums[1] = sums[0] - 2.0 * a * b - (1.0 + power) * (a + b) * c
    sums[2] = sums[1] + a + b + power * c
    for i in range(3):
        tail.extra_by_log_nu[i] = -w.nu * step * share * (sums[i] + tail.extra[i] * sums[2])
    return tail


cdef inline vec recurrence_miss(const Tail* tail, const vec* parts) noexcept nogil:
    cdef const vec* factors = &tail.recurrence[0]
    return vabs(parts[3] - factors[2] * parts[2] - factors[1] * parts[1] - factors[0] * parts[0])


cdef inline mask add_exit_diffraction(
    const Wedge* w, Form form, const Slab* s, const Corner* corner, mask live, LoserSum* total
) noexcept nogil:
    """Four nodes at a time, until their tail can be summed. Returns the lanes left unfinished."""
    cdef mask turned = half_turned(w, corner.opposite), lost = no_lanes(), settled
    cdef vec step = 2.0 * PI * recip(corner.sharpness), weight, part, so_far, allowed, by_offset, by_angle
    cdef vec sine, cosine, sin_plus, cos_plus, sin_minus, cos_minus
    cdef Hyperbolic u = first_midpoint(step), y = first_midpoint(w.nu * step)
    cdef Tail tail = plan_tail(w, &u, &y, step)
    cdef vec[WAYS] rises, sinhs, plus, minus, weights
    cdef vec parts[WAYS + 1]  # the first is the last of the group before
    cdef Term terms[WAYS]
    cdef int group, i

    sine, cosine = sincos_near_zero(w.nu * corner.angle)
    sin_plus, cos_plus = half_phase(PI * w.nu_rest + w.nu * corner.angle, turned)
    sin_minus, cos_minus = half_phase(PI * w.nu_rest - w.nu * corner.angle, turned)
    cdef vec direction = where(corner.opposite, -w.nu, w.nu), cotangent = direction * cosine / sine
    cdef vec strength = corner.radius * step * sine * u.unit * y.unit * (w.nu / PI)
    # The weights leave out sin(pi nu). The slope by rho needs them even where that vanishes, to fewer digits.
    cdef double gauge = max(libm.fabs(w.sin_phase), 1e-3 if w.with_rho_slope else 1e-300)
    cdef vec own_angle = where(corner.opposite, w.beta - corner.angle, corner.angle), bare, per_both, by_log_nu
    cdef vec precision = (TAIL_PRECISION / gauge) * tail.damping, per_radius = recip(corner.radius)
    if <int>w.nu_whole % 2:
        strength = -strength

    parts[WAYS] = splat(0.0)
    for group in range(MOST_EXIT_NODES // WAYS):
        for i in range(WAYS):
            plus[i], minus[i] = y.rise + 2.0 * sin_plus * sin_plus, y.rise + 2.0 * sin_minus * sin_minus
            weights[i] = quotient(strength * u.scaled_sinh * y.scaled_sinh, plus[i] * minus[i])
            rises[i], sinhs[i] = u.rise, y.unit * y.scaled_sinh
            terms[i].offset = vmax(-corner.behind - corner.radius * u.rise, -1e150)
            advance(&u)
            advance(&y)
        begin_terms(form, s, terms)
        add_tails(form, s, terms, WAYS)
        parts[0], so_far = parts[WAYS], total.value
        for i in range(WAYS):
            parts[i + 1] = weights[i] * terms[i].mass
            so_far += w.sin_phase * parts[i + 1]
        allowed = precision * vmax(vabs(so_far), 1e-6 * total.size)
        settled = (recurrence_miss(&tail, &parts[1]) <= allowed) & (recurrence_miss(&tail, parts) <= 4.0 * allowed)
        settled &= live & (y.rise > 8.0)
        if not form.from_corner:  # a slab that begins just off the corner cuts the tail short, however late
            settled &= (s.lo == 0.0) | (vabs(weights[WAYS - 1]) * terms[WAYS - 1].edge_lo <= 100.0 * allowed)
            lost |= live & negate(settled) & (s.lo > 0.0) & (terms[WAYS - 1].offset < -1e6)
        for i in range(WAYS):
            bare = where(live, weights[i], 0.0)
            if i:
                bare += where(settled, bare * tail.extra[i - 1], 0.0)
            weight = w.sin_phase * bare
            part = weight * terms[i].mass
            total.value += part
            total.size += 4.0 * vabs(weight) * terms[i].size
            if form.with_slopes:
                add_term_slopes(total, s, &terms[i], weight)
                by_offset = weight * terms[i].pull
                by_angle = sin_minus * cos_minus * plus[i] - sin_plus * cos_plus * minus[i]
                per_both = quotient(splat(1.0), plus[i] * minus[i])
                by_angle = cotangent + 2.0 * direction * by_angle * per_both
                total.by_behind -= by_offset
                total.by_radius += where(live, part * per_radius - by_offset * rises[i], 0.0)
                total.by_angle += where(live, part * by_angle, 0.0)
            if form.with_rho_slope:
                total.by_rho += where(live, by_offset * terms[i].offset * (w.rho * w.per_c * w.per_c), 0.0)
                total.by_log_spread += weight * spread_slope(s, &terms[i], terms[i].pull - s.mean * terms[i].mass)
                by_log_nu = (plus[i] + (1.0 - 2.0 * sin_plus * sin_plus)) / sinhs[i]
                by_log_nu -= sinhs[i] * (plus[i] + minus[i]) * per_both
                by_log_nu *= (group * WAYS + i + 0.5) * step
                by_log_nu -= 2.0 * PI * (sin_plus * cos_plus * minus[i] + sin_minus * cos_minus * plus[i]) * per_both
                by_log_nu = part * (1.0 + own_angle * by_angle + w.nu * by_log_nu)
                by_log_nu += (w.nu * PI * w.cos_phase) * bare * terms[i].mass
                if i:
                    by_log_nu += where(settled, w.sin_phase * parts[i + 1] * tail.extra_by_log_nu[i - 1], 0.0)
                total.by_beta -= where(live, by_log_nu * (1.0 / w.beta), 0.0)
        live &= negate(settled | lost)
        if not any_lane(live):
            break
    return live | lost
