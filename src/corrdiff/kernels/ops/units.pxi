# uses numerics/slopes, wedge/problem, engine/broadcast
#
# Between a Row in the user's units and the standard problem. The table says how each parameter is converted.


cdef inline vec pick(const Row* row, int pair, mask second) noexcept nogil:
    return where(second, row.slots[pair + 1], row.slots[pair])


cdef void settle_gains(Operands* operands) noexcept nogil:
    """Once a call. If sigma varies, each row needs `set_gains` too."""
    cdef int axis
    for axis in range(2):
        operands.constants[GAIN + axis] = operands.constants[SIDE + axis] / operands.constants[SIGMA + axis]


cdef inline void set_gains(Row* row) noexcept nogil:
    cdef int axis
    for axis in range(2):
        row.slots[GAIN + axis] = row.slots[SIDE + axis] / row.slots[SIGMA + axis]


cdef inline vec unit_of(const Row* row, int slot) noexcept nogil:
    """The derivative of a slot's standard value by the user's."""
    cdef vec gain = row.slots[GAIN + AXES[slot]]
    if KINDS[slot] == POSITION_KIND:
        return -gain
    if KINDS[slot] == VECTOR_KIND:
        return gain
    if KINDS[slot] == SIZE_KIND:
        return vabs(gain)
    return row.slots[SIDE] * row.slots[SIDE + 1] if KINDS[slot] == CORRELATION_KIND else splat(1.0)


cdef inline vec standard(const Row* row, int slot) noexcept nogil:
    if KINDS[slot] == POSITION_KIND:
        return (row.slots[BOUND + AXES[slot]] - row.slots[slot]) * row.slots[GAIN + AXES[slot]]
    return row.slots[slot] * unit_of(row, slot)


cdef inline Frame frame_of(const Row* row) noexcept nogil:
    """Seen from coordinate 0."""
    cdef Frame f
    f.own, f.other = standard(row, START), standard(row, START + 1)
    f.own_drift, f.other_drift = standard(row, DRIFT), standard(row, DRIFT + 1)
    return f


cdef inline Frame frame_from(const Row* row, mask second) noexcept nogil:
    cdef Frame f = frame_of(row)
    return swapped(&f, second)


cdef inline void read_problem(const Row* row, mask second, Problem* problem) noexcept nogil:
    """Seen from coordinate 1 in the `second` lanes, and else from coordinate 0."""
    cdef int j
    for j in range(PROBLEM_SLOTS):
        problem.of[j] = standard(row, j)
    swap_problem(problem, second)


cdef inline Ruler ruler_of(const Row* row, mask second) noexcept nogil:
    cdef Ruler ruler
    ruler.start, ruler.bound, ruler.gain = pick(row, START, second), pick(row, BOUND, second), pick(row, GAIN, second)
    return ruler


cdef inline void to_users_units(
    const Row* row, int parameter, mask second, const vec* slopes, vec* results
) noexcept nogil:
    """The derivatives by one parameter. The slopes are seen from the coordinate that `second` names."""
    cdef vec own = slopes[parameter], other, gain
    if WIDTHS[parameter] == 1:
        results[0] = own * unit_of(row, parameter)
        return
    other = slopes[parameter + 1]
    if parameter == LOSER:  # under an upper bound, lo is the far end
        gain = pick(row, GAIN, negate(second))
        results[0], results[1] = -gain * where(gain > 0.0, other, own), -gain * where(gain > 0.0, own, other)
        return
    if parameter >= MODEL_SLOTS:  # a pair that has nothing to do with the coordinates
        results[0], results[1] = own, other
        return
    if parameter == BOUND:  # a bound is the origin of its start's distance, and the loser's of the window's too
        own, other = slopes[OWN], slopes[OTHER] + slopes[BOTH_ENDS]
    own, other = where(second, other, own), where(second, own, other)
    if parameter == BOUND:
        results[0], results[1] = own * row.slots[GAIN], other * row.slots[GAIN + 1]
    elif parameter == SIGMA:  # which divides every length of its coordinate
        results[0], results[1] = -own * vabs(row.slots[GAIN]), -other * vabs(row.slots[GAIN + 1])
    else:
        results[0], results[1] = own * unit_of(row, parameter), other * unit_of(row, parameter + 1)
