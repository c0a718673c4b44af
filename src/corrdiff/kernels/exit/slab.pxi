# uses simd/vector_maths, exit/blurred_terms
#
# A Gaussian's mass in a window along one bound: the term that every image and every diffraction node
# adds to the sum of loser_sum.pxi, and the sum's running totals.
#
# In whitened units the window is a slab lo < v < hi, and an image's density along it is the start's,
# exp(-(v - mean)^2 / 2), times exp(offset v). With M the Mills ratio, its mass is
#
#     (all of it, if its own mean, mean + offset, is inside)  +-  edge_lo M(|lo - mean - offset|)  -+  the same at hi
#
# where edge_lo is its density at lo. Masses are scaled by the free density at the window's nearest point, so that
# none exceeds sqrt(2 pi).

# The sum is compiled once for each common case, with these as constants, so that each copy has only what it needs.
cdef struct Form:
    bint whole_nu  # there are images and no diffraction
    bint on_bound  # the own coordinate is on its bound, for the exit density, and not above it, for the marginal
    bint with_slopes, with_rho_slope
    bint from_corner  # the slab is the whole bound, from the corner on
    bint bounded  # the slab has a far end, in some lane
    bint blurred  # it is from the corner, and has a blur

cdef struct Slab:  # the window along the bound, in whitened units
    vec mean  # of the free process
    vec lo, hi
    vec to_lo, to_hi, to_peak  # from the mean to each end, and to the window's nearest point
    vec log_lo, log_hi  # the free density at each end over that at the nearest point
    vec edge_lo  # exp(log_lo)
    SlabBlur* blur  # NULL unless the form is blurred

cdef struct Term:  # one image's part
    vec offset  # of its mean from the start's
    vec edge_lo, edge_hi  # its density at the two ends
    vec mass, size  # size is the sum of the magnitudes that went into the mass
    vec pull  # the mass's derivative by the offset, free of cancellation; for the diffraction's slopes alone
    BlurredTerm blurred

cdef struct LoserSum:
    vec value, size  # size is the sum of the terms' magnitudes
    vec by_x, by_y, by_mean, by_lo, by_hi
    vec by_angle, by_radius, by_behind  # the further derivatives that come by way of the Corner
    vec by_beta  # with the whitened start fixed
    vec by_rho, by_log_spread  # as in numerics/slopes.pxi


cdef inline Form form_of(bint whole_nu, bint on_bound, bint has_no_limits, bint with_slopes) noexcept nogil:
    cdef Form form
    form.whole_nu, form.on_bound, form.with_slopes = whole_nu, on_bound, with_slopes
    form.from_corner, form.bounded, form.with_rho_slope, form.blurred = has_no_limits and on_bound, False, False, False
    return form


cdef inline Slab make_slab(Form form, vec mean, vec lo, vec to_lo, vec width) noexcept nogil:
    cdef Slab s
    cdef mask ends
    s.mean, s.lo, s.to_lo = mean, lo, to_lo + 0.0  # never -0, so that its sign bit tells the side
    s.to_peak, s.blur = vmax(0.0, to_lo), NULL
    cdef vec inward = s.to_peak - to_lo
    s.hi = s.to_hi = splat(INFINITY)
    s.log_hi = splat(-INFINITY)
    if form.bounded:
        ends = width < INFINITY  # other lanes may have no end, and no density there
        s.hi, s.to_hi = where(ends, lo + width, 0.0), where(ends, to_lo + width, INFINITY)
        s.to_peak, inward = vmin(s.to_peak, s.to_hi), vmin(inward, width)
        s.log_hi = where(ends, 0.5 * vmax(vmin(0.0, -s.to_hi), -width) * (s.to_peak + s.to_hi), -INFINITY)
    s.log_lo = 0.5 * inward * (s.to_peak + to_lo)
    s.edge_lo = exp_of_negative(s.log_lo)
    return s


cdef inline Term begin_term(Form form, const Slab* s, vec offset, vec lift, bint is_start) noexcept nogil:
    """For an image whose weight is exp(lift). Its mass is all of it if its mean is in the slab, and else none."""
    cdef Term term
    cdef mask inside = s.to_lo - offset < 0.0
    cdef vec body
    term.offset = offset
    term.edge_hi = term.mass = term.pull = splat(0.0)
    if form.blurred:
        return term
    term.edge_lo = s.edge_lo if form.from_corner or is_start else exp_term(offset * s.lo + s.log_lo + lift)
    if form.bounded:
        inside &= s.to_hi - offset >= 0.0
        term.edge_hi = exp_term(offset * s.hi + s.log_hi + lift)
    if is_start:
        term.mass = where(inside, ROOT_TWO_PI, 0.0)
    elif any_lane(inside) if form.bounded else any_at_most(s.to_lo, offset):
        if form.from_corner:  # a mean inside the slab is its own nearest point
            body = offset * (s.mean + 0.5 * offset)
        else:
            body = offset * (s.mean + s.to_peak) + 0.5 * (offset - s.to_peak) * (offset - s.to_peak) + lift
        term.mass = where(inside, ROOT_TWO_PI * exp_of_negative(body), 0.0)
    return term


cdef inline void begin_terms(Form form, const Slab* s, Term* terms) noexcept nogil:
    """From their offsets. Written out, as the compiler would not unroll a loop of this length."""
    terms[0] = begin_term(form, s, terms[0].offset, splat(0.0), False)
    terms[1] = begin_term(form, s, terms[1].offset, splat(0.0), False)
    terms[2] = begin_term(form, s, terms[2].offset, splat(0.0), False)
    terms[3] = begin_term(form, s, terms[3].offset, splat(0.0), False)


cdef inline vec tail_pull(vec end, vec to_end, vec ratio) noexcept nogil:
    """A tail's first moment over the density at its end. Far out, 1 - x M(x) is M^2 - M^4 to within 1e-10."""
    cdef vec x = vabs(to_end), square = ratio * ratio
    return flip_sign(end, to_end) * ratio + where(x < 500.0, 1.0 - x * ratio, square - square * square)


cdef inline void set_blurred_mass(Form form, const Slab* s, Term* term) noexcept nogil:
    """A blur is a mixture of windows, so the densities at their ends add up to one edge."""
    term.blurred = blurred_term(s.blur, s.mean, term.offset, form.with_slopes)
    term.mass, term.size = term.blurred.mass, term.blurred.size
    if form.with_slopes:
        term.edge_lo = s.blur.at_bound + s.blur.tilt * (term.blurred.flows[0] - term.blurred.flows[1])
        term.pull = (s.mean + term.offset) * term.mass + term.edge_lo


cdef inline void add_tails(Form form, const Slab* s, Term* terms, int ways) noexcept nogil:
    """Finish the masses with the tails beyond the slab's ends.

    It comes after `begin_term`, so that the exponentials there overlap with its polynomials.
    """
    cdef vec tails[WAYS]
    cdef int i
    if form.blurred:
        for i in range(ways):
            set_blurred_mass(form, s, &terms[i])
        return
    for i in range(ways):
        tails[i] = capped_size(s.to_lo - terms[i].offset, 1e200)
    interleaved_mills(tails, ways)
    for i in range(ways):
        if form.with_slopes and not form.whole_nu:
            terms[i].pull = terms[i].mass * (s.mean + terms[i].offset)
            terms[i].pull += terms[i].edge_lo * tail_pull(s.lo, s.to_lo - terms[i].offset, tails[i])
        terms[i].size = terms[i].mass + terms[i].edge_lo * tails[i]
        terms[i].mass += flip_sign(terms[i].edge_lo, s.to_lo - terms[i].offset) * tails[i]
    if form.bounded:
        for i in range(ways):
            tails[i] = capped_size(s.to_hi - terms[i].offset, 1e200)
        interleaved_mills(tails, ways)
        for i in range(ways):
            if form.with_slopes and not form.whole_nu:
                terms[i].pull -= terms[i].edge_hi * tail_pull(s.hi, s.to_hi - terms[i].offset, tails[i])
            terms[i].size += terms[i].edge_hi * tails[i]
            terms[i].mass -= flip_sign(terms[i].edge_hi, s.to_hi - terms[i].offset) * tails[i]


cdef inline vec add_term_slopes(LoserSum* total, const Slab* s, const Term* term, vec weight) noexcept nogil:
    """Add the derivatives by the mean and the window's ends. Returns the one by the offset."""
    cdef vec by_mean = weight * (term.offset * term.mass + term.edge_lo - term.edge_hi)
    cdef int j
    for j in range(2 if s.blur else 0):
        s.blur.flows[j] += weight * term.blurred.flows[j]
        s.blur.moments[j] += weight * term.blurred.moments[j]
    if s.blur:
        s.blur.by_spread += weight * term.blurred.by_spread
    total.by_mean += by_mean
    total.by_lo -= weight * term.edge_lo
    total.by_hi += weight * term.edge_hi
    return by_mean + weight * s.mean * term.mass


cdef inline vec spread_slope(const Slab* s, const Term* term, vec by_mean) noexcept nogil:
    """A mass's derivative by the log of the Gaussian's deviation, which is its second one by the mean."""
    cdef const vec* moments = &term.blurred.moments[0]
    if s.blur:
        return term.offset * by_mean + s.to_lo * s.blur.at_bound + s.blur.tilt * (moments[0] - moments[1])
    return term.offset * by_mean + s.to_lo * term.edge_lo - where(term.edge_hi > 0.0, s.to_hi * term.edge_hi, 0.0)
