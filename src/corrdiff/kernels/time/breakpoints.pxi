# uses parameters, system/system, simd/lanes, simd/vector_maths, numerics/estimate, numerics/slopes, numerics/quadrature
# uses wedge/wedge, wedge/problem, shift/solutions, exit/collinear, exit/varied_start, exit/densities, time/enquiry
# uses time/adaptive, time/peaks
#
# The times at which an exit is possible, and the integral over them.
#
# At rho = -1 and +1 the loser's position at an exit is certain: its distance is first_gap - closing_speed * t. So the
# density is the unlimited one while that lies in the window, and 0 otherwise. The times at which it enters and leaves
# are "edges". They move with the parameters, which adds to the slopes. At any other rho there are none, and
# starts that vary off the line blur each edge into a few kinks.

cdef enum:
    SCANS = 3  # questions of NODES times each, to see where a function's limits pass the loser
    MOST_EDGES = SCANS * NODES
    MOST_NARROWINGS = 14  # each shrinks an edge's bracket at least nineteenfold

cdef struct Bracket:  # about an edge
    double before, after
    double guess
    double step  # how much the loser's margin changes across it


cdef inline double far_room(const TimeIntegral* p) noexcept nogil:
    """The first gap less the window's far end."""
    return first(across(p.w, -p.query.other.to_far, p.query.problem.frame.own))


cdef (double, double) certain_times(const TimeIntegral* p) noexcept nogil:
    """At rho = -1 or +1, the times between which the loser can be in a fixed window."""
    cdef const Window* window = &p.query.other
    cdef double speed = closing_speed(p), room = first_room(p) + gap_slack(p), beyond = far_room(p) - gap_slack(p)
    if speed == 0.0:
        if (room > 0.0 and beyond <= 0.0) or any_lane(coincide(p.w, &p.query.problem.frame) & (window.near == 0.0)):
            return 0.0, INFINITY
        return 0.0, 0.0
    return max(min(room / speed, beyond / speed), 0.0), max(room / speed, beyond / speed, 0.0)


cdef void add_edge_slopes(const TimeIntegral* p, double t, int end, double speed, Mass* mass) noexcept nogil:
    """At the time t the loser passes the window's `end` (NEAR, FAR, or OTHER for the bound itself) at this speed."""
    cdef Query q = p.query
    cdef Nodes node = single_node(max(t - p.origin, 1e-300))
    cdef Instants at = instants_of(p, &node)
    q.now, q.other, q.tables = moment_at_nodes(p, &node), whole_window(), NULL
    cdef vec slopes[SLOPES]
    cdef bint is_mixed = any_lane(starts_vary(&q.problem))
    cdef vec log = any_exit_density(p.w, &q, every_lane(), splat(-INFINITY), &slopes[0] if is_mixed else NULL)
    cdef double place = first(slopes[MEAN_PLACE]) if is_mixed else 0.0
    if p.weight.log:
        log += p.weight.log(&p.weight, &at)
    cdef double flow = ratio_of(first(log), mass.log) / (-libm.fabs(speed) if end == FAR else libm.fabs(speed))
    if not (libm.isfinite(flow) and flow):
        return
    add_flow(p.w, t, first(q.now.lead + place * q.problem.of[START_RANGE]), end, flow, mass)
    mass.slopes[START_RANGE] -= place * p.w.rho * flow
    mass.slopes[START_RANGE + 1] += place * p.w.rho * flow


cdef bint find_margins(const TimeIntegral* p, const double* times, double[NODES]* margins) noexcept nogil:
    """To the NEAR and the FAR end. False if a function has yet to answer."""
    cdef Window window = p.query.other
    cdef int i, j
    if p.enquiry != NULL and not ask(p.enquiry, times, NODES):
        return False
    for i in range(NODE_VECTORS):
        if p.enquiry:
            window = window_between(&p.ruler, load(&p.enquiry.lo[i * LANES]), load(&p.enquiry.hi[i * LANES]))
        for j in range(2):
            store(&margins[j][i * LANES], margin_at(p, &window, load(times + i * LANES), NEAR + j))
    return True


cdef inline bint is_inside(double margin, int end) noexcept nogil:
    return margin > 0.0 if end == NEAR else margin >= 0.0


cdef bint narrow_bracket(const TimeIntegral* p, int end, bint begins_inside, Bracket* bracket) noexcept nogil:
    """Half the nodes are evenly spaced, for a jump. The rest crowd about the secant's root, for a smooth limit."""
    cdef double times[NODES]
    cdef double both[2][NODES]
    cdef const double* margins = both[end - NEAR]
    cdef double span = bracket.after - bracket.before, reach = span
    cdef int i, before = 0, after = NODES // 2 - 1
    if recall(p.enquiry, bracket, sizeof(Bracket)):
        return True
    for i in range(NODES // 2):
        times[i] = bracket.before + span * i / after if i < after else bracket.after
    for i in range(NODES // 2, NODES, 2):
        reach /= 32.0
        times[i], times[i + 1] = max(bracket.guess - reach, bracket.before), min(bracket.guess + reach, bracket.after)
    if not find_margins(p, times, both):
        return False
    for i in range(1, NODES):
        if is_inside(margins[i], end) != begins_inside and times[0] < times[i] < times[after]:
            after = i
    for i in range(NODES):
        if times[before] < times[i] < times[after]:
            before = i
    bracket.before, bracket.after, bracket.step = times[before], times[after], margins[after] - margins[before]
    reach = -margins[before] / bracket.step
    bracket.guess = bracket.before + (bracket.after - bracket.before) * (reach if 0.0 <= reach <= 1.0 else 0.5)
    note(p.enquiry, bracket, sizeof(Bracket))
    return not is_waiting(p.enquiry)


cdef (double, double) find_edge(
    const TimeIntegral* p, int end, bint begins_inside, double before, double after, bint with_slopes
) noexcept nogil:
    """The time between these two at which the loser passes that end, and its speed: infinite if the limit jumps."""
    cdef Bracket bracket
    cdef Limits limits
    cdef vec near_speed, far_speed
    cdef int _round
    bracket.before, bracket.after, bracket.guess, bracket.step = before, after, 0.5 * (before + after), 0.0
    for _round in range(MOST_NARROWINGS):
        if bracket.after - bracket.before <= 8.0 * ULP * bracket.after:
            break
        if not narrow_bracket(p, end, begins_inside, &bracket):
            break
    cdef double size = first(p.query.problem.frame.own) + libm.fabs(closing_speed(p)) * bracket.after
    if not (with_slopes and libm.fabs(bracket.step) < 1e-9 * size):
        return bracket.guess, INFINITY
    cdef double speed = closing_speed(p) + first(narrowing(&p.query, splat(bracket.guess))[1])
    if p.enquiry:
        if not noted_limits(p.enquiry, bracket.guess, True, &limits):
            return bracket.guess, INFINITY
        near_speed, far_speed = end_speeds(&p.ruler, splat(limits.lo_rate), splat(limits.hi_rate))
        speed += first(near_speed if end == NEAR else far_speed)
    return bracket.guess, speed


cdef struct Edge:
    double t, speed
    int end


cdef int scan_for_edges(
    const TimeIntegral* p, double lo, double width, bint with_slopes, bint* begins_inside, Edge* edges
) noexcept nogil:
    """Fills `edges` in order of time, and returns how many. The scan is densest in the bulk of the mass.

    Each end is followed by itself, so that no window is too narrow to find.
    """
    cdef double times[NODES]
    cdef double margins[2][NODES]
    cdef uint64_t inside[2]  # for each end, a bit for each time
    cdef double centre, spread, lowest, highest, u
    cdef int count = 0, scan, i, j, place
    cdef bint was_inside
    cdef Edge edge
    centre, spread = guess_bulk(p, lo, width)
    spread *= 0.1
    lowest = libm.asinh(max(libm.log(lo / centre), -FUNCTION_REACH) / spread)
    highest = libm.asinh(min(libm.log((lo + width) / centre), FUNCTION_REACH) / spread)
    for scan in range(SCANS):
        for i in range(NODES):
            u = lowest + (highest - lowest) * (scan * (NODES - 1) + i) / (SCANS * (NODES - 1))
            times[i] = min(max(centre * libm.exp(spread * libm.sinh(u)), lo, 1e-300), lo + width, 1e308)
        if not recall(p.enquiry, inside, sizeof(inside)):
            if not find_margins(p, times, margins):
                return 0
            for j in range(2):
                inside[j] = 0
                for i in range(NODES):
                    inside[j] |= <uint64_t>is_inside(margins[j][i], NEAR + j) << i
            note(p.enquiry, inside, sizeof(inside))
        for j in range(2):
            if scan == 0:
                begins_inside[j] = inside[j] & 1
            for i in range(NODES - 1):
                was_inside = (inside[j] >> i) & 1
                if was_inside == <bint>((inside[j] >> (i + 1)) & 1):
                    continue
                if count == MOST_EDGES:
                    if p.enquiry:
                        set_flags(&p.enquiry.ledger.too_rough, 1)
                    return count
                edge.end = NEAR + j
                edge.t, edge.speed = find_edge(p, edge.end, was_inside, times[i], times[i + 1], with_slopes)
                place, count = count, count + 1
                while place and edges[place - 1].t > edge.t:
                    edges[place], place = edges[place - 1], place - 1
                edges[place] = edge
    return count


cdef Mass mass_between_edges(
    TimeIntegral* p, double lo, double width, bint with_slopes, bint* open_at_ends
) noexcept nogil:
    """For a function's limits, or a shift. Also tells whether the loser is inside them at each end of the range."""
    cdef Edge edges[MOST_EDGES]
    cdef bint inside[2]
    cdef Mass total = plain_mass(-INFINITY), part
    cdef int count = scan_for_edges(p, lo, width, with_slopes, inside, edges), i, j
    cdef double begins, length
    if is_waiting(p.enquiry):
        return total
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
    cdef double begins, ends, until, kink, inset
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
        inset = KINK_INSET * min(until - begins, begins) + 30.0 * ULP * begins
        width = until - begins - inset
        width -= KINK_INSET * width + 30.0 * ULP * until if until < INFINITY else 0.0
        add_mass(&total, smooth_mass(p, begins + inset, width, with_slopes))
        begins = until
    return total


cdef Mass mass_between_marks(TimeIntegral* p, double lo, double width, bint with_slopes) noexcept nogil:
    """For a shift. Between two of its marks the density is smooth, and has no second peak that could be missed."""
    cdef const Solution* s = solution_in(&p.query, 0)
    cdef const Weight* weight = &p.weight
    cdef bint has_edges = p.has_edges and (p.enquiry != NULL or not all_lanes(is_whole(&p.query.other)))
    cdef bint is_open[2]
    cdef Mass total = plain_mass(-INFINITY)
    cdef double part
    cdef int i
    width = min(width, s.closes - lo)
    for i in range(s.mark_count + 1):
        part = min(s.marks[i] - lo, width) if i < s.mark_count else width
        if part < width and weight.is_peaked and libm.fabs(lo + part - weight.until) > NORMAL_REACH * weight.scale:
            continue
        if part > 0.0:
            if has_edges:
                add_mass(&total, mass_between_edges(p, lo, part, with_slopes, is_open))
            else:
                add_mass(&total, smooth_mass(p, lo, part, with_slopes))
            if part == width:
                break
            lo, width = s.marks[i], width - part
    return total


cdef Mass mass_over_time(TimeIntegral* p, double lo, double width, bint with_slopes) noexcept nogil:
    """The weighted integral of the exit density over [lo, lo + width]."""
    cdef double begins, ends, speed = closing_speed(p)
    cdef bint has_edge[2]  # at the range's beginning and at its end
    cdef bint is_open[2]
    cdef int end, j
    cdef Mass mass
    if not (width > 0.0 and first(p.query.problem.frame.own) < INFINITY and first(p.query.other.width) > 0.0):
        return plain_mass(-INFINITY)
    if p.query.solutions:
        return mass_between_marks(p, lo, width, with_slopes)
    if not p.w.collinear:
        return smooth_mass(p, lo, width, with_slopes)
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
    if p.enquiry:
        mass = mass_between_edges(p, lo, width, with_slopes, is_open)
    else:
        mass = smooth_mass(p, lo, width, with_slopes)
    for j in range(2 if with_slopes and mass.log > -INFINITY else 0):
        if has_edge[j] and is_open[j]:
            end = FAR if (speed > 0.0) == (j == 0) else NEAR if first(p.query.other.near) > 0.0 else OTHER
            add_edge_slopes(p, ends if j else begins, end, speed, &mass)
    return mass
