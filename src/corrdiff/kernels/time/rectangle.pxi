# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/quadrature, numerics/orthant, wedge/wedge
# uses wedge/problem, wedge/varied_drift, wedge/far_bounds, wedge/images, exit/collinear, exit/joint, exit/exit
# uses exit/densities
#
# The mass not yet absorbed in a rectangle, which is the CDF.
#
# Regimes: for whole k, the paper's weighted sum of the images' bivariate CDFs, with each weight inside
# the exponent. Where that cancels, and for every other rho, the integral of the marginal density.

cdef extern from *:
    const double MARGINAL_DEPTH "29.0"  # errors this far below the integrand's peak, in logs, do not count

cdef struct Rectangle:  # one lane's integral of the marginal density
    const Wedge* w
    Query query


cdef inline Orthant orthant_beyond(const Wedge* w, vec own, vec other, vec scale) noexcept nogil:
    """For a Gaussian whose mean is at these distances from a vertex."""
    own, other = off_zero(own * scale), off_zero(other * scale)
    return make_orthant(own, other, across(w, other, own) * w.per_c, across(w, own, other) * w.per_c)


cdef inline vec side_density(vec height, vec along, vec lift) noexcept nogil:
    """exp(lift) phi(height) Phi(along): an orthant's derivative by `height`."""
    cdef vec tail = exp_term(lift - 0.5 * (height * height + along * along)) * mills(vabs(along)) * (0.5 / PI)
    return where(along > 0.0, exp_term(lift - 0.5 * height * height) * (1.0 / ROOT_TWO_PI) - tail, tail)


cdef void add_image_slopes(
    const Wedge* w, const Frame* f, vec t, int j, const Image* image, const Orthant* o, vec lift, vec mass,
    mask present, vec* slopes,
) noexcept nogil:
    """An image's place and rates are linear in the start, so their derivatives are those of a unit start's image."""
    cdef vec scale = image_sign(j) * vrsqrt(t), by_own, by_other
    cdef Frame unit
    cdef Image moved
    cdef int axis
    by_own = where(present, scale * side_density(o.h, o.along_h, lift), 0.0)
    by_other = where(present, scale * side_density(o.k, o.along_k, lift), 0.0)
    mass = where(present, image_sign(j) * mass, 0.0)
    slopes[OWN_DRIFT] += mass * image.own_rate - t * by_own
    slopes[OTHER_DRIFT] += mass * image.other_rate - t * by_other
    for axis in range(2):
        unit.own, unit.other = splat(1.0 - axis), splat(<double>axis)
        moved = numbered_image(w, &unit, j) if j else Image(unit.own, unit.other, splat(0.0), splat(0.0))
        slopes[OWN + axis] += by_own * moved.own + by_other * moved.other
        slopes[OWN + axis] += mass * (moved.own_rate * f.own_drift + moved.other_rate * f.other_drift)


cdef Estimate mass_by_images(
    const Wedge* w, const Frame* f, vec t, const Window* own, const Window* other, mask wanted, vec* slopes
) noexcept nogil:
    """Slopes are for whole windows."""
    cdef Estimate estimate
    cdef Image image
    cdef Orthant o
    cdef vec scale = vrsqrt(t), own_edge = f.own_drift * t + own.near, other_edge = f.other_drift * t + other.near
    cdef vec total = splat(0.0), size = total, log_weight = total, value, magnitude, rounding
    cdef mask counts = wanted, counted = wanted, present
    cdef int j, vertex

    estimate.exponent = orthant_beyond(w, f.own - own_edge, f.other - other_edge, scale).peak
    image = Image(f.own, f.other, splat(0.0), splat(0.0))
    for j in range(image_count(w)):
        if j:
            image = numbered_image(w, f, j)
            log_weight = image.own_rate * f.own_drift + image.other_rate * f.other_drift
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
                scale,
            )
            present &= negate(log_weight + o.peak - estimate.exponent < -VANISHING)
            if vertex == 0:
                counts = present
            if any_lane(present):
                value, magnitude = orthant_mass(&o, log_weight - estimate.exponent, True)
                # Each exponent is a difference of large numbers, whose rounding is a term's relative error.
                rounding = vabs(log_weight) - o.peak + vsqrt(-2.0 * o.peak) * scale * (
                    vabs(image.own) + vabs(image.other) + vabs(own_edge) + vabs(other_edge)
                ) * where(o.peak == o.corner, 0.25 / w.c, 0.25)
                total += where(present, (-1.0 if vertex == 1 or vertex == 2 else 1.0) * image_sign(j) * value, 0.0)
                size += where(present, magnitude * (2.0 + rounding), 0.0)
                if slopes:
                    add_image_slopes(w, f, t, j, &image, &o, log_weight - estimate.exponent, value, present, slopes)
        if not any_lane(counts | counted):
            break
        counted = counts
    else:
        if w.k > DEEPEST:
            size = where(counts | counted, INFINITY, size)

    for j in range(FRAME_SLOTS if slopes else 0):
        slopes[j] /= total
    estimate.log, estimate.size = vmin(0.0, estimate.exponent + vlog(total)), size
    estimate.doubtful = wanted & negate(
        (size < MOST_CANCELLATION * vmax(-estimate.log, 1.0) * total) & (total > 1e-6) & (size < 1e12 * total)
    )
    return estimate


cdef vec rectangle_integrand(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    """The slopes are for drifts that do not vary."""
    cdef const Wedge* w = (<const Rectangle*>context).w
    cdef const Query* q = &(<const Rectangle*>context).query
    cdef vec lead = (q.now.lead - nodes.centre) - nodes.offset, result = splat(0.0)
    if not slopes:
        return marginal_at(w, q, nodes.at, lead, nodes.at > 0.0, nodes.top - MARGINAL_DEPTH - nodes.log_at)
    cdef Moment now = seen_from(w, &q.now, nodes.at, lead)
    if w.collinear:  # on the other bound the density is 0, but its derivatives are not
        now.gap = vmax(now.gap, 1e-17 * nodes.at)
        return collinear_marginal(w, &q.problem.frame, &now, nodes.at, nodes.at > 0.0, slopes)
    careful_crossing(w, &q.problem.frame, &now, nodes.at, &q.other, every_lane(), &result, slopes)
    if w.with_rho_slope:
        join_rho_slope(w, &now, slopes)
    return result


cdef Mass rectangle_mass(const Wedge* w, const Query* asked, int i, bint with_slopes) noexcept nogil:
    cdef Rectangle r
    r.w, r.query = w, query_in_lane(asked, i)
    cdef const Query* q = &r.query
    cdef double near = first(q.own.near), width = first(q.own.width), t = first(q.now.t)
    cdef double deviation = libm.hypot(libm.sqrt(t), t * first(q.problem.of[DRIFT_SD]))
    cdef double mean = first(q.now.lead), gap = first(q.now.gap), lo, hi, pull, centre, spread
    cdef double widest = deviation
    if w.collinear:  # the other coordinate's window is a second one on this coordinate
        lo = w.rho * (first(q.other.near) - gap)
        hi = lo + w.rho * first(q.other.width)
        lo, hi = min(lo, hi), max(lo, hi)
        width = min(width, first(q.other.width), hi - near, (near - lo) + width)
        near = max(near, lo)
    else:
        pull = first(q.other.near) - (gap + w.rho * mean)
        if pull > 0.0:
            mean, deviation = mean + w.rho * pull, deviation * w.c
    centre, spread = guess_peak(w, &q.problem.frame, t, mean, deviation)
    cdef double rise = normal_rise(mean, widest, max(centre, near))
    cdef Integral integral
    begin_integral(&integral, near, width, centre, spread, SLOPES if with_slopes else 0, rise)
    if near < 0.01 * centre and not (with_slopes or w.collinear):  # the sums cancel near the bound
        measure_peak(&integral, rectangle_integrand, &r)
    return complete_integral(&integral, rectangle_integrand, &r)


cdef vec mass_in(const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity, for 0 < t < inf and windows that are not empty."""
    cdef Query q = asked[0]
    cdef Estimate estimate
    cdef mask plain = wanted & negate(drifts_vary(&q.problem))
    cdef int i
    bring_bounds_near(w, &q, False)
    estimate.log, estimate.doubtful = splat(0.0), wanted
    if w.k and not w.collinear and any_lane(plain):
        estimate = mass_by_images(w, &q.problem.frame, q.now.t, &q.own, &q.other, plain, NULL)
        estimate.doubtful |= wanted ^ plain
    for i in range(LANES):
        if in_lane(estimate.doubtful, i):
            set_lane(&estimate.log, i, min(rectangle_mass(w, &q, i, False).log, 0.0))
    return estimate.log
