# uses simd/vector_maths, wedge/wedge, chain/delay, engine/broadcast, ops/units
#
# Which elements have parameters that make no model. Python refuses those beforehand, with a message. A caller
# without the GIL gets a status instead.


cdef inline mask breach(mask valid, mask wanted, int slot, int64_t* bad_slots) noexcept nogil:
    cdef mask bad = wanted & negate(valid)
    if any_lane(bad):
        set_flags(bad_slots, <int64_t>1 << slot)
    return bad


cdef inline mask is_winner(vec winner, int winners) noexcept nogil:
    return (winner >= 0.0) & (winner < <double>winners) & ((winner + ROUNDER) - ROUNDER == winner)


cdef mask invalid_lanes(
    const Wedge* w, const Operands* operands, const Row* row, int winners, int64_t* bad_slots
) noexcept nogil:
    """Also sets a bit in `bad_slots` for each slot that is at fault."""
    cdef const vec* given = &row.slots[0]
    cdef mask bad = no_lanes(), responded = row.wanted & (given[CENSORED] == 0.0), in_range, one_is_finite
    cdef vec distance, own, other
    cdef int j, axis
    for j in range(SLOTS):
        if IS_RANGED[j] and (operands.given >> j) & 1:
            in_range = (given[j] >= LOWEST[j]) & (given[j] <= HIGHEST[j])
            if IS_DISCRETE[j]:
                in_range &= (given[j] == 0.0) | (vabs(given[j]) == 1.0)
            bad |= breach(in_range, responded if j - AXES[j] in (LOSER, CRITERIA) else row.wanted, j, bad_slots)
    cdef mask sound = row.wanted & negate(bad)  # the rules that join several are blamed only if each is in range
    for axis in range(2):
        distance = standard(row, START + axis)
        one_is_finite = (vabs(given[BOUND + axis]) == INFINITY) & (vabs(given[BOUND + 1 - axis]) < INFINITY)
        in_range = (distance >= 1.0 / LIMIT) & ((distance <= LIMIT) | one_is_finite)
        bad |= breach(in_range, sound, BOUND + axis, bad_slots)
        bad |= breach(vabs(standard(row, DRIFT + axis)) <= LIMIT, sound, DRIFT + axis, bad_slots)
        bad |= breach(standard(row, DRIFT_SD + axis) <= LIMIT, sound, DRIFT_SD + axis, bad_slots)
        own = standard(row, START_RANGE + axis)
        bad |= breach((0.5 * own < distance) & (own <= LIMIT), sound & in_range, START_RANGE + axis, bad_slots)
    if w.collinear:
        own, other = standard(row, DRIFT_SD), standard(row, DRIFT_SD + 1)
        bad |= breach(vabs(own - other) <= LINE_ROUNDING * own, sound, DRIFT_SD, bad_slots)
        if is_given(operands, DRIFT_RHO):
            bad |= breach((standard(row, DRIFT_RHO) == w.rho) | (own == 0.0), sound, DRIFT_RHO, bad_slots)
    if is_given(operands, TRUNCATE):
        bad |= breach(given[TRUNCATE] < given[TRUNCATE + 1], sound, TRUNCATE, bad_slots)
    bad |= breach(given[CRITERIA] <= given[CRITERIA + 1], sound & responded, CRITERIA, bad_slots)
    bad |= breach(given[UNTIMED] * given[CENSORED] == 0.0, sound, UNTIMED, bad_slots)
    own = splat(0.0)
    for j in range(DELAY_KINDS):  # a trial has only one
        bad |= breach((own == 0.0) | (given[delay_kinds[j].slot] == 0.0), sound, delay_kinds[j].slot, bad_slots)
        own += given[delay_kinds[j].slot]
    if not is_given(operands, LAPSE_MAX):
        bad |= breach(given[LAPSE] == 0.0, sound, LAPSE, bad_slots)
    return bad | breach(is_winner(given[WINNER], winners), responded, WINNER, bad_slots)
