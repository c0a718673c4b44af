# uses simd/vector_maths, wedge/problem, wedge/lone, exit/reported, time/adaptive, time/short_range, time/short_rule
# uses time/exit_time, time/survival, time/both_hit, trial/sample, engine/broadcast, ops/units, ops/call
# uses ops/positions
#
# The operations on when and where the paths reach their bounds. The winner is either, unless one is given.


cdef mask exit_joint_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    cdef mask second = second_wins(call, row, row.wanted)
    cdef Ruler ruler = ruler_of(row, negate(second))
    cdef Query q
    q.own, q.other = whole_window(), point_at(&ruler, row.slots[X])
    cdef mask known = row.wanted & is_positive_finite(row.slots[T]) & is_inside_bound(&q.other)
    begin_query(call, row, second, known, &q)
    cdef vec log = averaged(call.source.exits_at, call, &q, known) + log_of_normal(vabs(ruler.gain))
    return finish(call, log, known, is_nan(row.slots[T]) | is_nan(row.slots[X]), results)


ctypedef double (*RaceQuantity)(Race* race, double at) noexcept nogil


cdef vec for_each_race(const Call* call, const Row* row, mask wanted, RaceQuantity quantity, vec at) noexcept nogil:
    """Neighbours with the same parameters share their totals."""
    cdef mask second = second_wins(call, row, row.wanted)
    cdef vec result = splat(NAN)
    cdef Race race
    cdef TimeIntegral p
    cdef Query q
    cdef bint is_first = True, is_same
    cdef int i, j
    race.count = 1 if is_given(call.operands, WINNER) else call.source.winners
    for i in range(LANES):
        if not in_lane(wanted, i):
            continue
        is_same = not (is_first or call.readout.moves)
        for j in range(2 if race.count == 2 else 1):
            read_exits(call, row, every_lane() if j else second, &q)
            p = make_time_integral(call.w, &q, i)
            is_same = is_same and same_exits(&p.query, &exits_of(&race, j).query)
            race.integrals[j] = p
        for j in range(0 if is_same else race.count):
            race.totals[j] = call.commons.totals[j] if call.commons else NAN
        is_first = False
        if not in_lane(is_nan(at) | is_nan(q.other.width), i):
            set_lane(&result, i, quantity(&race, lane(at, i)))
        for j in range(race.count if call.commons else 0):
            call.commons.totals[j] = race.totals[j]
    return result


cdef mask exit_cdf_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """In all lanes at once, but for those in which the curve has levelled off: see `log_exit_cdf`."""
    cdef mask second = second_wins(call, row, row.wanted), done = row.wanted
    cdef vec log = splat(-INFINITY), flow = log, part = log, share = log
    cdef Query q
    cdef ShortRule c
    cdef int j
    for j in range(1 if is_given(call.operands, WINNER) else 2):
        read_exits(call, row, every_lane() if j else second, &q)
        begin_short_rule(&c, call.w, &q, row.slots[T], NULL, CDF_TOLERANCE)
        done ^= exits_by_short_rule(&c, done, &part, NULL, &share)
        log, flow = log_add(log, part) if j else part, vmax(flow, part + share)
    done &= flow > log - LEVELLED_OFF
    if any_lane(row.wanted ^ done):
        log = where(done, log, for_each_race(call, row, row.wanted ^ done, log_exit_cdf, row.slots[T]))
    return finish(call, vmin(0.0, log), every_lane(), no_lanes(), results)


# A distribution function's table holds the log odds of an exit by a time, against a later one. Those rise steadily
# where the function levels off, so no rounding in the table can make it turn back.


cdef mask exit_odds_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    results[VALUE] = for_each_race(call, row, row.wanted, log_exit_odds, row.slots[T])
    return no_lanes()


cdef inline const Commons* with_limits(const Call* call, bint for_survival) noexcept nogil:
    cdef Commons* commons = call.commons
    cdef mask one = lane_numbers() == 0.0
    cdef Query q
    if not commons.knows_limits:
        commons.knows_limits = True
        commons.log_ever = first(for_each_race(call, &commons.row, one, log_exit_cdf, splat(INFINITY)))
        if for_survival:
            begin_query(call, &commons.row, no_lanes(), no_lanes(), &q)
            commons.log_never = first(log_survival(call.w, &q, splat(INFINITY), one, NULL))
            commons.ever, commons.never = libm.exp(commons.log_ever), libm.exp(commons.log_never)
    return commons


cdef inline vec log_share_at(vec log_odds) noexcept nogil:
    return vmin(log_odds, 0.0) - vlog1p(exp_term(-vabs(log_odds)))


cdef vec exit_cdf_from_odds(const Call* call, vec log_odds) noexcept nogil:
    return with_limits(call, False).log_ever + log_share_at(log_odds)


cdef vec survival_from_odds(const Call* call, vec log_odds) noexcept nogil:
    """1 less the earlier exits while those are few, and else the later ones plus the chance of none."""
    cdef const Commons* commons = with_limits(call, True)
    cdef vec odds = exp_term(-vabs(log_odds)), share = commons.ever * recip(1.0 + odds), log = splat(0.0)
    cdef vec earlier = where(log_odds < 0.0, odds * share, share), later = where(log_odds < 0.0, share, odds * share)
    cdef mask is_early = earlier < 0.5, is_late = log_odds > 200.0
    if any_lane(is_early):
        log = vlog1p(-earlier)
    if not all_lanes(is_early):
        log = where(is_early, log, log_of_normal(later + commons.never))
    if any_lane(is_late & negate(is_early)):
        log = where(is_late & negate(is_early), log_add(commons.log_ever - log_odds, splat(commons.log_never)), log)
    return log


cdef inline mask hits_of_row(Quantity quantity, const Call* call, const Row* row, vec* results) noexcept nogil:
    cdef mask known = row.wanted & (row.slots[T] > 0.0)
    cdef Query q
    q.own = q.other = whole_window()
    begin_query(call, row, row.slots[WINNER] == 1.0, known, &q)
    if quantity == lone_hit:  # the other coordinate plays no part
        q.problem.of[START_RANGE + 1] = splat(0.0)
    return finish(call, vmin(0.0, averaged(quantity, call, &q, known)), known, is_nan(row.slots[T]), results)


cdef mask both_hit_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    return hits_of_row(both_hit, call, row, results)


cdef mask quantile_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """With `log`, for its table."""
    cdef vec times = for_each_race(call, row, row.wanted, exit_quantile, row.slots[Q])
    results[VALUE] = vlog(times) if call.log else times
    return no_lanes()


cdef mask mean_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    results[VALUE] = for_each_race(call, row, row.wanted, mean_exit_time, splat(0.0))
    return no_lanes()


cdef mask lone_hit_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    return hits_of_row(lone_hit, call, row, results)


cdef mask sample_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """The operand t is the deadline. The results are t, the winner and x."""
    cdef Frame f = frame_of(row)
    cdef Outcome outcome = draw_trial(call.w, &f, call.key, row.index, row.slots[T], row.wanted)
    cdef vec position, bound
    cdef mask on_bound
    cdef int axis
    results[T], results[WINNER] = outcome.time, outcome.winner
    for axis in range(2):
        position = row.slots[START + axis] - (outcome.other if axis else outcome.own) / row.slots[GAIN + axis]
        bound = row.slots[BOUND + axis]
        on_bound = (outcome.winner == <double>axis) | ((bound - position) * row.slots[SIDE + axis] < 0.0)
        results[X + axis] = where(on_bound, bound, position)
    return no_lanes()
