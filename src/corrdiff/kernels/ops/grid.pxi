# uses wedge/wedge, wedge/density, wedge/tile_terms, wedge/tile, engine/threads, engine/broadcast, engine/arrays
# uses ops/units, ops/positions, ops/entry
#
# The density on a tensor grid: threads take a tile at a time, which wedge/tile.pxi fills.

cdef struct Grid:
    const Operands* slices  # the parameters and the time
    const Wedge* w
    const double* x1
    const double* x2
    Py_ssize_t rows, columns, row_tiles, column_tiles
    double* out


cdef void grid_chunk(void* job, Py_ssize_t chunk, void* scratch, bint is_new) noexcept nogil:
    cdef const Grid* grid = <const Grid*>job
    cdef Tile* tile = <Tile*>scratch
    cdef Py_ssize_t index = chunk // (grid.row_tiles * grid.column_tiles)
    cdef Py_ssize_t top = chunk // grid.column_tiles % grid.row_tiles * TILE_ROWS
    cdef Py_ssize_t left = chunk % grid.column_tiles * TILE_COLUMNS
    cdef Row row
    cdef Point p
    cdef int j, i

    put_constants(grid.slices, &row, 1)
    read_element(grid.slices, index, &row, 0)
    set_gains(&row)
    tile.w, tile.frame, tile.t = grid.w, frame_of(&row), first(row.slots[T])
    scaling_of(grid.w, &row, &tile.by)
    tile.jacobian = libm.fabs(first(row.slots[GAIN] * row.slots[GAIN + 1]))
    tile.rows = min(grid.rows - top, <Py_ssize_t>TILE_ROWS)
    tile.columns = min(grid.columns - left, <Py_ssize_t>TILE_COLUMNS)
    tile.vectors = (tile.columns + LANES - 1) // LANES
    tile.out, tile.pitch = grid.out + (index * grid.rows + top) * grid.columns + left, grid.columns
    for j in range(tile.rows):
        row.slots[X] = splat(grid.x1[top + j])
        p = point_of(&row, &row)
        tile.own[j], tile.own_moved[j] = first(p.own), first(p.own_moved)
    for j in range(tile.vectors + tile.vectors % STRIDE):
        for i in range(LANES):
            set_lane(&row.slots[X + 1], i, grid.x2[left + min(j * LANES + i, tile.columns - 1)])
        p = point_of(&row, &row)
        tile.other[j], tile.other_moved[j] = p.other, p.other_moved
    fill_tile(tile)


def fill_grid(
    Correlation correlation not None, dict model not None, t, const double[::1] x1, const double[::1] x2,
    double[::1] out,
):
    """`out` is flat, and not empty."""
    cdef Gathered slices = Gathered(model, {"t": t})
    cdef Grid grid
    cdef int outcome
    grid.slices, grid.w = &slices.operands, &correlation.geometry.wedge
    grid.x1, grid.x2, grid.out, grid.rows, grid.columns = &x1[0], &x2[0], &out[0], x1.shape[0], x2.shape[0]
    if out.shape[0] != grid.slices.size * grid.rows * grid.columns:
        raise ShapeMismatch
    grid.row_tiles = (grid.rows + TILE_ROWS - 1) // TILE_ROWS
    grid.column_tiles = (grid.columns + TILE_COLUMNS - 1) // TILE_COLUMNS
    cdef int64_t tiles = grid.slices.size * grid.row_tiles * grid.column_tiles
    with nogil:
        outcome = run_chunks(grid_chunk, &grid, tiles, sizeof(Tile), False, python_signalled)
    check_outcome(outcome)
