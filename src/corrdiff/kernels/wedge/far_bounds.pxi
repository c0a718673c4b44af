# uses wedge/wedge, wedge/problem
#
# Bounds that are far away, or infinite.
#
# A distance from such a bound has no digits left for the position. But a bound that no path can feel may stand
# anywhere out of reach, so it is moved in to the edge of that reach, and the positions are measured afresh.

cdef extern from *:
    const double OUT_OF_REACH "40.0"  # deviations; the chance of going so far underflows


cdef inline vec travel_to(const Window* window) noexcept nogil:
    """From the start to the window's nearest point."""
    return vmax(vmax(window.to_near, -window.to_far), 0.0)


cdef inline vec reach_of(const Query* q, int axis, vec travel) noexcept nogil:
    """How far one coordinate can stray by itself, on its way to a point `travel` from its start."""
    cdef vec speed = vabs(q.problem.of[DRIFT + axis]) + 0.5 * OUT_OF_REACH * q.problem.of[DRIFT_SD + axis]
    return 2.0 * (speed * q.now.t + travel) + OUT_OF_REACH * vsqrt(q.now.t)


cdef inline vec dragged(const Wedge* w, const Query* q, int leader, vec way) noexcept nogil:
    """How far one coordinate's way can drag the other along, through the noise and through the drifts."""
    cdef const vec* deviations = &q.problem.of[DRIFT_SD]
    cdef vec shared = vabs(q.problem.of[DRIFT_RHO]) * deviations[0] * deviations[1]
    cdef vec coupling = libm.fabs(w.rho) + shared / (recip(q.now.t) + deviations[leader] * deviations[leader])
    return where(coupling > 0.0, 2.0 * coupling * way, 0.0)


cdef inline mask may_be_far(vec distance, vec t) noexcept nogil:
    return distance * distance > (OUT_OF_REACH * OUT_OF_REACH) * t


cdef mask pull_in(vec* distance, Window* window, vec reach) noexcept nogil:
    """Returns the lanes in which the bound has moved."""
    cdef mask far = distance[0] > reach
    cdef vec near = vmax(reach + window.to_near, 0.0)
    distance[0], window.near = where(far, reach, distance[0]), where(far, near, window.near)
    window.width = where(far & (near == 0.0) & (window.width > 0.0), reach + window.to_far, window.width)
    return far


cdef void bring_bounds_near(const Wedge* w, Query* q, bint at_exit) noexcept nogil:
    """If `at_exit`, the own coordinate is on its bound, which therefore stays."""
    cdef Frame* f = &q.problem.frame
    cdef vec own_reach = reach_of(q, 0, f.own if at_exit else travel_to(&q.own))
    cdef vec other_reach = reach_of(q, 1, travel_to(&q.other))
    cdef mask moved = pull_in(&f.other, &q.other, other_reach + dragged(w, q, 0, own_reach))
    if not at_exit:
        moved |= pull_in(&f.own, &q.own, own_reach + dragged(w, q, 1, other_reach))
        q.now.lead = where(moved, f.own - f.own_drift * q.now.t, q.now.lead)
    q.now.gap = where(moved, across(w, f.other - f.other_drift * q.now.t, q.now.lead), q.now.gap)
    if any_lane(moved):
        q.tables = NULL


cdef inline void replace_infinite_bound(Frame* f, vec* own, vec* other, vec t) noexcept nogil:
    """For the bridge factor to (own, other), which an infinite bound leaves as a very far one does."""
    cdef mask own_free = f.own == INFINITY, other_free = f.other == INFINITY
    cdef vec far = 1e3 * (where(own_free, f.other + other[0], f.own + own[0]) + vsqrt(t))
    f.own, own[0] = where(own_free, far, f.own), where(own_free, far, own[0])
    f.other, other[0] = where(other_free, far, f.other), where(other_free, far, other[0])
