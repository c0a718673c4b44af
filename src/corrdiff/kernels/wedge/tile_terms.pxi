# uses simd/vector_maths, numerics/estimate, numerics/complex, wedge/wedge, wedge/problem, wedge/images, wedge/waves
#
# The bridge factor on a tile of a tensor grid.
#
# Each image's term is a function of the row times one of the column, and each wave's (waves.pxi) is the sum of two such
# products. So the tile is a product of two matrices, and a point costs a multiply-add for each term.

cdef enum:
    TILE_ROWS = 128
    TILE_COLUMNS = 256
    TILE_VECTORS = TILE_COLUMNS // LANES
    MOST_TILE_IMAGES = 72  # which also keeps the strides' factors from lying whole pages apart
    MOST_TILE_WAVES = 384
    MOST_TILE_TERMS = MOST_TILE_IMAGES + 2 * MOST_TILE_WAVES
    BAND = 4  # rows, and
    STRIDE = 2  # vectors of columns, whose sums stay in registers
    TILE_STRIDES = TILE_VECTORS // STRIDE

cdef struct Extremes:  # of the distances along one axis that are inside the domain
    double nearest, farthest

cdef struct TileTerms:  # all rates are for distances over the time
    int images, waves
    double rounding  # of the sum, as a share of the larger of 1 and the term of an image on the corner
    double own_rates[MOST_TILE_IMAGES]
    double decays[MOST_TILE_WAVES]  # with the corner's own rate
    double turns[MOST_TILE_WAVES]
    double weights[MOST_TILE_WAVES][2]
    double reaches[MOST_TILE_WAVES]  # each wave and all later ones vanish where the two distances add up to more
    double nearest[TILE_STRIDES]  # column of each stride
    vec columns[TILE_STRIDES][MOST_TILE_TERMS][STRIDE]  # the images, and then each wave's two parts
    double rows[BAND][MOST_TILE_TERMS]


cdef inline double least_decay(double rate, Extremes distances) noexcept nogil:
    return rate * (distances.nearest if rate >= 0.0 else distances.farthest)


cdef inline vec tile_factor(vec exponent) noexcept nogil:
    """What is cut off cannot count beside the most growth, and no product of two is subnormal."""
    return exp_above(exponent, -MOST_GROWTH - VANISHING)


cdef inline int waves_within(const TileTerms* terms, double distances) noexcept nogil:
    cdef int lo = 0, hi = terms.waves, middle
    while lo < hi:
        middle = (lo + hi) // 2
        if terms.reaches[middle] > distances:
            lo = middle + 1
        else:
            hi = middle
    return lo


cdef bint add_tile_images(
    const Wedge* w, const Frame* f, const Waves* waves, double t, Extremes own, Extremes other, const vec* columns,
    int strides, TileTerms* terms,
) noexcept nogil:
    """Those that count. False if they are too many, or grow too much."""
    cdef Image image
    cdef double weight, own_decay, other_decay
    cdef int count = image_count(w) if w.k else faded_count(w, waves), j, v
    terms.images, terms.rounding = 0, 0.75 * ULP
    for j in range(MOST_TILE_IMAGES):
        terms.own_rates[j] = 0.0
    for j in range(1, count):
        image, weight = numbered_image(w, f, j), image_sign(j) if w.k else first(faded_sign(w, waves, j))
        own_decay = least_decay(first(image.own_rate) / t, own)
        other_decay = least_decay(first(image.other_rate) / t, other)
        if not weight or own_decay + other_decay > VANISHING:
            continue
        if terms.images == MOST_TILE_IMAGES or not min(own_decay, other_decay) > -MOST_GROWTH:
            return False
        for v in range(strides * STRIDE):
            terms.columns[v // STRIDE][terms.images][v % STRIDE] = weight * tile_factor(
                image.other_rate * (-1.0 / t) * columns[v]
            )
        terms.own_rates[terms.images], terms.images = first(image.own_rate) / t, terms.images + 1
        weight = libm.fabs(weight)
        terms.rounding += ULP * weight * (0.75 if w.k else 0.75 + 0.2 * first(waves.sharpness) * (1.0 - weight))
    return True


cdef bint add_tile_waves(
    const Wedge* w, Waves* waves, double digits, double t, Extremes own, Extremes other, const vec* columns,
    int strides, TileTerms* terms,
) noexcept nogil:
    """For a path without tilt. False if they are too many, or grow too much."""
    cdef double own_rate = first(waves.corner.own_rate) / t, other_rate = first(waves.corner.other_rate) / t
    cdef double rest = 1.0 + first(waves.sharpness) * (0.5 / PI / w.nu), size, decay
    cdef Complex factors[STRIDE]
    cdef Wave wave
    cdef int n = 0, stride, v
    while True:
        wave = next_wave(waves)
        size, decay = first(rough_modulus(wave.weight)), first(wave.decay.real_part) / t
        terms.reaches[n] = (digits + libm.log(size * rest)) / decay
        if not terms.reaches[n] > own.nearest + other.nearest:
            break
        if not min(least_decay(own_rate + decay, own), least_decay(other_rate + decay, other)) > -MOST_GROWTH:
            return False
        terms.decays[n], terms.turns[n] = decay, first(wave.turn.real_part) / t
        terms.weights[n][0], terms.weights[n][1] = first(wave.weight.real_part), first(wave.weight.imaginary_part)
        terms.rounding += ULP * size * (2.0 + 0.4 * terms.turns[n] / decay)
        n += 1
        if n == MOST_TILE_WAVES:
            return False
    terms.waves = n
    for n in range(terms.waves - 1, 0, -1):
        terms.reaches[n - 1] = max(terms.reaches[n - 1], terms.reaches[n])
    for stride in range(strides):
        for n in range(waves_within(terms, own.nearest + terms.nearest[stride])):
            for v in range(STRIDE):
                factors[v].real_part = -(other_rate + terms.decays[n]) * columns[stride * STRIDE + v]
                factors[v].imaginary_part = terms.turns[n] * columns[stride * STRIDE + v]
            complex_exps(factors, STRIDE)
            for v in range(STRIDE):
                factors[v] = complex_times(factors[v], Complex(splat(terms.weights[n][0]), splat(terms.weights[n][1])))
                terms.columns[stride][terms.images + 2 * n][v] = factors[v].real_part
                terms.columns[stride][terms.images + 2 * n + 1][v] = factors[v].imaginary_part
    for n in range(terms.waves):
        terms.decays[n] += own_rate
    for n in range(terms.waves, min(terms.waves + LANES, <int>MOST_TILE_WAVES)):
        terms.decays[n] = terms.turns[n] = 0.0
    return True


cdef inline void set_row_factors(TileTerms* terms, int row, double distance, int waves) noexcept nogil:
    cdef double* factors = terms.rows[row]
    cdef Complex wave
    cdef int j
    for j in range((terms.images + LANES - 1) // LANES):
        store(&factors[j * LANES], tile_factor(-distance * load(&terms.own_rates[j * LANES])))
    for j in range((waves + LANES - 1) // LANES):
        wave = Complex(-distance * load(&terms.decays[j * LANES]), distance * load(&terms.turns[j * LANES]))
        complex_exps(&wave, 1)
        store_pairs(&factors[terms.images + 2 * j * LANES], wave.real_part, wave.imaginary_part)


cdef inline void sum_band(
    TileTerms* terms, const double* distances, double nearest_column, int strides, vec[TILE_VECTORS]* sums
) noexcept nogil:
    """The bridge factor on the rows at these distances."""
    cdef vec totals[BAND][STRIDE]
    cdef double nearest = distances[0]
    cdef int stride, row, v, j
    for row in range(BAND):
        nearest = min(nearest, distances[row])
    for row in range(BAND):
        set_row_factors(terms, row, distances[row], waves_within(terms, nearest + nearest_column))
    for stride in range(strides):
        for row in range(BAND):
            for v in range(STRIDE):
                totals[row][v] = splat(1.0)
        for j in range(terms.images + 2 * waves_within(terms, nearest + terms.nearest[stride])):
            for row in range(BAND):
                for v in range(STRIDE):
                    totals[row][v] += terms.rows[row][j] * terms.columns[stride][j][v]
        for row in range(BAND):
            for v in range(STRIDE):
                sums[row][stride * STRIDE + v] = totals[row][v]
