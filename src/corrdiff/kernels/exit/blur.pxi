# uses numerics/slopes, numerics/interval, wedge/wedge, wedge/problem, wedge/varied_drift, chain/source
#
# A blur: a window on the loser with normal noise on both its limits, which may also move with the start.
#
# Under a blur, the slopes by the process hold the weight fixed for each distance of the loser, but for those by the
# starting distances, which are complete. The slopes by the blur itself go into the slots below. A readout turns them
# into those by its own parameters, once they have been averaged over the starts.

cdef extern from *:
    const double TURN_REACH "8.0"  # spreads, within which the weight turns from 0 to 1

cdef enum:
    BY_LO = CRITERIA
    BY_HI = CRITERIA + 1
    BY_MEAN = BOTH_ENDS  # of the noise. In a narrow blur, BY_LO + BY_HI would cancel.
    BY_MEAN_TIMES_LEAD = NEAR  # the lead is that of a Moment
    BY_MEAN_TIMES_MISS = FAR
    BY_VARIANCE = READOUT_SD

cdef struct FreeLoser:  # its distance in the free process, given the winner's exit
    Scaling by
    vec lead, own_shift  # the winner's noise, and how far the source has displaced it
    vec mean, moved  # the second is the first less the starting distance


cdef inline FreeLoser free_loser(const Wedge* w, const Query* q) noexcept nogil:
    cdef const Frame* f = &q.problem.frame
    cdef FreeLoser loser
    cdef Displacement shift
    cdef vec beyond = splat(0.0)
    loser.by = scaling_at(w, &q.problem, q.now.t) if any_lane(drifts_vary(&q.problem)) else no_scaling()
    loser.own_shift = beyond
    if not q.source.is_steady:
        shift = q.source.displacement(q, q.now.t)
        loser.own_shift, beyond = shift.own, across(w, shift.other, shift.own)
    loser.lead = q.now.lead - loser.own_shift
    beyond += loser.by.regression * loser.lead
    loser.mean = q.now.gap - beyond
    loser.moved = -w.rho * f.own - across(w, f.other_drift, f.own_drift) * q.now.t - beyond
    return loser


cdef inline void drag_blur(Query* q, vec own, vec other) noexcept nogil:
    """As the starting distances grow by these."""
    cdef vec by
    if q.is_blurred:
        by = q.blur.drag[0] * own + q.blur.drag[1] * other
        q.blur.lo, q.blur.hi = q.blur.lo - by, q.blur.hi - by


cdef inline vec blur_moved(const Blur* blur, vec own, vec other) noexcept nogil:
    """How far that lowers its limits, beside the loser's distance. What is left by rounding alone is 0."""
    cdef vec by = blur.by_start[0] * own + blur.by_start[1] * other
    return where(vabs(by) <= LINE_ROUNDING * vabs(blur.by_start[0] * own), 0.0, by)


cdef inline (vec, vec) blur_ranges(const Blur* blur, const Problem* problem) noexcept nogil:
    """How far each of the two draws of the starts moves them so."""
    cdef vec other = problem.of[START_RANGE + 1], shared = problem.of[START_RHO]
    cdef vec first_draw = blur_moved(blur, problem.of[START_RANGE], shared * other)
    return first_draw, blur_moved(blur, splat(0.0), (1.0 - vabs(shared)) * other)


cdef inline vec turn_reach(const Blur* blur, const Problem* problem) noexcept nogil:
    """If a margin is farther than this from 0, the weight is level about it, from every start."""
    cdef vec shared, own
    shared, own = blur_ranges(blur, problem)
    return 0.5 * (vabs(shared) + vabs(own)) + TURN_REACH * blur.spread


cdef inline void turn_margins(const Wedge* w, const Query* q, const Blur* blur, vec* margins) noexcept nogil:
    """Where one passes 0, a sharp blur makes a jump on a line, and in the plane a kink, as a limit meets the bound."""
    cdef vec offset = splat(0.0) if w.collinear else blur.by_miss * free_loser(w, q).mean
    margins[0], margins[1] = blur.lo + offset, blur.hi + offset


cdef inline void set_blur_slopes(const Query* q, const Interval* by, vec lead, vec by_miss, vec* slopes) noexcept nogil:
    slopes[BY_LO], slopes[BY_HI], slopes[BY_MEAN], slopes[BY_VARIANCE] = by.by_lo, by.by_hi, by.by_mean, by.by_variance
    slopes[BY_MEAN_TIMES_LEAD], slopes[BY_MEAN_TIMES_MISS] = by.by_mean * lead, by_miss
    slopes[OWN] += by.by_mean * q.blur.by_start[0]
    slopes[OTHER] += by.by_mean * q.blur.by_start[1]


cdef inline Interval weigh_on_line(const Query* q, vec lowered, vec lead, vec* slopes) noexcept nogil:
    """The chance, where the miss is 0 and the limits are `lowered`. It adds to the exit density's slopes."""
    cdef const Blur* blur = &q.blur
    cdef Interval x = normal_interval(blur.lo - lowered, blur.hi - lowered, blur.width, blur.spread, slopes != NULL)
    if q.at_limit:
        x.factor, x.exponent, x.by_mean, x.by_variance = splat(1.0), splat(0.0), splat(-1.0 * q.at_limit), splat(0.0)
        x.by_lo, x.by_hi = splat(min(<double>q.at_limit, 0.0)), splat(max(<double>q.at_limit, 0.0))
        if slopes:
            clear_slopes(slopes)
    if slopes:
        set_blur_slopes(q, &x, lead, splat(0.0), slopes)
    return x


cdef inline vec likeliest_miss(vec lo, vec hi, vec tilt) noexcept nogil:
    """In the free process and in deviations, for lo < tilt * miss + (standard normal) <= hi."""
    return tilt * (vmin(vmax(lo, 0.0), hi) / (1.0 + tilt * tilt))
