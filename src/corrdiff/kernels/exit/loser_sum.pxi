# uses simd/vector_maths, wedge/wedge, exit/blurred_terms, exit/slab, exit/exit_diffraction
#
# The density of one coordinate, with the other anywhere in a window, as a sum over images.
#
# Whitened and in units of sqrt(t), the start is at (X, Y) from the corner, with X along the own bound.
# An image at (X + offset, Y_n) and its mirror together add Y_n times a Gaussian's mass in the window.
# On the bound this is the exit density; at a height above it, Y_n becomes a difference of exponentials
# and the sum is the marginal density.

cdef struct Sweep:  # one vector's start and point
    vec x, y, other, height  # y and `other` are the start's two distances
    vec mean, lo, to_lo, width  # of the slab
    vec near  # its near end's distance from the other bound, for the marginal density alone
    vec scale, miss  # 1 / sqrt(t), and the own coordinate's mean in those units
    Corner corner  # for an exit, where nu is not whole
    SlabBlur* blur  # if the form is blurred
    vec to_peak  # these two are the results
    LoserSum total


cdef inline vec of_start(const Sweep* sweep, const double* pair) noexcept nogil:
    return sweep.y * pair[0] + sweep.other * pair[1]


cdef inline Term begin_image(
    Form form, const Sweep* sweep, const Slab* s, const Turn* turn, bint is_start
) noexcept nogil:
    cdef vec offset = splat(0.0) if is_start else of_start(sweep, turn.offset)
    return begin_term(form, s, offset, lift_of(form, sweep, turn), is_start)


cdef inline vec lift_of(Form form, const Sweep* sweep, const Turn* turn) noexcept nogil:
    """From how much farther the image is from the own bound than the start, which may be little beside either."""
    if form.on_bound:
        return splat(0.0)
    return sweep.height * (sweep.y * (libm.fabs(turn.height[0]) - 1.0) + sweep.other * libm.fabs(turn.height[1]))


cdef inline vec add_image(
    Form form, const Sweep* sweep, const Slab* s, const Turn* turn, const Term* term, vec fade, bint is_start,
    LoserSum* total,
) noexcept nogil:
    """Add an image and its mirror `fade` times, and return what that adds."""
    cdef vec weight = sweep.y if is_start else of_start(sweep, turn.height), size = term.size, by_offset
    if not form.on_bound:
        weight = flip_sign(-vexpm1(-2.0 * sweep.height * vabs(weight)), weight)
        size *= 1.0 + vabs(lift_of(form, sweep, turn))
    weight *= fade
    total.value += weight * term.mass
    total.size += (weight if is_start else vabs(weight)) * size
    if form.with_slopes:
        by_offset = add_term_slopes(total, s, term, weight)
        total.by_x += fade * term.mass * turn.sine - by_offset * turn.versine
        total.by_y += fade * term.mass * turn.cosine - by_offset * turn.sine
    if form.with_rho_slope:
        total.by_rho += fade * term.mass * of_start(sweep, turn.height_by_rho)
        total.by_rho += by_offset * of_start(sweep, turn.offset_by_rho)
        total.by_log_spread += weight * spread_slope(s, term, term.offset * term.mass + term.edge_lo - term.edge_hi)
    return weight * term.mass


cdef inline mask later_images_count(
    const Wedge* w, Form form, const Sweep* sweep, vec last_size, const LoserSum* total
) noexcept nogil:
    """Each image is smaller than the last, and no weight exceeds `reach`."""
    cdef vec reach = (sweep.other + sweep.y) * w.per_c
    return last_size * (reach if form.on_bound else 2.0 * sweep.height * reach) > 1e-19 * total.size


cdef inline vec add_four_images(
    Form form, const Sweep* sweep, const Slab* s, const Turn* turns, bint from_start, LoserSum* total
) noexcept nogil:
    """Returns the last one's size. Written out, as the compiler would not unroll loops of this length."""
    cdef Term terms[WAYS]
    cdef vec one = splat(1.0)
    terms[0] = begin_image(form, sweep, s, &turns[0], from_start)
    terms[1] = begin_image(form, sweep, s, &turns[1], False)
    terms[2] = begin_image(form, sweep, s, &turns[2], False)
    terms[3] = begin_image(form, sweep, s, &turns[3], False)
    add_tails(form, s, terms, WAYS)
    add_image(form, sweep, s, &turns[0], &terms[0], one, from_start, total)
    add_image(form, sweep, s, &turns[1], &terms[1], one, False, total)
    add_image(form, sweep, s, &turns[2], &terms[2], one, False, total)
    add_image(form, sweep, s, &turns[3], &terms[3], one, False, total)
    return terms[3].size


cdef inline mask add_whole_images(
    const Wedge* w, Form form, const Sweep* sweep, const Slab* s, mask live, LoserSum* total
) noexcept nogil:
    """For whole nu. Returns the lanes left unfinished."""
    cdef vec last_size = add_four_images(form, sweep, s, w.turns, True, total)
    cdef int j = WAYS
    while j < w.k:
        live &= later_images_count(w, form, sweep, last_size, total)
        if j == DEEPEST or not any_lane(live):
            return live
        last_size = add_four_images(form, sweep, s, &w.turns[j], False, total)
        j += WAYS
    return no_lanes()


cdef inline vec angle_past_pi(const Wedge* w, const Corner* corner, int j) noexcept nogil:
    cdef int side = -1 if j % 2 else 1, depth = j + j % 2
    return where(
        corner.opposite, past_pi(w, depth + side) - <double>side * corner.angle,
        past_pi(w, depth) + <double>side * corner.angle,
    )


cdef inline vec fade_at(const Corner* corner, vec past) noexcept nogil:
    """An image's weight. Only the poles within `cut` of the path need one."""
    cdef mask is_near = vabs(past) < corner.cut
    cdef vec sharp = where(past < 0.0, 1.0, 0.0)
    return where(is_near, recip(1.0 + exp_term(corner.sharpness * past)), sharp) if any_lane(is_near) else sharp


cdef inline void add_faded(
    Form form, const Sweep* sweep, const Slab* s, const Corner* corner, const Turn* turn, const Term* term, vec fade,
    double side, LoserSum* total,
) noexcept nogil:
    cdef vec part = add_image(form, sweep, s, turn, term, fade, False, total) * corner.sharpness * (1.0 - fade)
    total.by_angle += side * part
    total.by_beta -= libm.fabs(turn.multiple) * part


cdef inline mask add_faded_pair(
    const Wedge* w, Form form, const Sweep* sweep, const Slab* s, const Corner* corner, int j, mask live,
    LoserSum* total,
) noexcept nogil:
    """Images j and j + 1. Returns the lanes in which later ones may count."""
    cdef const Turn* turns = &w.turns[j]
    cdef Term terms[2]
    cdef vec[2] pasts, fades
    cdef mask[2] counts
    cdef int i
    for i in range(2):
        pasts[i] = angle_past_pi(w, corner, j + i)
        counts[i], fades[i] = live, splat(1.0)
        counts[i] &= pasts[i] < corner.cut
        terms[i] = begin_term(form, s, where(counts[i], of_start(sweep, turns[i].offset), 0.0), splat(0.0), i + j == 0)
    add_tails(form, s, terms, 2)
    if any_lane(pasts[1] > -corner.cut):  # only the poles within `cut` of the path need a weight
        for i in range(2):
            fades[i] = vmin(corner.sharpness * pasts[i], 300.0)
        exps_of_negative(fades, 2)
        for i in range(2):
            fades[i] = where(pasts[i] > -corner.cut, quotient(splat(1.0), 1.0 + fades[i]), 1.0)
    for i in range(2):
        fades[i] = where(counts[i], fades[i], 0.0)
    add_faded(form, sweep, s, corner, &turns[0], &terms[0], fades[0], -1.0, total)
    add_faded(form, sweep, s, corner, &turns[1], &terms[1], fades[1], 1.0, total)
    return later_images_count(w, form, sweep, terms[1].size, total)


cdef inline mask add_faded_images(
    const Wedge* w, Form form, const Sweep* sweep, const Slab* s, mask live, LoserSum* total
) noexcept nogil:
    """For any nu, with the corner's diffraction. Returns the lanes left unfinished."""
    cdef const Corner* corner = &sweep.corner
    cdef vec per_radius, by_x
    cdef int group
    for group in range(DEEPEST // 2):
        if not any_lane(live & (angle_past_pi(w, corner, 2 * group) < corner.cut)):
            if form.with_rho_slope:  # the deepest images of a thin wedge move fastest with rho, and so do their errors
                total.size *= where(live, max((w.nu / 16.0) ** 4, 1.0), 1.0)
            live = add_exit_diffraction(w, form, s, corner, live, total)
            break
        live &= add_faded_pair(w, form, sweep, s, corner, 2 * group, live, total)
        if not any_lane(live):
            break
    if form.with_slopes:
        per_radius = recip(corner.radius)
        total.by_angle *= per_radius
        by_x = (total.by_radius * sweep.x + total.by_behind * corner.behind - total.by_angle * sweep.y) * per_radius
        total.by_x += by_x
        total.by_y += ((total.by_radius + total.by_behind) * sweep.y + total.by_angle * sweep.x) * per_radius
    if form.with_rho_slope:
        total.by_rho += (by_x * (w.rho * w.per_c * sweep.x - sweep.y) + total.by_beta) * w.per_c
    return live


cdef inline Slab slab_of(Form form, const Sweep* sweep) noexcept nogil:
    cdef Slab s
    if not form.from_corner:
        return make_slab(form, sweep.mean, sweep.lo, sweep.to_lo, sweep.width)
    s = make_slab(form, sweep.mean, splat(0.0), -sweep.mean, splat(INFINITY))
    if form.blurred:
        s.blur, s.to_peak = sweep.blur, sweep.blur.to_peak
    return s


cdef inline void plan_sweep(const Wedge* w, Form form, Sweep* sweep) noexcept nogil:
    """Before the sum, and apart from it, so that a batch's plans can overlap."""
    cdef Slab s
    if not form.whole_nu:
        s = slab_of(form, sweep)
        if form.blurred:  # the rule must suit the place where the weighted density is
            s = make_slab(form, sweep.blur.likeliest, splat(0.0), -sweep.blur.likeliest, splat(INFINITY))
        sweep.corner = plan_diffraction(w, &s, sweep.x, sweep.y, sweep.other, splat(0.0))


cdef inline LoserSum sum_over_images(const Wedge* w, Form form, Sweep* sweep, mask wanted) noexcept nogil:
    cdef Slab s = slab_of(form, sweep)
    cdef LoserSum total
    cdef mask unfinished
    total.value = total.size = total.by_x = total.by_y = total.by_mean = splat(0.0)
    total.by_lo = total.by_hi = total.by_angle = total.by_radius = total.by_behind = splat(0.0)
    total.by_beta = total.by_rho = total.by_log_spread = splat(0.0)
    if form.whole_nu:
        unfinished = add_whole_images(w, form, sweep, &s, wanted, &total)
    else:
        unfinished = add_faded_images(w, form, sweep, &s, wanted, &total)
    if not form.from_corner:  # in any other slab the terms' exponents are larger, and so is their rounding
        total.size *= 4.0
    sweep.to_peak, total.size = s.to_peak, where(unfinished, INFINITY, total.size)
    return total
