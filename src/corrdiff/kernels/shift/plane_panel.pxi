# uses strip/blocks
#
# The inner loop of _solver/equations.py: GMRES (Saad and Schultz, 1986) for one panel in the plane.
#
# A grid has a Column of stages at each of its n by n points. Within the preconditioner a Column holds four complex
# numbers instead, with the real parts first.

cdef enum:
    MOST_ITERATIONS = 100
    RESTARTS = 12

cdef struct PlanePanel:
    int n
    double rho
    const double* derivatives  # [axis][first, or half the second][n][n]
    const Block* blocks  # negated: the clock, and the way into its modes and back
    const Column* pulls  # for each axis
    const double* modes  # [into, back][axis][real, imaginary][n][n]
    const Column* per_rates  # a grid
    const double* scales  # [n][n], against which the errors count
    Column* spare[3]  # grids

cdef struct Krylov:
    double triangle[MOST_ITERATIONS][MOST_ITERATIONS + 1]  # by columns, after Givens' rotations
    double[MOST_ITERATIONS + 1] cosines, sines, misses


cdef void add_along(const double* matrix, int n, int axis, const Column* grid, Column* results) noexcept nogil:
    """The product along one axis, two by two points at a time. So n must be even."""
    cdef Py_ssize_t along = 1 if axis else n, beside = n if axis else 1, i, m, k
    cdef const Column* source
    cdef vec sums[4][STAGE_VECTORS]
    cdef int j, v
    for i in range(0, n, 2):
        for m in range(0, n, 2):
            for j in range(4):
                for v in range(STAGE_VECTORS):
                    sums[j][v] = load(&results[(i + j // 2) * along + (m + j % 2) * beside].at[v * LANES])
            for k in range(n):
                for j in range(4):
                    source = &grid[k * along + (m + j % 2) * beside]
                    for v in range(STAGE_VECTORS):
                        sums[j][v] += matrix[(i + j // 2) * n + k] * load(&source.at[v * LANES])
            for j in range(4):
                for v in range(STAGE_VECTORS):
                    store(&results[(i + j // 2) * along + (m + j % 2) * beside].at[v * LANES], sums[j][v])


cdef void apply_block(const Block* negated, const Column* grid, int count, Column* results) noexcept nogil:
    cdef int j
    clear_columns(results, count)
    for j in range(count // WAYS):
        subtract_product(negated, &grid[j * WAYS], WAYS, &results[j * WAYS])


cdef void apply_equation(const PlanePanel* p, const Column* values, Column* results) noexcept nogil:
    """The derivative by the clock, less the right-hand side."""
    cdef int n = p.n, count = n * n, j, s
    cdef Column* slopes = p.spare[0]
    cdef Column* total = p.spare[1]
    clear_columns(slopes, count)
    add_along(p.derivatives, n, 0, values, slopes)
    for j in range(count):
        for s in range(STAGES):
            total[j].at[s] = p.pulls[0].at[s] * slopes[j].at[s]
            slopes[j].at[s] = p.rho * slopes[j].at[s] + p.pulls[1].at[s] * values[j].at[s]
    add_along(p.derivatives + count, n, 0, values, total)
    add_along(p.derivatives + 2 * count, n, 1, slopes, total)
    add_along(p.derivatives + 3 * count, n, 1, values, total)
    apply_block(&p.blocks[0], values, count, results)
    add_columns(total, -1.0, count, results)


cdef void turn_complex(const PlanePanel* p, int way, Column* grid) noexcept nogil:
    """In place: into the modes of both axes, or back."""
    cdef int count = p.n * p.n, half = STAGES // 2, axis, j, s
    cdef Column* turned = p.spare[0]
    cdef Column* before = p.spare[1]
    for axis in range(2):
        memcpy(before, grid, count * sizeof(Column))
        for j in range(count):
            for s in range(half):
                turned[j].at[s], turned[j].at[half + s] = -before[j].at[half + s], before[j].at[s]
        clear_columns(grid, count)
        for j in range(2):
            add_along(p.modes + (4 * way + 2 * axis + j) * count, p.n, axis, turned if j else before, grid)


cdef void precondition(const PlanePanel* p, Column* grid) noexcept nogil:
    """In place, and then over the scales."""
    cdef int count = p.n * p.n, half = STAGES // 2, j, s
    cdef Column* modes = p.spare[2]
    cdef Column x
    apply_block(&p.blocks[1], grid, count, modes)
    turn_complex(p, 0, modes)
    for j in range(count):
        x = modes[j]
        for s in range(half):
            modes[j].at[s] = x.at[s] * p.per_rates[j].at[s] - x.at[half + s] * p.per_rates[j].at[half + s]
            modes[j].at[half + s] = x.at[s] * p.per_rates[j].at[half + s] + x.at[half + s] * p.per_rates[j].at[s]
    turn_complex(p, 1, modes)
    apply_block(&p.blocks[2], modes, count, grid)
    for j in range(count):
        scale_column(&grid[j], 1.0 / p.scales[j])


cdef inline void scale_column(Column* column, double factor) noexcept nogil:
    cdef int v
    for v in range(STAGE_VECTORS):
        store(&column.at[v * LANES], factor * load(&column.at[v * LANES]))


cdef double dot_of_grids(const Column* a, const Column* b, int count) noexcept nogil:
    cdef vec sums[STAGE_VECTORS]
    cdef double total = 0.0
    cdef int j, v
    for v in range(STAGE_VECTORS):
        sums[v] = splat(0.0)
    for j in range(count):
        for v in range(STAGE_VECTORS):
            sums[v] += load(&a[j].at[v * LANES]) * load(&b[j].at[v * LANES])
    for v in range(STAGE_VECTORS):
        total += sum_lanes(sums[v])
    return total


cdef double normalise_grid(Column* grid, int count) noexcept nogil:
    cdef double size = libm.sqrt(dot_of_grids(grid, grid, count)) + 1e-150
    cdef int j
    for j in range(count):
        scale_column(&grid[j], 1.0 / size)
    return size


cdef void extend_basis(const PlanePanel* p, Krylov* k, Column* basis, int j) noexcept nogil:
    """By its vector j + 1."""
    cdef int count = p.n * p.n, i
    cdef Column* vector = basis + <Py_ssize_t>(j + 1) * count
    cdef double* column = k.triangle[j]
    memcpy(p.spare[2], vector - count, count * sizeof(Column))
    for i in range(count):
        scale_column(&p.spare[2][i], p.scales[i])
    apply_equation(p, p.spare[2], vector)
    precondition(p, vector)
    for i in range(j + 1):
        column[i] = dot_of_grids(basis + i * count, vector, count)
        add_columns(basis + i * count, -column[i], count, vector)
    column[j + 1] = normalise_grid(vector, count)
    for i in range(j):
        column[i], column[i + 1] = (
            k.cosines[i] * column[i] + k.sines[i] * column[i + 1], k.cosines[i] * column[i + 1] - k.sines[i] * column[i]
        )
    cdef double size = libm.hypot(column[j], column[j + 1])
    k.cosines[j], k.sines[j], column[j] = column[j] / size, column[j + 1] / size, size
    k.misses[j], k.misses[j + 1] = k.cosines[j] * k.misses[j], -k.sines[j] * k.misses[j]


cdef bint least_residual(
    const PlanePanel* p, Krylov* k, Column* basis, const Column* known, double enough, Column* values
) noexcept nogil:
    """One cycle. Even a tiny residual is cut a thousandfold, so that the result is smooth through a shift of 0."""
    cdef int count = p.n * p.n, steps = 0, i, j
    apply_equation(p, values, basis)
    add_columns(known, -1.0, count, basis)
    precondition(p, basis)
    k.misses[0] = normalise_grid(basis, count)
    enough = max(min(enough, 1e-3 * k.misses[0]), 1e-7 * enough)
    while steps < MOST_ITERATIONS and libm.fabs(k.misses[steps]) > enough:
        extend_basis(p, k, basis, steps)
        steps += 1
    clear_columns(p.spare[0], count)
    for j in range(steps - 1, -1, -1):
        k.misses[j] /= k.triangle[j][j]
        for i in range(j):
            k.misses[i] -= k.triangle[j][i] * k.misses[j]
        add_columns(basis + <Py_ssize_t>j * count, k.misses[j], count, p.spare[0])
    for j in range(count):
        add_columns(&p.spare[0][j], -p.scales[j], 1, &values[j])
    return libm.fabs(k.misses[steps]) <= enough


def solve_plane_panel(
    double rho, const double[:, :, :, ::1] derivatives, const double[:, ::1] scales, const double[:, :, ::1] blocks,
    const double[:, ::1] pulls, const double[:, :, :, :, ::1] modes, const double[:, :, ::1] per_rates,
    const double[:, :, ::1] known, double enough, double[:, :, ::1] values,
):
    """Improves the values in place, and tells whether they have converged."""
    cdef Py_ssize_t n = scales.shape[0], grid = n * n * sizeof(Column)
    cdef bint is_done = False
    cdef int j
    if n % 2 or not (
        2 * derivatives.nbytes == STAGES * scales.nbytes == modes.nbytes == per_rates.nbytes == known.nbytes == grid
        and values.nbytes == grid and blocks.nbytes == 3 * sizeof(Block) and pulls.nbytes == 2 * sizeof(Column)
    ):
        raise ValueError("a panel's arrays do not go together")
    cdef Krylov* krylov = <Krylov*>malloc(sizeof(Krylov) + (MOST_ITERATIONS + 4) * grid)
    if not krylov:
        raise MemoryError
    cdef PlanePanel p
    p.n, p.rho, p.derivatives = n, rho, &derivatives[0, 0, 0, 0]
    p.scales, p.modes = &scales[0, 0], &modes[0, 0, 0, 0, 0]
    p.blocks, p.pulls = <const Block*>&blocks[0, 0, 0], <const Column*>&pulls[0, 0]
    p.per_rates = <const Column*>&per_rates[0, 0, 0]
    with nogil:
        for j in range(3):
            p.spare[j] = <Column*>(krylov + 1) + j * n * n
        for j in range(RESTARTS):
            is_done = is_done or least_residual(
                &p, krylov, p.spare[2] + n * n, <const Column*>&known[0, 0, 0], enough, <Column*>&values[0, 0, 0]
            )
    free(krylov)
    return is_done
