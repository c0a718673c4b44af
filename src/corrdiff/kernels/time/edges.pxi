# uses simd/vector_maths, numerics/slopes, numerics/quadrature, wedge/wedge, wedge/problem, chain/source, exit/blur
# uses exit/collinear, exit/varied_start, exit/reported, readouts/window, time/adaptive
#
# The times at which an exit is possible at rho = -1 and +1.
#
# There the loser's position at an exit is certain: its distance is first_gap - closing_speed * t. So the
# density is the unlimited one while that lies in the window, and 0 otherwise. The times at which it enters and leaves
# are "edges". They move with the parameters, which adds to the slopes. Starts that vary off the line
# spread each edge into a few kinks. A blur has edges too, where a margin comes within reach of its turn.

cdef extern from *:
    const double SCAN_REACH "60.0"  # in log time: even the slowest tail, t^(-3/2), has 1e-13 beyond it

cdef enum:
    SCANNED = 120  # times at which to look whether the window's ends have passed the loser
    MOST_NARROWINGS = 70  # of an edge's bracket, by LANES + 1 at a time

cdef struct Edge:
    double t, speed
    int end


cdef inline double far_room(const TimeIntegral* p) noexcept nogil:
    """The first gap less the window's far end."""
    return first(across(p.w, -p.query.other.to_far, p.query.problem.frame.own))


cdef (double, double) certain_times(const TimeIntegral* p) noexcept nogil:
    """At rho = -1 or +1, the times between which the loser can be in a fixed window."""
    cdef const Window* window = &p.query.other
    cdef double slack = first(gap_slack(p.w, &p.query.problem))
    cdef double speed = closing_speed(p), room = first_room(p) + slack, beyond = far_room(p) - slack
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
    q.now, q.tables = moment_at_nodes(p, &node), NULL
    forget_window(&q)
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


cdef inline Query query_at(const TimeIntegral* p, vec t) noexcept nogil:
    cdef Query q = p.query
    q.now, q.tables = moment_at(p.w, &q.problem.frame, t), NULL
    return q


cdef mask is_past_turn(const TimeIntegral* p, vec t, int end) noexcept nogil:
    cdef Query q = query_at(p, t)
    cdef Blur blur = q.readout.blur_at(p.w, &q)
    return (blur.lo if end == NEAR else blur.hi) < p.turn_side * turn_reach(&blur, &q.problem)


cdef inline mask is_inside(const TimeIntegral* p, vec t, int end) noexcept nogil:
    """Whether the loser is inside the window's NEAR or FAR end. For a blur, whether it has passed that limit."""
    if p.query.readout.blur_at:
        return is_past_turn(p, t, end)
    cdef Window window = p.query.readout.window_at(&p.query, t, NULL)
    cdef vec moved = -p.w.rho * p.query.problem.frame.own - closing_speed(p) * t
    cdef Displacement shift
    if not p.query.source.is_steady:
        shift = p.query.source.displacement(&p.query, t)
        moved -= across(p.w, shift.other, shift.own)
    if end == NEAR:
        return moved > window.to_near
    return moved <= window.to_far


cdef Edge find_edge(const TimeIntegral* p, int end, bint begins_inside, double before, double after) noexcept nogil:
    """Between these two times."""
    cdef vec speeds[2]
    cdef vec t
    cdef mask has_passed
    cdef Displacement shift
    cdef int _round, i
    for _round in range(MOST_NARROWINGS):
        t = before + (after - before) * ((lane_numbers() + 1.0) / splat(LANES + 1.0))
        has_passed = negate(is_inside(p, t, end)) if begins_inside else is_inside(p, t, end)
        i = first_true_lane(has_passed) if any_lane(has_passed) else LANES
        before, after = lane(t, i - 1) if i else before, lane(t, i) if i < LANES else after
        if after - before <= 2.0 * ULP * after:
            break
    t = splat(0.5 * (before + after))
    p.query.readout.window_at(&p.query, t, speeds)
    if not p.query.source.is_steady:
        shift = p.query.source.displacement(&p.query, t)
        speeds[end - NEAR] += across(p.w, shift.other_speed, shift.own_speed)
    return Edge(first(t), closing_speed(p) + first(speeds[end - NEAR]), end)


cdef int scan_for_edges(const TimeIntegral* p, double lo, double width, bint* is_open, Edge* edges) noexcept nogil:
    """Fills `edges` in order of time, and returns how many. `is_open` gets each end's state at the beginning.

    The scan is densest in the bulk of the mass. Each end is followed by itself, so no window is too narrow to find.
    """
    cdef double centre, spread, lowest, highest, before = 0.0
    cdef int count = 0, step, i, j, place
    cdef bint was_inside[2]
    cdef mask inside[2]
    cdef vec t
    cdef Edge edge
    centre, spread = guess_bulk(p, lo, width)
    spread *= 0.1
    lowest = libm.asinh(max(libm.log(lo / centre), -SCAN_REACH) / spread)
    highest = libm.asinh(min(libm.log((lo + width) / centre), SCAN_REACH) / spread)
    cdef int scanned = SCANNED // 15 if width < 0.02 * lo else SCANNED  # both are multiples of LANES
    for step in range(scanned // LANES):
        t = lowest + (highest - lowest) / (scanned - 1) * (lane_numbers() + <double>(step * LANES))
        t = centre * vexp(0.5 * spread * (vexpm1(t) - vexpm1(-t)))
        t = vmax(vmin(t, min((1.0 - 4.0 * ULP) * (lo + width), 1e308)), max(lo, 1e-300))
        for j in range(2):
            inside[j] = is_inside(p, t, NEAR + j)
        for i in range(LANES):
            for j in range(2):
                if step == i == 0:
                    is_open[j] = in_lane(inside[j], i)
                elif was_inside[j] != in_lane(inside[j], i):
                    edge, place, count = find_edge(p, NEAR + j, was_inside[j], before, lane(t, i)), count, count + 1
                    while place and edges[place - 1].t > edge.t:
                        edges[place], place = edges[place - 1], place - 1
                    edges[place] = edge
                was_inside[j] = in_lane(inside[j], i)
            before = lane(t, i)
    return count
