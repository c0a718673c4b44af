# uses wedge/problem
#
# A source says how dense the exits are, and how many paths survive. Each has a file in sources/.

cdef struct Displacement:  # towards the bounds, by whatever moves the paths beside their drifts
    vec own, other
    vec own_speed, other_speed

cdef struct Source:
    # Each is for a start that does not vary.
    ExitDensity exits  # with the loser in the window q.other
    Quantity exits_at  # with the loser at the point q.other. The slope BOTH_ENDS is by that.
    Quantity quick_blurred  # the exits in the plane under q.blur, and NaN wherever that needs care; or NULL
    Quantity positions  # the density of the running paths at the point (q.own, q.other)
    Quantity marginals  # that of their own coordinate at the point q.own
    Quantity masses  # their chance within the windows q.own and q.other
    Quantity survival
    Quantity quick_survival  # NaN wherever `survival` would cost more than an integral of the exits; or NULL
    # NULL, or the log exit densities of a batch, from its times, solutions and winners; NaN where they need care.
    void (*plain_exits)(const Source*, int count, const vec*, const vec*, const vec*, vec* logs) noexcept nogil
    double (*last_exit)(const Query* q) noexcept nogil  # in the first lane, as for the marks
    # A steady source needs none of these. Between two marks the density is smooth, and hides no second peak.
    double (*next_mark)(const Query* q, double t) noexcept nogil
    double (*next_kink)(const Query* q, double t) noexcept nogil  # of the displacement
    Displacement (*displacement)(const Query* q, vec t) noexcept nogil
    # NULL for two coordinates. For more, it shows the query from this winner's side, and the slopes stay as they are.
    void (*turn_to)(Query* q, vec winner) noexcept nogil
    int winners
    const void* solutions  # its own data
    double tolerance  # it is no smoother than this, so tables and integrals need be no better
    int start_nodes  # on a line, of a fixed rule for each draw of the starts, if an adaptive one is too dear; or 0
    double horizon  # the time until which it is known
    # Nothing is displaced. So the density has the lone coordinate's as a ceiling, follows the model of the short rule,
    # and scales with time.
    bint is_steady
    bint is_dear  # even one exit density costs as much as an integral


cdef class AnySource:
    """What Python passes for one."""

    cdef Source record
