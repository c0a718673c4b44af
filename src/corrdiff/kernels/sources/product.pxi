# uses simd/vector_maths, numerics/slopes, wedge/wedge, wedge/problem, chain/source, readouts/window
# uses trial/likelihood, blocks/lone_sums, blocks/chances, blocks/triple, sources/exact
#
# The source for more than two coordinates, which fall into independent blocks. The density of an exit is that of the
# winner's block, times the other blocks' survivals.
#
# Its parameters do not fit the slots, so it keeps them itself, and q.solution numbers their rows. The query's problem
# is the winner alone, by which the rules guess where the exits lie. The slopes of a pair's two slots are by the two
# coordinates from `focus` on, whichever wins.

cdef enum:  # the traits of a coordinate
    DISTANCES, DRIFTS, DEVIATIONS, WIDTHS_OF_STARTS, TRAITS

cdef struct Strided:  # by row and by coordinate
    const double* values
    Py_ssize_t row_step, axis_step

cdef struct PairBlock:
    int axes[2]  # the second is -1 if the pair stands in for one coordinate
    const Wedge* w
    const Source* source
    Strided problems  # each row has a Problem, and then the number of its solution

cdef struct TripleBlock:
    int axes[3]
    Triple triple

cdef struct Product:
    int dim, focus
    Strided traits[TRAITS]
    bint may_vary  # the last two are not 0 throughout
    int lone_count, pair_count, triple_count
    double lones[MOST_DIM]
    PairBlock* pairs
    TripleBlock* triples

cdef vec no_options[SLOTS]  # all 0


cdef inline const Product* product_of(const Query* q) noexcept nogil:
    return <const Product*>q.source.solutions


cdef inline vec gathered(const Strided* array, vec rows, vec axes) noexcept nogil:
    cdef const double* places[LANES]
    cdef int i
    if not (array.row_step or array.axis_step):
        return splat(array.values[0])
    cdef bits offsets = as_bits(rows * <double>array.row_step + axes * <double>array.axis_step + ROUNDER)
    offsets -= as_bits(splat(ROUNDER))
    for i in range(LANES):
        places[i] = array.values + <int64_t>lane_bits(offsets, i)
    return load_scattered(places, 0)


cdef inline vec column_of(const Strided* array, vec rows, int axis) noexcept nogil:
    return gathered(array, rows, splat(<double>axis))


cdef inline Lone lone_at(const Product* p, vec rows, vec axes) noexcept nogil:
    return Lone(
        gathered(&p.traits[DISTANCES], rows, axes), gathered(&p.traits[DRIFTS], rows, axes),
        gathered(&p.traits[DEVIATIONS], rows, axes), gathered(&p.traits[WIDTHS_OF_STARTS], rows, axes),
    )


cdef inline void set_alone(const Product* p, vec rows, vec axes, vec* problem) noexcept nogil:
    """In a problem that is 0 but for its distances."""
    cdef Lone c = lone_at(p, rows, axes)
    problem[OWN], problem[OTHER], problem[DRIFT] = c.distance, splat(INFINITY), c.drift
    problem[DRIFT_SD], problem[START_RANGE] = c.deviation, c.width


cdef void turn_to_winner(Query* q, vec winner) noexcept nogil:
    """From its nearest start, as the chain would average over a range."""
    cdef vec* given = q.problem.of
    set_alone(product_of(q), q.solution, winner, given)
    q.own_axis, given[OWN], given[START_RANGE] = winner, given[OWN] - 0.5 * given[START_RANGE], splat(0.0)


cdef inline void add_block_slopes(const Product* p, vec axes, mask lanes, const vec* found, vec* slopes) noexcept nogil:
    """Those by one coordinate in each lane, from the first slot of each pair in `found`."""
    cdef int j
    for j in range(PROBLEM_SLOTS):
        if WIDTHS[j] == 2:
            slopes[j] = where(lanes & (axes == <double>(p.focus + AXES[j])), found[j - AXES[j]], slopes[j])


cdef inline void enter_pair(const Query* whole, const Source* source, vec solution, Query* q) noexcept nogil:
    """But for its problem."""
    q[0] = whole[0]
    q.source, q.solution, q.tables, q.may_interleave = source, solution, NULL, source.is_steady
    q.own_axis, q.own = splat(0.0), whole_window()
    forget_report(q)


cdef vec log_of_pair(
    const Product* p, const Wedge* w, Trials* trials, vec one, vec other, vec winner, mask wanted, vec* slopes
) noexcept nogil:
    """`one` and `other` are its coordinates. To a pair, an exit of another block is a censored trial."""
    cdef mask second = (winner == other) & (winner >= 0.0)
    cdef vec found[SLOPES]
    swap_problem(&trials.query.problem, second)
    trials.query.own_axis = where(second, 1.0, 0.0)
    trials.time = trials.since = trials.query.now.t
    trials.until, trials.untimed, trials.given = splat(INFINITY), no_lanes(), no_options
    trials.censored = negate(second | (winner == one))
    cdef vec log = some_trials(w, trials, wanted, &found[0] if slopes else NULL)
    if slopes:
        slopes[T0] += where(wanted, found[T0], 0.0)
        add_block_slopes(p, where(second, other, one), wanted, &found[0], slopes)
        add_block_slopes(p, where(second, one, other), wanted, &found[1], slopes)
    return where(wanted, log, 0.0)


cdef vec careful_lone(const Wedge* w, const Query* q, vec axes, bint wins, mask wanted, vec* slopes) noexcept nogil:
    """As a pair whose other coordinate has no bound."""
    cdef Trials trials
    cdef vec* given = trials.query.problem.of
    enter_pair(q, &EXACT, splat(0.0), &trials.query)
    set_alone(product_of(q), q.solution, axes, given)
    cdef mask has_bound = given[OWN] < INFINITY
    given[OWN] = where(has_bound, given[OWN], 1.0)
    cdef vec none = splat(-1.0)
    cdef vec log = log_of_pair(product_of(q), w, &trials, axes, none, axes if wins else none, wanted & has_bound, slopes)
    return where(wanted & negate(has_bound), -INFINITY if wins else 0.0, log)


cdef inline void include_lone(
    const Wedge* w, const Query* q, const Instant* now, vec axes, bint wins, mask wanted, LoneSum* total, vec* slopes
) noexcept nogil:
    cdef const Product* p = product_of(q)
    cdef vec found[SLOPES]
    cdef Lone c = lone_at(p, q.solution, axes)
    cdef LoneSum part = quick_lone(&c, now, wins, &found[0] if slopes else NULL)
    cdef mask is_done = wanted & is_trusted(&part)
    total.factor *= where(is_done, part.factor, 1.0)
    total.exponent += where(is_done, part.exponent, 0.0)
    if slopes:
        add_block_slopes(p, axes, is_done, found, slopes)
        slopes[T0] += where(is_done, found[T0], 0.0)
    if any_lane(wanted ^ is_done):
        total.exponent += careful_lone(w, q, axes, wins, wanted ^ is_done, slopes)


cdef vec log_of_lones(const Wedge* w, const Query* q, mask wanted, vec* slopes) noexcept nogil:
    """The last takes the place of the one that wins, so that no lane works out a survival in vain."""
    cdef const Product* p = product_of(q)
    cdef Instant now = Instant(q.now.t, vrsqrt(q.now.t))
    cdef LoneSum total = LoneSum(splat(1.0), splat(0.0), splat(0.0))
    cdef vec winner = q.own_axis, last = splat(p.lones[p.lone_count - 1]), axes
    cdef mask loses = wanted
    cdef int j
    for j in range(p.lone_count):
        axes, loses = where(winner == p.lones[j], last, p.lones[j]), loses & (winner != p.lones[j])
        if j < p.lone_count - 1 or any_lane(loses):
            include_lone(w, q, &now, axes, False, wanted if j < p.lone_count - 1 else loses, &total, slopes)
        if j % FACTORS == FACTORS - 1:
            total.factor, total.exponent = splat(1.0), total.exponent + log_of_normal(total.factor)
    if any_lane(wanted ^ loses):
        include_lone(w, q, &now, where(winner < 0.0, last, winner), True, wanted ^ loses, &total, slopes)
    return total.exponent + log_of_normal(total.factor)


cdef void plain_lone_exits(
    const Source* source, int count, const vec* times, const vec* rows, const vec* winners, vec* logs
) noexcept nogil:
    """The same for a batch, if all coordinates are alone and nothing varies."""
    cdef const Product* p = <const Product*>source.solutions
    cdef Instant[BATCH] now
    cdef vec[BATCH] factors
    cdef Lone c = Lone(splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    cdef LoneSum part
    cdef vec axes
    cdef int j, r
    for r in range(count):
        now[r], logs[r], factors[r] = Instant(times[r], vrsqrt(times[r])), splat(0.0), splat(1.0)
    for j in range(p.dim):
        for r in range(count):
            axes = where(winners[r] < <double>j, <double>j, j - 1.0) if j else winners[r]
            c.distance = gathered(&p.traits[DISTANCES], rows[r], axes)
            c.drift = gathered(&p.traits[DRIFTS], rows[r], axes)
            part = survival_from_one_start(&c, &now[r], NULL) if j else exit_from_one_start(&c, &now[r], NULL)
            logs[r], factors[r] = where(is_trusted(&part), logs[r] + part.exponent, NAN), factors[r] * part.factor
        if j % FACTORS == FACTORS - 1 or j == p.dim - 1:
            all_logs(factors, count)
            for r in range(count):
                logs[r], factors[r] = logs[r] + factors[r], splat(1.0)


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


cdef vec log_of_triple(const Query* q, const TripleBlock* block, vec winners, mask wanted, vec* slopes) noexcept nogil:
    cdef const Product* p = product_of(q)
    cdef double* room = <double*>resize_or_stop(NULL, TRIPLE_ROOM * sizeof(double))
    cdef vec[3][3] given
    cdef vec[3][SLOPES] found
    cdef vec log = splat(0.0), by_time = log
    cdef TripleRow row
    cdef TripleSum part
    cdef int i, j, k, winner
    for j in range(3):
        clear_slopes(found[j])
        for k in range(3):
            given[k][j] = column_of(&p.traits[k], q.solution, block.axes[j])
    for i in range(LANES):
        if not (room and in_lane(wanted, i)) or should_stop():
            continue
        winner = NO_WINNER
        for j in range(3):
            winner = j if lane(winners, i) == block.axes[j] else winner
            row.distance[j], row.drift[j] = lane(given[DISTANCES][j], i), lane(given[DRIFTS][j], i)
            row.deviation[j] = lane(given[DEVIATIONS][j], i)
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


cdef double next_product_mark(const Query* whole, double t) noexcept nogil:
    """Those of the pairs' own sources. On a line, the exits also jump or end where the two bounds meet."""
    cdef const Product* p = product_of(whole)
    cdef const PairBlock* block
    cdef double mark = INFINITY, found
    cdef Query q
    cdef int j
    for j in range(p.pair_count):
        block, found = &p.pairs[j], INFINITY
        enter_pair_block(whole, block, &q)
        if not block.source.is_steady:
            found = block.source.next_mark(&q, t)
        elif block.w.collinear:
            found = first(across(block.w, q.problem.frame.other, q.problem.frame.own))
            found /= first(across(block.w, q.problem.frame.other_drift, q.problem.frame.own_drift))
        mark = found if t < found < mark else mark
    return mark


cdef Displacement no_displacement(const Query* q, vec t) noexcept nogil:
    return Displacement(splat(0.0), splat(0.0), splat(0.0), splat(0.0))


cdef Source source_of(const Product* p, double tolerance) noexcept nogil:
    cdef Source source
    cdef int j
    memset(&source, 0, sizeof(source))
    source.exits, source.survival, source.last_exit = product_exits, product_survival, no_last_exit
    source.next_mark, source.displacement, source.turn_to = next_product_mark, no_displacement, turn_to_winner
    source.solutions, source.winners, source.tolerance, source.horizon = p, p.dim, tolerance, INFINITY
    source.plain_exits = &plain_lone_exits if p.lone_count == p.dim and not p.may_vary else NULL
    source.is_dear = p.pair_count + p.triple_count > 0
    for j in range(p.pair_count):
        source.tolerance = max(p.pairs[j].source.tolerance, source.tolerance)
        source.horizon = min(p.pairs[j].source.horizon, source.horizon)
    return source
