# uses numerics/estimate, numerics/slopes, numerics/quadrature, wedge/wedge, wedge/problem, wedge/varied_drift
# uses wedge/far_bounds, exit/image_masses, exit/collinear, exit/joint, exit/exit, exit/densities
#
# The mass not yet absorbed in a rectangle, which is the CDF.
#
# Regimes: for whole k and at rho = -1, the images' masses (exit/image_masses.pxi). Where those cancel, and for every
# other rho, the integral of the marginal density.

cdef extern from *:
    const double MARGINAL_DEPTH "29.0"  # errors this far below the integrand's peak, in logs, do not count

cdef struct Rectangle:  # one lane's integral of the marginal density
    const Wedge* w
    Query query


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
    if w.c < 0.5 and not w.collinear:  # the other bound makes a sharp edge, which the rule's estimate may partly miss
        integral.tolerance *= 0.1
    if near < 0.01 * centre and not (with_slopes or w.collinear):  # the sums cancel near the bound
        measure_peak(&integral, rectangle_integrand, &r)
    return complete_integral(&integral, rectangle_integrand, &r)


cdef vec mass_in(const Wedge* w, const Query* asked, mask wanted, vec floor, vec* slopes) noexcept nogil:
    """A Quantity, for 0 < t < inf and windows that are not empty."""
    cdef Query q = asked[0]
    cdef Estimate estimate
    cdef int i
    bring_bounds_near(w, &q, False)
    estimate.log, estimate.doubtful = splat(0.0), wanted
    if w.k > 1:
        estimate = mass_by_images(w, &q, wanted, NULL)
    for i in range(LANES):
        if in_lane(estimate.doubtful, i):
            set_lane(&estimate.log, i, min(rectangle_mass(w, &q, i, False).log, 0.0))
    return estimate.log
