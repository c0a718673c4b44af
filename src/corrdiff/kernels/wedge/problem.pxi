# uses numerics/slopes, wedge/wedge
#
# The standard problem, and what is asked of it.
#
# A position is a pair of distances from the bounds, in units of each coordinate's noise, and a drift is positive
# towards its bound. Everything is seen from one coordinate, "own": the one that exits, or whose density is wanted.

cdef struct Frame:  # a process whose parameters are the same on every trial. The table's PROCESS has these slots.
    vec own_drift, other_drift
    vec own, other  # starting distances

cdef union Problem:  # PROCESS and VARIABILITY, with the own coordinate first in each pair
    vec of[PROBLEM_SLOTS]
    Frame frame

cdef struct Moment:  # a time, and the free process's means then
    vec t
    vec lead  # the own coordinate's mean distance
    vec gap  # the other's mean distance, given that the own one is on its bound

cdef struct Window:  # the distances from `near` to `near + width`; a point has width 0
    vec near, width
    # Its ends less the starting distance, and not clipped at the bound. These keep their digits when the bound is far.
    vec to_near, to_far

cdef struct Ruler:  # one coordinate in the user's units
    vec start, bound
    vec gain  # 1 / sigma, negated for a lower bound, so that (bound - x) * gain is a standard distance

cdef struct Blur:  # an exit counts with the chance that lo < by_miss * miss + spread * (standard normal) <= hi
    vec lo, hi, width  # the miss is the loser's distance less its mean, in the free process given the winner's exit
    vec by_miss, spread
    vec by_start[2]  # how far each starting distance lowers the limits, if the loser's distance stays where it can
    vec drag[2]  # and if its miss does

cdef struct Source
cdef struct Readout

cdef struct Query:  # its vectors come first
    Problem problem
    Moment now
    Window own, other  # where each coordinate is then
    vec own_axis  # which of the user's coordinates is the own one
    vec solution  # for the source: which of its solutions applies
    Ruler ruler  # the other coordinate's, for a readout that has its window in the user's units
    Blur blur  # if it `is_blurred`
    const Source* source
    const Readout* readout
    const vec* given  # the values of all slots, for the readout; see `given_in`
    int only_lane  # of those, or -1 for all
    uint64_t asked  # the slots whose slopes are wanted
    bint is_blurred
    int at_limit  # -1 or +1 for the blur's lo or hi. The blur then weighs nothing, and the slopes are that limit's.
    void* tables  # NULL, or the Tables of exit/reported.pxi, if all lanes belong to one crowd
    bint may_interleave  # ops/shortcuts.pxi allows that

# The log of something that a Query asks, for a start that does not vary. Errors below exp(floor) do not count.
ctypedef vec (*Quantity)(const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes) noexcept nogil
# The same for an exit density. If `redo` is given, lanes that need a fall-back may only be marked in it.
ctypedef vec (*ExitDensity)(
    const Wedge* w, const Query* q, mask wanted, vec floor, vec* slopes, mask* redo
) noexcept nogil


cdef inline Frame swapped(const Frame* f, mask swap) noexcept nogil:
    cdef Frame g
    g.own, g.other = where(swap, f.other, f.own), where(swap, f.own, f.other)
    g.own_drift = where(swap, f.other_drift, f.own_drift)
    g.other_drift = where(swap, f.own_drift, f.other_drift)
    return g


cdef inline void swap_problem(Problem* problem, mask swap) noexcept nogil:
    cdef vec own
    cdef int j
    for j in range(PROBLEM_SLOTS):
        if AXES[j]:
            own = problem.of[j - 1]
            problem.of[j - 1], problem.of[j] = where(swap, problem.of[j], own), where(swap, own, problem.of[j])


cdef inline void swap_coordinates(Query* q) noexcept nogil:
    swap_problem(&q.problem, every_lane())
    q.own_axis = 1.0 - q.own_axis


cdef inline void keep_lane(void* vectors, size_t size, int i) noexcept nogil:
    """Repeat lane i throughout a struct that holds nothing but vectors."""
    cdef size_t j
    for j in range(size // sizeof(vec)):
        (<vec*>vectors)[j] = repeat_lane((<vec*>vectors)[j], i)


cdef inline mask drifts_vary(const Problem* problem) noexcept nogil:
    return problem.of[DRIFT_SD] + problem.of[DRIFT_SD + 1] > 0.0


cdef inline mask starts_vary(const Problem* problem) noexcept nogil:
    return problem.of[START_RANGE] + problem.of[START_RANGE + 1] > 0.0


cdef inline Query query_in_lane(const Query* q, int i) noexcept nogil:
    cdef Query single = q[0]
    keep_lane(&single, <char*>&single.source - <char*>&single, i)
    single.only_lane = i if q.only_lane < 0 else q.only_lane
    return single


cdef inline vec given_in(const Query* q, int slot) noexcept nogil:
    return q.given[slot] if q.only_lane < 0 else repeat_lane(q.given[slot], q.only_lane)


cdef inline Moment moment_at(const Wedge* w, const Frame* f, vec t) noexcept nogil:
    cdef Moment now
    now.t = t
    now.lead = f.own - f.own_drift * t
    now.gap = across(w, f.other, f.own) - across(w, f.other_drift, f.own_drift) * t
    return now


cdef inline Window whole_window() noexcept nogil:
    cdef Window window
    window.near, window.width = splat(0.0), splat(INFINITY)
    window.to_near, window.to_far = splat(-INFINITY), splat(INFINITY)
    return window


cdef inline mask is_whole(const Window* window) noexcept nogil:
    return (window.near == 0.0) & (window.width == INFINITY)


cdef inline Window point_at(const Ruler* ruler, vec x) noexcept nogil:
    cdef Window point
    point.near, point.width = (ruler.bound - x) * ruler.gain, splat(0.0)
    point.to_near = point.to_far = (ruler.start - x) * ruler.gain
    return point


cdef inline Window window_between(const Ruler* ruler, vec lo, vec hi) noexcept nogil:
    """The width comes from the limits themselves, however close they are.

    An empty window has width 0, and an unknown one NaN.
    """
    cdef Window window
    cdef vec size = vabs(ruler.gain), bound = flip_sign(ruler.bound, ruler.gain)
    cdef vec top = where(ruler.gain > 0.0, hi, -lo), bottom = where(ruler.gain > 0.0, lo, -hi)
    cdef vec start = flip_sign(ruler.start, ruler.gain)
    window.to_near, window.to_far = where(top < bound, (start - top) * size, -INFINITY), (start - bottom) * size
    window.near, window.width = where(top < bound, (bound - top) * size, 0.0), (vmin(bound, top) - bottom) * size
    cdef mask is_open = (window.width > 0.0) & (window.to_near < 1e300) & (window.to_far > -1e300)
    window.near = where(is_open, window.near, 0.0)
    window.width = where(is_nan(lo) | is_nan(hi), NAN, where(is_open, window.width, 0.0))
    return window


cdef inline vec window_stretch(const Window* window, const vec* slopes) noexcept nogil:
    """The slope by the log of a factor that scales both of the window's ends."""
    return window.near * slopes[BOTH_ENDS] + where(window.width < 1e300, window.width, 0.0) * slopes[FAR]


cdef inline vec set_scale_slopes(const vec* parameters, int count, const Window* window, vec* slopes) noexcept nogil:
    """From the slopes by the first `count` parameters and their powers of length in the table.

    Returns the slope by the log of a factor that scales their powers of time.
    """
    cdef vec[2] scales
    cdef vec by_time_unit = splat(0.0)
    cdef int j
    scales[0], scales[1] = splat(0.0), window_stretch(window, slopes)
    for j in range(count):
        if LENGTH_POWERS[j]:
            scales[AXES[j]] += <double>LENGTH_POWERS[j] * parameters[j] * slopes[j]
        if TIME_POWERS[j]:
            by_time_unit += TIME_POWERS[j] * parameters[j] * slopes[j]
    slopes[OWN_SCALE], slopes[OTHER_SCALE] = scales[0], scales[1]
    return by_time_unit


cdef inline void set_scale_and_time_slopes(
    const vec* parameters, int count, vec t, const Window* window, vec* slopes
) noexcept nogil:
    """Of an exit density, which is divided by s^2 if every length is multiplied by s and every time by s^2."""
    cdef vec by_time_unit = set_scale_slopes(parameters, count, window, slopes)
    slopes[T0] = (1.0 + by_time_unit + 0.5 * (slopes[OWN_SCALE] + slopes[OTHER_SCALE])) / t
