# uses strip/blocks, strip/elements
#
# One panel in time of a strip's equation, by Galerkin's method on moving elements and collocation at Radau's points:
#
#     du/d(clock) = u''/2 + flow u' + decay u
#
# It is solved for the change of u, at all stages at once. Within an element the bubbles are eliminated from the
# highest down, which leaves a tridiagonal system for the values where elements meet. Both outer ends stay as they are.

cdef struct Equation:  # at each stage
    Block clock  # the derivative by the clock, from the changes
    Column decay

cdef struct Pivot:  # a mode's change is its `known` part, less these times the changes of the two modes below it
    Block by_lower[2]
    Column known

cdef struct Patch:  # an element during a panel
    Column width
    Column flows[2]  # at its two ends
    Pivot pivots[MODES]  # the first is that of its first end, which depends on its second
    Block ends[2][2]  # the equations of its two ends, once the bubbles have gone
    Column ends_known[2]
    Column changes[MODES]  # the result, laid out as a shape


cdef inline void assemble(
    const Equation* equation, const Patch* patch, int row, int column, Block* block, Column* steady
) noexcept nogil:
    """The block that couples two modes. `steady` is its part that does not go through the clock."""
    cdef const ElementBasis* basis = &element_basis
    cdef int offset = column - row + DIAGONALS // 2, j, v
    cdef vec width, mass, left, right, total, diagonal
    for v in range(STAGE_VECTORS):
        width = load(&patch.width.at[v * LANES])
        left, right = load(&patch.flows[0].at[v * LANES]), load(&patch.flows[1].at[v * LANES])
        mass = (0.5 * basis.masses[row][offset]) * width
        total = basis.carriages[row][offset] * (left + right) + basis.stretches[row][offset] * (right - left)
        total = -0.5 * total - mass * load(&equation.decay.at[v * LANES])
        if row == column:
            total += splat(basis.stiffnesses[row][offset]) / width
        store(&steady.at[v * LANES], total)
        for j in range(STAGES):
            diagonal = where(lane_numbers() == <double>(j - v * LANES), total, 0.0)
            store(&block.of[j].at[v * LANES], mass * load(&equation.clock.of[j].at[v * LANES]) + diagonal)


cdef void open_block(
    const Equation* equation, const Patch* patch, const double* modes, int row, int column, Block* block, Column* known
) noexcept nogil:
    cdef Column steady
    assemble(equation, patch, row, column, block, &steady)
    add_columns(&steady, -modes[column], 1, &known[row])


cdef void eliminate(Block* pivot, const Block* beside, int count, const Column* known, Pivot* result) noexcept nogil:
    """Of the equation pivot x + beside . (the others) = known. The pivot is spoilt."""
    cdef int j
    invert(pivot)
    add_columns(pivot.of, -2.0, STAGES, pivot.of)  # negated, as products are subtracted
    clear_columns(&result.known, 1)
    subtract_from_column(pivot, known, &result.known)
    for j in range(count):
        clear_columns(result.by_lower[j].of, STAGES)
        subtract_from_block(pivot, &beside[j], &result.by_lower[j])


cdef void condense(const Equation* equation, const double* shape, Patch* patch) noexcept nogil:
    cdef Block live[2][2]  # among the two highest modes that are left, the highest first
    cdef Block[2] across_row, down
    cdef Block pivot
    cdef Column known[MODES]
    cdef double modes[MODES]
    cdef int i, j, k
    memcpy(modes, shape, sizeof(modes))
    modes[0], modes[1] = 0.5 * (shape[0] + shape[1]), 0.5 * (shape[1] - shape[0])
    clear_columns(known, MODES)
    for i in range(4):
        open_block(equation, patch, modes, MODES - 1 - i // 2, MODES - 1 - i % 2, &live[i // 2][i % 2], known)
    for k in range(MODES - 1, 1, -1):
        pivot, across_row[0], down[0], live[0][0] = live[0][0], live[0][1], live[1][0], live[1][1]
        open_block(equation, patch, modes, k, k - 2, &across_row[1], known)
        open_block(equation, patch, modes, k - 2, k, &down[1], known)
        for i in range(1, 4):
            open_block(equation, patch, modes, k - 1 - i // 2, k - 1 - i % 2, &live[i // 2][i % 2], known)
        eliminate(&pivot, across_row, 2, &known[k], &patch.pivots[k])
        for i in range(2):
            subtract_from_column(&down[i], &patch.pivots[k].known, &known[k - 1 - i])
            for j in range(2):
                subtract_from_block(&down[i], &patch.pivots[k].by_lower[j], &live[i][j])
    for i in range(2):  # from the modes x and 1 to the two ends
        clear_columns(&patch.ends_known[i], 1)
        for k in range(2):
            add_columns(&known[k], -0.5 if k > i else 0.5, 1, &patch.ends_known[i])
        for j in range(2):
            clear_columns(patch.ends[i][j].of, STAGES)
            for k in range(4):
                add_columns(
                    live[1 - k // 2][1 - k % 2].of, -0.25 if (k // 2 > i) != (k % 2 > j) else 0.25, STAGES,
                    patch.ends[i][j].of,
                )


cdef void expand(Patch* patch) noexcept nogil:
    """The bubbles' changes, from those at the ends."""
    cdef Column lowest[2]
    cdef const Column* lower
    cdef int j, k
    clear_columns(lowest, 2)
    for k in range(4):
        add_columns(&patch.changes[k % 2], -0.5 if k == 2 else 0.5, 1, &lowest[k // 2])
    for k in range(2, MODES):
        patch.changes[k] = patch.pivots[k].known
        for j in range(1, 3):
            lower = &patch.changes[k - j] if k - j > 1 else &lowest[k - j]
            subtract_from_column(&patch.pivots[k].by_lower[j - 1], lower, &patch.changes[k])


cdef void solve_panel(
    const Equation* equation, const Element* elements, int count, Patch* patches, Column* fluxes
) noexcept nogil:
    """The fluxes are u's slopes off the two ends. They come from the ends' own equations, which doubles their order."""
    cdef Block pivot
    cdef Column known
    cdef Patch* patch
    cdef int j
    for j in range(count):
        condense(equation, elements[j].shape, &patches[j])
    for j in range(1, count):
        patch = &patches[j - 1]
        pivot, known = patch.ends[1][1], patch.ends_known[1]
        add_columns(patches[j].ends[0][0].of, 1.0, STAGES, pivot.of)
        add_columns(&patches[j].ends_known[0], 1.0, 1, &known)
        if j > 1:
            subtract_from_block(&patch.ends[1][0], &patch.pivots[0].by_lower[0], &pivot)
            subtract_from_column(&patch.ends[1][0], &patch.pivots[0].known, &known)
        eliminate(&pivot, &patches[j].ends[0][1], 1, &known, &patches[j].pivots[0])
    clear_columns(&known, 1)
    for j in range(count - 1, -1, -1):
        patch = &patches[j]
        patch.changes[1] = known
        clear_columns(&known, 1)
        if j:
            known = patch.pivots[0].known
            subtract_from_column(&patch.pivots[0].by_lower[0], &patch.changes[1], &known)
        patch.changes[0] = known
        expand(patch)
    for j in range(2):
        patch = &patches[j * (count - 1)]
        fluxes[j] = patch.ends_known[j]
        subtract_from_column(&patch.ends[j][1 - j], &patch.changes[1 - j], &fluxes[j])
        add_columns(&fluxes[j], 1.0, 1, &fluxes[j])
