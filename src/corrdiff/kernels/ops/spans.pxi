# uses parameters, system/system, simd/lanes, numerics/estimate, numerics/curves, chain/delay, time/short_range
# uses trial/likelihood, engine/broadcast, ops/call, ops/trials
#
# Operations by which Python learns about times: those of a delay, and those at which a trial needs a curve.
# Each gives a pair, in the slots of x.

cdef extern from *:
    const double SPAN_DEPTH "63.0"  # in logs, which is past the short rule's deepest cut
    const double FIRST_REACH "1e5"  # of a range without an end, over its beginning


cdef mask delay_sizes_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """The deviation of a normal delay that reaches as far below 0, and how much farther this one reaches above."""
    cdef Delay outline
    outline_delays(&outline, row.slots)
    results[X], results[X + 1] = outline.early / splat(-NORMAL_REACH), outline.early + outline.late
    return no_lanes()


cdef inline mask set_exit_times(const Trials* trials, vec early, vec late, vec* span) noexcept nogil:
    """Those that delays from `early` to `late` lead to the response. Returns the lanes that have any."""
    span[0] = vmax(where(trials.untimed, trials.since, trials.time) - late, 0.0)
    span[1] = where(trials.untimed, trials.until, trials.time) - early
    return (span[1] > 0.0) & (span[0] < INFINITY) & (span[0] <= span[1]) & negate(trials.censored)


cdef mask possible_times_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """The first and the last decision time that a trial can have. Both are 1 if it needs none."""
    cdef Trials trials
    cdef Delay outline
    read_trials(call, row, no_lanes(), &trials)
    outline_delays(&outline, row.slots)
    cdef mask is_spread = is_delayed(&trials, &outline)
    cdef mask has_any = set_exit_times(
        &trials, where(is_spread, outline.least, 0.0), where(is_spread, outline.most, 0.0), &results[X]
    )
    results[X], results[X + 1] = where(has_any, results[X], 1.0), where(has_any, results[X + 1], 1.0)
    return no_lanes()


cdef mask likely_times_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """Those of them that count, by the short rule's model, unless the report is most unlikely there."""
    cdef Trials trials
    cdef Delay outline
    cdef ShortRule c
    cdef vec span[2]
    cdef vec lo = splat(INFINITY), hi = splat(0.0)
    cdef mask has_bulk, is_bell
    cdef int j
    outline_delays(&outline, row.slots)
    for j in range(1 if is_given(call.operands, WINNER) else 2):
        read_trials(call, row, row.slots[WINNER] == <double>(1 - j), &trials)
        has_bulk = set_exit_times(&trials, outline.early, outline.late, span)
        begin_short_rule(&c, call.w, &trials.query, vmin(span[1], 1e150), NULL, 0.0)
        c.rates, c.span = exit_rates(&c), span[1] - span[0]
        cut_early_times(&c, SPAN_DEPTH)
        lo, hi = where(has_bulk, vmin(c.lo, lo), lo), where(has_bulk, vmax(c.hi, hi), hi)
        is_bell = outline.least < 0.0
        if any_lane(is_bell):
            c.time, c.deviation, c.is_peaked = where(trials.untimed, trials.until, trials.time), outline.spread, True
            c.rates = exit_rates(&c)
            cut_about_peak(&c, 0.5 * SPAN_DEPTH)
            lo, hi = where(is_bell & (c.lo > 0.0), vmin(c.lo, lo), lo), where(is_bell, vmax(c.hi, hi), hi)
    results[X], results[X + 1] = lo, where(hi > 1e9 * lo, FIRST_REACH * lo, hi)
    return no_lanes()


cdef mask curve_misses_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """How far the limits in `loser` are from those of the readout's curve at t. This one result is no pair."""
    cdef vec limits[2]
    cdef vec given
    cdef int j
    curves_at(&call.readout.curves, 2, row.slots[CURVE], row.slots[T], limits, NULL)
    for j in range(2):
        given = row.slots[LOSER + j]
        limits[j] = where((given == limits[j]) | (is_nan(given) & is_nan(limits[j])), 0.0, vabs(given - limits[j]))
    results[VALUE] = limits[0] + limits[1]
    return no_lanes()
