# uses parameters, system/system, simd/lanes, simd/vector_maths, numerics/slopes, numerics/quadrature, wedge/problem
#
# Limits on the loser that are a function of time, which only Python can evaluate.
#
# A trial that needs the function writes down the times and gives up. Python answers a whole block of trials at once,
# and the trial is run again from its beginning. What it has already worked out is on its tape, so it goes straight to
# where it left off. The code in between need only return at once while the enquiry `is_halted`.

cdef extern from *:
    # Steps of the differences, as shares of the time. The short one rounds worse, but is safe from sharp turns.
    const double SHORT_STEP "3.814697265625e-06"  # 2^-18
    const double LONG_STEP "0.00048828125"  # 2^-11

cdef enum:
    STENCIL = 9  # the time itself, and one and two of each step to either side
    NOTE_GROWTH = 256  # bytes

cdef enum:  # a trial's state between rounds. A positive one is the number of times at which it waits for the limits.
    FRESH = 0
    FINISHED = -1
    PAUSED = -2  # to spare memory; it will begin afresh

cdef struct Tape:
    char* notes
    size_t noted, capacity
    Integral integral  # the one under way, if it has panels

cdef struct Ledger:  # of a block of trials. `times`, `lo` and `hi` have a column for each, and a row for each question.
    Py_ssize_t begin, pitch
    double* times
    double* lo
    double* hi
    int8_t* states
    Tape** tapes
    int64_t too_rough  # some integral did not converge

cdef struct Enquiry:  # one trial in one round
    Ledger* ledger
    Py_ssize_t column
    double lo[NODES]  # the last answers
    double hi[NODES]
    size_t position  # on its tape
    bint is_answered  # the last round's question has its answer, which is yet to be used
    bint is_halted, is_unknown  # the second if the function gave NaN where that counts

cdef struct Limits:  # in the user's units
    double lo, hi
    double lo_rate, hi_rate


cdef inline void open_enquiry(Enquiry* e, Ledger* ledger, Py_ssize_t index) noexcept nogil:
    e.ledger, e.column, e.position, e.is_halted, e.is_unknown = ledger, index - ledger.begin, 0, False, False
    e.is_answered = ledger.states[e.column] > 0
    ledger.states[e.column] = FINISHED  # unless it asks


cdef inline bint ask(Enquiry* e, const double* times, int count) noexcept nogil:
    """Whether the limits at these times are in e.lo and e.hi. If not, the enquiry halts."""
    cdef Ledger* ledger = e.ledger
    cdef Py_ssize_t i
    if e.is_halted:
        return False
    if e.is_answered:
        for i in range(count):
            e.lo[i], e.hi[i] = ledger.lo[i * ledger.pitch + e.column], ledger.hi[i * ledger.pitch + e.column]
        e.is_answered = False
        return True
    for i in range(count):
        ledger.times[i * ledger.pitch + e.column] = min(max(times[i], 5e-324), 1.7e308)
    ledger.states[e.column], e.is_halted = count, True
    return False


cdef Tape* tape_of(Enquiry* e) noexcept nogil:
    """NULL, with the enquiry halted, if there is no memory for one."""
    cdef Tape* tape = e.ledger.tapes[e.column]
    if not tape:
        tape = e.ledger.tapes[e.column] = <Tape*>resize_or_stop(NULL, sizeof(Tape))
        if tape:
            tape.notes, tape.noted, tape.capacity, tape.integral.panels, tape.integral.capacity = NULL, 0, 0, NULL, 0
        e.is_halted |= not tape
    return tape


cdef inline size_t size_of_tape(const Tape* tape) noexcept nogil:
    return sizeof(Tape) + tape.capacity + tape.integral.capacity * sizeof(Panel) if tape else 0


cdef void discard_tape(Tape** tape) noexcept nogil:
    if tape[0]:
        free(tape[0].notes)
        free(tape[0].integral.panels)
        free(tape[0])
        tape[0] = NULL


cdef inline bint is_waiting(const Enquiry* e) noexcept nogil:
    return e != NULL and e.is_halted


cdef bint recall(Enquiry* e, void* result, size_t size) noexcept nogil:
    """Whether an earlier round has worked out this step. Without an enquiry there are no rounds."""
    cdef const Tape* tape = e.ledger.tapes[e.column] if e else NULL
    if not tape or e.is_halted or e.position == tape.noted:
        return False
    memcpy(result, tape.notes + e.position, size)
    e.position += size
    return True


cdef void note(Enquiry* e, const void* result, size_t size) noexcept nogil:
    if not e:
        return
    cdef Tape* tape = tape_of(e)
    cdef char* notes
    if tape and tape.noted + size > tape.capacity:
        notes = <char*>resize_or_stop(tape.notes, tape.noted + size + NOTE_GROWTH)
        if notes:
            tape.notes, tape.capacity = notes, tape.noted + size + NOTE_GROWTH
        e.is_halted |= not notes
    if not e.is_halted:
        memcpy(tape.notes + tape.noted, result, size)
        e.position = tape.noted = tape.noted + size


cdef inline double roughness(double a, double b, double c) noexcept nogil:
    cdef double bend = libm.fabs((a - b) + (c - b))
    return bend if bend == bend else INFINITY


cdef double rate_from(const double* f, double t) noexcept nogil:
    """The slope at t, from values at t + (0, -2, -1, 1, 2) short steps and then (-2, -1, 1, 2) long ones.

    Beside a kink or a jump it is that of the smoother side, and for an infinite limit 0.
    """
    cdef double left = roughness(f[1], f[2], f[0]), right = roughness(f[0], f[3], f[4]), step = SHORT_STEP * t
    cdef double noise = 4.0 * ULP * libm.fabs(f[0]), rate, smoother_rate
    if max(left, right, roughness(f[2], f[0], f[3])) <= 4.0 * min(left, right) + 4.0 * noise:
        rate = (8.0 * (f[3] - f[2]) - (f[4] - f[1])) / (12.0 * step)
    elif left < right:
        rate = (4.0 * (f[0] - f[2]) - (f[0] - f[1])) / (2.0 * step)
    else:
        rate = (4.0 * (f[3] - f[0]) - (f[4] - f[0])) / (2.0 * step)
    smoother_rate = (8.0 * (f[7] - f[6]) - (f[8] - f[5])) / (12.0 * LONG_STEP * t)
    if libm.fabs(smoother_rate - rate) <= noise / step + 1e-9 * libm.fabs(rate):
        rate = smoother_rate
    return rate if libm.isfinite(rate) else 0.0


cdef bint ask_limits(Enquiry* e, double t, bint with_rates, Limits* limits) noexcept nogil:
    cdef double times[STENCIL]
    cdef int i, steps
    times[0] = t
    for i in range(4 if with_rates else 0):
        steps = i - 2 if i < 2 else i - 1
        times[1 + i], times[5 + i] = t + steps * SHORT_STEP * t, t + steps * LONG_STEP * t
    if not ask(e, times, STENCIL if with_rates else 1):
        return False
    limits.lo, limits.hi, limits.lo_rate, limits.hi_rate = e.lo[0], e.hi[0], 0.0, 0.0
    if with_rates:
        limits.lo_rate, limits.hi_rate = rate_from(e.lo, t), rate_from(e.hi, t)
    return True


cdef bint noted_limits(Enquiry* e, double t, bint with_rates, Limits* limits) noexcept nogil:
    """The same, for a trial that has more to ask afterwards."""
    if recall(e, limits, sizeof(Limits)):
        return True
    if ask_limits(e, t, with_rates, limits):
        note(e, limits, sizeof(Limits))
    return not e.is_halted


cdef inline (vec, vec) end_speeds(const Ruler* ruler, vec lo_rate, vec hi_rate) noexcept nogil:
    """How fast the distances of the window's near and far ends grow."""
    cdef mask upper = ruler.gain > 0.0
    return -ruler.gain * where(upper, hi_rate, lo_rate), -ruler.gain * where(upper, lo_rate, hi_rate)


cdef inline void add_window_motion(vec near_speed, vec far_speed, vec* slopes) noexcept nogil:
    """A later t0 is an earlier decision, at which the window was elsewhere."""
    near_speed = where(slopes[NEAR] != 0.0, near_speed, 0.0)
    slopes[T0] -= near_speed * slopes[BOTH_ENDS] + (far_speed - near_speed) * slopes[FAR]
