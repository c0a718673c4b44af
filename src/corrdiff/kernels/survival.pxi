# The mass not yet absorbed, in the whole domain (survival) or in a rectangle of it (the CDF).
#
# Regimes: for whole k, the paper's weighted sum of the images' bivariate CDFs, with each weight inside
# the exponent. Where that cancels, and for every other rho, survival is an integral of the exit density
# and the CDF one of the marginal density.

cdef struct Rectangle:  # one lane's integral of the marginal density
    const Wedge* w
    Frame frame
    Window window
    Moment now


cdef inline Orthant orthant_beyond(const Wedge* w, vec own, vec other, vec scale) noexcept nogil:
    """For a Gaussian whose mean is at these distances from a vertex."""
    own, other = off_zero(own * scale), off_zero(other * scale)
    return make_orthant(own, other, across(w, other, own) * w.per_c, across(w, own, other) * w.per_c)


cdef Estimate mass_by_images(
    const Wedge* w, const Frame* f, vec t, const Window* own, const Window* other, mask wanted
) noexcept nogil:
    cdef Estimate estimate
    cdef Image image
    cdef Orthant o
    cdef vec scale = rsqrt(t), own_edge = f.own_drift * t + own.near, other_edge = f.other_drift * t + other.near
    cdef vec total = splat(0.0), size = total, log_weight = total, value, magnitude, rounding
    cdef mask counts = wanted, counted = wanted, present
    cdef int j, vertex

    estimate.exponent = orthant_beyond(w, f.own - own_edge, f.other - other_edge, scale).peak
    image.own, image.other = f.own, f.other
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
            present &= negate(log_weight + o.peak - estimate.exponent < -48.0)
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
        if not any_lane(counts | counted):
            break
        counted = counts
    else:
        if w.k > DEEPEST:
            size = where(counts | counted, INFINITY, size)

    estimate.log = vmin(0.0, estimate.exponent + vlog(total))
    estimate.doubtful = wanted & negate(
        (size < MOST_CANCELLATION * vmax(-estimate.log, 1.0) * total) & (total > 1e-6) & (size < 1e12 * total)
    )
    return estimate


cdef Mass exits_on_side(const Passage* start, double side, bint with_slopes) noexcept nogil:
    """The chance of a response after the weight's time (side 1) or before it (side -1), by either winner."""
    cdef Passage p = start[0]
    cdef Mass total = plain_mass(-INFINITY), part
    cdef Weighting kind = p.weight.kind
    cdef double reach = 0.0 if kind == PLAIN else p.weight.scale if kind == RAMP else 9.0 * p.weight.scale
    cdef double begins = max(p.weight.at - reach, 0.0)
    cdef double ends = max(p.weight.at + reach if kind == PROBIT else p.weight.at, 0.0)
    cdef int _winner
    p.weight.side = side
    for _winner in range(2):
        p.weight.kind = kind
        part = passage_mass(p, begins, ends - begins, with_slopes)
        p.weight.kind = PROBIT if kind == PROBIT else PLAIN
        if side < 0.0 or kind == PROBIT:
            add_mass(&part, passage_mass(p, 0.0, begins, with_slopes))
        if side > 0.0 or kind == PROBIT:
            add_mass(&part, passage_mass(p, ends, INFINITY, with_slopes))
        add_mass(&total, part)
        swap_slopes(&total)
        p.frame = swapped(&p.frame, every_lane())
    return total


cdef void add_never_exits(const Passage* p, bint with_slopes, Mass* total) noexcept nogil:
    cdef double own = -first(p.frame.own_drift), other = -first(p.frame.other_drift), reduced
    cdef int slower = OWN_DRIFT if own <= other else OTHER_DRIFT
    cdef BridgeSlopes by
    cdef Mass never
    if min(own, other) < 0.0 or max(own, other) == 0.0:
        return
    reduced = first(log_bridge(p.w, &p.frame, splat(own), splat(other), splat(1.0), every_lane(), &by))
    if min(own, other) == 0.0:  # a kink, of which the exits' derivative holds the other half
        total.slopes[slower] -= 0.5 * libm.exp(reduced - total.log)
        return
    never = plain_mass(reduced + libm.log(min(own, other)))
    never.slopes[OWN], never.slopes[OTHER] = first(by.own), first(by.other)
    never.slopes[slower] = -first(by.log_smaller) / min(own, other)
    never.slopes[OWN_DRIFT + OTHER_DRIFT - slower] = -first(by.larger)
    add_mass(total, never)


cdef Mass unanswered(const Passage* p, bint with_slopes) noexcept nogil:
    """The chance of no response by the weight's time: 1 less the earlier exits while those are few."""
    cdef vec latest = splat(p.weight.at + (9.0 * p.weight.scale if p.weight.kind == PROBIT else 0.0))
    cdef bint early = first(
        vexp(log_lone_hit(p.frame.own, p.frame.own_drift, latest))
        + vexp(log_lone_hit(p.frame.other, p.frame.other_drift, latest))
    ) < 0.75
    cdef Mass result, before
    cdef Passage other = p[0]
    cdef double flow
    cdef int j
    if not early:
        result = exits_on_side(p, 1.0, with_slopes)
        add_never_exits(p, with_slopes, &result)
        result.log = min(result.log, 0.0)
    # Near zero drift the tail's derivatives come from very late times, so prefer the earlier exits' too.
    if early or (with_slopes and result.log > -7.0 and p.weight.at < INFINITY):
        before = exits_on_side(p, -1.0, with_slopes)
        if early:
            result.log = libm.log1p(-libm.exp(before.log))
        for j in range(SLOPES):
            result.slopes[j] = -before.slopes[j] * libm.exp(before.log - result.log)
    if with_slopes and p.weight.kind == PLAIN and result.log > -INFINITY:
        other.frame = swapped(&p.frame, every_lane())
        flow = log_sum(log_density_at(p, p.weight.at), log_density_at(&other, p.weight.at))
        result.slopes[TIME] = -libm.exp(min(flow - result.log, 700.0))
    return result


cdef vec log_survival(const Wedge* w, const Frame* f, vec t, mask wanted) noexcept nogil:
    cdef Window whole = whole_window()
    cdef mask running = wanted & (t > 0.0) & (t < INFINITY), doubtful = running
    cdef vec result = where(is_nan(t), t, 0.0)
    cdef Estimate estimate
    cdef Passage p
    cdef int i
    if any_lane(t == INFINITY):
        result = where(t == INFINITY, log_never_exits(w, f), result)
    if w.k and not w.collinear and any_lane(running):
        estimate = mass_by_images(w, f, where(running, t, 1.0), &whole, &whole, running)
        result, doubtful = where(running, estimate.log, result), estimate.doubtful
    for i in range(LANES if any_lane(doubtful) else 0):
        if in_lane(doubtful, i):
            p = make_passage(w, f, &whole, i)
            p.weight.at = lane(t, i)
            set_lane(&result, i, unanswered(&p, False).log)
    return result


cdef vec rectangle_integrand(const void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    cdef const Rectangle* r = <const Rectangle*>context
    cdef Moment now = seen_from(r.w, &r.now, nodes.at, (r.now.lead - nodes.centre) - nodes.offset)
    cdef Estimate estimate = quick_marginal(r.w, &r.frame, &now, nodes.at, &r.window, nodes.at > 0.0)
    cdef vec floor = nodes.top - NEGLIGIBLE - log_of_normal(nodes.at)
    return repaired(r.w, &r.frame, &now, nodes.at, &r.window, &estimate, floor, NULL)


cdef double log_rectangle(
    const Wedge* w, const Frame* f, vec t, const Window* own, const Window* other, int i
) noexcept nogil:
    cdef Rectangle r
    r.w, r.frame, r.window = w, frame_in_lane(f, i), window_in_lane(other, i)
    r.now = moment_at(w, &r.frame, repeat_lane(t, i))
    cdef double near = lane(own.near, i), width = lane(own.width, i), deviation = libm.sqrt(lane(t, i))
    cdef double mean = first(r.now.lead), gap = first(r.now.gap), lo, hi, pull, centre, spread
    if w.collinear:  # the other coordinate's window is a second one on this coordinate
        lo = w.rho * (first(r.window.near) - gap)
        hi = lo + w.rho * first(r.window.width)
        lo, hi = min(lo, hi), max(lo, hi)
        width = min(width, first(r.window.width), hi - near, (near - lo) + width)
        near = max(near, lo)
    else:
        pull = first(r.window.near) - (gap + w.rho * mean)
        if pull > 0.0:
            mean, deviation = mean + w.rho * pull, deviation * w.c
    centre, spread = guess_peak(w, &r.frame, lane(t, i), mean, deviation)
    return min(integrate(rectangle_integrand, &r, near, width, centre, spread, False).log, 0.0)


cdef vec log_mass_in(
    const Wedge* w, const Frame* f, vec t, const Window* own, const Window* other, mask wanted
) noexcept nogil:
    """For 0 < t < inf, and windows that are not empty."""
    cdef Estimate estimate
    cdef int i
    estimate.log, estimate.doubtful = splat(0.0), wanted
    if w.k and not w.collinear and any_lane(wanted):
        estimate = mass_by_images(w, f, where(wanted, t, 1.0), own, other, wanted)
    for i in range(LANES):
        if in_lane(estimate.doubtful, i):
            set_lane(&estimate.log, i, log_rectangle(w, f, t, own, other, i))
    return estimate.log
