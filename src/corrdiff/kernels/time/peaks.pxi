# uses simd/vector_maths, numerics/estimate, numerics/slopes, numerics/quadrature, wedge/problem, chain/readout
# uses chain/delay, readouts/window, time/adaptive
#
# The integral over a range in which the density is smooth.
#
# The adaptive rule follows one peak until it has fallen away. But while a delay's tail rises and the density falls,
# their product can have several: a prompt decision with a long delay, and a late one with a short delay. So such a
# range is first scanned, and cut at each valley.

cdef extern from *:
    const double GENTLE_RISE "8.0"  # in logs. No valley is deeper than the weight rises, and the rule crosses these.
    const double FLAT_SLOPE "0.1"  # of the log weight in log time. Where it is less, the density alone sets the shape.

cdef enum:
    MOST_PEAKS = 5

cdef struct Peaks:  # from the latest to the earliest
    int valley_count
    double valleys[MOST_PEAKS - 1]
    double summits[MOST_PEAKS]  # the first is 0 if there was no scan


cdef inline double summit_near(const double* times, int i, double typical) noexcept nogil:
    """The density's own peak may be far sharper than the scan."""
    return typical if times[max(i - 1, 0)] < typical < times[min(i + 1, NODES - 1)] else times[i]


cdef inline void add_peak(Peaks* peaks, double valley, double summit) noexcept nogil:
    """The next earlier one, on the early side of this valley."""
    peaks.valleys[peaks.valley_count], peaks.summits[peaks.valley_count + 1] = valley, summit
    peaks.valley_count += 1


cdef void part_peaks(const double* times, const double* logs, double typical, Peaks* peaks) noexcept nogil:
    """From the log integrand at NODES times, in rising order. It leaves room for one more."""
    cdef int summit = NODES - 1, valley = summit, i
    peaks.summits[0] = summit_near(times, summit, typical)
    for i in range(NODES - 2, -1, -1):
        if min(logs[i], logs[summit]) > logs[valley] + log_resolution(logs[i]) and peaks.valley_count < MOST_PEAKS - 2:
            add_peak(peaks, times[valley], summit_near(times, i, typical))
            summit = valley = i
        elif logs[i] > logs[summit]:
            peaks.summits[peaks.valley_count] = summit_near(times, i, typical)
            summit = valley = i
        elif logs[i] < logs[valley]:
            valley = i


cdef void scan_for_peaks(const TimeIntegral* given, double lo, double hi, Peaks* peaks) noexcept nogil:
    """Without a window that moves. The weight must rise all the way from lo to hi."""
    cdef TimeIntegral p = given[0]
    cdef double times[NODES]
    cdef double logs[NODES]
    cdef double deviation = p.weight.scale, z = (p.weight.rises_until - hi) / deviation, reach
    cdef double flat_until = FLAT_SLOPE * deviation * (deviation / p.weight.rises_until)
    cdef Nodes nodes = single_node(hi - p.origin)
    cdef vec s
    cdef int i
    if p.query.readout.moves:
        forget_report(&p.query)
    # Where the weight is lower by this much, not even a certain exit could count beside those at `hi`.
    reach = max(NEGLIGIBLE - log_density_at(&p, hi) - libm.log(deviation), NEGLIGIBLE)
    if p.weight.delay.kind.shape == BELL:
        lo = max(lo, p.weight.rises_until - deviation * libm.sqrt(z * z + 2.0 * reach))
    lo -= p.origin
    if not max(lo, flat_until) < nodes.centre:
        return
    for i in range(NODE_VECTORS):
        s = libm.log(max(lo, flat_until) / nodes.centre) * (1.0 - load(&PANEL_NODES[i * LANES]))
        nodes.at, nodes.offset = nodes.centre * vexp(s), nodes.centre * vexpm1(s)
        store(&times[i * LANES], p.origin + nodes.at)
        store(&logs[i * LANES], vmax(p.integrand(&p, &nodes, NULL) + s, -INFINITY))
    part_peaks(times, logs, typical_time(&p), peaks)
    if lo < flat_until and not logs[1] - logs[0] > 2.0 * FLAT_SLOPE * libm.log(times[1] / times[0]):
        add_peak(peaks, times[0], typical_time(&p))  # the density is past its peak before the scan begins


cdef Peaks find_peaks(const TimeIntegral* p, double lo, double width) noexcept nogil:
    cdef Peaks peaks
    cdef double top = p.weight.rises_until, hi = min(lo + width, top)
    peaks.valley_count, peaks.summits[0] = 0, 0.0
    if lo < hi and (hi - lo) / p.weight.scale * ((top - 0.5 * (lo + hi)) / p.weight.scale) > GENTLE_RISE:
        if p.query.source.horizon == INFINITY:  # a solved one has marks between its peaks
            scan_for_peaks(p, lo, hi, &peaks)
    return peaks


cdef Mass smooth_mass(TimeIntegral* p, double lo, double width, bint with_slopes) noexcept nogil:
    """The weighted integral over [lo, lo + width]. Where there are edges, the caller sees to the window."""
    cdef Window window = p.query.other
    cdef const Readout* readout = p.query.readout
    cdef Mass mass
    cdef double end
    cdef int i
    p.begins, p.ends = lo, lo + width
    if p.has_edges:
        forget_window(&p.query)
    cdef Peaks peaks = find_peaks(p, lo, width)
    if peaks.valley_count:
        width = peaks.valleys[peaks.valley_count - 1] - lo
    p.summit = peaks.summits[peaks.valley_count]
    mass = mass_of_peak(p, lo, width, with_slopes)
    for i in range(peaks.valley_count):
        p.summit, end = peaks.summits[i], peaks.valleys[i - 1] if i else p.ends
        add_mass(&mass, mass_of_peak(p, peaks.valleys[i], end - peaks.valleys[i], with_slopes))
    p.query.other, p.query.readout, p.summit = window, readout, 0.0
    return mass
