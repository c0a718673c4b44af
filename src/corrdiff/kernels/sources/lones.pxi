# uses simd/vector_maths, numerics/slopes, wedge/wedge, wedge/problem, chain/source, trial/likelihood
# uses blocks/lone_sums, blocks/members, sources/exact
#
# That part of a product's source which comes from the coordinates that are blocks of their own.


cdef vec careful_lone(const Wedge* w, const Query* q, vec axes, bint wins, mask wanted, vec* slopes) noexcept nogil:
    """As a pair whose other coordinate has no bound."""
    cdef Trials trials
    cdef vec* given = trials.query.problem.of
    enter_pair(q, &EXACT, splat(0.0), &trials.query)
    set_alone(product_of(q), q.solution, axes, given)
    cdef mask has_bound = given[OWN] < INFINITY
    given[OWN] = where(has_bound, given[OWN], 1.0)
    cdef vec none = splat(-1.0)
    cdef vec winner = axes if wins else none
    cdef vec log = log_of_pair(product_of(q), w, &trials, axes, none, winner, wanted & has_bound, slopes)
    return where(wanted & negate(has_bound), -INFINITY if wins else 0.0, log)


cdef inline void include_lone(
    const Wedge* w, const Query* q, const Instant* now, vec axes, bint wins, mask wanted, LoneSum* total, vec* slopes
) noexcept nogil:
    cdef const Product* p = product_of(q)
    cdef vec found[SLOPES]
    cdef Lone c = lone_at(p, q.solution, axes)
    cdef LoneSum part = quick_lone(&c, now, wins, &found[0] if slopes else NULL)
    cdef mask is_done = wanted & is_trusted(&part)
    if slopes:  # a bound that is infinite, or all but so, leaves them undefined
        is_done &= vabs(found[OWN] + found[DRIFT] + found[DRIFT_SD] + found[START_RANGE] + found[T0]) < INFINITY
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
