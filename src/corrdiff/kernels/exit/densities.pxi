# uses numerics/estimate, numerics/slopes, wedge/wedge, wedge/problem, wedge/varied_drift, wedge/far_bounds
# uses wedge/density, exit/collinear, exit/joint, exit/exit
#
# The exact densities of a Query from one start, in layers: far bounds, the drifts' rescaling, and the plain process.


cdef vec exact_exits(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes, mask* redo) noexcept nogil:
    cdef Query nearer
    cdef Rescaled r
    cdef Estimate estimate
    cdef vec dilution = splat(0.0)
    if any_lane(may_be_far(q.problem.frame.other, q.now.t)):
        nearer = q[0]
        bring_bounds_near(w, &nearer, True)
        q = &nearer
    cdef const Frame* f = &q.problem.frame
    cdef const Moment* now = &q.now
    cdef const Window* window = &q.other
    cdef bint is_varied = any_lane(drifts_vary(&q.problem))
    wanted &= f.own < INFINITY
    if w.collinear:
        wanted &= can_exit(w, f, now.gap, window)
    if slopes:
        clear_slopes(slopes)
    if not any_lane(wanted):
        return splat(-INFINITY)
    if is_varied:
        r = rescale(w, &q.problem, now, window)
        f, now, window, dilution = &r.frame, &r.now, &r.window, log_dilution(&r, 1)
    estimate = quick_exit(w, f, now, window, wanted, slopes)
    if redo:
        redo[0] |= estimate.doubtful
    elif any_lane(estimate.doubtful):
        repaired(w, f, now, splat(0.0), window, &estimate, floor - dilution, slopes)
    if slopes:
        if is_varied:
            restore_slopes(w, &q.problem, q.now.lead, &r, slopes)
        elif w.with_rho_slope:
            join_rho_slope(w, now, slopes)
        set_scale_and_time_slopes(q.problem.of, FIXED_START_SLOTS, now.t, &q.other, slopes)
    return where(wanted, estimate.log + dilution, -INFINITY)


cdef vec marginal_at(
    const Wedge* w, const Query* q, vec height, vec lead, mask wanted, vec floor
) noexcept nogil:
    """For near bounds and one start. `lead` is q.now.lead - height, to full precision."""
    cdef Moment now = seen_from(w, &q.now, height, lead)
    cdef Rescaled r = rescale(w, &q.problem, &now, &q.other)
    cdef vec dilution = log_dilution(&r, 0)
    height *= r.by.per_scale
    cdef Estimate estimate = quick_marginal(w, &r.frame, &r.now, height, &r.window, wanted, floor - dilution)
    return repaired(w, &r.frame, &r.now, height, &r.window, &estimate, floor - dilution, NULL) + dilution


cdef vec marginal_density(const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity: the density of the own coordinate at the point asked.own."""
    cdef Query q = asked[0]
    bring_bounds_near(w, &q, False)
    return marginal_at(w, &q, q.own.near, q.now.lead - q.own.near, wanted, floor)


cdef vec joint_density(const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity: the density of an exit with the loser at the point q.other."""
    cdef Query q = asked[0]
    bring_bounds_near(w, &q, True)
    cdef Rescaled r = rescale(w, &q.problem, &q.now, &q.other)
    wanted &= q.problem.frame.own < INFINITY
    return log_dilution(&r, 2) + log_joint(
        w, &r.frame, q.now.t, splat(0.0), r.now.lead, r.window.near, r.window.near - r.now.gap, wanted, NULL
    )


cdef vec plane_density(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity: the density at the point (q.own, q.other)."""
    cdef Scaling by = scaling_at(w, &q.problem, q.now.t)
    cdef Point p = Point(q.own.near, q.other.near, q.now.t, q.own.to_near, q.other.to_near, splat(1.0), &by)
    cdef vec log = quick_log_density(w, &q.problem.frame, &p) if w.k else splat(NAN)
    wanted &= is_nan(log)
    return where(wanted, careful_density(w, &q.problem.frame, &p, True), log) if any_lane(wanted) else log
