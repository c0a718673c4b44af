# uses simd/vector_maths, strip/course
#
# A strip's flux under a shift that is straight between its kinks, at one time and with a course in each lane.
#
# Let x be the distance from the own bound, v its drift, W the width and y = x / W. Within a stage
#
#     density = exp(v x - W' x^2 / 2W - the integral of v^2 / 2) q / sqrt(W),        dq/dt = q'' / 2W^2
#
# so q decays in fixed modes, and at a kink it is multiplied by the ratio of the two factors. This is done on two grids.
# Where they disagree, as after a very short stage or a very sharp turn, the caller must march instead.

cdef enum:
    COARSE_HALF = 16  # points in each half of the strip
    FINE_HALF = 20

cdef struct StageBasis:  # the first index is 0 for the modes that are even about the middle, and 1 for the odd
    double places[FINE_HALF]  # y - 1/2
    double rates[2][FINE_HALF]  # of decay, less the lowest mode's
    double slopes[2][FINE_HALF]  # off the own bound
    double to_points[2][FINE_HALF][FINE_HALF]
    double to_modes[2][FINE_HALF][FINE_HALF]
    double of_start[2][FINE_HALF][FINE_HALF]  # to each mode over y (1 - y), from Chebyshev's polynomials of its parity

cdef struct Modes:
    vec of[2][FINE_HALF]

cdef struct Stage:  # in each lane
    vec ends, drift, widening
    int pieces[LANES]

cdef StageBasis stage_bases[2]


cdef inline void transform(const double* matrix, const vec* x, int half, vec* results) noexcept nogil:
    cdef vec sums[2 * WAYS]
    cdef int i = 0, j, k, count
    while i < half:
        count = 2 * WAYS if i + 2 * WAYS <= half else WAYS
        for j in range(count):
            sums[j] = splat(0.0)
        for k in range(half):
            for j in range(count):
                sums[j] += matrix[k * FINE_HALF + i + j] * x[k]
        for j in range(count):
            results[i + j] = sums[j]
        i += count


cdef inline void begin_modes(const StageBasis* basis, int half, vec y, Modes* q) noexcept nogil:
    cdef Modes series
    cdef vec x = 2.0 * y - 1.0, now = y * (1.0 - y), before = now * x
    cdef int k
    for k in range(2 * half):
        series.of[k % 2][k // 2] = now
        now, before = 2.0 * x * now - before, now
    for k in range(2):
        transform(basis.of_start[k][0], series.of[k], half, q.of[k])


cdef inline void decay_modes(const StageBasis* basis, int half, vec clock, Modes* q) noexcept nogil:
    cdef vec factors[WAYS]
    cdef int parity, i, j
    for parity in range(2):
        for i in range(half // WAYS):
            for j in range(WAYS):
                factors[j] = -basis.rates[parity][i * WAYS + j] * clock
            if any_lane(factors[0] > -100.0):
                exps_above(factors, -100.0, WAYS)
            for j in range(WAYS):
                q.of[parity][i * WAYS + j] *= vmax(factors[j], 0.0)


cdef inline void turn_modes(const StageBasis* basis, int half, vec tilt, vec bend, Modes* q) noexcept nogil:
    """Multiplies by exp(tilt z + bend z^2), for z = y - 1/2."""
    cdef Modes points
    cdef vec factors[WAYS]
    cdef vec near, far
    cdef double z
    cdef int i, j
    for i in range(2):
        transform(basis.to_points[i][0], q.of[i], half, points.of[i])
    for i in range(half // 2):
        for j in range(WAYS):
            z = basis.places[2 * i + j // 2] * (-1.0 if j % 2 else 1.0)
            factors[j] = z * (tilt + z * bend)
        exps_in_range(factors, WAYS, False)
        for j in range(2 * i, 2 * i + 2):
            near = (points.of[0][j] + points.of[1][j]) * factors[2 * (j % 2)]
            far = (points.of[0][j] - points.of[1][j]) * factors[2 * (j % 2) + 1]
            points.of[0][j], points.of[1][j] = near + far, near - far
    for i in range(2):
        transform(basis.to_modes[i][0], points.of[i], half, q.of[i])


cdef inline (vec, vec) slope_of_modes(const StageBasis* basis, int half, const Modes* q) noexcept nogil:
    """With its decay, beyond the lowest mode's."""
    cdef vec slope = splat(0.0), fall = slope
    cdef int i, j
    for i in range(2):
        for j in range(half):
            slope += basis.slopes[i][j] * q.of[i][j]
            fall += (basis.slopes[i][j] * basis.rates[i][j]) * q.of[i][j]
    return slope, fall


cdef inline void enter_stage(const Track* tracks, const int* axes, mask lanes, vec t, Stage* stage) noexcept nogil:
    """The next in these lanes, which ends by t. The process's own drifts all go to the other bound."""
    cdef const Track* track
    cdef double speeds[2]
    cdef int i, j, piece
    for i in range(LANES):
        if in_lane(lanes, i):
            track, piece = &tracks[i], stage.pieces[i]
            for j in range(2):
                speeds[j] = 2.0 * track.terms[4 * piece + 2 + j] * track.course.gain[j]
                speeds[j] /= track.breaks[piece + 1] - track.breaks[piece]
            stage.pieces[i] = piece + 1
            set_lane(&stage.ends, i, min(track.breaks[piece + 1] if piece + 1 < track.count else INFINITY, lane(t, i)))
            set_lane(&stage.drift, i, -speeds[axes[i]])
            set_lane(&stage.widening, i, -speeds[0] - speeds[1] - track.course.closing)


cdef (vec, vec) first_stage_flux(vec own, vec first_width, vec width, vec widening, vec t) noexcept nogil:
    """By images, for first_width width > t. Returns the log and its rate."""
    cdef vec total = own, change = splat(0.0), exponent, term
    cdef int k
    for k in range(-4, 5):
        if k:
            exponent = (-2.0 * k) * (<double>k * first_width + own)
            term = (own + (2.0 * k) * first_width) * exp_term(exponent * (width / t))
            total, change = total + term, change + term * exponent
    return vlog(2.0 * total), change / total * ((widening - width / t) / t)


cdef mask staged_fluxes(
    const Track* tracks, const int* axes, mask wanted, vec t, double tolerance, vec* logs, vec* rates
) noexcept nogil:
    """The log of B's slope off the own bound, and its derivative by time. Returns the lanes that it could not do."""
    cdef vec own = splat(1.0), width = splat(2.0), began = splat(0.0), lead, log, tilt, bend, span, fine, coarse
    cdef mask running = wanted, is_open = wanted, is_tame = wanted, is_first
    cdef Modes[2] q
    cdef Stage stage, before
    cdef int i
    stage.ends = stage.drift = stage.widening = began
    for i in range(LANES):
        stage.pieces[i] = 0
        if in_lane(wanted, i):
            set_lane(&own, i, tracks[i].course.start[axes[i]])
            set_lane(&width, i, tracks[i].course.start[0] + tracks[i].course.start[1])
    enter_stage(tracks, axes, wanted, t, &stage)
    is_first = wanted & (stage.ends == t) & (width * (width + stage.widening * t) > t)
    if any_lane(is_first):
        logs[0], rates[0] = first_stage_flux(own, width, width + stage.widening * t, stage.widening, t)
    lead, log = own, own * (0.5 * stage.widening * own / width - stage.drift)
    cdef vec scale = width
    begin_modes(&stage_bases[0], COARSE_HALF, own / width, &q[0])
    begin_modes(&stage_bases[1], FINE_HALF, own / width, &q[1])
    while True:
        span = where(running, stage.ends - began, 0.0)
        lead, began, tilt, width = lead + stage.drift * span, stage.ends, width, width + stage.widening * span
        is_open &= width > 0.0
        log, span = log - 0.5 * stage.drift * stage.drift * span, where(is_open, span / (tilt * width), 0.0)
        log -= (0.5 * PI * PI) * span
        decay_modes(&stage_bases[0], COARSE_HALF, span, &q[0])
        decay_modes(&stage_bases[1], FINE_HALF, span, &q[1])
        running &= is_open & is_tame & (stage.ends < t)
        if not any_lane(running):
            break
        before = stage
        enter_stage(tracks, axes, running, t, &stage)
        tilt, bend = (before.drift - stage.drift) * width, 0.5 * (stage.widening - before.widening) * width
        log, tilt = log + 0.5 * tilt + 0.25 * bend, tilt + bend
        is_tame &= vabs(tilt) + vabs(bend) < 60.0
        tilt, bend = where(is_tame, tilt, 0.0), where(is_tame, bend, 0.0)
        turn_modes(&stage_bases[0], COARSE_HALF, tilt, bend, &q[0])
        turn_modes(&stage_bases[1], FINE_HALF, tilt, bend, &q[1])
    coarse = slope_of_modes(&stage_bases[0], COARSE_HALF, &q[0])[0]
    fine, span = slope_of_modes(&stage_bases[1], FINE_HALF, &q[1])
    is_tame &= (vabs(fine - coarse) < tolerance * fine) & is_normal(fine)  # the finer one is then far better
    log += vlog(fine * (t / width) * vsqrt(2.0 * PI * t / (width * scale))) + 0.5 * lead * lead / t
    lead = lead / t - stage.drift
    span = (span / fine + 0.5 * PI * PI) / (width * width)
    span = 1.5 * (recip(t) - stage.widening / width) - 0.5 * lead * lead - span
    logs[0] = where(is_first, logs[0], where(is_open, log, -INFINITY))
    rates[0] = where(is_first, rates[0], where(is_open, span, 0.0))
    return is_open & negate(is_first | is_tame)
