# uses simd/vector_maths, numerics/complex, wedge/wedge, wedge/problem, wedge/images, wedge/waves, exit/slab
# uses exit/exit_diffraction, exit/loser_sum
#
# The marginal density where nu is not whole: each image and each wave of wedge/waves.pxi adds its mass in the slab.
#
# A wave's mass is that of slab.pxi with a complex offset. All lengths are in units of sqrt(t).

cdef extern from *:
    const double LEAST_LEEWAY "0.25"  # below this, two tilted paths cost less than one without tilt
    const double FARTHEST_HALVES "2e3"  # in distances over c. Beyond it, the place where they meet has too few digits.

cdef enum:
    MOST_WAVES = 2000

cdef struct Line:  # along which the density is integrated
    Slab slab
    vec height  # its distance from the own bound
    vec near, far, gap  # the distances from the other bound of the slab's ends, and of the free mean


cdef inline vec lift_on_line(const Wedge* w, const Line* line, const Image* image) noexcept nogil:
    return -line.height * (image.own_rate + w.rho * image.other_rate)


cdef inline void find_masses(
    const Wedge* w, Form form, const Line* line, const Image* images, Term* terms
) noexcept nogil:
    """Of four images."""
    cdef vec lifts[WAYS]
    cdef int i
    for i in range(WAYS):
        lifts[i] = lift_on_line(w, line, &images[i])
        terms[i] = begin_term(form, &line.slab, -w.c * images[i].other_rate, lifts[i], False)
    add_tails(form, &line.slab, terms, WAYS)
    for i in range(WAYS):
        terms[i].size *= 1.0 + vabs(lifts[i])


cdef inline mask add_faded_masses(
    const Wedge* w, Form form, const Line* line, const Frame* f, const Waves* waves, mask live, LoserSum* total
) noexcept nogil:
    """Of the images but the start. Returns the lanes left unfinished."""
    cdef Image images[WAYS]
    cdef Term terms[WAYS]
    cdef vec weights[WAYS]
    cdef vec size
    cdef int count = faded_count(w, waves), group, i, j
    for group in range((count + 2) // WAYS):
        for i in range(WAYS):
            j = 1 + group * WAYS + i
            images[i] = numbered_image(w, f, min(j, count - 1))
            weights[i] = faded_sign(w, waves, j) if j < count else splat(0.0)
        find_masses(w, form, line, images, terms)
        for i in range(WAYS):
            size = where(weights[i] != 0.0, vabs(weights[i]) * terms[i].size, 0.0)
            total.value += where(weights[i] != 0.0, weights[i] * terms[i].mass, 0.0)
            total.size += size * (1.0 + 0.1 * waves.sharpness * (1.0 - vabs(weights[i])))  # for the fade's rounding
        live &= negate(terms[WAYS - 2].size + terms[WAYS - 1].size < 1e-19 * total.size)
        if not any_lane(live):
            return live
    return live if 1.5 * w.nu > DEEPEST else no_lanes()


cdef inline void find_wave_exponents(
    const Line* line, const Image* corner, const Wave* group, vec other, vec lift, Complex* exponents
) noexcept nogil:
    """With the corner's and `lift`, where the line is that far from the other bound."""
    cdef vec total = other + line.height, difference = other - line.height
    cdef int i
    lift -= corner.own_rate * line.height + corner.other_rate * other
    for i in range(WAYS):
        exponents[i].real_part = lift - group[i].decay.real_part * total - group[i].turn.imaginary_part * difference
        exponents[i].imaginary_part = group[i].turn.real_part * difference - group[i].decay.imaginary_part * total


cdef inline Complex wave_offset(const Wedge* w, const Image* corner, const Wave* wave) noexcept nogil:
    return Complex(
        -w.c * (corner.other_rate + wave.decay.real_part + wave.turn.imaginary_part),
        w.c * clamp(wave.turn.real_part - wave.decay.imaginary_part, -1e99, 1e99),
    )


cdef inline mask has_means_inside(const Slab* s, Complex a, Complex b) noexcept nogil:
    """Whether any offset between these two is in the slab."""
    return (s.to_lo - vmax(a.real_part, b.real_part) < 0.0) & (s.to_hi - vmin(a.real_part, b.real_part) >= 0.0)


cdef inline void add_wave_tails(
    const Line* line, const Image* corner, const Wave* group, const Complex* offsets, bint is_far, Complex* masses,
    vec* sizes,
) noexcept nogil:
    """Beyond one end of the slab, on the side away from each wave's mean."""
    cdef const Slab* s = &line.slab
    cdef vec to_end = s.to_hi if is_far else s.to_lo, miss
    cdef Complex[WAYS] edges, ratios
    cdef vec phases[WAYS]
    cdef Complex tail
    cdef int i
    find_wave_exponents(line, corner, group, line.far if is_far else line.near, s.log_hi if is_far else s.log_lo, edges)
    for i in range(WAYS):
        phases[i], miss = edges[i].imaginary_part, to_end - offsets[i].real_part
        ratios[i] = Complex(capped_size(miss, 1e99), -flip_sign(offsets[i].imaginary_part, miss))
    complex_exps(edges, WAYS)
    complex_mills(ratios, WAYS)
    for i in range(WAYS):
        tail, miss = complex_times(edges[i], ratios[i]), to_end - offsets[i].real_part
        miss = -miss if is_far else miss
        masses[i].real_part += flip_sign(tail.real_part, miss)
        masses[i].imaginary_part += flip_sign(tail.imaginary_part, miss)
        sizes[i] += rough_modulus(tail) * (2.0 + vabs(phases[i]))


cdef inline void add_wave_bodies(
    const Line* line, const Image* corner, const Wave* group, const Complex* offsets, Complex* masses, vec* sizes
) noexcept nogil:
    """The whole Gaussians of the waves whose means lie in the slab."""
    cdef const Slab* s = &line.slab
    cdef Complex bodies[WAYS]
    cdef vec phases[WAYS]
    cdef Complex square
    cdef vec scale
    cdef int i
    find_wave_exponents(line, corner, group, line.gap, 0.5 * s.to_peak * s.to_peak, bodies)
    for i in range(WAYS):
        square = complex_times(offsets[i], offsets[i])
        bodies[i].real_part += 0.5 * square.real_part
        bodies[i].imaginary_part = phases[i] = bodies[i].imaginary_part + 0.5 * square.imaginary_part
    complex_exps(bodies, WAYS)
    for i in range(WAYS):
        scale = where(has_means_inside(s, offsets[i], offsets[i]), ROOT_TWO_PI, 0.0)
        masses[i] = Complex(scale * bodies[i].real_part, scale * bodies[i].imaginary_part)
        sizes[i] = rough_modulus(masses[i]) * (2.0 + vabs(phases[i]))


cdef inline mask add_wave_masses(
    const Wedge* w, Form form, const Line* line, Waves* waves, vec enough, mask live, LoserSum* total
) noexcept nogil:
    """Four waves at a time, until the rest is below `enough`. Returns the lanes left unfinished."""
    cdef Wave group[WAYS]
    cdef Complex[WAYS] offsets, masses
    cdef vec sizes[WAYS]
    cdef vec size, value
    cdef int _group, i
    enough *= 2.0 * recip(1.0 + waves.sharpness * (0.5 / PI / w.nu))  # the weights fall as exp(-nu u)
    for _group in range(MOST_WAVES // WAYS):
        for i in range(WAYS):
            group[i] = next_wave(waves)
            offsets[i] = wave_offset(w, &waves.corner, &group[i])
            masses[i], sizes[i] = Complex(splat(0.0), splat(0.0)), splat(0.0)
        # The means move along the line, each beyond the last.
        if any_lane(live & has_means_inside(&line.slab, offsets[0], offsets[WAYS - 1])):
            add_wave_bodies(line, &waves.corner, group, offsets, masses, sizes)
        add_wave_tails(line, &waves.corner, group, offsets, False, masses, sizes)
        if form.bounded:
            add_wave_tails(line, &waves.corner, group, offsets, True, masses, sizes)
        value = size = splat(0.0)
        for i in range(WAYS):
            value += complex_times(group[i].weight, masses[i]).real_part
            sizes[i] *= rough_modulus(group[i].weight)
            size += sizes[i]
        total.value += where(live, value, 0.0)
        total.size += where(live, size, 0.0)
        live &= sizes[WAYS - 1] > enough
        if not any_lane(live):
            break
    return live


cdef LoserSum sum_along_path(const Wedge* w, const Sweep* sweep, double tilt, mask wanted, vec floor) noexcept nogil:
    """For a slab that the path with this tilt serves."""
    cdef Form form = form_of(False, False, False, False)
    cdef Line line
    cdef LoserSum total
    cdef Waves waves
    cdef Frame f = Frame(splat(0.0), splat(0.0), sweep.y, sweep.other)
    cdef Image corner = image_on_corner(w, &f)
    cdef Term terms[2]
    form.bounded = any_lane(sweep.width < INFINITY)
    line.slab, line.height = slab_of(form, sweep), sweep.height
    line.near, line.gap = sweep.near, w.c * sweep.mean + w.rho * sweep.height
    line.far = where(sweep.width < INFINITY, sweep.near + w.c * sweep.width, line.near)
    terms[0] = begin_term(form, &line.slab, splat(0.0), splat(0.0), True)
    cdef vec offset = -w.c * corner.other_rate, lift = lift_on_line(w, &line, &corner)
    terms[1] = begin_term(form, &line.slab, offset, lift, False)
    add_tails(form, &line.slab, terms, 2)
    total.value, total.size = terms[0].mass, terms[0].size
    cdef vec enough = vmax(exp_above(vmin(floor, 0.0), -100.0), libm.exp(-WAVE_DIGITS) * terms[0].size)
    cdef vec digits = rough_log(vmax(terms[1].size / enough, 1.0))
    cdef mask is_in_range = log_slab_mass(&line.slab, offset) + lift < MOST_GROWTH
    cdef mask unfinished = wanted & negate((digits < SHARPEST_WAVES * leeway(w, tilt)) & is_in_range)
    wanted ^= unfinished
    if any_lane(wanted):
        plan_waves(w, &f, tilt, where(wanted, digits, 0.0), &waves)
        unfinished |= add_faded_masses(w, form, &line, &f, &waves, wanted, &total)
        if any_lane(wanted & (digits > 0.1)):
            unfinished |= add_wave_masses(w, form, &line, &waves, enough, wanted, &total)
    total.size = where(unfinished, INFINITY, 2.0 * total.size + enough * (1.0 / ULP))
    return total


cdef inline vec nearest_to_mean(const Sweep* sweep) noexcept nogil:
    """The slab's point, as `to_peak` gives it."""
    return vmin(vmax(0.0, sweep.to_lo), sweep.to_lo + sweep.width)


cdef inline void keep_half(const Wedge* w, double side, Sweep* sweep) noexcept nogil:
    """Of the slab: the part before the bisector, or with a positive side the part beyond it."""
    cdef vec before = vmin(vmax((sweep.height - sweep.near) * w.per_c, 0.0), sweep.width)
    if side < 0.0:
        sweep.width = before
    else:
        sweep.lo, sweep.to_lo, sweep.width = sweep.lo + before, sweep.to_lo + before, sweep.width - before
        sweep.near = vmax(sweep.near, sweep.height)


cdef inline LoserSum sum_over_waves(const Wedge* w, const Sweep* sweep, mask wanted, vec floor) noexcept nogil:
    """Errors below exp(floor) times the free density at sweep.to_peak do not count."""
    cdef mask is_far = sweep.height + sweep.y + sweep.other > FARTHEST_HALVES * w.c
    if leeway(w, 0.0) > LEAST_LEEWAY or any_lane(wanted & is_far):
        return sum_along_path(w, sweep, 0.0, wanted, floor)
    cdef LoserSum total, part
    cdef Sweep half
    cdef vec drop
    cdef mask counts
    cdef int side
    floor = vmax(vmin(floor, 0.0), rough_log(vmin(sweep.width, recip(1.0 + vabs(sweep.to_peak)))) - WAVE_DIGITS)
    total.value, total.size = splat(0.0), exp_term(floor) * (1.0 / ULP)  # for a half that is left out
    for side in range(-1, 2, 2):
        half = sweep[0]
        keep_half(w, side, &half)
        drop = 0.5 * (sweep.to_peak - nearest_to_mean(&half)) * (sweep.to_peak + nearest_to_mean(&half))
        counts = wanted & (half.width > 0.0) & negate(drop + 1.0 < floor)
        if any_lane(counts):
            part, drop = sum_along_path(w, &half, 0.25 * side * w.beta, counts, floor - drop - 1.0), exp_term(drop)
            total.value += where(counts, drop * part.value, 0.0)
            total.size += where(counts, drop * part.size, 0.0)
    return total
