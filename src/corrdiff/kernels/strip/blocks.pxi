# Small matrices that couple the stages of one panel in time. Each is stored column by column.

cdef enum:
    STAGES = 8
    STAGE_VECTORS = STAGES // LANES

cdef struct Column:
    double at[STAGES]

cdef struct Block:
    Column of[STAGES]


cdef inline void subtract_product(const Block* a, const Column* x, int count, Column* results) noexcept nogil:
    """results -= a x, for 1 or WAYS columns."""
    cdef vec sums[WAYS][STAGE_VECTORS]
    cdef vec part
    cdef int j, k, v
    for j in range(count):
        for v in range(STAGE_VECTORS):
            sums[j][v] = load(&results[j].at[v * LANES])
    for k in range(STAGES):
        for v in range(STAGE_VECTORS):
            part = load(&a.of[k].at[v * LANES])
            for j in range(count):
                sums[j][v] -= part * x[j].at[k]
    for j in range(count):
        for v in range(STAGE_VECTORS):
            store(&results[j].at[v * LANES], sums[j][v])


cdef void subtract_from_column(const Block* a, const Column* x, Column* result) noexcept nogil:
    subtract_product(a, x, 1, result)


cdef void subtract_from_block(const Block* a, const Block* x, Block* result) noexcept nogil:
    cdef int j
    for j in range(STAGES // WAYS):
        subtract_product(a, &x.of[j * WAYS], WAYS, &result.of[j * WAYS])


cdef inline void clear_columns(Column* columns, int count) noexcept nogil:
    cdef int j, v
    for j in range(count):
        for v in range(STAGE_VECTORS):
            store(&columns[j].at[v * LANES], splat(0.0))


cdef void invert(Block* a) noexcept nogil:
    """In place, by Gauss and Jordan's steps on the columns. The equation's blocks need no pivoting."""
    cdef vec[STAGE_VECTORS] pivot, unit
    cdef vec rest
    cdef double scale
    cdef int j, k, v
    for k in range(STAGES):
        scale = 1.0 / a.of[k].at[k]
        for v in range(STAGE_VECTORS):
            unit[v] = where(lane_numbers() == <double>(k - v * LANES), 1.0, 0.0)
            pivot[v] = where(unit[v] > 0.0, scale, -scale * load(&a.of[k].at[v * LANES]))
        for j in range(STAGES):
            scale = a.of[j].at[k]
            for v in range(STAGE_VECTORS):
                rest = where(unit[v] > 0.0, 0.0, load(&a.of[j].at[v * LANES]))
                store(&a.of[j].at[v * LANES], rest + scale * pivot[v])
        for v in range(STAGE_VECTORS):
            store(&a.of[k].at[v * LANES], pivot[v])


cdef inline void add_columns(const Column* x, double factor, int count, Column* results) noexcept nogil:
    cdef int j, v
    for j in range(count):
        for v in range(STAGE_VECTORS):
            store(&results[j].at[v * LANES], load(&results[j].at[v * LANES]) + factor * load(&x[j].at[v * LANES]))
