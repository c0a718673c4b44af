# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/rules, wedge/problem, chain/readout, exit/blur
# uses exit/interleaved, exit/reported, readouts/window, time/short_range
#
# The short rule's integrand at its nodes, over the whole range or in pieces between the readout's marks.

cdef extern from *:
    const double SHARP_SPREAD "0.06"  # of a blur, over how far its limits move, below which it can make a kink
    const double PIECE_INSET "1e-12"  # the share of the time by which nodes keep off a mark

cdef enum:
    MOST_PIECES = 64


cdef inline mask is_slope_rough(const ShortRule* c, vec spread) noexcept nogil:
    """In time, under a window that moves. The weight's slope serves instead, unless that would cancel."""
    return spread > (1e-3 if c.query.readout.moves else INFINITY) * vabs(c.time)


cdef inline void set_delay_slopes(const ShortRule* c, vec x, vec* slopes) noexcept nogil:
    """A delay of x moves the decision time, unless the density's own slope is too steep at the cut."""
    cdef mask by_weight = (c.lo < 0.1 * c.deviation) | is_slope_rough(c, c.deviation)
    cdef vec own[SLOPES]
    cdef int slot = c.delay.kind.slot
    c.delay.kind.carry(c.delay, x, slopes[T0], slopes)
    if any_lane(by_weight):
        c.delay.kind.set_own_slopes(c.delay, x, own)
        slopes[T0], slopes[slot] = where(by_weight, own[T0], slopes[T0]), where(by_weight, own[slot], slopes[slot])


cdef void exits_in_moving_windows(
    ShortRule* c, const Nodeset* nodes, const vec* weights, mask wanted, vec* logs, vec[SLOPES]* slopes
) noexcept nogil:
    """The density has a kink where the window meets the bound or shuts, so that is watched for."""
    cdef Query* q = &c.query
    cdef const Readout* readout = q.readout
    cdef Window windows[GROUP]
    cdef vec speeds[GROUP][2]
    cdef vec* found
    cdef mask counts, holds
    cdef int i, j
    for i in range(nodes.count):
        windows[i] = readout.window_at(q, nodes.moments[i].t, &speeds[i][0] if slopes else NULL)
        counts = nodes.moments[i].t >= c.counts_from
        for j in range(2):
            holds = (windows[i].width if j else windows[i].near) == 0.0
            c.ever[j], c.always[j] = c.ever[j] | (holds & counts), c.always[j] & (holds | negate(counts))
    for i in range(nodes.count - 1, -1, -1):
        q.now, found = nodes.moments[i], &slopes[i][0] if slopes else NULL
        if not q.tables:  # so that the window is not worked out again
            q.readout, q.other = &FIXED_WINDOW, windows[i]
        logs[i] = exit_density(
            c.w, q, wanted & (windows[i].width > 0.0), c.top - (NEGLIGIBLE + 5.0) - weights[i], found, NULL
        )
        logs[i] = where(is_nan(windows[i].width), NAN, logs[i])
        c.top = vmax(logs[i] + weights[i], c.top)
        if slopes and not q.tables:
            add_window_motion(speeds[i], found)
    q.readout, q.other = readout, whole_window()


cdef inline Blur blur_with_margins(ShortRule* c, vec t, vec* margins) noexcept nogil:
    c.query.now = moment_at(c.w, &c.query.problem.frame, t)
    cdef Blur blur = c.query.readout.blur_at(c.w, &c.query)
    turn_margins(c.w, &c.query, &blur, margins)
    return blur


cdef vec blur_depth(ShortRule* c, vec t) noexcept nogil:
    """About how far the blur's chance lies below 1 then, in logs."""
    c.query.now = moment_at(c.w, &c.query.problem.frame, t)
    cdef Blur blur = c.query.readout.blur_at(c.w, &c.query)
    cdef vec miss = vmin(vmax(blur.lo, 0.0), blur.hi), variance = blur.spread * blur.spread
    variance += (0.0 if c.w.collinear else c.w.c * c.w.c) * blur.by_miss * blur.by_miss * t
    return where(miss != 0.0, 0.5 * miss * miss / variance, 0.0)


cdef mask find_sharp_blurs(ShortRule* c, vec begins, vec ends) noexcept nogil:
    """Those that may turn, with a spread that is small beside how far their limits move."""
    cdef vec[2] early, late
    if not c.query.readout.blur_at:
        return no_lanes()
    cdef Blur first_blur = blur_with_margins(c, vmin(vmax(begins, c.counts_from), ends), early)
    cdef Blur blur = blur_with_margins(c, ends, late)
    cdef vec reach = turn_reach(&blur, &c.query.problem), way = splat(0.0), change
    cdef vec root_change = vsqrt(ends) - vsqrt(begins)
    cdef mask may_turn = every_lane() if c.query.readout.is_lively else no_lanes()
    cdef int j
    for j in range(2):
        change = vmax(vabs(late[j] - early[j]), 0.0)  # an infinite limit gives NaN
        way = vmax(change, way)
        may_turn |= vmin(vabs(late[j]), vabs(early[j])) < reach + change + 0.2 * vabs(blur.by_miss) * root_change
    way += vabs(blur.by_miss) * root_change
    return may_turn & (vmin(blur.spread, first_blur.spread) < SHARP_SPREAD * way)


cdef void watch_turns(ShortRule* c, const Nodeset* nodes) noexcept nogil:
    cdef vec margins[2]
    cdef vec reach
    cdef Blur blur
    cdef mask counts
    cdef int i, j
    for i in range(nodes.count):
        blur = blur_with_margins(c, nodes.moments[i].t, margins)
        reach = turn_reach(&blur, &c.query.problem)
        counts = c.is_sharp & (nodes.moments[i].t >= c.counts_from)
        for j in range(2):
            c.ever[j] |= counts & (margins[j] < reach)
            c.always[j] &= (margins[j] < -reach) | negate(counts)


cdef void exits_at_nodes(
    void* context, const double* xs, int count, mask wanted, vec* logs, vec[SLOPES]* slopes
) noexcept nogil:
    """Leaves out the factors that are the same at every node."""
    cdef ShortRule* c = <ShortRule*>context
    cdef vec[GROUP] times, weights, delays
    cdef Nodeset nodes
    cdef vec floor
    cdef unsigned left = ~0U
    cdef int i
    for i in range(filled_up(count)):
        times[i] = weights[i] = c.centre + c.reach * xs[min(i, count - 1)]
    if c.is_peaked:
        for i in range(count):
            delays[i], times[i] = (c.time - c.middle) - times[i], c.middle + times[i]
            weights[i] = c.delay.kind.log_shape(c.delay, delays[i])
    else:
        for i in range(filled_up(count) // WAYS):
            exps_in_range(&times[i * WAYS], WAYS, False)
    nodes.count = count
    for i in range(count):
        nodes.frames[i] = c.query.problem.frame
        nodes.moments[i] = moment_at(c.w, &nodes.frames[i], times[i] if c.is_peaked else c.middle * times[i])
    if any_lane(c.is_sharp):
        watch_turns(c, &nodes)
    if window_moves(c.query.readout):
        exits_in_moving_windows(c, &nodes, weights, wanted, logs, slopes)
        left = 0
    elif c.is_interleaved and c.query.tables:
        left = tabulated_exits(c.w, &c.query, &nodes, wanted, logs, slopes)
    elif c.is_interleaved:
        left = interleaved_exits(c.w, &c.query, &nodes, wanted, logs, slopes, False)
    for i in range(count - 1, -1, -1):  # the late times first, so that the early ones' errors are known not to count
        if (left >> i) & 1:
            c.query.now, floor = nodes.moments[i], c.top - (NEGLIGIBLE + 5.0) - weights[i]
            logs[i] = c.density(c.w, &c.query, wanted, floor, &slopes[i][0] if slopes else NULL)
        logs[i] += weights[i]
        c.top = vmax(logs[i], c.top)
        if slopes and c.is_uniform:  # in a narrow range the times' difference has no digits
            delays[i] = where(c.half < 1e-8, c.half * (1.0 - xs[i]) * c.hi, c.hi - nodes.moments[i].t)
        if slopes and c.delay:
            set_delay_slopes(c, delays[i], slopes[i])


cdef inline vec end_of_piece(const ShortRule* c, vec begins) noexcept nogil:
    cdef vec marks = splat(0.0)
    cdef int i
    for i in range(LANES):
        set_lane(&marks, i, c.query.readout.next_mark(&c.query, i, lane(begins, i)))
    return vmin(marks, c.hi)


cdef inline vec from_middle(const ShortRule* c, vec t) noexcept nogil:
    """In the units of `half`."""
    return where(t < c.hi, t - c.middle if c.is_peaked else vlog(t / c.middle), c.half)


cdef vec longest_piece(const ShortRule* c, mask wanted) noexcept nogil:
    """As a share of the range, or NaN if there are too many."""
    cdef vec ends = where(wanted, c.lo, c.hi), before = -c.half, longest = splat(0.0), after
    cdef int _piece
    for _piece in range(MOST_PIECES):
        ends = end_of_piece(c, ends)
        after = from_middle(c, ends)
        longest, before = vmax(after - before, longest), after
        if not any_lane(ends < c.hi):
            break
    return where(ends < c.hi, NAN, 0.5 * longest / c.half)


cdef Average apply_in_pieces(ShortRule* c, const Rule* rule, mask wanted, vec scale, vec* slopes) noexcept nogil:
    """As `apply_rule` does for the whole range. The spectrum is the pieces' mean."""
    cdef vec found[SLOPES]
    cdef vec ends = c.lo, before = -c.half, begins, after, length, kept, added
    cdef Average whole, part
    cdef int piece, j
    for piece in range(MOST_PIECES):
        begins, ends = ends, end_of_piece(c, ends)
        c.is_sharp = wanted & find_sharp_blurs(c, begins, ends * (1.0 - PIECE_INSET))
        after = from_middle(c, ends)
        length = vmax(after - before, 1e-100 * c.half)
        c.centre, c.reach = 0.5 * (before + after), 0.5 * length
        c.reach = vmax(c.reach - PIECE_INSET * (c.hi if c.is_peaked else splat(1.0)), 0.0)
        part = apply_rule(
            rule, exits_at_nodes, c, wanted, scale * (0.5 * length / c.half), &found[0] if slopes else NULL
        )
        if not piece:
            whole = part
        whole.log_last, kept = where(wanted, part.log_last, whole.log_last), whole.log if piece else splat(-INFINITY)
        part.log = where(wanted, part.log, -INFINITY)
        whole.log = where(is_nan(kept) | is_nan(part.log), NAN, log_add(kept, part.log))
        kept, added = exp_term(kept - whole.log), exp_term(part.log - whole.log)
        for j in range(NULL_RULES):
            whole.spectrum[j] = weighted_sum(kept, whole.spectrum[j], added, part.spectrum[j])
        for j in range(SLOPES if slopes else 0):
            slopes[j] = weighted_sum(kept, slopes[j], added, found[j])
        wanted &= ends < c.hi
        before = after
        if not any_lane(wanted):
            break
    return whole
