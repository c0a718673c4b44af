# uses numerics/slopes, wedge/wedge, wedge/problem, chain/source, trial/likelihood, blocks/triple, blocks/members
# uses exit/varied_start, sources/lones
#
# The source for more than two coordinates, which fall into independent blocks. The density of an exit is that of the
# winner's block, times the other blocks' survivals.
#
# The query's problem is the winner alone, by which the rules guess where the exits lie.


cdef void enter_pair_block(const Query* whole, const PairBlock* block, Query* q) noexcept nogil:
    cdef int j
    enter_pair(whole, block.source, column_of(&block.problems, whole.solution, PROBLEM_SLOTS), q)
    for j in range(PROBLEM_SLOTS):
        q.problem.of[j] = column_of(&block.problems, whole.solution, j)


cdef vec log_of_pairs(const Query* q, vec winner, mask wanted, vec* slopes) noexcept nogil:
    cdef const Product* p = product_of(q)
    cdef vec log = splat(0.0), one, other
    cdef Trials trials
    cdef int j
    for j in range(p.pair_count):
        enter_pair_block(q, &p.pairs[j], &trials.query)
        one, other = splat(<double>p.pairs[j].axes[0]), splat(<double>p.pairs[j].axes[1])
        log += log_of_pair(p, p.pairs[j].w, &trials, one, other, winner, wanted & (log > -INFINITY), slopes)
    return log


cdef inline TripleRow triple_row(const Query* q, const TripleBlock* block, int i) noexcept nogil:
    """In lane i."""
    cdef const Product* p = product_of(q)
    cdef TripleRow row
    cdef int j
    for j in range(3):
        row.distance[j] = lane(column_of(&p.traits[DISTANCES], q.solution, block.axes[j]), i)
        row.drift[j] = lane(column_of(&p.traits[DRIFTS], q.solution, block.axes[j]), i)
        row.deviation[j] = lane(column_of(&p.traits[DEVIATIONS], q.solution, block.axes[j]), i)
    return row


cdef vec log_of_triple(const Query* q, const TripleBlock* block, vec winners, mask wanted, vec* slopes) noexcept nogil:
    cdef const Product* p = product_of(q)
    cdef double* room = <double*>resize_or_stop(NULL, TRIPLE_ROOM * sizeof(double))
    cdef vec[3][SLOPES] found
    cdef vec log = splat(0.0), by_time = log
    cdef TripleRow row
    cdef TripleSum part
    cdef int i, j, winner
    for j in range(3):
        clear_slopes(found[j])
    for i in range(LANES):
        if not (room and in_lane(wanted, i)) or should_stop():
            continue
        winner, row = NO_WINNER, triple_row(q, block, i)
        for j in range(3):
            winner = j if lane(winners, i) == block.axes[j] else winner
        part = triple_at(&block.triple, &row, winner, lane(q.now.t, i), slopes != NULL, room)
        set_lane(&log, i, part.log)
        set_lane(&by_time, i, part.by_time)
        for j in range(3):
            set_lane(&found[j][DRIFT], i, part.slopes.drift[j])
            set_lane(&found[j][DRIFT_SD], i, part.slopes.deviation[j])
    free(room)
    if slopes:
        slopes[T0] -= by_time
        for j in range(3):
            add_block_slopes(p, splat(<double>block.axes[j]), wanted, found[j], slopes)
    return log


cdef vec product_exits(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes, mask* redo) noexcept nogil:
    """With an own axis of -1 no block wins, and this is survival."""
    cdef const Product* p = product_of(q)
    cdef vec winner = q.own_axis, log = splat(0.0)
    cdef int j
    if slopes:
        clear_slopes(slopes)
    if p.lone_count:
        log = log_of_lones(w, q, wanted, slopes)
    if p.pair_count:
        log += log_of_pairs(q, winner, wanted & (log > -INFINITY), slopes)
    for j in range(p.triple_count):
        log += log_of_triple(q, &p.triples[j], winner, wanted & (log > -INFINITY), slopes)
    for j in range(SLOPES if slopes else 0):
        slopes[j] = where(wanted & (log > -INFINITY), capped(slopes[j]), 0.0)
    return where(wanted, log, -INFINITY)


cdef vec product_survival(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil:
    cdef Query undecided = q[0]
    undecided.own_axis = splat(-1.0)
    cdef vec log = product_exits(w, &undecided, wanted, floor, slopes, NULL)
    if slopes:  # which the chain works out
        slopes[T0] = splat(0.0)
    return log


cdef void turn_to_winner(Query* q, vec winner) noexcept nogil:
    """From its nearest start, as the chain would average over a range."""
    cdef vec* given = q.problem.of
    set_alone(product_of(q), q.solution, winner, given)
    q.own_axis, given[OWN], given[START_RANGE] = winner, given[OWN] - 0.5 * given[START_RANGE], splat(0.0)


cdef inline double meeting_time(const Wedge* w, const Query* q, double side) noexcept nogil:
    """Of the two bounds of a pair on a line, for the starts with the least (-1) or the greatest (+1) gap."""
    cdef const Frame* f = &q.problem.frame
    cdef vec gap = across(w, f.other, f.own) + side * gap_slack(w, &q.problem)
    return first(gap) / first(across(w, f.other_drift, f.own_drift))


cdef double next_product_mark(const Query* whole, double t) noexcept nogil:
    """Those of the pairs' own sources. On a line, the exits also jump or end where the two bounds meet."""
    cdef const Product* p = product_of(whole)
    cdef const PairBlock* block
    cdef double mark = INFINITY, found
    cdef Query q
    cdef int j, side
    for j in range(p.pair_count):
        block = &p.pairs[j]
        enter_pair_block(whole, block, &q)
        if not block.source.is_steady:
            mark = min(block.source.next_mark(&q, t), mark)
        for side in range(2 if block.source.is_steady and block.w.collinear else 0):
            found = meeting_time(block.w, &q, 2.0 * side - 1.0)
            mark = found if t < found < mark else mark
    return mark


cdef double last_product_exit(const Query* whole) noexcept nogil:
    """No path outlives a strip or a triangle that closes."""
    cdef const Product* p = product_of(whole)
    cdef const PairBlock* block
    cdef double last = INFINITY
    cdef Query q
    cdef TripleRow row
    cdef int j
    for j in range(p.triple_count):
        row = triple_row(whole, &p.triples[j], 0)
        last = min(triangle_closes(&p.triples[j].triple, &row), last)
    for j in range(p.pair_count):
        block = &p.pairs[j]
        if block.w.rho != -1.0 or block.axes[1] < 0:
            continue
        enter_pair_block(whole, block, &q)
        if not block.source.is_steady:
            last = min(block.source.last_exit(&q), last)
        elif meeting_time(block.w, &q, 1.0) > 0.0:
            last = min(meeting_time(block.w, &q, 1.0), last)
    return last


cdef Displacement no_displacement(const Query* q, vec t) noexcept nogil:
    return Displacement(splat(0.0), splat(0.0), splat(0.0), splat(0.0))


cdef Source source_of(const Product* p, double tolerance) noexcept nogil:
    cdef Source source
    cdef int j
    memset(&source, 0, sizeof(source))
    source.exits, source.survival, source.last_exit = product_exits, product_survival, last_product_exit
    source.next_mark, source.displacement, source.turn_to = next_product_mark, no_displacement, turn_to_winner
    source.solutions, source.winners, source.tolerance, source.horizon = p, p.dim, tolerance, INFINITY
    source.plain_exits = &plain_lone_exits if p.lone_count == p.dim and not p.may_vary else NULL
    source.is_dear = p.pair_count + p.triple_count > 0
    for j in range(p.pair_count):
        source.tolerance = max(p.pairs[j].source.tolerance, source.tolerance)
        source.horizon = min(p.pairs[j].source.horizon, source.horizon)
    return source
