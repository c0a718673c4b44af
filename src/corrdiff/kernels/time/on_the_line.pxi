# uses simd/vector_maths, numerics/slopes, numerics/quadrature, wedge/problem, chain/readout
# uses exit/blur, exit/varied_start, exit/reported, time/adaptive, time/peaks, time/edges
#
# The integral over time at rho = -1 and +1, which goes from one edge or kink to the next.

cdef extern from *:
    const double GENTLE_TURN "4.0"  # spreads, by which a blur's limit may move from one glance to the next

cdef enum:
    GLANCES = 8  # a multiple of LANES


cdef inline (double, double) inside_kinks(double begins, double until) noexcept nogil:
    """The beginning and the width of a range that just keeps off them."""
    cdef double inset = KINK_INSET * min(until - begins, begins) + 30.0 * ULP * begins, width = until - begins - inset
    width -= KINK_INSET * width + 30.0 * ULP * until if until < INFINITY else 0.0
    return begins + inset, width


cdef void add_turn_slopes(const TimeIntegral* p, const Edge* edge, Mass* mass) noexcept nogil:
    """If the weight jumps there."""
    cdef Query q = query_at(p, splat(edge.t))
    cdef Blur blur = q.readout.blur_at(p.w, &q)
    cdef Nodes node = single_node(max(edge.t - p.origin, 1e-300))
    cdef Instants at = instants_of(p, &node)
    cdef vec slopes[SLOPES]
    if first(turn_reach(&blur, &q.problem)) > 0.0:
        return
    q.at_limit = -1 if edge.end == NEAR else 1
    cdef vec log = any_exit_density(p.w, &q, every_lane(), splat(-INFINITY), slopes)
    cdef double speed = first(slopes[T0])
    slopes[T0] = splat(0.0)
    add_jump(first_mass(log + p.weight.log(&p.weight, &at) if p.weight.log else log, slopes), speed, mass)


cdef bint turns_gently(const TimeIntegral* p, double lo, double width) noexcept nogil:
    """Whether a few times show all that the blur does, as they would to any rule."""
    cdef double[GLANCES] spreads, lows, highs
    cdef double change
    cdef vec share
    cdef Query q
    cdef Blur blur
    cdef int i
    if p.query.readout.is_lively or not width < INFINITY:
        return False
    for i in range(GLANCES // LANES):
        share = (lane_numbers() + <double>(i * LANES + 0.01)) * (1.0 / (GLANCES - 0.98))
        q = query_at(p, lo + width * share * share)
        blur = q.readout.blur_at(p.w, &q)
        store(&spreads[i * LANES], blur.spread)
        store(&lows[i * LANES], clamp(blur.lo, -1e300, 1e300))
        store(&highs[i * LANES], clamp(blur.hi, -1e300, 1e300))
    for i in range(1, GLANCES):
        change = max(libm.fabs(lows[i] - lows[i - 1]), libm.fabs(highs[i] - highs[i - 1]))
        if not change < GENTLE_TURN * min(spreads[i], spreads[i - 1]):
            return False
    return True


cdef Mass mass_across_turns(TimeIntegral* p, double lo, double width, bint with_slopes) noexcept nogil:
    """Under a blur, each turn gets a piece of its own, however sharp it is."""
    cdef bint may_turn = p.query.readout.blur_at != NULL and not turns_gently(p, lo, width)
    cdef Edge* edges = <Edge*>resize_or_stop(NULL, 4 * SCANNED * sizeof(Edge)) if may_turn else NULL
    cdef Mass total = plain_mass(-INFINITY)
    cdef bint is_open[2]
    cdef double begins = lo, ends = lo + width, until
    cdef int count = 0, i
    for i in range(2 if edges else 0):
        p.turn_side = 2.0 * i - 1.0
        count += scan_for_edges(p, lo, width, is_open, edges + count)
    if not count:
        free(edges)
        return smooth_mass(p, lo, width, with_slopes)
    while begins < ends:
        until = ends
        for i in range(count):
            until = edges[i].t if begins < edges[i].t < until else until
        lo, width = inside_kinks(begins, until)
        add_mass(&total, smooth_mass(p, lo, width, with_slopes))
        begins = until
    for i in range(count // 2 if with_slopes and total.log > -INFINITY else 0):  # a jump was found from both sides
        add_turn_slopes(p, &edges[i], &total)
    free(edges)
    return total


cdef Mass mass_between_edges(
    TimeIntegral* p, double lo, double width, bint with_slopes, bint* open_at_ends
) noexcept nogil:
    """Where they have to be looked for. Also tells whether the loser is in the window at each end of the range."""
    cdef Edge edges[2 * SCANNED]
    cdef bint inside[2]
    cdef Mass total = plain_mass(-INFINITY), part
    cdef int count = scan_for_edges(p, lo, width, inside, edges), i, j
    cdef double begins, length
    open_at_ends[0] = inside[0] and inside[1]
    for i in range(count + 1):
        begins = edges[i - 1].t if i else lo
        length = edges[i].t - begins if i < count else width - (begins - lo)
        if inside[0] and inside[1] and length > 0.0:
            part = smooth_mass(p, begins, length, with_slopes)
            for j in range(max(i - 1, 0), min(i + 1, count) if with_slopes and part.log > -INFINITY else 0):
                add_edge_slopes(p, edges[j].t, edges[j].end, edges[j].speed, &part)
            add_mass(&total, part)
        if i < count:
            inside[edges[i].end - NEAR] ^= 1
    open_at_ends[1] = inside[0] and inside[1]
    return total


cdef Mass mass_between_kinks(TimeIntegral* p, double lo, double width, bint with_slopes) noexcept nogil:
    """At each kink, the loser from one corner of the starts' range passes one end of the window."""
    cdef Mass total = plain_mass(-INFINITY)
    cdef vec shared, own
    cdef double begins, ends, until, kink
    cdef int corner
    shared, own = gap_ranges(p.w, &p.query.problem)
    begins, ends = certain_times(p)
    begins, ends = max(begins, lo), min(ends, lo + width)
    while begins < ends:
        until = ends
        for corner in range(8):
            kink = 0.5 * first((shared if corner & 1 else -shared) + (own if corner & 2 else -own))
            kink = (kink + (far_room(p) if corner & 4 else first_room(p))) / closing_speed(p)
            until = kink if begins < kink < until else until
        lo, width = inside_kinks(begins, until)
        add_mass(&total, mass_across_turns(p, lo, width, with_slopes))
        begins = until
    return total


cdef Mass mass_on_the_line(TimeIntegral* p, double lo, double width, bint with_slopes) noexcept nogil:
    """The weighted integral over [lo, lo + width], within which there are no marks."""
    cdef double begins, ends, speed = closing_speed(p)
    cdef bint has_edge[2]  # at the range's beginning and at its end
    cdef bint is_open[2]
    cdef int end, j
    cdef Mass mass
    if not p.query.source.is_steady:  # then only a scan can find the edges
        if p.has_edges and (window_moves(p.query.readout) or not all_lanes(is_whole(&p.query.other))):
            return mass_between_edges(p, lo, width, with_slopes, is_open)
        return mass_across_turns(p, lo, width, with_slopes)
    if not p.has_edges:
        return mass_between_kinks(p, lo, width, with_slopes)
    begins, ends = certain_times(p)
    if first_gap(p) < 0.0 and speed < 0.0:  # the density has a root where the lines cross
        p.origin = first_gap(p) / speed
    has_edge[0], has_edge[1] = begins > lo, ends < lo + width
    if has_edge[0] and has_edge[1] and ends > 0.0:
        width = first(p.query.other.width) / libm.fabs(speed)
    elif has_edge[0] or has_edge[1]:
        width = (ends if has_edge[1] else lo + width) - max(begins, lo)
    lo = max(begins, lo)
    if not width > 0.0:
        return plain_mass(-INFINITY)
    is_open[0] = is_open[1] = True
    if window_moves(p.query.readout):
        mass = mass_between_edges(p, lo, width, with_slopes, is_open)
    else:
        mass = mass_across_turns(p, lo, width, with_slopes)
    for j in range(2 if with_slopes and mass.log > -INFINITY else 0):
        if has_edge[j] and is_open[j]:
            end = FAR if (speed > 0.0) == (j == 0) else NEAR if first(p.query.other.near) > 0.0 else OTHER
            add_edge_slopes(p, ends if j else begins, end, speed, &mass)
    return mass
