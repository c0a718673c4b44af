# uses system/system, simd/lanes, numerics/rules, wedge/problem, time/enquiry, time/short_range
#
# A loser function in a ShortRule. It is asked once, at a few times, and a polynomial through its answers stands in for it.

cdef extern from *:
    const double LIMIT_TOLERANCE "1e-7"  # of a function's interpolated limits, in the loser's deviations


cdef inline Window window_in_course(const ShortRule* c, double x) noexcept nogil:
    """A function's limits, interpolated."""
    cdef double weights[MANY_QUESTIONS]
    cdef vec[2] ends
    cdef int i, j
    interpolation_weights(c.asked, x, weights)
    for j in range(2):
        ends[j] = splat(0.0)
        for i in range(1, c.asked.count):
            ends[j] += weights[i] * c.limits[j][i]
    return window_between(c.ruler, c.limits[0][0] + ends[0], c.limits[1][0] + ends[1])


cdef mask ask_for_course(ShortRule* c, mask wanted, vec counts_from, mask* is_kinked) noexcept nogil:
    """Returns the lanes in which the function has answered, and is as good as a polynomial.

    `is_kinked` gets those in which the window shuts or meets the bound after `counts_from`.
    `limits` gets its first answers, and then how far the others are from those.
    """
    cdef const Rule* rule = rule_with(MANY_QUESTIONS if c.is_wide else FEW_QUESTIONS, True)
    cdef vec times[MANY_QUESTIONS]
    cdef double asking[MANY_QUESTIONS]
    cdef vec answered = splat(0.0), tail = answered, narrowest = splat(INFINITY), widest = answered, highest, lower
    cdef mask is_clipped = no_lanes(), is_shut = is_clipped
    cdef Window window
    cdef int i, j, k
    c.asked, is_kinked[0] = rule, no_lanes()
    for k in range(rule.count):
        times[k], c.limits[0][k], c.limits[1][k] = time_at(c, rule.nodes[k]), splat(-INFINITY), splat(INFINITY)
    for i in range(LANES):
        for k in range(rule.count if in_lane(wanted, i) else 0):
            asking[k] = lane(times[k], i)
        if in_lane(wanted, i) and ask(&c.enquiries[i], asking, rule.count):
            set_lane(&answered, i, 1.0)
            for k in range(rule.count):
                set_lane(&c.limits[0][k], i, c.enquiries[i].lo[k])
                set_lane(&c.limits[1][k], i, c.enquiries[i].hi[k])
    if not any_lane(answered > 0.0):
        return no_lanes()
    for k in range(rule.count):
        window = window_between(c.ruler, c.limits[0][k], c.limits[1][k])
        if k:
            is_shut |= (window.width == 0.0) | (is_clipped ^ (window.near == 0.0))
            is_kinked[0] |= is_shut & (times[k] > counts_from)
        is_clipped = window.near == 0.0
        is_shut = window.width == 0.0
        narrowest, widest = vmin(narrowest, window.width), vmax(widest, window.width)
    for j in range(2):
        highest = lower = splat(0.0)
        for k in range(1, rule.count):
            c.limits[j][k] = where(c.limits[j][k] == c.limits[j][0], 0.0, c.limits[j][k] - c.limits[j][0])
            highest, lower = highest + rule.nulls[k][0] * c.limits[j][k], lower + rule.nulls[k][1] * c.limits[j][k]
        tail += (vabs(highest) + vabs(lower)) * vabs(c.ruler.gain)
    narrowest = vmin(vmax(narrowest, 0.05 * widest), vsqrt(c.lo) * c.w.c)
    return (answered > 0.0) & (tail < LIMIT_TOLERANCE * narrowest)
