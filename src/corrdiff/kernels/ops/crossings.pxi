# uses simd/vector_maths, numerics/random, numerics/variates, engine/crowds
#
# Whether, when and by which coordinate one simulated path exits within a step.
#
# Between its ends a path is a Brownian bridge, and each coordinate's chance of touching its bound is known. Those
# events are not independent, so a step in which two may have happened is halved.

cdef extern from *:
    const double CONTESTING "-13.815510557964274"  # the log of 1e-6. A crossing with that chance contests another.
    const double NO_CROSSING "-37.0"  # the log of a chance that no uniform draw is below

cdef enum:
    MOST_HALVINGS = 24

cdef enum:  # what a random number is for; a step's pieces are numbered from 1, as in a heap
    FOR_STEPS, FOR_CROSSING, FOR_MIDPOINT, FOR_PLACING, PURPOSES

cdef struct Simulation:
    int dim
    const double* correlations  # dim by dim, in the standard problem
    const double* root  # of those, a lower triangle
    int twins[MOST_DIM]  # for each coordinate, the first that has the same noise
    bint has_twins, bridge
    uint64_t key
    Py_ssize_t first_trial, end_trial
    uint64_t first_step, steps
    double began, dt, last_dt, ends
    const double* drifts  # these two have `rows` rows, which the trials take in turn
    const double* gains
    Py_ssize_t rows
    const double* speeds  # NULL, or a shift's in each step, in the user's units
    double* distances  # for each trial: where it is, or where it exited
    double* times
    int64_t* winners  # -1 while it runs

cdef struct Piece:  # a step of one path, or a part of it
    double trial
    uint64_t step, number
    double begins, length
    const double* before
    const double* after
    double* room  # for dim numbers, and as much again for each halving that is left


cdef inline uint64_t key_of_pair(const Simulation* sim, int pair) noexcept nogil:
    """One draw serves two coordinates."""
    return sim.key + pair * GOLDEN_RATIO_BITS


cdef inline vec log_crossing_chance(vec before, vec after, double length) noexcept nogil:
    return vmin((-2.0 / length) * before * after, 0.0)


cdef inline vec crossing_draw(
    const Simulation* sim, vec trial, const Piece* piece, int axis, bits* words
) noexcept nogil:
    """For the coordinates in turn, as `words` carries a draw over to the next."""
    if axis == 0 or sim.twins[axis] // 2 != sim.twins[axis - 1] // 2:
        words[0], words[1] = draw(
            key_of_pair(sim, sim.twins[axis] // 2), trial, piece.step, piece.number * PURPOSES + FOR_CROSSING
        )
    return uniform(words[sim.twins[axis] % 2])


cdef void draw_noise(
    const Simulation* sim, const Piece* piece, int purpose, int first_pair, double* noise
) noexcept nogil:
    """Standard normals with the coordinates' correlations."""
    cdef vec[2] normals
    cdef int j, k
    for j in range(sim.dim):
        if j % 2 == 0:
            normals[0], normals[1] = coarse_normal_pair(draw(
                key_of_pair(sim, first_pair + j // 2), splat(piece.trial), piece.step, piece.number * PURPOSES + purpose
            )[0])
        noise[j] = first(normals[j % 2])
    for j in range(sim.dim - 1, 0, -1):
        noise[j] *= sim.root[j * sim.dim + j]
        for k in range(j):
            noise[j] += sim.root[j * sim.dim + k] * noise[k]


cdef void record_exit(
    const Simulation* sim, const Piece* piece, int winner, double time, const double* at
) noexcept nogil:
    cdef Py_ssize_t trial = <Py_ssize_t>piece.trial
    cdef int j
    sim.times[trial], sim.winners[trial] = min(time, sim.ends), winner
    for j in range(sim.dim):
        sim.distances[sim.dim * trial + j] = 0.0 if j == winner else max(at[j], 0.0)


cdef int earliest_of(const Simulation* sim, const Piece* piece, const double* shares) noexcept nogil:
    """A tie is broken at random."""
    cdef int winner = 0, ties = 0, j
    for j in range(sim.dim):
        if shares[j] < shares[winner]:
            winner, ties = j, 0
        ties += shares[j] == shares[winner]
    if ties > 1:
        ties = lane_bits(draw(sim.key, splat(piece.trial), piece.step, FOR_PLACING)[0], 0) % <uint64_t>ties
        for j in range(winner + 1, sim.dim):
            if ties and shares[j] == shares[winner]:
                winner, ties = j, ties - 1
    return winner


cdef void end_plain_step(const Simulation* sim, const Piece* piece) noexcept nogil:
    """Of the coordinates that are past their bounds, the one whose straight line crossed first wins."""
    cdef int j
    for j in range(sim.dim):
        piece.room[j] = piece.before[j] / (piece.before[j] - piece.after[j]) if piece.after[j] <= 0.0 else 2.0
    record_exit(sim, piece, earliest_of(sim, piece, piece.room), piece.begins + piece.length, piece.after)


cdef void place_exit(const Simulation* sim, const Piece* piece) noexcept nogil:
    """Of one of the coordinates that have a 1 in the piece's room.

    A bridge's passage time is inverse Gaussian in share / (1 - share), with share the part of the piece.
    """
    cdef bits for_normals, for_root
    cdef vec normal, free_noise
    cdef double* values = piece.room
    cdef double root = libm.sqrt(piece.length), odds, share, rho, noise, own_noise = 0.0
    cdef int winner, j
    for_normals, for_root = draw(sim.key, splat(piece.trial), piece.step, piece.number * PURPOSES + FOR_PLACING)
    normal, free_noise = coarse_normal_pair(for_normals)
    for j in range(sim.dim):
        if values[j]:
            odds = first(inverse_gaussian(
                splat(piece.before[j] / root), splat(libm.fabs(piece.after[j]) / root), normal, uniform(for_root)
            ))
        values[j] = 2.0 if not values[j] else 1.0 / (1.0 + 1.0 / odds) if odds > 0.0 else 0.0
    winner = earliest_of(sim, piece, values)
    share = values[winner]
    if sim.dim > 2:
        draw_noise(sim, piece, FOR_PLACING, 1, values)
        own_noise = values[winner]
    for j in range(sim.dim):  # a pair's loser takes the normal that is left over
        rho = sim.correlations[j * sim.dim + winner]
        noise = values[j] - rho * own_noise if sim.dim > 2 else sim.root[3] * first(free_noise)
        values[j] = (1.0 - share) * (piece.before[j] - rho * piece.before[winner])
        values[j] += share * (piece.after[j] - rho * piece.after[winner])
        values[j] += root * libm.sqrt(share * (1.0 - share)) * noise
    record_exit(sim, piece, winner, piece.begins + share * piece.length, values)


cdef int count_contenders(const Simulation* sim, const Piece* piece, double* logs) noexcept nogil:
    """Twins are one path under two lines. Unless those cross, only the nearer counts."""
    cdef double gap_before, gap_after
    cdef bint is_apart
    cdef int count = 0, j, k
    for j in range(sim.dim):
        logs[j] = first(log_crossing_chance(splat(piece.before[j]), splat(piece.after[j]), piece.length))
        is_apart = True
        for k in range(sim.dim if sim.has_twins else 0):
            gap_before, gap_after = piece.before[j] - piece.before[k], piece.after[j] - piece.after[k]
            if sim.twins[k] == sim.twins[j] and gap_before * gap_after >= 0.0:
                logs[j] = -INFINITY if gap_before + gap_after > 0.0 else logs[j]
                is_apart &= k >= j or gap_before + gap_after != 0.0
        count += is_apart and logs[j] > CONTESTING
    return count


cdef bint exits_in(const Simulation* sim, const Piece* piece) noexcept nogil:
    """Whether the Brownian bridge over this piece touches a bound. If so, the exit is recorded."""
    cdef double* values = piece.room
    cdef bits[2] words
    cdef Piece half = piece[0]
    cdef bint has_crossed = False
    cdef double chance
    cdef int j
    if count_contenders(sim, piece, values) > 1 and piece.number >> MOST_HALVINGS == 0:
        draw_noise(sim, piece, FOR_MIDPOINT, 0, values)
        for j in range(sim.dim):
            values[j] = 0.5 * (piece.before[j] + piece.after[j]) + 0.5 * libm.sqrt(piece.length) * values[j]
        half.number, half.length, half.after, half.room = 2 * piece.number, 0.5 * piece.length, values, values + sim.dim
        if exits_in(sim, &half):
            return True
        half.number, half.begins = half.number + 1, half.begins + half.length
        half.before, half.after = values, piece.after
        return exits_in(sim, &half)
    for j in range(sim.dim):
        chance = first(exp_above(splat(values[j]), NO_CROSSING)) if values[j] > NO_CROSSING else 0.0
        values[j] = first(crossing_draw(sim, splat(piece.trial), piece, j, words)) < chance
        has_crossed |= values[j] > 0.0
    if has_crossed:
        place_exit(sim, piece)
    return has_crossed
