# uses wedge/problem
#
# A delay is the part of the non-decision time that varies: a response comes at the exit time plus t0 plus the delay.
#
# Each kind has a row in the table's DELAYS, and a file in delays/, which the build finds and which registers it here.

cdef extern from *:
    const double SHARP_DELAY "1e-15"  # a spread below this share of the time is hidden by its rounding

cdef enum DelayShape:  # the short rule has a model of the first two, and leaves any other to the adaptive rule
    FLAT  # from 0 to `most`
    BELL  # normal about 0, with the deviation `spread`
    ANY_SHAPE  # with one peak

cdef struct DelayKind

cdef struct Delay:  # its vectors come first
    vec given[2]  # its row's one or two slots. If the first is 0, there is no delay.
    vec least, most  # its support
    vec early, late  # it lies outside these with a chance below 1e-18
    vec mode, spread
    vec breadth  # the density is exp(log_shape) over this
    const DelayKind* kind  # NULL for no delay

cdef struct DelayKind:
    int slot
    DelayShape shape
    double onset  # as its first slot grows from 0, the mean delay grows this much faster
    # Fills in the Delay, whose vectors begin as 0. It will be subtracted from `time`, in case that rounding matters.
    void (*describe)(Delay* delay, vec time) noexcept nogil
    vec (*log_shape)(const Delay* delay, vec x) noexcept nogil
    vec (*log_chance)(const Delay* delay, vec lo, vec hi, double width) noexcept nogil  # of lo < x <= hi = lo + width
    # The slopes in its own slots, for a delay x that keeps its quantile and so moves as t0 does, whose slope is given.
    void (*carry)(const Delay* delay, vec x, vec by_t0, vec* slopes) noexcept nogil
    # Where the exit density jumps, that is not enough, and the delay's own density has to move instead. The first of
    # these sets its log's slopes at x, by t0 too. The second adds those from the ends of its support, given the exit
    # density at the earliest and at the latest exit over the response's density. Either may be NULL.
    void (*set_own_slopes)(const Delay* delay, vec x, vec* slopes) noexcept nogil
    void (*add_end_slopes)(const Delay* delay, vec earliest, vec latest, vec* slopes) noexcept nogil

cdef DelayKind delay_kinds[DELAY_KINDS]
DELAY_DRAWS = {}  # by slot: a function of a NumPy generator, a shape and the row's values


cdef int register_delay(DelayKind kind, object draw_delays) except -1:
    if len(DELAY_DRAWS) == DELAY_KINDS or kind.slot in DELAY_DRAWS:
        raise ImportError("each file in delays/ needs a row of its own in the table's DELAYS")
    delay_kinds[len(DELAY_DRAWS)] = kind
    DELAY_DRAWS[kind.slot] = draw_delays
    return 0


cdef inline void describe_delay(Delay* delay, const DelayKind* kind, const vec* given, vec time) noexcept nogil:
    """`given` has the values of all slots."""
    delay.least = delay.most = delay.early = delay.late = delay.mode = delay.spread = delay.breadth = splat(0.0)
    delay.kind = kind
    if kind:
        delay.given[0], delay.given[1] = given[kind.slot], given[kind.slot + WIDTHS[kind.slot] - 1]
        kind.describe(delay, time)


cdef inline Delay delay_in_lane(const Delay* delay, int i) noexcept nogil:
    cdef Delay single = delay[0]
    keep_lane(&single, <char*>&single.kind - <char*>&single, i)
    return single


cdef inline void outline_delays(Delay* outline, const vec* given) noexcept nogil:
    """Only the support, the bulk and the spread, but each lane's of its own kind."""
    cdef Delay delay
    cdef mask is_used
    cdef int j, k
    describe_delay(outline, NULL, given, splat(0.0))
    for j in range(DELAY_KINDS):
        is_used = given[delay_kinds[j].slot] > 0.0
        if any_lane(is_used):
            describe_delay(&delay, &delay_kinds[j], given, splat(0.0))
            for k in range(&delay.breadth - &delay.least):
                (&outline.least)[k] = where(is_used, (&delay.least)[k], (&outline.least)[k])
