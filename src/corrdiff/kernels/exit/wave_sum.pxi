# uses simd/vector_maths, numerics/complex, wedge/wedge, wedge/problem, wedge/images, wedge/waves, exit/slab
# uses exit/exit_diffraction, exit/loser_sum
#
# The marginal density where nu is not whole: each image and each wave of wedge/waves.pxi adds its mass in the slab.
#
# A wave's mass is that of slab.pxi with a complex offset. All lengths are in units of sqrt(t).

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
    cdef int count = faded_count(w), group, i, j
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


cdef inline void add_wave_tails(
    const Line* line, const Image* corner, const Wave* group, const Complex* offsets, bint is_far, Complex* masses,
    vec* sizes,
) noexcept nogil:
    """Beyond one end of the slab, on the side away from each wave's mean."""
    cdef const Slab* s = &line.slab
    cdef vec end = line.far if is_far else line.near, to_end = s.to_hi if is_far else s.to_lo, miss
    cdef vec base = (s.log_hi if is_far else s.log_lo) - corner.own_rate * line.height - corner.other_rate * end
    cdef Complex[WAYS] edges, ratios
    cdef Complex tail
    cdef int i
    for i in range(WAYS):
        edges[i] = Complex(base - group[i].decay * (line.height + end), group[i].turn * (end - line.height))
        miss = to_end - offsets[i].real_part
        ratios[i] = Complex(capped_size(miss, 1e99), -flip_sign(offsets[i].imaginary_part, miss))
    complex_exps(edges, WAYS)
    complex_mills(ratios, WAYS)
    for i in range(WAYS):
        tail, miss = complex_times(edges[i], ratios[i]), to_end - offsets[i].real_part
        miss = -miss if is_far else miss
        masses[i].real_part += flip_sign(tail.real_part, miss)
        masses[i].imaginary_part += flip_sign(tail.imaginary_part, miss)
        sizes[i] += rough_modulus(tail) * (2.0 + group[i].turn * vabs(end - line.height))


cdef inline void add_wave_bodies(
    const Wedge* w, const Line* line, const Image* corner, const Wave* group, const Complex* offsets, Complex* masses,
    vec* sizes,
) noexcept nogil:
    """The whole Gaussians of the waves whose means lie in the slab."""
    cdef const Slab* s = &line.slab
    cdef vec base = 0.5 * s.to_peak * s.to_peak - corner.own_rate * line.height, along, across_part, middle, scale
    cdef Complex bodies[WAYS]
    cdef vec phases[WAYS]
    cdef int i
    for i in range(WAYS):
        along, across_part = offsets[i].real_part, offsets[i].imaginary_part
        middle = line.gap + 0.5 * w.c * along
        phases[i] = group[i].turn * (line.gap - line.height) + along * across_part
        bodies[i].real_part = base - group[i].decay * line.height + along * w.per_c * middle
        bodies[i].real_part -= 0.5 * across_part * across_part
        bodies[i].imaginary_part = phases[i]
    complex_exps(bodies, WAYS)
    for i in range(WAYS):
        along = offsets[i].real_part
        scale = where((s.to_lo - along < 0.0) & (s.to_hi - along >= 0.0), ROOT_TWO_PI, 0.0)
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
            offsets[i] = Complex(-w.c * (waves.corner.other_rate + group[i].decay), w.c * vmin(group[i].turn, 1e99))
            masses[i], sizes[i] = Complex(splat(0.0), splat(0.0)), splat(0.0)
        if any_lane(live & (line.slab.to_lo < offsets[0].real_part)):
            add_wave_bodies(w, line, &waves.corner, group, offsets, masses, sizes)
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


cdef inline LoserSum sum_over_waves(const Wedge* w, Form form, Sweep* sweep, mask wanted, vec floor) noexcept nogil:
    """Errors below exp(floor) times the free density at the slab's nearest point do not count."""
    cdef Line line
    cdef LoserSum total
    cdef Waves waves
    cdef Frame f = Frame(splat(0.0), splat(0.0), sweep.y, sweep.other)
    cdef Image corner = image_on_corner(w, &f)
    cdef Term terms[2]
    line.slab, line.height = slab_of(form, sweep), sweep.height
    line.near, line.gap = sweep.near, w.c * sweep.mean + w.rho * sweep.height
    line.far = where(sweep.width < INFINITY, sweep.near + w.c * sweep.width, 0.0)
    terms[0] = begin_term(form, &line.slab, splat(0.0), splat(0.0), True)
    cdef vec offset = -w.c * corner.other_rate, lift = lift_on_line(w, &line, &corner)
    terms[1] = begin_term(form, &line.slab, offset, lift, False)
    add_tails(form, &line.slab, terms, 2)
    total.value, total.size, sweep.to_peak = terms[0].mass, terms[0].size, line.slab.to_peak
    cdef vec enough = vmax(exp_above(vmin(floor, 0.0), -100.0), libm.exp(-WAVE_DIGITS) * terms[0].size)
    cdef vec digits = rough_log(vmax(terms[1].size / enough, 1.0))
    cdef mask is_in_range = log_slab_mass(&line.slab, offset) + lift < MOST_GROWTH
    cdef mask unfinished = wanted & negate((digits < SHARPEST_WAVES * leeway(w)) & is_in_range)
    wanted ^= unfinished
    if any_lane(wanted):
        plan_waves(w, &f, where(wanted, digits, 0.0), &waves)
        unfinished |= add_faded_masses(w, form, &line, &f, &waves, wanted, &total)
        if any_lane(wanted & (digits > 0.1)):
            unfinished |= add_wave_masses(w, form, &line, &waves, enough, wanted, &total)
    total.size = where(unfinished, INFINITY, 2.0 * total.size + enough * (1.0 / ULP))
    return total
