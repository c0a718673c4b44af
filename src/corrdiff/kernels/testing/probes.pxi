# uses simd/vector_maths, numerics/complex, numerics/random, wedge/problem, wedge/density, exit/joint, exit/exit
# uses exit/second_hit, time/rectangle, time/survival, sources/exact, engine/broadcast, engine/elementwise, ops/units
# uses ops/call, ops/entry
#
# Operations that let the tests and benchmarks reach the building blocks. A released build leaves them out.

cdef enum:
    PROBE_EXP, PROBE_LOG, PROBE_MILLS, PROBE_DEFICIT, PROBE_COPY  # these five are interleaved
    PROBE_EXPM1, PROBE_LOG1P, PROBE_SIN, PROBE_ATAN, PROBE_RSQRT

PROBES = ("exp", "log", "mills", "deficit", "copy", "expm1", "log1p", "sin", "atan", "rsqrt")


cdef bint probe_interleaved(const Call* call, Batch* batch) noexcept nogil:
    cdef vec[WAYS] values, deficits
    cdef int which = <int>first(batch.rows.slots[WINNER]), r = 0, j
    while r < batch.count:
        for j in range(WAYS):
            values[j] = batch.rows[min(r + j, batch.count - 1)].slots[X]
        if which == PROBE_EXP:
            exps_of_negative(values, WAYS)
        elif which == PROBE_LOG:
            interleaved_logs(values, WAYS)
        elif which == PROBE_MILLS:
            interleaved_mills(values, WAYS)
        elif which == PROBE_DEFICIT:
            mills_and_deficits(values, WAYS, deficits)
            values = deficits
        for j in range(WAYS):
            batch.results[r + j][VALUE] = values[j]
        r += WAYS
    return True


cdef mask probe_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    cdef vec x = row.slots[X]
    cdef int which = <int>first(row.slots[WINNER])
    if which == PROBE_EXP:
        results[VALUE] = vexp(x)
    elif which == PROBE_EXPM1:
        results[VALUE] = vexpm1(x)
    elif which == PROBE_LOG:
        results[VALUE] = vlog(x)
    elif which == PROBE_LOG1P:
        results[VALUE] = vlog1p(x)
    elif which == PROBE_SIN:
        results[VALUE] = vsincos(x)[0]
    elif which == PROBE_ATAN:
        results[VALUE] = first_quadrant_angle(x, splat(1.0))
    elif which == PROBE_RSQRT:
        results[VALUE] = vrsqrt(x)
    else:
        results[VALUE] = mills(x)
    return no_lanes()


cdef mask complex_mills_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """The argument and the result are the pair x."""
    cdef Complex z = Complex(row.slots[X], row.slots[X + 1])
    complex_mills(&z, 1)
    results[X], results[X + 1] = z.real_part, z.imaginary_part
    return no_lanes()


cdef mask fall_back_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    """The log of a method by its last fall-back alone, for comparison with the quick sums. `which` chooses among

    exit_pdf(t, 0, loser=(lo, hi)), marginal_pdf(x, t, 0), survival(t), cdf((x, hi), t) and pdf((x, hi), t).
    After those comes the density of coordinate 0's hit as the second one.
    """
    cdef int which = <int>first(row.slots[WINNER]), i
    cdef Ruler own_ruler = ruler_of(row, no_lanes()), other_ruler = ruler_of(row, every_lane())
    cdef Window own = window_between(&own_ruler, splat(-INFINITY), row.slots[X])
    cdef Window other = window_between(&other_ruler, splat(-INFINITY), row.slots[LOSER + 1])
    cdef Query q
    read_exits(call, row, no_lanes(), &q)
    cdef Window window = q.other, whole = whole_window()
    cdef const Frame* f = &q.problem.frame
    cdef Moment now = moment_at(call.w, f, row.slots[T])
    q.now, q.own, q.other = now, whole if which == 2 else own, whole if which == 2 else other
    cdef Moment above = seen_from(call.w, &now, own.near, now.lead - own.near)
    cdef Point point = Point(own.near, other.near, now.t, own.to_near, other.to_near, splat(1.0), NULL)
    cdef vec* result = &results[VALUE]
    if which == 0:
        careful_crossing(call.w, f, &now, splat(0.0), &window, row.wanted, result, NULL)
    elif which == 1:
        careful_crossing(call.w, f, &above, own.near, &whole, row.wanted, result, NULL)
    elif which == 4:
        result[0] = careful_density(call.w, f, &point, True)
    elif which == 5:
        q.other = whole
        result[0] = second_hit(call.w, &q, row.wanted, splat(-INFINITY), NULL)
    for i in range(LANES):
        if which == 2:
            set_lane(result, i, no_exit_by(call.w, &q, i, False).log)
        elif which == 3:
            set_lane(result, i, rectangle_mass(call.w, &q, i, False).log)
    return no_lanes()


cdef double exits_end_at_once(const Query* q) noexcept nogil:
    return 0.0


cdef class ShortRuleAlone(AnySource):
    """The exact source, but the adaptive rule finds no exits in it. So what is right comes from the short rule."""

    def __cinit__(self):
        self.record = EXACT
        self.record.last_exit = exits_end_at_once


register("probe_complex", operation_of(complex_mills_of_row, NULL, QUICK))
register("probe", operation_of(probe_of_row, NULL, QUICK))
register("probe_interleaved", operation_of(NULL, probe_interleaved, QUICK))
register("fall_back", operation_of(fall_back_of_row, NULL, SLOW))


def philox_block(uint64_t first_half, uint64_t second_half, uint64_t key):
    """The generator's two output halves for one counter."""
    cdef bits low = splat_bits(first_half), high = splat_bits(second_half)
    philox(&low, &high, 1, key)
    return lane_bits(low, 0), lane_bits(high, 0)
