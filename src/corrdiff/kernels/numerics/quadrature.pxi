# uses simd/vector_maths, numerics/estimate, numerics/slopes
#
# Adaptive quadrature of a positive function with one peak, given by its logarithm.
#
# Every fall-back ends here, because a positive integrand cannot cancel. The variable is
# s = log(v / centre), in which powers of v at 0 and infinity become smooth tails. The rule is closed
# (Lobatto), so a panel without the peak is bounded by its own end values, and one with it is always
# seen: no peak is too narrow to find. The nodes of a panel fill the vector lanes.

cdef extern from "kernels/simd/coefficients.h" nogil:
    const double[40] PANEL_NODES
    const double[40] PANEL_WEIGHTS
    const double[160] PANEL_SPECTRUM

cdef extern from *:
    const double QUADRATURE_TOLERANCE "1e-12"
    const double WIDEST_SPREAD "12.0"  # of the first panels, in log v
    # A range that ends at a kink stops short by this share. On the kink itself a slope is that of either side, and
    # where the integrand is 0 its derivative would be lost.
    const double KINK_INSET "1e-11"

cdef enum:
    NODES = 40
    NODE_VECTORS = NODES // LANES
    MOST_PANELS = 56
    PANEL_GROWTH = 4  # panels that are allocated at a time

cdef struct Nodes:  # one vector of a panel's
    vec at, log_at
    vec offset  # at - centre, to full precision however narrow the peak
    double centre
    double top  # the largest log(v f(v)) so far, so that an integrand can skip what cannot count

# Returns log f, and if `slopes` is not NULL fills in the quantities that are to be averaged under f.
ctypedef vec (*Integrand)(void* context, const Nodes* nodes, vec* slopes) noexcept nogil

cdef struct Panel:
    bint filled
    double lo, hi
    double live_lo, live_hi  # the part that is not negligible beside its own largest node
    double top  # the log of that node
    double value, error  # both over exp(top)
    double share  # of the integral, for each unit of `value`
    double moments[SLOPES]

cdef struct Integral:
    double centre, log_centre, top
    double lowest, highest  # the range of s
    double left, right  # the part of it that panels have reached
    double log_left, log_right  # the integrand there
    double log, error  # the result, and its relative error
    double tolerance, least_error  # the first is a share of the log's size, and the second is what is enough anyway
    double floor  # the log of an error that does not count. It needs a peak that the first panels cannot miss.
    double depth  # panels reach out until the integrand is this far below the result, in logs
    Integrand ceiling  # if not NULL, that is judged by this one, as the integrand itself may rise again
    int slope_count, most_panels
    int count, capacity
    Panel* panels


cdef inline double log_resolution(double log) noexcept nogil:
    """The least difference that counts between logs of this size.

    Logs above 1e13 are too coarse to resolve a peak, and the contract does not ask for it there.
    """
    return max(1.0, 1e-13 * libm.fabs(log))


cdef inline double widened(double reach, int panels, double log) noexcept nogil:
    """Gently at first, as a guess is seldom far off."""
    reach *= 3.0 if panels < 6 else 100.0
    return max(reach, 1.0) if log_resolution(log) > 1.0 else reach


cdef inline void reset_panel(Panel* panel, double lo, double hi) noexcept nogil:
    panel.lo, panel.hi, panel.filled = lo, hi, False


cdef void add_panel(Integral* integral, double lo, double hi) noexcept nogil:
    cdef Panel* panels = integral.panels
    if integral.count == integral.capacity:
        panels = <Panel*>resize_or_stop(panels, (integral.capacity + PANEL_GROWTH) * sizeof(Panel))
        if not panels:
            return
        integral.panels, integral.capacity = panels, integral.capacity + PANEL_GROWTH
    reset_panel(&panels[integral.count], lo, hi)
    integral.count += 1


cdef void begin_integral(
    Integral* integral, double lo, double width, double centre, double spread, int slope_count, double rise=INFINITY
) noexcept nogil:
    """Over [lo, lo + width], with lo >= 0. The first `slope_count` of the integrand's slopes are averaged.

    `centre` and `spread` guess at the peak and at its reach in log v, and `rise` may cut that short above the peak.
    They set the cost, not the result.
    The caller may then change the tolerances, the floor, the depth, the ceiling and the most panels.
    """
    cdef double s_lo, s_hi
    integral.panels, integral.count, integral.capacity, integral.most_panels = NULL, 0, 0, MOST_PANELS
    integral.slope_count, integral.tolerance, integral.depth = slope_count, QUADRATURE_TOLERANCE, NEGLIGIBLE - 3.0
    integral.top, integral.log, integral.error, integral.ceiling = -INFINITY, -INFINITY, 0.0, NULL
    integral.least_error, integral.floor = 0.0, -INFINITY
    if not (width > 0.0 and lo < 1e307):
        return
    centre = min(max(centre if centre > 0.0 else lo, lo, 1e-300), lo + width, 1e307)
    spread = min(spread, WIDEST_SPREAD) if spread > 1e-200 else 1e-200
    rise = min(rise, spread) if rise > 1e-200 else spread
    s_lo = libm.log1p((lo - centre) / centre) if lo > 0.5 * centre else libm.log(max(lo, 5e-324) / centre)
    s_hi = libm.log1p(min(((lo - centre) + width) / centre, 1e308 / centre))
    integral.lowest, integral.highest = max(s_lo, -690.0), min(s_hi, 690.0)
    integral.centre, integral.log_centre = centre, libm.log(centre)
    integral.left, integral.right = max(integral.lowest, -spread), min(integral.highest, rise)
    if integral.right - integral.left > 1.2 * rise + min(0.3 * rise, spread - rise):
        add_panel(integral, integral.left, 0.0)
        add_panel(integral, 0.0, integral.right)
    else:
        add_panel(integral, integral.left, integral.right)


cdef inline Nodes nodes_of(const Integral* integral, const Panel* panel, int place) noexcept nogil:
    cdef Nodes nodes
    cdef vec s = panel.lo + (panel.hi - panel.lo) * load(&PANEL_NODES[place])
    nodes.at, nodes.offset = integral.centre * vexp(s), integral.centre * vexpm1(s)
    nodes.centre, nodes.log_at, nodes.top = integral.centre, s + integral.log_centre, integral.top
    return nodes


cdef inline Nodes single_node(double at) noexcept nogil:
    cdef Nodes nodes
    nodes.centre, nodes.top = at, -INFINITY
    nodes.at, nodes.log_at, nodes.offset = splat(at), splat(libm.log(at)), splat(0.0)
    return nodes


cdef double log_height_at(const Integral* integral, Integrand integrand, void* context, double s) noexcept nogil:
    cdef Nodes nodes = single_node(max(integral.centre * libm.exp(s), 1e-300))
    return first(integrand(context, &nodes, NULL) + nodes.log_at)


cdef void weigh_panel(Panel* panel, const double* logs) noexcept nogil:
    """Its value, its error and its live part, from the log of the integrand at each node."""
    cdef vec spectrum[4]
    cdef vec height, value = splat(0.0)
    cdef double width = panel.hi - panel.lo, top = panel.top, middle, highest
    cdef int i, j, first_live = 0, last_live = NODES - 1
    for j in range(4):
        spectrum[j] = splat(0.0)
    for i in range(NODE_VECTORS if top > -INFINITY else 0):
        height = exp_term((load(&logs[i * LANES]) - top) * (1.0 / log_resolution(top)))
        for j in range(4):
            spectrum[j] += height * load(&PANEL_SPECTRUM[j * NODES + i * LANES])
        value += height * load(&PANEL_WEIGHTS[i * LANES])
    panel.value = width * sum_lanes(value)

    # The rule is exact to twice the degree of these Legendre coefficients, so their decay is carried
    # on; but only a hundredfold, as it may hide a small sharp feature.
    middle = libm.fabs(sum_lanes(spectrum[0])) + libm.fabs(sum_lanes(spectrum[1]))
    highest = libm.fabs(sum_lanes(spectrum[2])) + libm.fabs(sum_lanes(spectrum[3]))
    panel.error = 0.3 * width * highest
    if highest < middle:
        panel.error *= max(0.01, (highest / middle) * (highest / middle))

    top -= (NEGLIGIBLE + 5.0) * log_resolution(top)
    while first_live < NODES - 2 and logs[first_live + 1] < top:
        first_live += 1
    while last_live > 1 and logs[last_live - 1] < top:
        last_live -= 1
    panel.live_lo = panel.lo + width * PANEL_NODES[first_live] if logs[0] < top else panel.lo
    panel.live_hi = panel.lo + width * PANEL_NODES[last_live] if logs[NODES - 1] < top else panel.hi


cdef void fill_panel(Integral* integral, Panel* panel, Integrand integrand, void* context) noexcept nogil:
    cdef double logs[NODES]
    cdef vec[SLOPES] slopes, moments  # the moments are over exp(top), and are rescaled as that rises
    cdef Nodes nodes[NODE_VECTORS]
    cdef vec height, weights = splat(0.0)
    cdef double top = -INFINITY, before, kept
    cdef bint is_capped = integral.ceiling != NULL
    cdef int i, j, count = integral.slope_count

    for i in range(NODE_VECTORS):
        nodes[i] = nodes_of(integral, panel, i * LANES)
    for j in range(count):
        moments[j] = splat(0.0)
    for i in range(NODE_VECTORS):
        nodes[i].top = integral.top
        height = vmax(integrand(context, &nodes[i], &slopes[0] if count else NULL) + nodes[i].log_at, -INFINITY)
        store(&logs[i * LANES], height)
        before, top = top, max(top, max_lane(height))
        integral.top = max(integral.top, top)
        if count and top > -INFINITY:
            kept = first(exp_term(splat((before - top) / log_resolution(top))))
            height = exp_term((height - top) * (1.0 / log_resolution(top))) * load(&PANEL_WEIGHTS[i * LANES])
            weights = kept * weights + height
            for j in range(count):
                moments[j] = (kept * moments[j] if kept else splat(0.0)) + where(height > 0.0, height * slopes[j], 0.0)

    panel.top, panel.filled = top, True
    weigh_panel(panel, logs)
    for j in range(count):
        panel.moments[j] = sum_lanes(moments[j]) / sum_lanes(weights) * panel.value
    if panel.lo == integral.left:
        integral.log_left = log_height_at(integral, integral.ceiling, context, panel.lo) if is_capped else logs[0]
    if panel.hi == integral.right:
        integral.log_right = logs[NODES - 1]
        if is_capped:
            integral.log_right = log_height_at(integral, integral.ceiling, context, panel.hi)


cdef int add_up(Integral* integral, double top) noexcept nogil:
    """Set the result, its error and each panel's share. Returns the panel with the largest error."""
    cdef Panel* panels = integral.panels
    cdef double total = 0.0, error = 0.0
    cdef int i, worst = 0
    for i in range(integral.count):
        panels[i].share = libm.exp(panels[i].top - top) if panels[i].value > 0.0 else 0.0
        total += panels[i].share * panels[i].value
        error += panels[i].share * panels[i].error
        if panels[i].share * panels[i].error > panels[worst].share * panels[worst].error:
            worst = i
    integral.log, integral.error = top + libm.log(total), error / total
    for i in range(integral.count if total > 0.0 else 0):
        panels[i].share /= total
    return worst


cdef bint refine(Integral* integral) noexcept nogil:
    """With every panel filled, plan the next ones. False if the integral is done."""
    cdef Panel* worst
    cdef double top = -INFINITY, cut, a, b
    cdef int i
    for i in range(integral.count):
        top = max(top, integral.panels[i].top)
    if top != integral.top and integral.top - top >= 5.0 * log_resolution(integral.top):
        # A panel that was replaced had a node far nearer a sharp peak than any that is left. The integrand
        # has then skipped what now counts.
        integral.top = -INFINITY
        for i in range(integral.count):
            integral.panels[i].filled = False
        return True

    worst = &integral.panels[add_up(integral, top)]
    cut = integral.log - integral.depth * log_resolution(integral.log)
    if integral.count >= integral.most_panels:
        return False
    if integral.left > integral.lowest and integral.log_left >= cut:
        a, integral.left = integral.left, max(integral.lowest, -widened(-integral.left, integral.count, integral.log))
        add_panel(integral, integral.left, a)
    elif integral.right < integral.highest and integral.log_right >= cut:
        a, integral.right = integral.right, min(integral.highest, widened(integral.right, integral.count, integral.log))
        add_panel(integral, a, integral.right)
    elif integral.floor > -INFINITY and integral.log + libm.log(integral.error) < integral.floor:
        return False
    elif integral.error > max(min(0.02, integral.tolerance * max(1.0, libm.fabs(integral.log))), integral.least_error):
        a, b = worst.live_lo, worst.live_hi
        if 0.0 < b - a < 0.2 * (worst.hi - worst.lo):  # each such step shrinks it fivefold, so they are few
            reset_panel(worst, a, b)
        else:
            reset_panel(worst, a, 0.5 * (a + b))
            add_panel(integral, 0.5 * (a + b), b)
    else:
        return False
    return True


cdef Mass complete_integral(Integral* integral, Integrand integrand, void* context) noexcept nogil:
    cdef int i, j
    while integral.count:
        for i in range(integral.count):
            if not integral.panels[i].filled:
                fill_panel(integral, &integral.panels[i], integrand, context)
        if should_stop():
            integral.count = 0
        elif not refine(integral):
            break
    cdef Mass mass = plain_mass(integral.log)
    if not mass.log > -INFINITY:  # a peak narrower than the floats' spacing can show only its height
        mass.log = integral.top if log_resolution(integral.top) > 100.0 else -INFINITY
    for i in range(integral.count):
        for j in range(integral.slope_count if integral.panels[i].share > 0.0 else 0):
            mass.slopes[j] += integral.panels[i].share * integral.panels[i].moments[j]
    free(integral.panels)
    return mass


cdef inline void measure_peak(Integral* integral, Integrand integrand, void* context) noexcept nogil:
    """Before any panel, so that the integrand knows from its first nodes on what cannot count."""
    if integral.count:
        integral.top = max(integral.top, log_height_at(integral, integrand, context, 0.0))


cdef inline double normal_rise(double mean, double deviation, double centre) noexcept nogil:
    """In log v, from `centre` to where a normal density no longer counts."""
    cdef double miss = centre - mean, reach = NORMAL_REACH * deviation
    return libm.log1p((reach * (reach / (libm.hypot(miss, reach) + libm.fabs(miss))) - 2.0 * min(miss, 0.0)) / centre)


cdef Mass integrate(
    Integrand integrand, void* context, double lo, double width, double centre, double spread, int slope_count,
    double rise=INFINITY,
) noexcept nogil:
    """The other arguments are those of `begin_integral`."""
    cdef Integral integral
    begin_integral(&integral, lo, width, centre, spread, slope_count, rise)
    return complete_integral(&integral, integrand, context)
