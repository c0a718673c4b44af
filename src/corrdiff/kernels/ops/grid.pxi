# uses simd/vector_maths, numerics/estimate, wedge/wedge, wedge/problem, wedge/images, wedge/density, engine/threads
# uses engine/broadcast, engine/arrays, ops/units, ops/positions, ops/entry
#
# The density on a tensor grid, a tile at a time.
#
# Each image's term is a function of the row times one of the column, both at most 1, so a point costs one
# exponential and a multiply-add for each image. Rows where rounding could show beside the tile's largest
# value, and tiles with too many images or none, are done point by point.

cdef enum:
    TILE_ROWS = 128
    TILE_COLUMNS = 256
    TILE_VECTORS = TILE_COLUMNS // LANES
    MOST_TILE_IMAGES = 32
    SUMS_AT_ONCE = 8

cdef struct Grid:
    const Operands* slices  # the parameters and the time
    const Wedge* w
    const double* x1
    const double* x2
    Py_ssize_t rows, columns, row_tiles, column_tiles
    double* out

cdef struct Tile:  # a thread's scratch
    const Wedge* w
    Frame frame
    double t, jacobian
    int rows, columns, vectors
    double own[TILE_ROWS]  # the distances
    vec other[TILE_VECTORS]
    double own_moved[TILE_ROWS]  # and the same less the starting ones
    vec other_moved[TILE_VECTORS]
    vec column_factors[MOST_TILE_IMAGES][TILE_VECTORS]
    vec misses[TILE_VECTORS]
    vec factors[TILE_VECTORS]
    vec row_peaks[TILE_ROWS]
    double* out
    Py_ssize_t pitch


cdef inline void write_vector(const Tile* tile, int i, int v, vec value) noexcept nogil:
    cdef double* target = tile.out + i * tile.pitch + v * LANES
    cdef int j
    if (v + 1) * LANES <= tile.columns:
        store(target, value)
    else:
        for j in range(tile.columns - v * LANES):
            target[j] = lane(value, j)


cdef inline Point point_in_tile(const Tile* tile, int i, int v) noexcept nogil:
    cdef Point p
    p.own, p.other, p.t, p.jacobian = splat(tile.own[i]), tile.other[v], splat(tile.t), splat(tile.jacobian)
    p.own_moved, p.other_moved = splat(tile.own_moved[i]), tile.other_moved[v]
    return p


cdef void fill_row_by_points(const Tile* tile, int i) noexcept nogil:
    cdef Densities d
    cdef Point p
    cdef vec value
    cdef int batch, count, r
    for batch in range((tile.vectors + BATCH - 1) // BATCH):
        count = min(tile.vectors - batch * BATCH, <int>BATCH)
        if tile.w.k:
            for r in range(filled_up(count)):
                p = point_in_tile(tile, i, batch * BATCH + min(r, count - 1))
                begin_density(tile.w, &tile.frame, &p, &d, r)
            quick_densities(tile.w, &tile.frame, True, &d, count, False)
        for r in range(count):
            p, value = point_in_tile(tile, i, batch * BATCH + r), d.values[r] if tile.w.k else splat(NAN)
            if any_lane(is_nan(value) & negate(is_outside(&p))):
                value = careful_density(tile.w, &tile.frame, &p, False)
            write_vector(tile, i, batch * BATCH + r, where(is_outside(&p), outside_value(&p, False), value))


cdef int tabulate_columns(const Tile* tile, vec[TILE_VECTORS]* columns, double* row_rates) noexcept nogil:
    """The signed column factors and row rates of the images that count. Returns how many, or -1."""
    cdef double nearest_own = INFINITY, nearest_other = INFINITY
    cdef Image image
    cdef int count = 0, j, v
    for j in range(tile.rows):
        if 0.0 < tile.own[j] < nearest_own:
            nearest_own = tile.own[j]
    for v in range(tile.vectors):
        nearest_other = min(nearest_other, -max_lane(where(tile.other[v] > 0.0, -tile.other[v], -INFINITY)))
    for j in range(1, image_count(tile.w)):
        image = numbered_image(tile.w, &tile.frame, j)
        if first(image.own_rate * nearest_own + image.other_rate * nearest_other) > VANISHING * tile.t:
            continue
        if count == MOST_TILE_IMAGES:
            return -1
        row_rates[count] = first(image.own_rate) / tile.t
        for v in range(tile.vectors):
            columns[count][v] = exp_above(image.other_rate * vmax(tile.other[v], 0.0) * (-1.0 / tile.t), -VANISHING)
            columns[count][v] *= image_sign(j)
        count += 1
    return count


cdef inline void sum_factors(
    vec[TILE_VECTORS]* columns, const double* row_factors, int count, int vectors, vec* factors
) noexcept nogil:
    """Several vectors at a time, whose sums stay in registers."""
    cdef vec sums[SUMS_AT_ONCE]
    cdef int block, j, v
    for block in range(vectors // SUMS_AT_ONCE):
        for v in range(SUMS_AT_ONCE):
            sums[v] = splat(1.0)
        for j in range(count):
            for v in range(SUMS_AT_ONCE):
                sums[v] += row_factors[j] * columns[j][block * SUMS_AT_ONCE + v]
        for v in range(SUMS_AT_ONCE):
            factors[block * SUMS_AT_ONCE + v] = sums[v]
    for v in range(vectors - vectors % SUMS_AT_ONCE, vectors):
        factors[v] = splat(1.0)
        for j in range(count):
            factors[v] += row_factors[j] * columns[j][v]


cdef void fill_tile(Tile* tile) noexcept nogil:
    cdef const Wedge* w = tile.w
    cdef const Frame* f = &tile.frame
    cdef vec* misses = tile.misses
    cdef vec* factors = tile.factors
    cdef vec* row_peaks = tile.row_peaks
    cdef double row_rates[MOST_TILE_IMAGES]
    cdef double row_factors[MOST_TILE_IMAGES]
    cdef double unit = 1.0 / (w.c * libm.sqrt(2.0 * tile.t)), rounding, harmless
    cdef double log_scale = libm.log(tile.jacobian * w.free_peak / tile.t)
    cdef vec largest = splat(0.0), own_miss, offset, base, unbounded, value, peak
    cdef int count = -1, whole_vectors = tile.columns // LANES, i, j, v
    cdef double* target

    for j in range(MOST_TILE_IMAGES):
        row_rates[j] = 0.0
    if w.k and 1e-100 < tile.t < 1e100 and first(f.own + f.other) < INFINITY:
        count = tabulate_columns(tile, tile.column_factors, row_rates)
    if count < 0:
        for i in range(tile.rows):
            fill_row_by_points(tile, i)
        return

    rounding = 0.75 * ULP * (count + 1)  # of the sum, whose terms are at most 1
    for v in range(tile.vectors):  # a point outside the domain is put infinitely far away
        misses[v] = where(tile.other[v] <= 0.0, INFINITY, tile.other_moved[v] + f.other_drift * tile.t)
    for i in range(tile.rows):
        peak = splat(0.0)
        if not 0.0 < tile.own[i] < 1e100:
            fill_row_by_points(tile, i)
            row_peaks[i] = peak
            continue
        for j in range((count + LANES - 1) // LANES):
            store(&row_factors[j * LANES], exp_above(-tile.own[i] * load(&row_rates[j * LANES]), -VANISHING))
        own_miss = tile.own_moved[i] + f.own_drift * tile.t
        base, offset = log_scale - own_miss * own_miss * (0.5 / tile.t), w.rho_rest * own_miss
        own_miss *= w.rho_whole
        target = tile.out + i * tile.pitch
        sum_factors(tile.column_factors, row_factors, count, tile.vectors, factors)
        for v in range(tile.vectors):
            value = ((misses[v] - own_miss) - offset) * unit
            unbounded = exp_above(base - value * value, -700.0)
            value = unbounded * vmax(factors[v], 0.0)
            peak, largest = vmax(unbounded, peak), vmax(value - rounding * unbounded, largest)
            if v < whole_vectors:
                store(target + v * LANES, value)
                prefetch(<size_t>(target + v * LANES) + sizeof(double) * tile.pitch)
            else:
                write_vector(tile, i, v, value)
        row_peaks[i] = peak

    harmless = max_lane(largest) * 5e-12 / rounding
    for i in range(tile.rows):
        if any_lane(row_peaks[i] > harmless):
            fill_row_by_points(tile, i)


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
    tile.jacobian = libm.fabs(first(row.slots[GAIN] * row.slots[GAIN + 1]))
    tile.rows = min(grid.rows - top, <Py_ssize_t>TILE_ROWS)
    tile.columns = min(grid.columns - left, <Py_ssize_t>TILE_COLUMNS)
    tile.vectors = (tile.columns + LANES - 1) // LANES
    tile.out, tile.pitch = grid.out + (index * grid.rows + top) * grid.columns + left, grid.columns
    for j in range(tile.rows):
        row.slots[X] = splat(grid.x1[top + j])
        p = point_of(&row, &row)
        tile.own[j], tile.own_moved[j] = first(p.own), first(p.own_moved)
    for j in range(tile.vectors):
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
