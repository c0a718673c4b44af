# uses simd/vector_maths, numerics/random, numerics/variates, engine/threads, engine/arrays, ops/crossings
#
# Monte Carlo paths. A chunk of paths steps in lockstep, and closes ranks as they exit.

cdef enum:
    PATHS = 256
    PATH_VECTORS = PATHS // LANES

cdef struct Coordinate:  # of a chunk's paths. An exited path is at infinity until the ranks close.
    vec distance[PATH_VECTORS]
    vec drift[PATH_VECTORS]
    vec gain[PATH_VECTORS]
    bits words[PATH_VECTORS]  # two coordinates hold the draws for their next two steps, one step each
    vec moved[WAYS]  # of the vectors under way

cdef struct Paths:  # a thread's scratch, which the coordinates follow, and then the room of a Piece
    vec trial[PATH_VECTORS]
    int count, exited


cdef inline Coordinate* coordinates_of(const Paths* paths) noexcept nogil:
    return <Coordinate*>(paths + 1)


cdef inline int in_whole_pairs(int dim) noexcept nogil:
    return dim + dim % 2


cdef inline double* cell(vec* column, int i) noexcept nogil:
    return <double*>column + i


cdef inline mask may_have_crossed(
    const Simulation* sim, int dim, const Paths* paths, const Piece* piece, Py_ssize_t v, int way
) noexcept nogil:
    cdef const Coordinate* x = coordinates_of(paths)
    cdef mask suspect = no_lanes(), has_contender = no_lanes()
    cdef bits[2] words
    cdef vec log
    cdef int j
    for j in range(dim):
        suspect |= x[j].moved[way] <= 0.0
        if sim.bridge:
            log = log_crossing_chance(x[j].distance[v], x[j].moved[way], piece.length)
            suspect |= crossing_draw(sim, paths.trial[v], piece, j, words) < exp_above(log, NO_CROSSING)
            suspect |= has_contender & (log > CONTESTING)
            has_contender |= log > CONTESTING
    return suspect & (paths.trial[v] >= 0.0)


cdef void settle_exits(
    const Simulation* sim, Paths* paths, Piece* piece, Py_ssize_t v, int way, mask suspects
) noexcept nogil:
    """One by one."""
    cdef Coordinate* x = coordinates_of(paths)
    cdef double* ends = <double*>(x + in_whole_pairs(sim.dim))
    cdef int i, j
    piece.before, piece.after, piece.room = ends, ends + sim.dim, ends + 2 * sim.dim
    for i in range(LANES):
        if not in_lane(suspects, i):
            continue
        piece.trial = lane(paths.trial[v], i)
        for j in range(sim.dim):
            ends[j], ends[sim.dim + j] = lane(x[j].distance[v], i), lane(x[j].moved[way], i)
        if not sim.bridge:
            end_plain_step(sim, piece)
        if not sim.bridge or exits_in(sim, piece):
            cell(&paths.trial[v], i)[0], paths.exited = -1.0, paths.exited + 1
            for j in range(sim.dim):
                cell(&x[j].moved[way], i)[0] = INFINITY


cdef inline int vectors_for(int count) noexcept nogil:
    """In whole groups, so that every path goes through the same code and rounds alike, wherever it stands."""
    return filled_up((count + LANES - 1) // LANES)


cdef inline void close_ranks(int dim, Paths* paths) noexcept nogil:
    cdef Coordinate* x = coordinates_of(paths)
    cdef int i, j, kept = 0
    for i in range(paths.count):
        if cell(paths.trial, i)[0] >= 0.0:
            cell(paths.trial, kept)[0] = cell(paths.trial, i)[0]
            for j in range(dim):
                cell(x[j].distance, kept)[0] = cell(x[j].distance, i)[0]
                cell(x[j].drift, kept)[0] = cell(x[j].drift, i)[0]
                cell(x[j].gain, kept)[0] = cell(x[j].gain, i)[0]
            kept += 1
    for i in range(kept, vectors_for(kept) * LANES):
        cell(paths.trial, i)[0] = -1.0
        for j in range(dim):
            cell(x[j].distance, i)[0], cell(x[j].drift, i)[0], cell(x[j].gain, i)[0] = INFINITY, 0.0, 0.0
    paths.count, paths.exited = kept, 0


cdef void draw_steps(uint64_t key, const Paths* paths, uint64_t steps, Coordinate* pair) noexcept nogil:
    """One draw serves two steps."""
    cdef Py_ssize_t vectors = vectors_for(paths.count), v = 0
    while v < vectors:
        interleaved_draws(key, &paths.trial[v], WAYS, steps, FOR_STEPS, &pair[0].words[v], &pair[1].words[v])
        v += WAYS


cdef inline void take_step(const Simulation* sim, int dim, Paths* paths, Piece* piece) noexcept nogil:
    """A step's chance of a crossing is at most exp(-2 nearness / dt)."""
    cdef Coordinate* x = coordinates_of(paths)
    cdef double root = libm.sqrt(piece.length), dt = piece.length, share
    cdef vec reach = splat(-0.5 * NO_CROSSING * dt if sim.bridge else 0.0)
    cdef vec[WAYS] nearness, moved
    cdef vec[MOST_DIM][WAYS] noise  # apart from the paths, so that a pair's can stay in registers
    cdef mask suspects
    cdef Py_ssize_t vectors = vectors_for(paths.count), v = 0
    cdef int j, k, way, turn = piece.step % 2
    while v < vectors:
        for way in range(WAYS):
            nearness[way] = splat(INFINITY)
        for j in range(dim):
            if j % 2 == 0:
                coarse_normals(&x[j + turn].words[v], WAYS, noise[j], noise[j + 1])
            for way in range(WAYS):
                moved[way] = x[j].distance[v + way] - dt * x[j].drift[v + way]
            for k in range(j + 1):
                share = root * sim.root[j * dim + k]
                for way in range(WAYS):
                    moved[way] -= share * noise[k][way]
            for way in range(WAYS):
                x[j].moved[way], nearness[way] = moved[way], vmin(x[j].distance[v + way] * moved[way], nearness[way])
        if any_at_most(vmin(vmin(nearness[0], nearness[1]), vmin(nearness[2], nearness[3])), reach):
            for way in range(WAYS):
                if any_at_most(nearness[way], reach):
                    suspects = may_have_crossed(sim, dim, paths, piece, v + way, way)
                    if any_lane(suspects):
                        settle_exits(sim, paths, piece, v + way, way, suspects)
        for j in range(dim):
            for way in range(WAYS):
                x[j].distance[v + way] = x[j].moved[way]
        v += WAYS


cdef void follow_shift(const Simulation* sim, Paths* paths, uint64_t done) noexcept nogil:
    """Within a step the shift runs straight, as part of the drift."""
    cdef Coordinate* x = coordinates_of(paths)
    cdef const double* speeds = sim.speeds + sim.dim * done
    cdef double change
    cdef int j, v
    for j in range(sim.dim):
        change = speeds[j] - (speeds[j - sim.dim] if done else 0.0)
        for v in range(vectors_for(paths.count)):
            x[j].drift[v] += change * x[j].gain[v]


cdef inline void load_paths(const Simulation* sim, int dim, Py_ssize_t begin, Paths* paths) noexcept nogil:
    cdef Coordinate* x = coordinates_of(paths)
    cdef Py_ssize_t row = begin % sim.rows
    cdef int i, j
    paths.count = min(sim.end_trial - begin, <Py_ssize_t>PATHS)
    for i in range(paths.count):
        cell(paths.trial, i)[0] = begin + i if sim.winners[begin + i] < 0 else -1
        for j in range(dim):
            cell(x[j].distance, i)[0] = sim.distances[dim * (begin + i) + j]
            cell(x[j].drift, i)[0] = sim.drifts[dim * row + j]
            cell(x[j].gain, i)[0] = sim.gains[dim * row + j] if sim.speeds else 0.0
        row = row + 1 if row + 1 < sim.rows else 0
    close_ranks(dim, paths)


cdef inline void run_paths(const Simulation* sim, int dim, Py_ssize_t chunk, Paths* paths) noexcept nogil:
    cdef Coordinate* x = coordinates_of(paths)
    cdef Piece piece
    cdef uint64_t done
    cdef int i, j
    load_paths(sim, dim, sim.first_trial + chunk * PATHS, paths)
    piece.number = 1
    for done in range(sim.steps):
        piece.step, piece.begins = sim.first_step + done, sim.began + done * sim.dt
        piece.length = sim.last_dt if done + 1 == sim.steps else sim.dt
        if done == 0 or piece.step % 2 == 0:
            if vectors_for(paths.count - paths.exited) < vectors_for(paths.count):
                close_ranks(dim, paths)
            if not paths.count:
                break
            for j in range((dim + 1) // 2):
                draw_steps(key_of_pair(sim, j), paths, piece.step // 2, &x[2 * j])
        if sim.speeds:
            follow_shift(sim, paths, done)
        take_step(sim, dim, paths, &piece)
        if dim > 2 and should_stop():
            return
    close_ranks(dim, paths)
    for i in range(paths.count):
        for j in range(dim):
            sim.distances[dim * <Py_ssize_t>cell(paths.trial, i)[0] + j] = cell(x[j].distance, i)[0]


cdef void simulate_chunk(void* job, Py_ssize_t chunk, void* scratch, bint is_new) noexcept nogil:
    cdef const Simulation* sim = <const Simulation*>job
    if sim.dim == 2:  # a constant, so that this copy is unrolled
        run_paths(sim, 2, chunk, <Paths*>scratch)
    else:
        run_paths(sim, sim.dim, chunk, <Paths*>scratch)


cdef int set_noise(Simulation* sim, const double[:, :, ::1] noise) except -1:
    cdef int j, k
    sim.dim = noise.shape[1]
    if not (noise.shape[0] == 2 <= sim.dim == noise.shape[2] <= MOST_DIM):
        raise ShapeMismatch
    sim.correlations, sim.root, sim.has_twins = &noise[0, 0, 0], &noise[1, 0, 0], False
    for j in range(sim.dim):
        sim.twins[j] = j
        for k in range(j - 1, -1, -1):
            sim.twins[j] = k if noise[0, j, k] == 1.0 else sim.twins[j]
        sim.has_twins |= sim.twins[j] != j
    return 0


def advance_paths(
    const double[:, :, ::1] noise, const double[:, ::1] drifts, uint64_t key, bint bridge, tuple trials, tuple steps,
    tuple times, double[:, ::1] distances, double[::1] exit_times, int64_t[::1] winners,
    const double[:, ::1] gains=None, const double[:, ::1] speeds=None,
):
    """Move the running paths among `trials` = (first, end) on by `steps` = (first, count), in the standard problem.

    `noise` holds the correlations and their root. `times` holds the steps' beginning, their length, the last one's
    length and their end. A shift has `speeds` in the user's units, and `gains` like the drifts.
    """
    cdef Simulation sim
    cdef Py_ssize_t size = distances.shape[0]
    cdef int outcome
    set_noise(&sim, noise)
    sim.key, sim.bridge, sim.rows, sim.speeds = key, bridge, drifts.shape[0], NULL
    sim.first_trial, sim.end_trial = trials
    sim.first_step, sim.steps = steps
    sim.began, sim.dt, sim.last_dt, sim.ends = times
    if not (
        0 <= sim.first_trial < sim.end_trial <= size == exit_times.shape[0] == winners.shape[0]
        and sim.rows and distances.shape[1] == drifts.shape[1] == sim.dim
    ):
        raise ShapeMismatch
    if speeds is not None:
        if speeds.base.shape + gains.base.shape != (sim.steps, sim.dim, sim.rows, sim.dim):
            raise ShapeMismatch
        sim.speeds, sim.gains = &speeds[0, 0], &gains[0, 0]
    sim.drifts, sim.distances, sim.times, sim.winners = &drifts[0, 0], &distances[0, 0], &exit_times[0], &winners[0]
    cdef Py_ssize_t paths = sim.end_trial - sim.first_trial
    cdef size_t scratch = sizeof(Paths) + in_whole_pairs(sim.dim) * sizeof(Coordinate)
    cdef bint is_long = <double>paths * sim.steps >= LONG_JOB
    scratch += (MOST_HALVINGS + 3) * sim.dim * sizeof(double)
    with nogil:
        outcome = run_chunks(simulate_chunk, &sim, (paths + PATHS - 1) // PATHS, scratch, is_long, python_signalled)
    check_outcome(outcome)
