# The density of one coordinate, with the other anywhere in a window, as a sum over images.
#
# Whitened and in units of sqrt(t), the start is at (X, Y) from the corner, with X along the own bound.
# An image at (X + shift, Y_n) and its mirror together add Y_n times a Gaussian's mass in the window.
# On the bound this is the exit density; at a height above it, Y_n becomes a difference of exponentials
# and the sum is the marginal density.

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
    cdef Term term = slab_term(s, shift, lift, n == 0, s.from_corner)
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
