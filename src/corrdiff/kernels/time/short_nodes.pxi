# uses simd/vector_maths, wedge/wedge, wedge/problem, wedge/varied_drift, chain/readout, exit/varied_start
# uses exit/second_hit, time/short_range
#
# How many nodes the short rule needs.
#
# A Gauss rule's error is the integrand's size on an ellipse about the range, over the ellipse's size to the power of
# twice the number of nodes. In log time, all images' terms stay bounded up to a height of pi / 2.

cdef extern from *:
    const double HIGHEST_ELLIPSE "1.4"
    const double NORMAL_NODES "1.08"  # for each unit of depth, in logs, to which a normal weight falls on both sides
    const double CURVED_EDGES "1.3"  # the margin on their rates where drifts vary, and the edges are not straight
    const double THIN_WEDGE "6.0"  # in nu

cdef struct Edges:  # the loser's mean is inside each end of its window by room - speed t, in the plain process
    vec room[2]
    vec speed[2]
    vec least[2]  # of that margin, over the range and the starts
    vec slack  # how far the starts can move it


cdef inline void find_edges(const ShortRule* c, Edges* edges) noexcept nogil:
    """As straight lines through the margins at the range's two ends."""
    cdef const Problem* problem = &c.query.problem
    cdef vec margins[2][2]  # at each end of the range, to each end of the window
    cdef vec speed = across(c.w, problem.frame.other_drift, problem.frame.own_drift), t, moved, unit
    cdef Window window = c.query.other
    cdef bint is_varied = not c.w.collinear and any_lane(drifts_vary(problem))
    cdef Scaling by
    cdef int j
    edges.slack = gap_slack(c.w, problem)
    for j in range(2):
        t, unit = c.hi if j else c.lo, splat(1.0)
        moved = -c.w.rho * problem.frame.own - speed * t
        if window_moves(c.query.readout):
            window = c.query.readout.window_at(&c.query, t, NULL)
        if is_varied:
            by = scaling_at(c.w, problem, t)
            moved, unit = moved - by.regression * (problem.frame.own - problem.frame.own_drift * t), by.per_scale
        margins[j][0] = (moved - vmax(window.to_near, -problem.frame.other)) * unit
        margins[j][1] = (window.to_far - moved) * unit
    for j in range(2):
        edges.least[j], edges.speed[j] = vmin(margins[0][j], margins[1][j]) - edges.slack, -speed if j else speed
        if window_moves(c.query.readout) or is_varied:
            edges.speed[j] = where(c.hi > (1.0 + 1e-6) * c.lo, (margins[0][j] - margins[1][j]) / (c.hi - c.lo), speed)
        edges.room[j] = margins[0][j] + edges.speed[j] * c.lo


cdef inline vec nodes_for(const ShortRule* c, vec a, vec b, vec highest, double depth) noexcept nogil:
    """For exp(-a / t - b t), by the ellipse that about minimises the bound on the error."""
    cdef vec peak = vsqrt(a / b), t = vmax(vmin(peak, c.hi), c.lo), least = a / t + b * t, height = highest, scale
    if any_lane(least * highest > 16.0):
        scale = vrsqrt(least)
        height = vmin(highest, scale * vmin(vmax(16.0 * scale, vsqrt(45.0 * vmin(c.half, 1.0))), 8.0))
    cdef vec square = height * height, length = vsqrt(square + c.half * c.half), beyond = length - c.half
    cdef vec stretch = 1.0 + beyond * (1.0 + beyond * (0.5 + 0.25 * beyond))  # a little more than exp(beyond)
    t = vmax(vmin(peak, c.hi * stretch), c.lo / stretch)
    cdef vec growth = least - (1.0 - square * (0.5 - 0.039 * square)) * (a / t + b * t) + 0.5 * length
    return 0.5 * (depth + growth) / vmax(rough_log((height + length) / c.half), 1e-3)


cdef inline vec nodes_in_log_time(const ShortRule* c, const Edges* edges, double depth) noexcept nogil:
    """An end of the window that the loser can feel adds to the rates. Any other keeps the ellipse away."""
    cdef const Problem* problem = &c.query.problem
    cdef vec early = splat(0.0), late = early, highest = splat(HIGHEST_ELLIPSE), meeting, length, thinning
    cdef mask is_varied = drifts_vary(problem), felt, meets
    cdef int j
    for j in range(2):
        if all_lanes(edges.least[j] == INFINITY):
            continue
        length = vmax(edges.least[j], 0.0) * (c.w.per_c / EDGE_REACH)
        felt = (length * length < c.hi) | (is_varied & (edges.least[j] < INFINITY))
        if c.w.collinear:
            felt = no_lanes()
        elif c.density == second_hit:
            felt = edges.least[j] < INFINITY
        early = where(felt, vmax(vabs(edges.room[j]) + edges.slack, early), early)
        late = where(felt, vmax(vabs(edges.speed[j]), late), late)
        if all_lanes(felt):
            continue
        meeting = (edges.room[j] - edges.slack) / edges.speed[j]
        meets = is_positive_finite(meeting) & negate(felt)
        if any_lane(meets):  # the ellipse goes halfway there
            length = 0.5 * (vabs(rough_log(meeting / c.middle)) + c.half)
            highest = where(meets, vmin(highest, vsqrt(vmax(length * length - c.half * c.half, 0.0))), highest)
    if any_lane(is_varied):  # once they outweigh the noise, the exponents go as 1 / t^2, which halves the height
        length = vmax(problem.of[DRIFT_SD], problem.of[DRIFT_SD + 1] * (1.0 if c.w.collinear else c.w.per_c))
        length *= length * vmin(3.0 * c.lo, c.hi)
        highest = vmin(highest, HIGHEST_ELLIPSE * (1.0 + length) / (1.0 + 2.0 * length))
    if not c.w.collinear:
        early = where(is_varied, CURVED_EDGES * c.w.per_c, c.w.per_c) * early
        late = where(is_varied, CURVED_EDGES * c.w.per_c, c.w.per_c) * late
    length = problem.frame.own + 0.5 * problem.of[START_RANGE]
    early, late = length * length + early * early, problem.frame.own_drift * problem.frame.own_drift + late * late
    if c.w.nu > THIN_WEDGE:  # the images cancel, and the density decays as in a strip, or as a power
        thinning = vmax(c.query.other.near + vmin(edges.least[0], c.query.other.width), 1e-300)
        thinning *= vmin(problem.frame.own + problem.frame.other, thinning)
        late += vmin(PI * PI * recip(thinning), c.w.nu * recip(c.middle))
    return where(highest > 0.0, nodes_for(c, 0.5 * early, 0.5 * late, highest, depth), INFINITY)


cdef inline vec nodes_under_normal(const ShortRule* c, const Edges* edges, double depth) noexcept nogil:
    """The weight's own need, more if an edge's term grows off the real line, and enough for the singularity at 0."""
    cdef vec growth = splat(0.0), t, place, room, speed, held, part, ratio = c.middle / c.half
    cdef double per_variance = 1e30 if c.w.collinear else c.w.per_c * c.w.per_c
    cdef int j, k
    for j in range(2):
        room, speed = edges.room[j] - edges.slack, edges.speed[j]
        held = vmin(room - speed * c.peak, 0.0)
        for k in range(5):  # at a height of `half`, where the weight's own error arises, and last above the edge
            place = splat(0.55 * k - 1.0) if k < 4 else clamp((room / speed - c.middle) / c.half, -1.0, 1.0)
            t = c.middle + place * c.half
            part = 2.0 * room * speed - t * (room * room / (t * t + c.half * c.half) + speed * speed)
            growth = vmax(0.5 * per_variance * (part + held * held / c.peak) - 0.7 * depth * place * place, growth)
    part = vmax(c.time, 0.0) / c.deviation
    t = (c.peak - c.time) / c.deviation
    part = depth + c.rates.early * c.rates.late + 0.5 * (miss_at(c.rates, c.peak) + t * t - part * part)
    part = 0.5 * part / rough_log(ratio + vsqrt(ratio * ratio - 1.0))
    growth *= 0.55 if c.w.c > 0.6 else 0.6 / max(c.w.c, 0.01) ** 2
    return vmax(part, NORMAL_NODES * (depth + CUT_MARGIN) + growth)


cdef inline vec nodes_needed(const ShortRule* c, double depth) noexcept nogil:
    cdef Edges edges
    if not c.query.source.is_steady:  # then the rule must leave nothing out, and so needs about twice the nodes
        if c.is_peaked:
            return splat(2.0 * (depth + CUT_MARGIN))
        return nodes_for(
            c, 0.5 * c.rates.early * c.rates.early, 0.5 * c.rates.late * c.rates.late, splat(1.0), 2.0 * depth
        )
    find_edges(c, &edges)
    cdef vec needed = nodes_under_normal(c, &edges, depth) if c.is_peaked else nodes_in_log_time(c, &edges, depth)
    if c.w.c < NEAR_LINE and not c.w.collinear:  # the drifts' spread bends the sharp edges too much
        return where(drifts_vary(&c.query.problem), INFINITY, needed)
    if c.w.collinear:  # the density jumps at an edge
        return where(vmin(edges.least[0], edges.least[1]) > 0.0, needed, INFINITY)
    return needed
