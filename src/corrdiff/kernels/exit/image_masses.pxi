# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/orthant, wedge/wedge, wedge/problem
# uses wedge/varied_drift, wedge/images, exit/slab
#
# The mass not yet absorbed in a rectangle, as a sum over images with each weight inside the exponent.
#
# For whole k each image adds bivariate normal CDFs, as in the paper. At rho = -1 it adds a Gaussian's mass in a slab.

cdef inline Estimate judged_mass(vec exponent, vec total, vec size, mask wanted, vec* slopes) noexcept nogil:
    cdef Estimate estimate
    cdef int j
    for j in range(FIXED_START_SLOTS if slopes else 0):
        slopes[j] /= total
    estimate.log, estimate.exponent, estimate.size = vmin(0.0, exponent + vlog(total)), exponent, size
    estimate.doubtful = wanted & negate(
        (size < MOST_CANCELLATION * vmax(-estimate.log, 1.0) * total) & (total > 1e-6) & (size < 1e12 * total)
    )
    return estimate


cdef inline Orthant orthant_beyond(const Wedge* w, vec own, vec other, vec scale, const Scaling* by) noexcept nogil:
    """For a Gaussian whose mean is at these distances from a vertex. `by` is seen from each coordinate in turn."""
    own, other = off_zero(own * scale), off_zero(other * scale)
    cdef vec along_own = (across(w, other, own) - by[0].regression * own) * (by[0].per_scale * w.per_c)
    cdef vec along_other = (across(w, own, other) - by[1].regression * other) * (by[1].per_scale * w.per_c)
    return make_orthant(own * by[0].per_root, other * by[1].per_root, along_own, along_other)


cdef bint find_both_scalings(const Wedge* w, const Problem* problem, vec t, Scaling* by) noexcept nogil:
    """False if the drifts do not vary."""
    cdef Problem mirrored
    by[0] = by[1] = no_scaling()
    if not any_lane(drifts_vary(problem)):
        return False
    mirrored = problem[0]
    swap_problem(&mirrored, every_lane())
    by[0], by[1] = scaling_at(w, problem, t), scaling_at(w, &mirrored, t)
    return True


cdef inline vec tilt_by_drifts(const Problem* problem, vec t, Image* image) noexcept nogil:
    """Where the drifts vary, an image's rates move its mean. Returns what they add to the log of its weight."""
    cdef vec own = problem.of[DRIFT_SD] * image.own_rate, other = problem.of[DRIFT_SD + 1] * image.other_rate
    cdef vec own_pull = own + problem.of[DRIFT_RHO] * other, other_pull = other + problem.of[DRIFT_RHO] * own
    image.own -= t * problem.of[DRIFT_SD] * own_pull
    image.other -= t * problem.of[DRIFT_SD + 1] * other_pull
    return 0.5 * (own * own_pull + other * other_pull)


cdef struct Gradient:  # of one image's mass
    vec mass
    vec by_means[2]  # with its weight fixed
    vec by_drifts[2]


cdef inline void add_spread_slopes(
    const Wedge* w, const Query* q, const Scaling* by, const Image* image, const Orthant* o, vec corner,
    const Gradient* g, vec* slopes,
) noexcept nogil:
    """The derivative by a covariance of the drifts is half the second derivative by those two (Price's theorem).

    `corner` is the image's density there, times t.
    """
    cdef const vec* spreads = &q.problem.of[DRIFT_SD]
    cdef const vec* rates = &image.own_rate
    cdef vec t = q.now.t, shared = q.problem.of[DRIFT_RHO], bend
    cdef vec mixed = rates[0] * g.by_drifts[1] + t * (corner - rates[1] * g.by_means[0])
    cdef int axis
    slopes[DRIFT_RHO] += spreads[0] * spreads[1] * mixed
    for axis in range(2):
        bend = rates[axis] + (o.k if axis else o.h) * by[axis].per_root * vsqrt(t)
        bend = rates[axis] * g.by_drifts[axis] - t * (bend * g.by_means[axis] + (w.rho + by[axis].regression) * corner)
        slopes[DRIFT_SD + axis] += spreads[axis] * bend + shared * spreads[1 - axis] * mixed


cdef void add_image_slopes(
    const Wedge* w, const Query* q, const Scaling* by, int j, const Image* image, const Orthant* o, vec lift, vec mass,
    mask present, vec* slopes,
) noexcept nogil:
    """An image's place and rates are linear in the start, so their derivatives are those of a unit start's image."""
    cdef const vec* spreads = &q.problem.of[DRIFT_SD]
    cdef vec t = q.now.t, scale = image_sign(j) * vrsqrt(t), corner
    cdef vec by_rates[2]
    cdef Gradient g
    cdef Frame unit
    cdef Image moved
    cdef int axis
    g.mass = where(present, image_sign(j) * mass, 0.0)
    g.by_means[0] = where(present, scale * by[0].per_root * side_density(o, 0, lift), 0.0)
    g.by_means[1] = where(present, scale * by[1].per_root * side_density(o, 1, lift), 0.0)
    for axis in range(2):
        g.by_drifts[axis] = g.mass * (&image.own_rate)[axis] - t * g.by_means[axis]
        slopes[DRIFT + axis] += g.by_drifts[axis]
    for axis in range(2):
        by_rates[axis] = spreads[axis] * g.by_drifts[axis]
        by_rates[axis] += q.problem.of[DRIFT_RHO] * spreads[1 - axis] * g.by_drifts[1 - axis]
        by_rates[axis] = g.mass * q.problem.of[DRIFT + axis] + spreads[axis] * by_rates[axis]
    for axis in range(2):
        unit.own, unit.other = splat(1.0 - axis), splat(<double>axis)
        moved = numbered_image(w, &unit, j) if j else Image(unit.own, unit.other, splat(0.0), splat(0.0))
        slopes[OWN + axis] += g.by_means[0] * moved.own + g.by_means[1] * moved.other
        slopes[OWN + axis] += by_rates[0] * moved.own_rate + by_rates[1] * moved.other_rate
    if any_lane(drifts_vary(&q.problem)):
        corner = exp_term(lift + o.corner) * by[0].per_root * by[0].per_scale * (image_sign(j) * w.free_peak)
        add_spread_slopes(w, q, by, image, o, where(present, corner, 0.0), &g, slopes)


cdef Estimate mass_in_plane(const Wedge* w, const Query* q, mask wanted, vec* slopes) noexcept nogil:
    cdef const Frame* f = &q.problem.frame
    cdef const Window* own = &q.own
    cdef const Window* other = &q.other
    cdef Scaling by[2]
    cdef bint is_varied = find_both_scalings(w, &q.problem, q.now.t, by)
    cdef vec t = q.now.t, tilt = splat(0.0)
    cdef Image image
    cdef Orthant o
    cdef vec scale = vrsqrt(t), own_edge = f.own_drift * t + own.near, other_edge = f.other_drift * t + other.near
    cdef vec total = splat(0.0), size = total, log_weight = total, value, magnitude, rounding
    cdef mask counts = wanted, counted = wanted, present
    cdef int j, vertex

    cdef vec exponent = orthant_beyond(w, f.own - own_edge, f.other - other_edge, scale, by).peak
    image = Image(f.own, f.other, splat(0.0), splat(0.0))
    for j in range(image_count(w)):
        if j:
            image = numbered_image(w, f, j)
            log_weight = image.own_rate * f.own_drift + image.other_rate * f.other_drift
        if j and is_varied:
            tilt = tilt_by_drifts(&q.problem, t, &image)
            log_weight += tilt
            size = where(tilt < 1e8, size, INFINITY)  # beyond that, rounding could hide a term
        for vertex in range(4):  # of the rectangle, by inclusion and exclusion
            present = counts if vertex else wanted
            if vertex & 1:
                present &= own.width < INFINITY
            if vertex & 2:
                present &= other.width < INFINITY
            if not any_lane(present):
                continue
            o = orthant_beyond(
                w,
                image.own - (own_edge + own.width if vertex & 1 else own_edge),
                image.other - (other_edge + other.width if vertex & 2 else other_edge),
                scale, by,
            )
            present &= negate(log_weight + o.peak - exponent < -VANISHING)
            if vertex == 0:
                counts = present
            if any_lane(present):
                value, magnitude = orthant_mass(&o, log_weight - exponent, True)
                # Each exponent is a difference of large numbers, whose rounding is a term's relative error.
                rounding = vabs(log_weight) + tilt - o.peak + vsqrt(-2.0 * o.peak) * scale * (
                    vabs(image.own) + vabs(image.other) + vabs(own_edge) + vabs(other_edge)
                ) * where(o.peak == o.corner, 0.25 / w.c, 0.25)
                total += where(present, (-1.0 if vertex == 1 or vertex == 2 else 1.0) * image_sign(j) * value, 0.0)
                size += where(present, magnitude * (2.0 + rounding), 0.0)
                if slopes:
                    add_image_slopes(w, q, by, j, &image, &o, log_weight - exponent, value, present, slopes)
        if not any_lane(counts | counted):
            break
        counted = counts
    else:
        if w.k > DEEPEST:
            size = where(counts | counted, INFINITY, size)

    return judged_mass(exponent, total, size, wanted, slopes)


cdef struct Strip:  # at rho = -1 the other distance is gap - own, and the own one is normal
    Slab slab  # in units of its deviation
    vec deviation, per_time, gap
    vec by_mean, by_spread, by_gap  # the sum's derivatives; the second is by the log of the deviation
    vec by_starts[2]  # through the images' rates alone


cdef inline vec strip_offset(const Strip* strip, const Image* image) noexcept nogil:
    return (image.other_rate - image.own_rate) * (strip.deviation * strip.per_time)


cdef inline vec strip_lift(const Strip* strip, const Image* image) noexcept nogil:
    return -image.other_rate * (strip.gap * strip.per_time)


cdef inline void add_strip_slopes(
    const Wedge* w, Strip* strip, int j, const Image* image, const Term* term, double sign
) noexcept nogil:
    """The sum is 0 on both bounds, so their moving adds nothing."""
    cdef vec by_mean = term.offset * term.mass + term.edge_lo - term.edge_hi
    cdef vec moment = by_mean + strip.slab.mean * term.mass
    cdef Frame unit
    cdef Image moved
    cdef int axis
    strip.by_mean += sign * by_mean
    strip.by_spread += sign * spread_slope(&strip.slab, term, by_mean)
    strip.by_gap -= sign * term.mass * image.other_rate * strip.per_time
    for axis in range(2 if j else 0):
        unit.own, unit.other = splat(1.0 - axis), splat(<double>axis)
        moved = numbered_image(w, &unit, j)
        strip.by_starts[axis] += sign * (moment * strip_offset(strip, &moved) + term.mass * strip_lift(strip, &moved))


cdef Estimate mass_on_strip(const Wedge* w, const Query* q, mask wanted, vec* slopes) noexcept nogil:
    cdef Form form = form_of(True, False, False, False)
    cdef Strip strip
    cdef Image start = Image(q.problem.frame.own, q.problem.frame.other, splat(0.0), splat(0.0))
    cdef Image images[WAYS]
    cdef Term terms[WAYS]
    cdef vec t = q.now.t, spread = q.problem.of[DRIFT_SD], gap = q.now.gap, total = splat(0.0), size = total
    cdef vec near = vmax(gap - q.other.near - q.other.width, q.own.near)
    cdef vec width = vmin(q.own.width - (near - q.own.near), gap - q.other.near - near)
    cdef mask live = wanted & (width > 0.0), is_shut = wanted & (width <= 0.0)
    cdef int group, i, j
    form.bounded, strip.gap, strip.per_time = True, gap, recip(t)
    strip.deviation = vsqrt(t) * root_of_one_plus(spread * spread, t)
    cdef vec unit = recip(strip.deviation), to_lo = (near - q.now.lead) * unit
    strip.slab = make_slab(form, q.now.lead * unit, near * unit, to_lo, vabs(width) * unit)
    strip.by_mean = strip.by_spread = strip.by_gap = strip.by_starts[0] = strip.by_starts[1] = total
    for group in range(DEEPEST // 2):
        for i in range(WAYS):
            j = group * WAYS + i
            images[i] = numbered_image(w, &q.problem.frame, j) if j else start
            terms[i] = begin_term(
                form, &strip.slab, strip_offset(&strip, &images[i]), strip_lift(&strip, &images[i]), False
            )
        add_tails(form, &strip.slab, terms, WAYS)
        for i in range(WAYS):
            j = group * WAYS + i
            total += image_sign(j) * terms[i].mass
            size += terms[i].size * (4.0 - strip_lift(&strip, &images[i]))
            if slopes:
                add_strip_slopes(w, &strip, j, &images[i], &terms[i], image_sign(j))
        live &= negate(terms[WAYS - 2].size + terms[WAYS - 1].size < 1e-19 * size)
        if not any_lane(live):
            break
    if slopes:
        slopes[OWN] = strip.by_mean * unit + strip.by_gap + strip.by_starts[0]
        slopes[OTHER] = strip.by_gap + strip.by_starts[1]
        slopes[OWN_DRIFT], slopes[OTHER_DRIFT] = -t * (strip.by_mean * unit + strip.by_gap), -t * strip.by_gap
        slopes[DRIFT_SD] = slopes[DRIFT_SD + 1] = 0.5 * strip.by_spread * spread * (t * unit) * (t * unit)
    cdef vec exponent = -0.5 * (strip.slab.to_peak * strip.slab.to_peak + LOG_TWO_PI)
    cdef Estimate estimate = judged_mass(exponent, total, where(live, INFINITY, size), wanted ^ is_shut, slopes)
    estimate.log = where(is_shut, -INFINITY, estimate.log)
    return estimate


cdef inline Estimate mass_by_images(const Wedge* w, const Query* q, mask wanted, vec* slopes) noexcept nogil:
    """For near bounds, in the windows q.own and q.other. Slopes must begin as 0, and are for whole windows."""
    return mass_on_strip(w, q, wanted, slopes) if w.collinear else mass_in_plane(w, q, wanted, slopes)
