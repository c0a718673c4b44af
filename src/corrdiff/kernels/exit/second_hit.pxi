# uses simd/vector_maths, numerics/estimate, wedge/wedge, wedge/problem, wedge/varied_drift, exit/slab
# uses exit/exit_diffraction, exit/loser_sum, exit/exit, exit/reported
#
# The density of the own coordinate's hit at a time by which the other has hit already, each running on.
#
# It is the lone coordinate's density less the exit density. Where those are nearly equal, the first term of the sum in
# loser_sum.pxi holds all of the lone density, so the two cancel on paper. What is left is the start's tail past the
# corner, the other images and the diffraction. They are scaled by the largest of them, as all may underflow.


cdef inline vec leading_offset(const Wedge* w, const Sweep* sweep) noexcept nogil:
    """Of the image in the other bound, if it can be seen from the own one, and else of the first diffraction node."""
    cdef vec radius = vsqrt(sweep.x * sweep.x + sweep.y * sweep.y), image = of_start(sweep, w.turns[1].offset)
    cdef vec behind = where(sweep.x < 0.0, sweep.y * sweep.y / (radius + vabs(sweep.x)), radius + sweep.x)
    return image if w.k else where(of_start(sweep, w.turns[1].height) < 0.0, image, -behind)


cdef Estimate second_hit_by_images(const Wedge* w, const Frame* f, const Moment* now, mask wanted) noexcept nogil:
    cdef Form form = form_of(False, True, True, False)
    cdef Window whole = whole_window()
    cdef Sweep sweep
    cdef Corner corner
    cdef Term term
    cdef vec past, fade = splat(1.0), body, offset
    cdef mask live = wanted
    cdef int j
    begin_sweep(w, form, f, now, splat(0.0), &whole, &sweep)
    cdef vec origin = leading_offset(w, &sweep), mean = sweep.mean + origin
    cdef Slab s = make_slab(form, mean, splat(0.0), -mean, splat(INFINITY))
    cdef LoserSum* total = &sweep.total
    if not w.k:
        corner = plan_diffraction(w, &s, sweep.x, sweep.y, sweep.other, origin)
        past = angle_past_pi(w, &corner, 0)
        fade = fade_at(&corner, past)

    # The start's term less the lone density.
    total.value = -sweep.y * s.edge_lo * mills(vmin(vabs(sweep.mean), 1e160)) * fade
    if not w.k and any_lane(past > -corner.cut):
        body = exp_term(corner.sharpness * past - origin * (mean - 0.5 * origin) + 0.5 * s.to_peak * s.to_peak)
        total.value -= where(past > -corner.cut, ROOT_TWO_PI * sweep.y * fade * body, 0.0)
    total.size = -total.value

    for j in range(1, min(w.k, <int>DEEPEST) if w.k else DEEPEST):
        if not w.k:
            fade = where(live, fade_at(&corner, angle_past_pi(w, &corner, j)), 0.0)
            if not any_lane(fade > 0.0):
                live = add_exit_diffraction(w, form, &s, &corner, live, total)
                break
        offset = where(fade > 0.0, of_start(&sweep, w.turns[j].offset) - origin, 0.0)
        term = begin_term(form_of(False, True, False, False), &s, offset, splat(0.0), False)  # it may pass the largest
        add_tails(form, &s, &term, 1)
        add_image(form, &sweep, &s, &w.turns[j], &term, fade, False, total)
        live &= later_images_count(w, form, &sweep, term.size, total)
        if j + 1 == w.k or not any_lane(live):
            live = no_lanes()
            break

    cdef Estimate estimate
    cdef vec unit = sum_unit(form, &sweep)
    estimate.exponent = where(mean > 0.0, origin * (sweep.mean + 0.5 * origin), -0.5 * sweep.mean * sweep.mean)
    estimate.exponent -= 0.5 * sweep.miss * sweep.miss
    estimate.log = estimate.exponent + vlog(-total.value * unit)
    estimate.size = where(live, INFINITY, total.size * unit)
    body = -0.25 * MOST_CANCELLATION * clamp(vabs(estimate.log), 1.0, 100.0) * total.value
    estimate.doubtful = wanted & (live | negate((total.size < body) & (sweep.mean > 0.0)))
    return estimate


cdef vec second_hit(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity, for rho strictly between -1 and 1. It is NaN where neither way is accurate."""
    cdef Rescaled r = rescale(w, &q.problem, &q.now, &q.other)
    cdef vec dilution = log_dilution(&r, 1), t = q.now.t, result = splat(NAN), share
    cdef vec lone = vlog(r.frame.own) - 1.5 * vlog(t) - 0.5 * (r.now.lead * r.now.lead / t + LOG_TWO_PI) + dilution
    cdef mask pending = wanted & (lone > floor), tried = pending & (r.now.gap > 0.0)
    cdef Estimate estimate
    if any_lane(tried):
        estimate = second_hit_by_images(w, &r.frame, &r.now, tried)
        estimate.doubtful &= negate(estimate.exponent + dilution + vlog(8.0 * ULP * estimate.size) < floor)
        result, pending = estimate.log + dilution, pending ^ (tried ^ estimate.doubtful)
    if any_lane(pending):
        share = -vexpm1(exit_quantity(w, q, pending, lone - NEGLIGIBLE, NULL) - lone)
        share = where((share > 0.01) | (lone - 0.8 * NEGLIGIBLE < floor), lone + vlog(share), NAN)
        result = where(pending, share, result)
    return where(wanted & (lone > floor), result, -INFINITY)
