# uses simd/vector_maths, numerics/random, numerics/variates, wedge/problem, engine/threads, engine/broadcast
# uses engine/arrays, ops/units
#
# Monte Carlo paths. A chunk of paths steps in lockstep, and closes ranks as they exit.

cdef enum:
    PATHS = 256
    PATH_VECTORS = PATHS // LANES
    # A step in which both coordinates may have crossed is halved, at most this often, because their
    # crossings are not independent.
    MOST_HALVINGS = 24

cdef enum:  # what a random number is for; a step's pieces are numbered from 1, as in a heap
    FOR_STEPS, FOR_CROSSING, FOR_MIDPOINT, FOR_PLACING, PURPOSES

cdef struct Simulation:
    const Operands* trials
    double rho, c
    uint64_t key
    bint bridge
    Py_ssize_t first_trial, end_trial
    uint64_t first_step, steps
    double began, dt, last_dt, ends
    const double* speeds  # NULL, or a shift's in each step: two, in the user's units
    double* distances  # two for each trial: where it is, or where it exited
    double* times
    int64_t* winners  # -1 while it runs

cdef struct Piece:  # a step of one path, or a part of it
    double trial
    uint64_t step, number
    double begins, length
    double before[2]
    double after[2]

cdef struct Paths:  # a thread's scratch. An exited path is at infinity until the ranks close.
    bits words[2][PATH_VECTORS]  # for a pair of steps
    vec trial[PATH_VECTORS]
    vec distance[2][PATH_VECTORS]
    vec drift[2][PATH_VECTORS]
    vec gain[2][PATH_VECTORS]
    int count, exited


cdef inline double* cell(vec* column, int i) noexcept nogil:
    return <double*>column + i


cdef inline vec crossing_chance(vec before, vec after, double length) noexcept nogil:
    return exp_above(vmin((-2.0 / length) * before * after, 0.0), -40.0)


cdef inline (vec, vec) crossing_draws(const Simulation* sim, vec trial, uint64_t step, uint64_t number) noexcept nogil:
    cdef bits own, other
    own, other = draw(sim.key, trial, step, number * PURPOSES + FOR_CROSSING)
    return uniform(own), uniform(own if sim.rho == 1.0 else other)


cdef inline mask is_contested(vec own_chance, vec other_chance) noexcept nogil:
    return vmin(own_chance, other_chance) > 1e-6


cdef void record_exit(const Simulation* sim, const Piece* piece, int winner, double time, double loser) noexcept nogil:
    cdef Py_ssize_t trial = <Py_ssize_t>piece.trial
    sim.times[trial], sim.winners[trial] = min(time, sim.ends), winner
    sim.distances[2 * trial + winner], sim.distances[2 * trial + 1 - winner] = 0.0, max(loser, 0.0)


cdef int earlier_of(const Simulation* sim, const Piece* piece, const double* shares) noexcept nogil:
    if shares[0] == shares[1]:
        return lane_bits(draw(sim.key, splat(piece.trial), piece.step, FOR_PLACING)[0], 0) & 1
    return shares[1] < shares[0]


cdef void end_plain_step(const Simulation* sim, const Piece* piece) noexcept nogil:
    """If both coordinates are past their bounds, the one whose straight line crossed first wins."""
    cdef double shares[2]
    cdef int j
    for j in range(2):
        shares[j] = piece.before[j] / (piece.before[j] - piece.after[j]) if piece.after[j] <= 0.0 else 2.0
    j = earlier_of(sim, piece, shares)
    record_exit(sim, piece, j, piece.begins + piece.length, piece.after[1 - j])


cdef void place_exit(const Simulation* sim, const Piece* piece, const bint* crossed) noexcept nogil:
    """A bridge's passage time is inverse Gaussian in share / (1 - share), with share the part of the piece."""
    cdef bits for_normals, for_root
    cdef vec normal, free_noise
    cdef double shares[2]
    cdef double root = libm.sqrt(piece.length), odds, share, explained
    cdef int j
    for_normals, for_root = draw(sim.key, splat(piece.trial), piece.step, piece.number * PURPOSES + FOR_PLACING)
    normal, free_noise = coarse_normal_pair(for_normals)
    for j in range(2):
        shares[j] = 2.0
        if crossed[j]:
            odds = first(inverse_gaussian(
                splat(piece.before[j] / root), splat(libm.fabs(piece.after[j]) / root), normal, uniform(for_root)
            ))
            shares[j] = 1.0 / (1.0 + 1.0 / odds) if odds > 0.0 else 0.0
    j = earlier_of(sim, piece, shares)
    share = shares[j]
    explained = (1.0 - share) * (piece.before[1 - j] - sim.rho * piece.before[j])
    explained += share * (piece.after[1 - j] - sim.rho * piece.after[j])
    explained += sim.c * root * libm.sqrt(share * (1.0 - share)) * first(free_noise)
    record_exit(sim, piece, j, piece.begins + share * piece.length, explained)


cdef bint exits_in(const Simulation* sim, const Piece* piece) noexcept nogil:
    """Whether the Brownian bridge over this piece touches a bound. If so, the exit is recorded."""
    cdef vec own_chance = crossing_chance(splat(piece.before[0]), splat(piece.after[0]), piece.length)
    cdef vec other_chance = crossing_chance(splat(piece.before[1]), splat(piece.after[1]), piece.length)
    cdef vec own, other
    cdef bint crossed[2]
    cdef Piece half = piece[0]
    cdef int j
    cdef bint contested = any_lane(is_contested(own_chance, other_chance))
    cdef double gap_before = piece.before[1] - piece.before[0], gap_after = piece.after[1] - piece.after[0]
    if sim.rho == 1.0 and gap_before * gap_after >= 0.0:  # one path under two lines, of which only the lower counts
        contested = False
        own_chance = splat(0.0) if gap_before + gap_after < 0.0 else own_chance
        other_chance = splat(0.0) if gap_before + gap_after > 0.0 else other_chance
    if contested and piece.number >> MOST_HALVINGS == 0:
        own, other = coarse_normal_pair(
            draw(sim.key, splat(piece.trial), piece.step, piece.number * PURPOSES + FOR_MIDPOINT)[0]
        )
        other = sim.rho * own + sim.c * other
        half.number, half.length = 2 * piece.number, 0.5 * piece.length
        for j in range(2):
            half.after[j] = 0.5 * (piece.before[j] + piece.after[j])
            half.after[j] += 0.5 * libm.sqrt(piece.length) * first(other if j else own)
        if exits_in(sim, &half):
            return True
        half.number, half.begins = half.number + 1, half.begins + half.length
        for j in range(2):
            half.before[j], half.after[j] = half.after[j], piece.after[j]
        return exits_in(sim, &half)
    own, other = crossing_draws(sim, splat(piece.trial), piece.step, piece.number)
    crossed[0], crossed[1] = any_lane(own < own_chance), any_lane(other < other_chance)
    if crossed[0] or crossed[1]:
        place_exit(sim, piece, crossed)
    return crossed[0] or crossed[1]


cdef mask find_exits(
    const Simulation* sim, Piece* piece, vec trial, vec own_before, vec other_before, vec own, vec other
) noexcept nogil:
    """The lanes that exit in this step. They are screened together, and settled one by one."""
    cdef mask suspect = vmin(own, other) <= 0.0
    cdef vec own_chance, other_chance, own_draw, other_draw, exited = splat(0.0)
    cdef int i
    if sim.bridge:
        own_chance = crossing_chance(own_before, own, piece.length)
        other_chance = crossing_chance(other_before, other, piece.length)
        own_draw, other_draw = crossing_draws(sim, trial, piece.step, 1)
        suspect |= (own_draw < own_chance) | (other_draw < other_chance) | is_contested(own_chance, other_chance)
    cdef unsigned suspects = true_lanes(suspect & (trial >= 0.0))
    for i in range(LANES if suspects else 0):
        if (suspects >> i) & 1:
            piece.trial = lane(trial, i)
            piece.before[0], piece.before[1] = lane(own_before, i), lane(other_before, i)
            piece.after[0], piece.after[1] = lane(own, i), lane(other, i)
            if not sim.bridge:
                end_plain_step(sim, piece)
            if not sim.bridge or exits_in(sim, piece):
                set_lane(&exited, i, 1.0)
    return exited > 0.0


cdef inline int vectors_for(int count) noexcept nogil:
    """In whole groups, so that every path goes through the same code and rounds alike, wherever it stands."""
    return filled_up((count + LANES - 1) // LANES)


cdef void close_ranks(Paths* paths) noexcept nogil:
    cdef int i, j, kept = 0
    for i in range(paths.count):
        if cell(paths.trial, i)[0] >= 0.0:
            cell(paths.trial, kept)[0] = cell(paths.trial, i)[0]
            for j in range(2):
                cell(paths.distance[j], kept)[0] = cell(paths.distance[j], i)[0]
                cell(paths.drift[j], kept)[0] = cell(paths.drift[j], i)[0]
                cell(paths.gain[j], kept)[0] = cell(paths.gain[j], i)[0]
            kept += 1
    for i in range(kept, vectors_for(kept) * LANES):
        cell(paths.trial, i)[0] = -1.0
        for j in range(2):
            cell(paths.distance[j], i)[0], cell(paths.drift[j], i)[0], cell(paths.gain[j], i)[0] = INFINITY, 0.0, 0.0
    paths.count, paths.exited = kept, 0


cdef void draw_steps(uint64_t key, const Paths* paths, uint64_t pair, bits[PATH_VECTORS]* words) noexcept nogil:
    """One draw serves a pair of steps."""
    cdef Py_ssize_t vectors = vectors_for(paths.count), v = 0
    while v < vectors:
        interleaved_draws(key, &paths.trial[v], WAYS, pair, FOR_STEPS, &words[0][v], &words[1][v])
        v += WAYS


cdef inline vec nearness(const Paths* paths, Py_ssize_t v, vec own, vec other) noexcept nogil:
    """A step's chance of a crossing is at most exp(-2 nearness / dt)."""
    return vmin(paths.distance[0][v] * own, paths.distance[1][v] * other)


cdef void move_with_exits(
    const Simulation* sim, Paths* paths, Piece* piece, Py_ssize_t v, vec own, vec other
) noexcept nogil:
    cdef mask exited = find_exits(sim, piece, paths.trial[v], paths.distance[0][v], paths.distance[1][v], own, other)
    paths.distance[0][v], paths.distance[1][v] = where(exited, INFINITY, own), where(exited, INFINITY, other)
    paths.trial[v] = where(exited, -1.0, paths.trial[v])
    paths.exited += <int>sum_lanes(where(exited, 1.0, 0.0))


cdef void take_step(const Simulation* sim, Paths* paths, Piece* piece, const bits* words) noexcept nogil:
    cdef double root = libm.sqrt(piece.length), dt = piece.length, rho = sim.rho * root, c = sim.c * root
    cdef vec reach = splat(20.0 * dt if sim.bridge else 0.0), nearest
    cdef vec[WAYS] own_noise, free_noise, own, other
    cdef Py_ssize_t vectors = vectors_for(paths.count), v = 0, j
    while v < vectors:
        coarse_normals(&words[v], WAYS, own_noise, free_noise)
        nearest = splat(INFINITY)
        for j in range(WAYS):
            own[j] = paths.distance[0][v + j] - dt * paths.drift[0][v + j] - root * own_noise[j]
            other[j] = paths.distance[1][v + j] - dt * paths.drift[1][v + j] - rho * own_noise[j] - c * free_noise[j]
            nearest = vmin(nearness(paths, v + j, own[j], other[j]), nearest)
        if any_at_most(nearest, reach):
            for j in range(WAYS):
                if any_at_most(nearness(paths, v + j, own[j], other[j]), reach):
                    move_with_exits(sim, paths, piece, v + j, own[j], other[j])
                else:
                    paths.distance[0][v + j], paths.distance[1][v + j] = own[j], other[j]
        else:
            for j in range(WAYS):
                paths.distance[0][v + j], paths.distance[1][v + j] = own[j], other[j]
        v += WAYS


cdef void follow_shift(const Simulation* sim, Paths* paths, uint64_t done) noexcept nogil:
    """Within a step the shift runs straight, as part of the drift."""
    cdef double change
    cdef int j, v
    for j in range(2):
        change = sim.speeds[2 * done + j] - (sim.speeds[2 * done + j - 2] if done else 0.0)
        for v in range(vectors_for(paths.count)):
            paths.drift[j][v] += change * paths.gain[j][v]


cdef void load_paths(const Simulation* sim, Py_ssize_t begin, Py_ssize_t end, Paths* paths) noexcept nogil:
    cdef Cursor cursor
    cdef Row row
    cdef Frame f
    cdef int i, j, v
    paths.count = end - begin
    for v in range(PATH_VECTORS):
        paths.trial[v] = splat(-1.0)
    put_constants(sim.trials, &row, 1)
    seek(sim.trials, begin, &cursor)
    for v in range((paths.count + LANES - 1) // LANES):
        read_rows(sim.trials, &cursor, end, &row, 1)
        set_gains(&row)
        f = frame_of(&row)
        paths.distance[0][v], paths.distance[1][v] = f.own, f.other
        paths.drift[0][v], paths.drift[1][v] = f.own_drift, f.other_drift
        paths.gain[0][v], paths.gain[1][v] = row.slots[GAIN], row.slots[GAIN + 1]
    for i in range(paths.count):
        cell(paths.trial, i)[0] = begin + i if sim.winners[begin + i] < 0 else -1
        for j in range(2 if sim.first_step else 0):
            cell(paths.distance[j], i)[0] = sim.distances[2 * (begin + i) + j]
    close_ranks(paths)


cdef void simulate_chunk(void* job, Py_ssize_t chunk, void* scratch, bint is_new) noexcept nogil:
    cdef const Simulation* sim = <const Simulation*>job
    cdef Py_ssize_t begin = sim.first_trial + chunk * PATHS
    cdef Paths* paths = <Paths*>scratch
    cdef Piece piece
    cdef uint64_t done
    cdef int i, j

    load_paths(sim, begin, min(begin + PATHS, sim.end_trial), paths)
    piece.number = 1
    for done in range(sim.steps):
        piece.step, piece.begins = sim.first_step + done, sim.began + done * sim.dt
        piece.length = sim.last_dt if done + 1 == sim.steps else sim.dt
        if done == 0 or piece.step % 2 == 0:
            if vectors_for(paths.count - paths.exited) < vectors_for(paths.count):
                close_ranks(paths)
            if not paths.count:
                break
            draw_steps(sim.key, paths, piece.step // 2, paths.words)
        if sim.speeds:
            follow_shift(sim, paths, done)
        take_step(sim, paths, &piece, paths.words[piece.step % 2])
    close_ranks(paths)
    for i in range(paths.count):
        for j in range(2):
            sim.distances[2 * <Py_ssize_t>cell(paths.trial, i)[0] + j] = cell(paths.distance[j], i)[0]


def advance_paths(
    dict model not None, layout, double rho, uint64_t key, bint bridge, tuple trials, tuple steps, tuple times,
    double[::1] distances, double[::1] exit_times, int64_t[::1] winners, const double[:, ::1] speeds=None,
):
    """Move the running paths among `trials` = (first, end) on by `steps` = (first, count).

    `times` holds their beginning, their length, the last one's length and their end. `layout` has the
    shape of all trials.
    """
    cdef Gathered gathered = Gathered(model, {"t": layout})
    cdef Simulation sim
    cdef int outcome
    sim.trials, sim.key, sim.bridge = &gathered.operands, key, bridge
    sim.rho, sim.c = rho, libm.sqrt((1.0 - rho) * (1.0 + rho))
    sim.first_trial, sim.end_trial = trials
    sim.first_step, sim.steps = steps
    sim.began, sim.dt, sim.last_dt, sim.ends = times
    if not (
        0 <= sim.first_trial < sim.end_trial <= sim.trials.size
        and distances.shape[0] == 2 * sim.trials.size and exit_times.shape[0] == winners.shape[0] == sim.trials.size
    ):
        raise ShapeMismatch
    sim.speeds = NULL
    if speeds is not None:
        if <uint64_t>speeds.shape[0] != sim.steps or speeds.shape[1] != 2:
            raise ShapeMismatch
        sim.speeds = &speeds[0, 0]
    sim.distances, sim.times, sim.winners = &distances[0], &exit_times[0], &winners[0]
    cdef Py_ssize_t paths = sim.end_trial - sim.first_trial
    cdef int64_t chunks = (paths + PATHS - 1) // PATHS
    cdef bint is_long = <double>paths * sim.steps >= LONG_JOB
    with nogil:
        outcome = run_chunks(simulate_chunk, &sim, chunks, sizeof(Paths), is_long, python_signalled)
    check_outcome(outcome)
