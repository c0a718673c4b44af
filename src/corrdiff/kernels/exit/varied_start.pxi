# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/quadrature, numerics/rules, numerics/interval
# uses wedge/wedge, wedge/problem, wedge/varied_drift, chain/source, exit/blur, exit/collinear, exit/interleaved
#
# Starts that are uniform between trials: the mean of any Quantity over them.
#
# One draw moves the start along a segment. If the two starts are independent, a second moves the other start alone.
# Along a segment a Quantity is a sum of Gaussians of known width, with no singularity nearer than the bounds, which
# tells the rule that it needs but for its steepness, which is measured. What no rule can take is integrated adaptively.

cdef extern from *:
    const double START_TOLERANCE "1e-10"  # of the adaptive integrals, which may have a rule's errors in them
    const double EDGE_REACH "7.0"  # deviations, beyond which the loser does not feel an end of its window
    const double CLEAR_DEPTH "31.0"  # in logs
    const double SURELY_SEEN "200.0"  # the narrowness up to which the adaptive rule's first nodes show any peak
    const double NEAR_LINE "0.2"  # in c

cdef enum:
    MEAN_PLACE = START_RHO  # has no slope of its own, and holds the mean place on the first segment

cdef enum Extent:  # what a Quantity takes in of the plane
    AT_EXIT  # the own bound, within the loser's window
    WHOLE_PLANE
    ANY_PART

cdef struct Shape:  # of an integrand like exp(steepness x - narrowness x^2 / 2) on -1 < x < 1
    vec steepness, narrowness

cdef struct Segment:  # a start's place on it runs from -1/2 to 1/2
    Quantity quantity
    const Wedge* w
    const Query* centre
    Segment* inner  # to be averaged over at each place, or NULL
    Extent extent
    bint is_first
    bint is_alone  # the other coordinate plays no part
    vec own, other, gap  # how far each moves from one end to the other
    vec other_share  # the second of those, over the other start's range
    Shape seen  # the most that was measured so far
    vec floor
    double origin, direction  # in an adaptive integral, the place is direction * (v - origin)
    double begins, ends  # or it runs between these, which are kinks


cdef inline vec gap_moved(const Wedge* w, vec own, vec other) noexcept nogil:
    cdef vec gap = across(w, other, own)
    return where(vabs(gap) <= (LINE_ROUNDING if w.collinear else 0.0) * own, 0.0, gap)


cdef inline (vec, vec) gap_ranges(const Wedge* w, const Problem* problem) noexcept nogil:
    """How far each of the two draws moves the gap. At rho = -1 and +1, both are 0 if the starts keep to the line."""
    cdef vec other = problem.of[START_RANGE + 1], shared = problem.of[START_RHO]
    return vabs(gap_moved(w, problem.of[START_RANGE], shared * other)), (1.0 - vabs(shared)) * other


cdef inline vec gap_slack(const Wedge* w, const Problem* problem) noexcept nogil:
    """How far both together can move it to either side."""
    cdef vec shared, own
    shared, own = gap_ranges(w, problem)
    return 0.5 * (shared + own)


cdef inline mask keeps_to_the_line(const Wedge* w, const Problem* problem) noexcept nogil:
    return gap_slack(w, problem) == 0.0


cdef inline void move_window(Window* window, vec by) noexcept nogil:
    window.to_near, window.to_far = window.to_near - by, window.to_far - by


cdef inline void move_frame(const Segment* s, vec place, Frame* f, Moment* now) noexcept nogil:
    f[0], now[0] = s.centre.problem.frame, s.centre.now
    f.own, f.other = vmax(f.own + place * s.own, ULP * f.own), vmax(f.other + place * s.other, ULP * f.other)
    now.lead, now.gap = now.lead + place * s.own, now.gap + place * s.gap


cdef inline void move_start(const Segment* s, vec place, Query* q) noexcept nogil:
    q[0] = s.centre[0]
    move_frame(s, place, &q.problem.frame, &q.now)
    move_window(&q.own, place * s.own)
    move_window(&q.other, place * s.other)
    drag_blur(q, place * s.own, place * s.other)
    q.problem.of[START_RANGE] = q.problem.of[START_RANGE + 1] = splat(0.0)
    q.tables = NULL


cdef inline void add_range_slopes(const Segment* s, vec place, vec* slopes) noexcept nogil:
    slopes[START_RANGE + 1] += place * s.other_share * slopes[OTHER]
    if s.is_first:
        slopes[START_RANGE], slopes[MEAN_PLACE] = place * slopes[OWN], place


cdef vec at_place(Segment* s, vec place, mask wanted, vec* slopes) noexcept nogil:
    cdef Query q
    cdef vec log
    move_start(s, place, &q)
    if s.inner:
        s.inner.centre = &q
        log = along_segment(s.inner, wanted, slopes)
    else:
        log = s.quantity(s.w, &q, wanted, s.floor, slopes)
    if slopes:
        add_range_slopes(s, place, slopes)
    return log


cdef void weigh_nodes(
    const Segment* s, const double* xs, const Nodeset* nodes, vec* logs, vec[SLOPES]* slopes
) noexcept nogil:
    """By the blur, on a line."""
    cdef vec half = 0.5 * (s.centre.blur.drag[0] * s.own + s.centre.blur.drag[1] * s.other)
    cdef vec factors[GROUP]
    cdef Interval x
    cdef int i
    for i in range(nodes.count):
        x = weigh_on_line(s.centre, xs[i] * half, nodes.moments[i].lead, &slopes[i][0] if slopes else NULL)
        factors[i], logs[i] = vmax(x.factor, 3e-308), where(x.factor > 0.0, logs[i] + x.exponent, -INFINITY)
    all_logs(factors, nodes.count)
    for i in range(nodes.count):
        logs[i] += factors[i]


cdef void starts_at_nodes(
    void* context, const double* xs, int count, mask wanted, vec* logs, vec[SLOPES]* slopes
) noexcept nogil:
    cdef Segment* s = <Segment*>context
    cdef Nodeset nodes
    cdef unsigned left = ~0U
    cdef int i
    if s.extent == AT_EXIT and not s.inner and can_interleave(s.w, s.centre):
        nodes.count = count
        for i in range(count):
            move_frame(s, splat(0.5 * xs[i]), &nodes.frames[i], &nodes.moments[i])
        left = interleaved_exits(s.w, s.centre, &nodes, wanted, logs, slopes, True)
        if s.centre.is_blurred:
            weigh_nodes(s, xs, &nodes, logs, slopes)
    for i in range(count):
        if (left >> i) & 1:
            logs[i] = at_place(s, splat(0.5 * xs[i]), wanted, &slopes[i][0] if slopes else NULL)
        elif slopes:
            add_range_slopes(s, splat(0.5 * xs[i]), slopes[i])


cdef vec start_integrand(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    cdef Segment* s = <Segment*>context
    return at_place(s, s.direction * ((nodes.centre - s.origin) + nodes.offset), every_lane(), slopes)


cdef Mass adapt(Integrand integrand, Segment* s, double lo, bint with_slopes) noexcept nogil:
    """From lo to lo + 1."""
    cdef Integral integral
    begin_integral(&integral, lo, 1.0, lo + 1.0, 3.0, SLOPES if with_slopes else 0)
    integral.tolerance = max(START_TOLERANCE, s.centre.source.tolerance)
    if integrand == start_integrand and first(segment_shape(s)[0]) < SURELY_SEEN:
        integral.floor = first(s.floor)
    return complete_integral(&integral, integrand, s)


cdef Mass mass_of_segment(Segment* s, bint with_slopes) noexcept nogil:
    """The variable counts from the nearer bound, so that the nodes crowd towards it."""
    cdef const Frame* f = &s.centre.problem.frame
    cdef double own_room = first(f.own / vabs(s.own)), other_room = first(f.other / vabs(s.other))
    s.origin = min(max(min(own_room, other_room), 0.5 + ULP), 2.0)
    s.direction = -1.0 if other_room < own_room and first(s.other) < 0.0 else 1.0
    return adapt(start_integrand, s, s.origin - 0.5, with_slopes)


cdef vec kinked_integrand(void* context, const Nodes* nodes, vec* slopes) noexcept nogil:
    """The place lingers at both ends, as v runs from 1 to 2. So a root there, or a slope's jump, does no harm."""
    cdef Segment* s = <Segment*>context
    cdef vec u = nodes.at - 1.0, rest = u * (1.0 - u), square = u * u
    cdef vec place = s.begins + (s.ends - s.begins) * square * square * (35.0 - u * (84.0 - u * (70.0 - 20.0 * u)))
    cdef vec log_speed = vlog(140.0 * (s.ends - s.begins) * rest * rest * rest)
    return where(rest > 1e-9, at_place(s, place, rest > 1e-9, slopes) + log_speed, -INFINITY)


cdef void add_start_edge(Segment* s, double place, int end, Mass* mass) noexcept nogil:
    cdef Query q
    move_start(s, splat(place), &q)
    cdef double t = first(q.now.t), speed = first(across(s.w, q.problem.frame.other_drift, q.problem.frame.own_drift))
    q.now.gap, q.other = vmax(q.now.gap, 1e-300), whole_window()
    cdef double flow = ratio_of(first(s.quantity(s.w, &q, every_lane(), splat(-INFINITY), NULL)), mass.log)
    flow /= (-1.0 if end == FAR else 1.0) * libm.fabs(first(s.gap))
    add_flow(s.w, t, first(q.now.lead), end, flow, mass)
    mass.slopes[T0] += speed * flow
    mass.slopes[START_RANGE] -= s.is_first * place * s.w.rho * flow
    mass.slopes[START_RANGE + 1] += place * first(s.other_share) * flow


cdef inline vec gap_at_start(const Wedge* w, const Query* q) noexcept nogil:
    return across(w, q.problem.frame.other, q.problem.frame.own)


cdef inline vec gap_to_meet(const Wedge* w, const Query* q, int own_end, int other_end) noexcept nogil:
    """How far the gap is to grow for the line to pass a corner. The ends are each bound, and the windows' two."""
    cdef const Frame* f = &q.problem.frame
    cdef vec own = q.own.to_far if own_end == 2 else q.own.to_near if own_end else -f.own
    cdef vec other = q.other.to_far if other_end == 2 else q.other.to_near if other_end else -f.other
    cdef Displacement shift
    if not q.source.is_steady:
        shift = q.source.displacement(q, q.now.t)
        own, other = own + shift.own, other + shift.other
    return across(w, other + f.other_drift * q.now.t, own + f.own_drift * q.now.t)


cdef inline vec blur_step(const Segment* s) noexcept nogil:
    """How far the blur's margins fall from one end to the other."""
    return blur_moved(&s.centre.blur, s.own, s.other) if s.centre.is_blurred else splat(0.0)


cdef void add_start_jump(Segment* s, double place, int limit, Mass* mass) noexcept nogil:
    """The slopes that come from the place where a blur without a spread passes its `limit`, -1 or +1."""
    cdef Query q = s.centre[0]
    cdef Segment edge = s[0]
    cdef vec slopes[SLOPES]
    q.at_limit, edge.centre, edge.floor = limit, &q, splat(-INFINITY)
    cdef vec log = at_place(&edge, splat(place), every_lane(), slopes)
    slopes[MEAN_PLACE] = splat(0.0)
    add_jump(first_mass(log, slopes), first(blur_step(s)), mass)


cdef Mass mass_between_turns(Segment* s, double begins, double ends, bint with_slopes) noexcept nogil:
    """Between these places. A blur's weight may turn all but at once, so each turn gets a piece of its own."""
    cdef const Query* q = s.centre
    cdef double step = first(blur_step(s)), slack = 0.0, reach = 0.0, until, turn
    cdef vec margins[2]
    cdef Mass total = plain_mass(-INFINITY)
    cdef int i
    if step:
        turn_margins(s.w, q, &q.blur, margins)
        slack = 0.5 * first(vabs(blur_moved(&q.blur, splat(0.0), s.inner.other))) if s.inner else 0.0
        reach = slack + TURN_REACH * first(q.blur.spread)
    s.ends = begins
    while s.ends < ends:
        until = ends
        for i in range(4 if step else 0):
            turn = (first(margins[i % 2]) + (reach if i // 2 else -reach)) / step
            until = turn if s.ends < turn < until else until
        s.begins, s.ends = s.ends, until
        add_mass(&total, adapt(kinked_integrand, s, 1.0, with_slopes))
    for i in range(2 if with_slopes and s.w.collinear and step != 0.0 and reach == 0.0 else 0):
        if begins < first(margins[i]) / step < ends and total.log > -INFINITY:
            add_start_jump(s, first(margins[i]) / step, 2 * i - 1, &total)
    return total


cdef Mass mass_off_the_line(Segment* s, bint with_slopes) noexcept nogil:
    """At rho = -1 or +1. Go from one kink to the next. An exit density has edges too, beyond which it is 0."""
    cdef const Query* q = s.centre
    cdef double step = first(s.gap), slack = 0.5 * first(vabs(s.inner.gap)) if s.inner else 0.0
    cdef double begins = -0.5, ends = 0.5, until, kink
    cdef double edges[2]
    cdef Mass total = plain_mass(-INFINITY)
    cdef int i
    if s.extent == AT_EXIT:
        edges[0] = (first(vmax(gap_to_meet(s.w, q, 0, 0), gap_to_meet(s.w, q, 0, 1))) - slack) / step
        edges[1] = (first(gap_to_meet(s.w, q, 0, 2)) + slack) / step
        begins, ends = max(min(edges[0], edges[1]), begins), min(max(edges[0], edges[1]), ends)
    while begins < ends:
        until = ends
        for i in range(20):  # nine corners and the start itself, from each end of the inner segment
            kink = first(gap_to_meet(s.w, q, i // 6, i // 2 % 3) if i < 18 else -gap_at_start(s.w, q))
            kink = (kink + (slack if i % 2 else -slack)) / step
            until = kink if begins < kink < until else until
        add_mass(&total, mass_between_turns(s, begins, until, with_slopes))
        begins = until
    for i in range(2 if s.extent == AT_EXIT and with_slopes and not slack and total.log > -INFINITY else 0):
        if libm.fabs(edges[i]) < 0.5:
            add_start_edge(s, edges[i], FAR if i else NEAR if first(q.other.near) > 0.0 else OTHER, &total)
    return total


cdef void keep_segment_lane(Segment* s, int i) noexcept nogil:
    s.own, s.other, s.gap = repeat_lane(s.own, i), repeat_lane(s.other, i), repeat_lane(s.gap, i)
    s.other_share, s.floor = repeat_lane(s.other_share, i), repeat_lane(s.floor, i)
    s.seen = Shape(splat(0.0), splat(0.0))


cdef Mass adapt_to_segment(const Segment* segment, int i, bint with_slopes) noexcept nogil:
    cdef Query centre = query_in_lane(segment.centre, i)
    cdef Segment s = segment[0], inner
    s.centre = &centre
    keep_segment_lane(&s, i)
    if s.inner:
        inner, s.inner = s.inner[0], &inner
        keep_segment_lane(&inner, i)
        if first(inner.other) == 0.0:
            s.inner = NULL
    if s.w.collinear and first(s.gap) != 0.0:
        return mass_off_the_line(&s, with_slopes)
    if first(blur_narrowness(&s)) > SURELY_SEEN:
        return mass_between_turns(&s, -0.5, 0.5, with_slopes)
    return mass_of_segment(&s, with_slopes)


cdef inline vec clearance(const Segment* s) noexcept nogil:
    """Near rho = -1 or +1: how far the gap stays from where the Quantity turns sharply, whatever the inner place."""
    cdef const Query* q = s.centre
    cdef vec at_first = gap_at_start(s.w, q), at_last = -gap_to_meet(s.w, q, 0, 0), room
    if s.extent == AT_EXIT:
        at_last = vmin(vmin(-gap_to_meet(s.w, q, 0, 1), gap_to_meet(s.w, q, 0, 2)), at_last)
    elif s.w.rho > 0.0:
        at_last = vabs(at_last)
    room = vmin(vabs(at_first), at_last) - (0.5 * vabs(s.inner.gap) if s.inner else splat(0.0))
    return room - (0.0 if s.w.collinear else EDGE_REACH * s.w.c) * vsqrt(q.now.t)


cdef inline vec blur_narrowness(const Segment* s) noexcept nogil:
    cdef vec step = blur_step(s)
    if not s.centre.is_blurred:
        return step
    step = where(step != 0.0, 0.5 * step / s.centre.blur.spread, 0.0)
    return where((s.centre.blur.lo > -INFINITY) | (s.centre.blur.hi < INFINITY), step * step, 0.0)


cdef inline (vec, vec) segment_shape(const Segment* s) noexcept nogil:
    """The squares of half its whitened length over sqrt(t), and of half its length over that to a singularity."""
    cdef const Frame* f = &s.centre.problem.frame
    cdef vec length = s.own * s.own, closeness = vabs(s.other) / f.other, along, whitened, room
    cdef mask is_clear
    if s.is_alone:
        return 0.25 * length / s.centre.now.t, splat(0.0)
    if s.extent != AT_EXIT:
        closeness = vmax(vabs(s.own) / f.own, closeness)
    closeness *= closeness
    whitened = where(s.gap == 0.0, length, INFINITY)
    if not s.w.collinear:
        along = vabs(across(s.w, f.other, f.own)) - (0.5 * s.inner.gap if s.inner else splat(0.0))
        along = vmax(along, 0.5 * vabs(s.gap)) * s.w.per_c  # the ends' mean distance from the corner is what counts
        whitened = length + (s.gap * s.w.per_c) * (s.gap * s.w.per_c)
        closeness = vmax(whitened / (f.own * f.own + along * along), closeness)  # the corner
    if s.w.c < NEAR_LINE and s.extent != ANY_PART and any_lane(s.gap != 0.0):
        # Away from the sharp turns, the Quantity is as smooth as on a line, within 45 degrees of the real places.
        room = clearance(s)
        is_clear = (room > vabs(s.gap)) & (s.gap != 0.0)
        if not s.w.collinear:
            is_clear &= no_lanes() if s.centre.is_blurred else negate(drifts_vary(&s.centre.problem))
        whitened = where(is_clear, length + 4.0 * s.gap * s.gap, whitened)
        closeness = where(is_clear, vmax(2.0 * s.gap * s.gap / (room * room), closeness), closeness)
    whitened = where(whitened < INFINITY, 0.25 * whitened / s.centre.now.t, whitened)
    return whitened + blur_narrowness(s), 0.25 * closeness


cdef inline Shape measured_shape(const Segment* s, const Rule* rule, const Average* average) noexcept nogil:
    """An exit density has the own distance as a factor, which must not hide the rest's steepness."""
    cdef double outer = rule.nodes[rule.count - 1], inner = rule.nodes[rule.count // 2]
    cdef vec tilt = 0.5 * s.own / s.centre.problem.frame.own if s.extent == AT_EXIT else splat(0.0)
    cdef vec slope = (average.log_last - average.log_first) * (0.5 / outer)
    cdef vec bend = 2.0 * average.log_middle - (average.log_first + average.log_last)
    return Shape(vabs(slope - tilt) + tilt, vabs(bend * (1.0 / (outer * outer - inner * inner)) - tilt * tilt))


cdef inline mask can_take(const Rule* rule, Shape shape, vec closeness) noexcept nogil:
    cdef vec steep = shape.steepness * rule.narrowest
    cdef double both = rule.steepest * rule.narrowest
    cdef mask is_smooth = steep * steep + shape.narrowness * (rule.steepest * rule.steepest) <= both * both
    return is_smooth & (closeness * (rule.nearest * rule.nearest) <= 1.0)


cdef vec along_segment(Segment* s, mask wanted, vec* slopes) noexcept nogil:
    cdef const Rule* rule = rule_with(FEWEST_NODES, False)
    cdef const Rule* largest = rule_with(MOST_NODES, False)
    cdef vec found[SLOPES]
    cdef vec result = splat(-INFINITY), narrowness, closeness
    cdef mask hopeful, good, is_finite
    cdef Average average
    cdef Shape shape
    cdef int i
    if s.w.collinear and s.centre.source.start_nodes:
        rule = rule_with(s.centre.source.start_nodes * (2 if s.extent == AT_EXIT else 1), False)
        return apply_rule(rule, starts_at_nodes, s, wanted, splat(1.0), slopes).log
    narrowness, closeness = segment_shape(s)
    s.seen.narrowness = vmax(s.seen.narrowness, narrowness)
    hopeful = wanted & can_take(largest, s.seen, closeness)
    if slopes:
        clear_slopes(slopes)
    while any_lane(hopeful):
        while any_lane(hopeful & negate(can_take(rule, s.seen, closeness))):
            rule += 1
        average = apply_rule(rule, starts_at_nodes, s, hopeful, splat(1.0), &found[0] if slopes else NULL)
        shape = measured_shape(s, rule, &average)
        is_finite = hopeful & (shape.steepness + shape.narrowness < INFINITY)
        s.seen.steepness = where(is_finite, vmax(shape.steepness, s.seen.steepness), s.seen.steepness)
        s.seen.narrowness = where(is_finite, vmax(shape.narrowness, s.seen.narrowness), s.seen.narrowness)
        good = (is_finite & can_take(rule, s.seen, closeness)) | (average.log + NORMAL_REACH < s.floor)
        good |= (average.log == -INFINITY) | (shape.steepness < -1e-12 * average.log - 1.0)  # too little to count
        take_lanes(hopeful & good, average.log, found, &result, slopes)
        wanted ^= hopeful & good
        hopeful = is_finite & negate(good) & can_take(largest, s.seen, closeness)
    for i in range(LANES if any_lane(wanted) else 0):
        if in_lane(wanted, i):
            put_mass(adapt_to_segment(s, i, slopes != NULL), i, &result, slopes)
    return result


cdef inline bint loser_is_clear(const Wedge* w, const Query* q, mask wanted) noexcept nogil:
    """Whether, from every start, the loser has no chance worth counting of having reached its bound before an exit.

    A path to the distance x has touched it with the chance exp(-2 start x / t), and x is normal.
    """
    cdef const vec* given = &q.problem.of[0]
    cdef vec start = given[OTHER] - 0.5 * given[START_RANGE + 1], t = q.now.t, gap, variance, pull
    cdef Scaling by = no_scaling()
    if not all_lanes(negate(wanted) | (is_whole(&q.other) & (2.0 * start * q.now.gap > CLEAR_DEPTH * t))):
        return False
    if any_lane(drifts_vary(&q.problem)):
        by = scaling_at(w, &q.problem, t)
    gap = q.now.gap - by.regression * q.now.lead
    gap -= 0.5 * (given[START_RANGE + 1] + vabs(w.rho + by.regression) * given[START_RANGE])
    variance = t * (by.scale * w.c) * (by.scale * w.c)
    pull = vmin(2.0 * start / t, gap / variance)
    return all_lanes(negate(wanted) | ((gap > 0.0) & (pull * (gap - 0.5 * pull * variance) > CLEAR_DEPTH)))


cdef vec over_ranges(
    Quantity quantity, Extent extent, const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes
) noexcept nogil:
    cdef Segment outer, inner
    cdef vec other_range = q.problem.of[START_RANGE + 1], variance
    outer.quantity, outer.w, outer.centre, outer.inner, outer.extent = quantity, w, q, NULL, extent
    outer.floor, outer.seen = floor, Shape(splat(0.0), splat(0.0))
    inner = outer
    outer.is_first, outer.own, outer.other_share = True, q.problem.of[START_RANGE], q.problem.of[START_RHO]
    inner.is_first, inner.own, inner.other_share = False, splat(0.0), 1.0 - vabs(outer.other_share)
    outer.other, inner.other = outer.other_share * other_range, inner.other_share * other_range
    outer.gap, inner.gap = gap_moved(w, outer.own, outer.other), inner.other
    outer.is_alone = extent == AT_EXIT and q.source.is_steady and not q.is_blurred and loser_is_clear(w, q, wanted)
    inner.is_alone = outer.is_alone
    if outer.is_alone:
        inner.other = inner.gap = splat(0.0)
    if not any_lane(wanted & (outer.own + vabs(outer.other) > 0.0)):
        return along_segment(&inner, wanted, slopes)
    if any_lane(wanted & (inner.other > 0.0)):
        outer.inner = &inner
    if extent == AT_EXIT:  # a first guess, from the own coordinate alone
        variance = q.now.t * (1.0 + q.now.t * q.problem.of[DRIFT_SD] * q.problem.of[DRIFT_SD])
        outer.seen.steepness = 0.5 * outer.own * (vabs(q.now.lead / variance) + recip(q.problem.frame.own))
    return along_segment(&outer, wanted, slopes)
