# uses simd/vector_maths, strip/course, shift/solved
#
# What the solver of _solver/ has found for a shift in the plane, and how to read it.
#
# All are Chebyshev series. In time they are on panels of sqrt(t - origin), with the origin at the last kink. Along an
# axis they are in log(1 + e / fine) / stretch, with e a distance over the time, and they stay level past its end.

cdef extern from *:
    const double FAINT "30.0"  # times the noise

cdef enum:
    MOST_ORDERS = 12  # terms in time
    MOST_TERMS = 64  # and along an axis

cdef struct Span:  # one panel in time
    double begins, origin, first_root, per_half_width

cdef struct Plane:
    int panels, orders, flux_terms, bridge_terms, mark_count
    const Span* spans
    const double* fluxes  # [winner][panel][order][term]: the bridge factor's slope off a bound, along the loser's axis
    const double* bridges  # [panel][order][term][term]
    const double* marks  # times at which an integral is cut, of which the last is t_max
    double fine[2]
    double stretch[2]
    double floors[2]  # under each winner's flux, which keep it positive
    double noises[3]  # of those fluxes and of the bridge factor, which a probe takes off them
    double power  # a flux has the factor (u (2 - u))^power at the place u on its axis, for the corner

cdef struct Place:  # one lane's time
    const Plane* plane
    int own, panel
    double basis[MOST_ORDERS]
    double rates[MOST_ORDERS]  # its derivatives by time

cdef struct Profile:  # a series along the other coordinate's axis, in each lane
    vec fine, stretch, power
    vec floor  # in a probe it is the noise, negated
    vec faint  # so many times the floor, below which a probe would show
    vec log_scale  # of a factor on it all
    int count
    vec terms[MOST_TERMS]
    vec rates[MOST_TERMS]


cdef inline const Plane* plane_of(const Solved* solved, const Course* course) noexcept nogil:
    return <const Plane*>solved.planes + <Py_ssize_t>course.plane


cdef void find_place(const Plane* s, int own, double t, Place* place) noexcept nogil:
    """Past the last time, which only a normal delay's far tail reaches, all stays level."""
    cdef int lo = 0, hi = s.panels, k
    while hi - lo > 1:
        k = (lo + hi) // 2
        lo, hi = (k, hi) if s.spans[k].begins <= t else (lo, k)
    cdef const Span* span = &s.spans[lo]
    cdef double ends = s.marks[s.mark_count - 1]
    cdef double root = libm.sqrt(min(t, ends) - span.origin), x = (root - span.first_root) * span.per_half_width - 1.0
    cdef double pace = 0.5 * span.per_half_width / max(root, 1e-3 / span.per_half_width) if t <= ends else 0.0
    place.plane, place.own, place.panel = s, own, lo
    place.basis[0], place.basis[1], place.rates[0], place.rates[1] = 1.0, x, 0.0, pace
    for k in range(2, s.orders):
        place.basis[k] = 2.0 * x * place.basis[k - 1] - place.basis[k - 2]
        place.rates[k] = 2.0 * (pace * place.basis[k - 1] + x * place.rates[k - 1]) - place.rates[k - 2]


cdef inline void at_time(const double* series, const double* basis, int orders, int count, double* sums) noexcept nogil:
    cdef int j, k
    for j in range(count):
        sums[j] = 0.0
    for k in range(orders):
        for j in range(count):
            sums[j] += basis[k] * series[k * count + j]


cdef inline void level_profile(Profile* profile) noexcept nogil:
    """1 throughout."""
    profile.count, profile.terms[0], profile.fine, profile.stretch = 1, splat(1.0), splat(1.0), splat(1.0)
    profile.rates[0] = profile.power = profile.floor = profile.faint = profile.log_scale = splat(0.0)


cdef void read_flux(const Place* place, int i, bint with_rates, bint is_probe, Profile* profile) noexcept nogil:
    """Into lane i of a profile that began level."""
    cdef const Plane* s = place.plane
    cdef const double* series = s.fluxes + (place.own * s.panels + place.panel) * s.orders * s.flux_terms
    cdef double sums[MOST_TERMS]
    cdef int j
    for j in range(profile.count, s.flux_terms):
        profile.terms[j] = profile.rates[j] = splat(0.0)
    profile.count = max(profile.count, s.flux_terms)
    at_time(series, place.basis, s.orders, s.flux_terms, sums)
    for j in range(s.flux_terms):
        set_lane(&profile.terms[j], i, sums[j])
    if with_rates:
        at_time(series, place.rates, s.orders, s.flux_terms, sums)
        for j in range(s.flux_terms):
            set_lane(&profile.rates[j], i, sums[j])
    set_lane(&profile.fine, i, s.fine[1 - place.own])
    set_lane(&profile.stretch, i, s.stretch[1 - place.own])
    set_lane(&profile.power, i, s.power)
    set_lane(&profile.floor, i, -s.noises[place.own] if is_probe else s.floors[place.own])
    set_lane(&profile.faint, i, FAINT * s.noises[place.own] / s.floors[place.own])


cdef inline vec place_on_axis(vec e, vec fine, vec stretch) noexcept nogil:
    return vmin(vlog1p(clamp(e / fine, 0.0, 1e300)) / stretch, 1.0)


cdef inline void sum_series(const vec* terms, int count, const vec* places, int ways, vec* sums) noexcept nogil:
    """Clenshaw's recurrence, at places from 0 to 1."""
    cdef vec[WAYS] last, before, twice
    cdef vec step
    cdef int j, k
    for j in range(ways):
        last[j], before[j], twice[j] = splat(0.0), splat(0.0), 4.0 * places[j] - 2.0
    for k in range(count - 1, 0, -1):
        for j in range(ways):
            step = (terms[k] - before[j]) + twice[j] * last[j]
            last[j], before[j] = step, last[j]
    for j in range(ways):
        sums[j] = (terms[0] - before[j]) + 0.5 * twice[j] * last[j]


cdef inline void corner_factors(const Profile* profile, const vec* places, int ways, vec* factors) noexcept nogil:
    cdef int j
    if not any_lane(profile.power > 0.0):
        for j in range(ways):
            factors[j] = splat(1.0)
        return
    for j in range(ways):
        factors[j] = vmax(places[j] * (2.0 - places[j]), 1e-300)
    interleaved_logs(factors, ways)
    for j in range(ways):
        factors[j] *= profile.power
    exps_in_range(factors, ways, False)


cdef (vec, vec) profile_at(const Profile* profile, vec e) noexcept nogil:
    """Its value, and its floor's."""
    cdef vec place = place_on_axis(e, profile.fine, profile.stretch), value, factor
    sum_series(profile.terms, profile.count, &place, 1, &value)
    corner_factors(profile, &place, 1, &factor)
    return value * factor, profile.floor * factor


cdef inline vec log_floored(vec value, vec floor) noexcept nogil:
    """Positive whatever the noise, and as smooth as the two are."""
    if any_lane(floor < 0.0):
        return vlog(vmax(value + floor, 0.0))
    return 0.5 * vlog(value * value + floor * floor)
