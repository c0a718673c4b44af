# uses numerics/slopes, wedge/problem, wedge/lone, exit/reported, readouts/window, time/adaptive, time/peaks
# uses time/on_the_line
#
# The way into the adaptive rule: a range is cut at the marks of the source and of the readout.

cdef extern from *:
    const double SKIPPED_DEPTH "28.0"  # in logs, of a piece below the total


cdef double next_breakpoint(const TimeIntegral* p, double t) noexcept nogil:
    """Far from a peaked weight's centre, the source's marks do not count."""
    cdef const Weight* weight = &p.weight
    cdef double mark = INFINITY if p.query.source.is_steady else p.query.source.next_mark(&p.query, t)
    while weight.is_peaked and mark < INFINITY and not (
        first(weight.delay.early) <= weight.until - mark <= first(weight.delay.late)
    ):
        mark = p.query.source.next_mark(&p.query, mark)
    return min(mark, p.query.readout.next_mark(&p.query, 0, t))


cdef Mass mass_of_piece(TimeIntegral* p, double lo, double width, bint with_slopes) noexcept nogil:
    cdef vec inside = splat(lo + 0.5 * min(width, lo + 1.0))
    cdef TimeIntegral unreported
    if p.query.readout.moves and any_lane(is_nan(p.query.readout.window_at(&p.query, inside, NULL).width)):
        unreported = p[0]
        forget_report(&unreported.query)
        p.log_unknown = log_sum(p.log_unknown, mass_of_piece(&unreported, lo, width, False).log)
        return plain_mass(-INFINITY)
    return mass_on_the_line(p, lo, width, with_slopes) if p.w.collinear else smooth_mass(p, lo, width, with_slopes)


cdef double log_ceiling_between(const TimeIntegral* p, double lo, double hi) noexcept nogil:
    """For a steady source. In log time, its density and the weight are each greatest at an end or near their peak."""
    cdef Query q = p.query
    cdef bint may_vanish = p.w.collinear and closing_speed(p) != 0.0  # at both ends
    cdef double density = -INFINITY, weight = -INFINITY if p.weight.log else 0.0
    cdef double times[4]
    cdef vec log
    cdef Instants at
    cdef int i
    if not (1e-100 < hi and lo < 1e100):
        return INFINITY
    lo, hi = max(lo, 1e-150), min(hi, 1e150)
    times[0], times[1], times[2], times[3] = lo, hi, p.weight.peak if p.weight.is_peaked else lo, typical_time(p)
    forget_report(&q)
    for i in range(4):
        at.base = min(max(times[i], lo), hi)
        at.t, at.offset, q.now = splat(at.base), splat(0.0), moment_at(p.w, &q.problem.frame, splat(at.base))
        log = log_exit_ceiling(&q)
        if not may_vanish and first(log) + libm.log(at.base) > density and 1e-100 < at.base < 1e100:
            log = any_exit_density(p.w, &q, lane_numbers() == 0.0, splat(-INFINITY), NULL)
        density = max(density, first(log) + libm.log(at.base))
        weight = max(weight, first(p.weight.log(&p.weight, &at))) if p.weight.log else weight
    return density + weight + libm.log(libm.log1p((hi - lo) / lo))


cdef void add_pieces(TimeIntegral* p, double lo, double width, bint with_slopes, Mass* total) noexcept nogil:
    """Those that cannot count are skipped, ever more at a time."""
    cdef double end, part, stride = 0.0
    while width > 0.0 and not should_stop():
        end = next_breakpoint(p, lo + stride)
        part = min(end - lo, width)
        if p.query.source.is_steady and log_ceiling_between(p, lo, lo + part) < total.log - SKIPPED_DEPTH:
            stride = 2.0 * part
        elif stride:
            stride = 0.0
            continue
        else:
            add_mass(total, mass_of_piece(p, lo, part, with_slopes))
        lo, width = end, width - part if part < width else 0.0


cdef Mass mass_over_time(TimeIntegral* p, double lo, double width, bint with_slopes) noexcept nogil:
    """The weighted integral of the exit density over [lo, lo + width]."""
    cdef Mass total = plain_mass(-INFINITY)
    cdef double centre = lo
    width = min(width, p.query.source.last_exit(&p.query) - lo)
    if not (width > 0.0 and first(p.query.problem.frame.own) < INFINITY and first(p.query.other.width) > 0.0):
        return total
    if not next_breakpoint(p, lo) < lo + width:
        return mass_of_piece(p, lo, width, with_slopes)
    if p.query.source.is_steady:  # the bulk comes first, so that the far pieces can be skipped
        centre = guess_bulk(p, lo, width)[0]
        if not p.query.readout.has_corners:  # then the only marks are a span's ends, and the bulk can stay whole
            centre = next_breakpoint(p, lo) if next_breakpoint(p, lo) <= centre else lo
    add_pieces(p, centre, width - (centre - lo), with_slopes, &total)
    add_pieces(p, lo, centre - lo, with_slopes, &total)
    return total
