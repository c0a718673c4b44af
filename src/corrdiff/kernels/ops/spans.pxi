# uses simd/vector_maths, numerics/estimate, numerics/curves, chain/delay, time/short_range, trial/likelihood
# uses engine/broadcast, ops/call, ops/trials
#
# Operations by which Python learns about times: those of a delay, and those at which a trial needs a curve.

cdef extern from *:
    const double SPAN_DEPTH "63.0"  # in logs, which is past the short rule's deepest cut
    const double FIRST_REACH "1e5"  # of a range without an end, over its beginning


cdef mask delay_sizes_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """In x, the deviation of a normal delay that goes as far below 0, and how much farther this one goes above."""
    cdef Delay outline
    outline_delays(&outline, row.slots)
    results[X], results[X + 1] = outline.early / splat(-NORMAL_REACH), outline.early + outline.late
    return no_lanes()


cdef inline mask set_exit_times(const Trials* trials, vec early, vec late, vec* span) noexcept nogil:
    """Those that delays from `early` to `late` lead to the response. Returns the lanes that have any."""
    span[0] = vmax(where(trials.untimed, trials.since, trials.time) - late, 0.0)
    span[1] = where(trials.untimed, trials.until, trials.time) - early
    return (span[1] > 0.0) & (span[0] < INFINITY) & (span[0] <= span[1]) & negate(trials.censored)


cdef mask needed_times_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """In the slots of `truncate`, the first and the last decision time that a trial can have, or 0 if it needs none.

    In those of x, the times that count by the short rule's model, unless the report is most unlikely then.
    """
    cdef Trials trials
    cdef Delay outline
    cdef ShortRule c
    cdef vec[2] bulk, span
    cdef vec lo = splat(INFINITY), hi = splat(0.0)
    cdef int j
    outline_delays(&outline, row.slots)
    cdef mask has_any, is_bell = outline.least < 0.0
    for j in range(1 if is_given(call.operands, WINNER) else 2):
        read_trials(call, row, row.slots[WINNER] == <double>(1 - j), &trials)
        has_any = set_exit_times(&trials, outline.early, outline.late, bulk)
        begin_short_rule(&c, call.w, &trials.query, vmin(bulk[1], 1e150), NULL, 0.0)
        c.rates, c.span = exit_rates(&c), bulk[1] - bulk[0]
        cut_early_times(&c, splat(SPAN_DEPTH))
        lo, hi = where(has_any, vmin(c.lo, lo), lo), where(has_any, vmax(c.hi, hi), hi)
        if any_lane(is_bell):
            c.time, c.deviation = where(trials.untimed, trials.until, trials.time), outline.spread
            cut_about_peak(&c, splat(0.5 * SPAN_DEPTH))
            lo, hi = where(is_bell & (c.lo > 0.0), vmin(c.lo, lo), lo), where(is_bell, vmax(c.hi, hi), hi)
    has_any = is_delayed(&trials, &outline)
    has_any = set_exit_times(&trials, where(has_any, outline.least, 0.0), where(has_any, outline.most, 0.0), span)
    results[TRUNCATE], results[TRUNCATE + 1] = where(has_any, span[0], 0.0), where(has_any, span[1], 0.0)
    hi = where(hi > 1e9 * lo, FIRST_REACH * lo, hi)  # and the model may have failed, or gone too far
    hi = clamp(vmin(where(hi > span[0], hi, vmax(2.0 * span[0], 1.0)), span[1]), 1e-300, 1e300)
    results[X], results[X + 1] = vmax(vmin(where(lo < hi, lo, span[0]), hi), vmax(1e-30 * hi, 1e-300)), hi
    return no_lanes()


cdef mask decision_weight_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """The log density with which an exit at the time x responds at t, or if `untimed` the log chance that it does by t.

    It is 0 without a delay, and x must be a possible time.
    """
    cdef vec wait = row.slots[T] - row.slots[T0] - row.slots[X], log
    cdef Delay delay
    cdef int j
    results[VALUE] = splat(0.0)
    for j in range(DELAY_KINDS):
        describe_delay(&delay, &delay_kinds[j], row.slots, splat(0.0))
        log = delay.kind.log_shape(&delay, wait) - vlog(delay.breadth)
        log = where(row.slots[UNTIMED] != 0.0, delay.kind.log_chance(&delay, splat(-INFINITY), wait, INFINITY), log)
        results[VALUE] = where(delay.given[0] > 0.0, log, results[VALUE])
    return no_lanes()


cdef mask curve_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """At t, for a readout whose curves have one column."""
    curves_at(&call.readout.curves, 1, row.slots[CURVE], row.slots[T], &results[VALUE], NULL)
    return no_lanes()


cdef mask curve_misses_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """How far the limits in `loser` are from those of the readout's curve at t."""
    cdef vec limits[2]
    cdef vec given
    cdef int j
    curves_at(&call.readout.curves, 2, row.slots[CURVE], row.slots[T], limits, NULL)
    for j in range(2):
        given = row.slots[LOSER + j]
        limits[j] = where((given == limits[j]) | (is_nan(given) & is_nan(limits[j])), 0.0, vabs(given - limits[j]))
    results[VALUE] = limits[0] + limits[1]
    return no_lanes()
