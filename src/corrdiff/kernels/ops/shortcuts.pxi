# uses wedge/wedge, chain/delay, engine/broadcast, ops/call
#
# Which specialisations of the chain a call may take.
#
# Each lists the operands that it knows, and any other rules it out. So does another source or readout, as each comes
# with an operand of its own.


cdef inline bint has_only(const Call* call, uint64_t known) noexcept nogil:
    """Beside those of the plain process and of a time."""
    known |= slots_of(DRIFT) | slots_of(START) | slots_of(BOUND) | slots_of(SIGMA) | slots_of(RHO) | slots_of(SIDE)
    return not call.operands.given & ~(known | slots_of(T))


cdef inline uint64_t plain_responses() noexcept nogil:
    return slots_of(WINNER) | slots_of(T0) | slots_of(LAPSE) | slots_of(LAPSE_MAX) | slots_of(LAPSE_SHARE)


cdef inline bint by_images(const Wedge* w) noexcept nogil:
    return w.k != 0 and not w.collinear


cdef inline bint allows_plain_density(const Call* call) noexcept nogil:
    """Of ops/positions.pxi."""
    return has_only(call, slots_of(X) | slots_of(DRIFT_SD) | slots_of(DRIFT_RHO))


cdef inline bint allows_fast_trials(const Call* call) noexcept nogil:
    """Of ops/fast_trials.pxi."""
    cdef uint64_t drifts = slots_of(DRIFT_SD) | slots_of(DRIFT_RHO)
    cdef uint64_t slopes = slots_of(DRIFT) | slots_of(START) | slots_of(BOUND) | slots_of(T0) | slots_of(LAPSE)
    if not call.w or call.w.k == 1 or not has_only(call, plain_responses() | drifts):
        return False
    if is_given(call.operands, DRIFT_SD):
        slopes |= drifts
    if not (call.w.collinear and is_given(call.operands, DRIFT_SD)):  # there the two sigmas share one slope
        slopes |= slots_of(SIGMA)
    return not call.asked & ~(slots_of(VALUE) | (slopes if call.w.k else 0))


cdef inline bint allows_plain_exits(const Call* call) noexcept nogil:
    """Of a source that has them."""
    if not (call.source.plain_exits and call.asked == slots_of(VALUE)):
        return False
    return has_only(call, plain_responses() | slots_of(SOLUTION))


cdef inline bint allows_interleaving(const Call* call) noexcept nogil:
    """Of exit/interleaved.pxi, which itself looks whether the report allows it."""
    cdef uint64_t known = slots_of(DRIFT_SD) | slots_of(DRIFT_RHO) | slots_of(START_RANGE) | slots_of(START_RHO)
    cdef int j
    known |= slots_of(LOSER) | slots_of(CENSORED) | slots_of(UNTIMED) | slots_of(TRUNCATE) | slots_of(X) | slots_of(Q)
    known |= slots_of(AFTER) | slots_of(FROM_START) | slots_of(READOUT_SD) | slots_of(CRITERIA)
    known |= slots_of(CURVE) | slots_of(CRITERIA_CURVES)
    for j in range(DELAY_KINDS):  # none changes the exit density
        known |= slots_of(delay_kinds[j].slot)
    return has_only(call, known | plain_responses())
