# uses simd/vector_maths, numerics/slopes, wedge/wedge, wedge/problem, chain/source, readouts/window
# uses trial/likelihood, blocks/lone_sums, blocks/triple
#
# The blocks of more than two coordinates, and how each reaches its parameters and gives back its slopes.
#
# Those parameters do not fit the slots, so they are kept here, and q.solution numbers their rows. The slopes in a
# pair's two slots are by the two coordinates from `focus` on, whichever wins.

cdef enum:  # the traits of a coordinate
    DISTANCES, DRIFTS, DEVIATIONS, WIDTHS_OF_STARTS, TRAITS

cdef struct Strided:  # by row and by coordinate
    const double* values
    Py_ssize_t row_step, axis_step

cdef struct PairBlock:
    int axes[2]  # the second is -1 if the pair stands in for one coordinate
    const Wedge* w
    const Source* source
    Strided problems  # each row has a Problem, and then the number of its solution

cdef struct TripleBlock:
    int axes[3]
    Triple triple

cdef struct Product:
    int dim, focus
    Strided traits[TRAITS]
    bint may_vary  # the last two are not 0 throughout
    int lone_count, pair_count, triple_count
    double lones[MOST_DIM]
    PairBlock* pairs
    TripleBlock* triples

cdef vec no_options[SLOTS]  # all 0


cdef inline const Product* product_of(const Query* q) noexcept nogil:
    return <const Product*>q.source.solutions


cdef inline vec gathered(const Strided* array, vec rows, vec axes) noexcept nogil:
    cdef const double* places[LANES]
    cdef int i
    if not (array.row_step or array.axis_step):
        return splat(array.values[0])
    cdef bits offsets = as_bits(rows * <double>array.row_step + axes * <double>array.axis_step + ROUNDER)
    offsets -= as_bits(splat(ROUNDER))
    for i in range(LANES):
        places[i] = array.values + <int64_t>lane_bits(offsets, i)
    return load_scattered(places, 0)


cdef inline vec column_of(const Strided* array, vec rows, int axis) noexcept nogil:
    return gathered(array, rows, splat(<double>axis))


cdef inline Lone lone_at(const Product* p, vec rows, vec axes) noexcept nogil:
    return Lone(
        gathered(&p.traits[DISTANCES], rows, axes), gathered(&p.traits[DRIFTS], rows, axes),
        gathered(&p.traits[DEVIATIONS], rows, axes), gathered(&p.traits[WIDTHS_OF_STARTS], rows, axes),
    )


cdef inline void set_alone(const Product* p, vec rows, vec axes, vec* problem) noexcept nogil:
    """In a problem that is 0 but for its distances."""
    cdef Lone c = lone_at(p, rows, axes)
    problem[OWN], problem[OTHER], problem[DRIFT] = c.distance, splat(INFINITY), c.drift
    problem[DRIFT_SD], problem[START_RANGE] = c.deviation, c.width


cdef inline void add_block_slopes(const Product* p, vec axes, mask lanes, const vec* found, vec* slopes) noexcept nogil:
    """Those by one coordinate in each lane, from the first slot of each pair in `found`."""
    cdef int j
    for j in range(PROBLEM_SLOTS):
        if WIDTHS[j] == 2:
            slopes[j] = where(lanes & (axes == <double>(p.focus + AXES[j])), found[j - AXES[j]], slopes[j])


cdef inline void enter_pair(const Query* whole, const Source* source, vec solution, Query* q) noexcept nogil:
    """But for its problem."""
    q[0] = whole[0]
    q.source, q.solution, q.tables, q.may_interleave = source, solution, NULL, source.is_steady
    q.own_axis, q.own = splat(0.0), whole_window()
    forget_report(q)


cdef vec log_of_pair(
    const Product* p, const Wedge* w, Trials* trials, vec one, vec other, vec winner, mask wanted, vec* slopes
) noexcept nogil:
    """`one` and `other` are its coordinates. To a pair, an exit of another block is a censored trial."""
    cdef mask second = (winner == other) & (winner >= 0.0)
    cdef vec found[SLOPES]
    swap_problem(&trials.query.problem, second)
    trials.query.own_axis = where(second, 1.0, 0.0)
    trials.time = trials.since = trials.query.now.t
    trials.until, trials.untimed, trials.given = splat(INFINITY), no_lanes(), no_options
    trials.censored = negate(second | (winner == one))
    cdef vec log = some_trials(w, trials, wanted, &found[0] if slopes else NULL)
    if slopes:
        # A lone coordinate shares its drift's draw with its mirror image, and so that draw's slope.
        found[DRIFT_SD] += where(other < 0.0, found[DRIFT_SD + 1], 0.0)
        slopes[T0] += where(wanted, found[T0], 0.0)
        add_block_slopes(p, where(second, other, one), wanted, &found[0], slopes)
        add_block_slopes(p, where(second, one, other), wanted, &found[1], slopes)
    return where(wanted, log, 0.0)
