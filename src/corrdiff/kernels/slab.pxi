# A Gaussian's mass in a window along one bound: the term that every image adds to loser_sum.pxi.
#
# Masses are scaled by the free density at the window's nearest point, so that none exceeds sqrt(2 pi).

cdef struct Slab:  # the window along the bound, in whitened units
    vec mean  # of the free process
    vec lo, hi
    vec to_lo, to_hi, to_peak  # from the mean to each end, and to the window's nearest point
    vec log_lo, log_hi  # the free density at each end over that at the nearest point
    vec edge_lo  # exp(log_lo)
    bint from_corner, bounded

cdef struct Term:  # an image's mass in the slab, and its density at the two ends
    vec mass, size, edge_lo, edge_hi

cdef struct LoserSum:
    vec value, size  # size is the sum of the terms' magnitudes
    vec by_x, by_y, by_mean, by_lo, by_hi
    vec by_angle, by_radius  # the further derivatives that come in polar form


cdef inline Slab make_slab(vec mean, vec lo, vec to_lo, vec width, bint from_corner, bint bounded) noexcept nogil:
    cdef Slab s
    s.mean, s.lo, s.to_lo, s.from_corner, s.bounded = mean, lo, to_lo, from_corner, bounded
    s.to_peak = vmax(0.0, to_lo)
    cdef vec inward = s.to_peak - to_lo
    s.hi = s.to_hi = splat(INFINITY)
    s.log_hi = splat(-INFINITY)
    if bounded:
        width = vmin(width, 1e100)
        s.hi, s.to_hi = lo + width, to_lo + width
        s.to_peak, inward = vmin(s.to_peak, s.to_hi), vmin(inward, width)
        s.log_hi = 0.5 * vmax(vmin(0.0, -s.to_hi), -width) * (s.to_peak + s.to_hi)
    s.log_lo = 0.5 * inward * (s.to_peak + to_lo)
    s.edge_lo = exp_of_negative(s.log_lo)
    return s


cdef inline Term slab_term(const Slab* s, vec shift, vec lift, bint is_start, bint often_inside) noexcept nogil:
    """For the image whose mean is moved by `shift` and whose weight is exp(lift)."""
    cdef Term term
    cdef vec to_lo = s.to_lo - shift, to_hi = s.to_hi - shift, tail, body
    cdef mask inside = to_lo < 0.0
    term.edge_lo = s.edge_lo if s.from_corner or is_start else exp_term(shift * s.lo + s.log_lo + lift)
    term.size = term.edge_lo * mills(vabs(to_lo))
    term.mass, term.edge_hi = where(inside, -term.size, term.size), splat(0.0)
    if s.bounded:
        inside &= to_hi >= 0.0
        term.edge_hi = exp_term(shift * s.hi + s.log_hi + lift)
        tail = term.edge_hi * mills(vabs(to_hi))
        term.mass += where(to_hi < 0.0, tail, -tail)
        term.size += tail
    if often_inside or is_start or any_lane(inside):
        body = shift - s.to_peak
        if s.bounded or not s.from_corner:
            body = shift * (s.mean + s.to_peak) + 0.5 * body * body + lift
        else:  # a mean inside the slab is its own nearest point
            body = shift * (s.mean + 0.5 * shift)
        body = where(inside, ROOT_TWO_PI * (splat(1.0) if is_start else exp_of_negative(body)), 0.0)
        term.mass += body
        term.size += body
    return term


cdef inline vec add_term_slopes(LoserSum* total, const Slab* s, const Term* term, vec weight, vec shift) noexcept nogil:
    """Add the derivatives by the mean and the window's ends. Returns the one by the shift."""
    cdef vec by_mean = weight * (shift * term.mass + term.edge_lo - term.edge_hi)
    total.by_mean += by_mean
    total.by_lo -= weight * term.edge_lo
    total.by_hi += weight * term.edge_hi
    return by_mean + weight * s.mean * term.mass
