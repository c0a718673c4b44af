# uses simd/vector_maths, wedge/wedge, wedge/problem, wedge/varied_drift, wedge/images, wedge/density, wedge/waves
# uses wedge/tile_terms
#
# The density on one tile of a tensor grid: the free density times the sum of tile_terms.pxi.
#
# Rows where that sum's error could show beside the tile's largest value are done point by point. So are tiles with too
# many terms.

cdef extern from *:
    const double TILE_TOLERANCE "5e-12"  # of the largest value

cdef struct Tile:  # a thread's scratch
    const Wedge* w
    Frame frame
    Scaling by
    double t, jacobian
    int rows, columns, vectors
    double own[TILE_ROWS]  # the distances
    vec other[TILE_VECTORS]
    double own_moved[TILE_ROWS]  # and the same less the starting ones
    vec other_moved[TILE_VECTORS]
    double* out
    Py_ssize_t pitch
    # The rest is worked out. The free density's log is a row's height less the square of a column's miss from its mean.
    double heights[TILE_ROWS]
    double pulls[TILE_ROWS][2]  # the two parts of a row's mean: by rho's whole part, and by the rest
    double unit
    vec misses[TILE_VECTORS]
    vec inside[TILE_VECTORS]  # the columns' distances, with the nearest in place of any outside the domain
    vec row_peaks[TILE_ROWS]  # of the free density
    double corner_peaks[TILE_ROWS]  # the logs of those of the free density times the term of an image on the corner
    vec sums[BAND][TILE_VECTORS]
    TileTerms terms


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
    p.by = &tile.by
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


cdef inline bint is_usual_row(const Tile* tile, int i) noexcept nogil:
    return 0.0 < tile.own[i] < 1e100


cdef Extremes prepare_rows(Tile* tile) noexcept nogil:
    cdef const Wedge* w = tile.w
    cdef double per_root = first(tile.by.per_root), per_scale = first(tile.by.per_scale), miss
    cdef double log_scale = libm.log(tile.jacobian * w.free_peak / tile.t) + libm.log(per_root) + libm.log(per_scale)
    cdef Extremes own = Extremes(INFINITY, 0.0)
    cdef int i
    tile.unit = per_scale / (w.c * libm.sqrt(2.0 * tile.t))
    for i in range(tile.rows):
        miss = tile.own_moved[i] + first(tile.frame.own_drift) * tile.t
        tile.heights[i] = log_scale - (miss * per_root) * (miss * per_root) * (0.5 / tile.t)
        tile.pulls[i][0], tile.pulls[i][1] = w.rho_whole * miss, (w.rho_rest + first(tile.by.regression)) * miss
        if is_usual_row(tile, i):
            own = Extremes(min(own.nearest, tile.own[i]), max(own.farthest, tile.own[i]))
    return own


cdef Extremes prepare_columns(Tile* tile, int strides) noexcept nogil:
    """A point outside the domain is put infinitely far from the mean."""
    cdef double* nearest = tile.terms.nearest
    cdef Extremes other = Extremes(INFINITY, 0.0)
    cdef mask is_usual
    cdef int v
    for v in range(strides * STRIDE):
        tile.misses[v] = where(tile.other[v] <= 0.0, INFINITY, tile.other_moved[v] + tile.frame.other_drift * tile.t)
        is_usual = is_positive_finite(tile.other[v])
        nearest[v // STRIDE] = min(
            nearest[v // STRIDE] if v % STRIDE else INFINITY, -max_lane(where(is_usual, -tile.other[v], -INFINITY))
        )
        other.nearest = min(other.nearest, nearest[v // STRIDE])
        other.farthest = max(other.farthest, max_lane(where(is_usual, tile.other[v], 0.0)))
    for v in range(strides * STRIDE):
        tile.inside[v] = where(is_positive_finite(tile.other[v]), tile.other[v], other.nearest)
    return other


cdef double digits_for_tile(Tile* tile, Extremes other) noexcept nogil:
    """That the waves need, from how the corner's term compares with the free density. Sets `corner_peaks`."""
    cdef Image corner = image_on_corner(tile.w, &tile.frame)
    cdef double own_rate = first(corner.own_rate) / tile.t, other_rate = first(corner.other_rate) / tile.t
    cdef double centre = first(tile.frame.other - tile.frame.other_drift * tile.t), square = tile.unit * tile.unit
    cdef double top = -INFINITY, corner_top = -INFINITY, mean, place
    cdef int i
    for i in range(tile.rows):
        if is_usual_row(tile, i):
            mean = centre + tile.pulls[i][0] + tile.pulls[i][1]
            place = min(max(mean, other.nearest), other.farthest)
            top = max(top, tile.heights[i] - square * (place - mean) * (place - mean))
            place = min(max(mean - 0.5 * other_rate / square, other.nearest), other.farthest)
            tile.corner_peaks[i] = tile.heights[i] - square * (place - mean) * (place - mean)
            tile.corner_peaks[i] -= own_rate * tile.own[i] + other_rate * place
            corner_top = max(corner_top, tile.corner_peaks[i])
    return WAVE_DIGITS + corner_top - max(top, -700.0)


cdef inline vec fill_row(Tile* tile, int i, const vec* sums, vec largest) noexcept nogil:
    """Returns the largest value so far, less its rounding."""
    cdef double* target = tile.out + i * tile.pitch
    cdef double height = tile.heights[i], whole = tile.pulls[i][0], rest = tile.pulls[i][1], unit = tile.unit
    cdef double rounding = tile.terms.rounding
    cdef vec peak = splat(0.0), value, unbounded
    cdef int whole_vectors = tile.columns // LANES, v
    for v in range(tile.vectors):
        value = ((tile.misses[v] - whole) - rest) * unit
        unbounded = exp_above(height - value * value, -700.0)
        value = unbounded * vmax(sums[v], 0.0)
        peak, largest = vmax(unbounded, peak), vmax(value - rounding * unbounded, largest)
        if v < whole_vectors:
            store(target + v * LANES, value)
            prefetch(<size_t>(target + v * LANES) + sizeof(double) * tile.pitch)
        else:
            write_vector(tile, i, v, value)
    tile.row_peaks[i] = peak
    return largest


cdef bint plan_tile(Tile* tile, Extremes own, Extremes other, int strides, double* rule_error) noexcept nogil:
    """False if it is to be done point by point. `rule_error` gets that of the waves, over the corner's term."""
    cdef const Wedge* w = tile.w
    cdef const Frame* f = &tile.frame
    cdef double digits = 0.0
    cdef Waves waves
    tile.terms.waves = 0
    if not (1e-100 < tile.t < 1e100 and first(f.own + f.other) + own.nearest + other.nearest < INFINITY):
        return False
    if not w.k:
        digits = digits_for_tile(tile, other)
        if not (digits < SHARPEST_WAVES * leeway(w, 0.0) and other.farthest < 1e100):
            return False
        plan_waves(w, f, 0.0, splat(digits), &waves)
    rule_error[0] = 2.0 * libm.exp(-max(digits, 0.0))
    if not add_tile_images(w, f, &waves, tile.t, own, other, tile.inside, strides, &tile.terms):
        return False
    return digits <= 0.0 or add_tile_waves(w, &waves, digits, tile.t, own, other, tile.inside, strides, &tile.terms)


cdef void fill_tile(Tile* tile) noexcept nogil:
    cdef int strides = (tile.vectors + STRIDE - 1) // STRIDE, band, row, i
    cdef Extremes own = prepare_rows(tile), other = prepare_columns(tile, strides)
    cdef double distances[BAND]
    cdef double rule_error = 0.0, error
    cdef vec largest = splat(0.0)
    cdef bint has_sum = plan_tile(tile, own, other, strides, &rule_error)
    for band in range((tile.rows + BAND - 1) // BAND if has_sum else 0):
        for row in range(BAND):
            i = min(band * BAND + row, tile.rows - 1)
            distances[row] = tile.own[i] if is_usual_row(tile, i) else own.farthest
        sum_band(&tile.terms, distances, other.nearest, strides, tile.sums)
        for i in range(band * BAND, min(band * BAND + BAND, tile.rows)):
            if is_usual_row(tile, i):
                largest = fill_row(tile, i, tile.sums[i % BAND], largest)
    for i in range(tile.rows):
        if has_sum and is_usual_row(tile, i):
            error = tile.terms.rounding * max_lane(tile.row_peaks[i])
            if not tile.w.k:
                error += (tile.terms.rounding + rule_error) * libm.exp(tile.corner_peaks[i])
            if error <= TILE_TOLERANCE * max_lane(largest) + 1e-303:
                continue
        fill_row_by_points(tile, i)
