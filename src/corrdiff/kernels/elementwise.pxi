# Running an operation over broadcast operands. Lanes that it hands back are gathered and redone together.

cdef enum:
    MOST_RESULTS = 16

cdef struct Task

# Fills `results`, and returns the lanes to redo with `careful` set.
ctypedef mask (*Operation)(Task* task, const Row* row, bint careful, vec* results) noexcept nogil

# The first pass of an operation over a whole batch of rows, where that is faster.
ctypedef void (*BatchOperation)(
    Task* task, const Row* rows, int count, vec[MOST_RESULTS]* results, unsigned* redo
) noexcept nogil

cdef struct Task:
    Operands operands
    const Wedge* w
    Operation operation
    BatchOperation first_pass
    Py_ssize_t chunk_size
    bint log, with_slopes
    bint bad_winner  # set by an operation; Python then finds the element and raises
    uint64_t key
    GenzRule genz
    int outputs
    int sources[MOST_RESULTS]  # per output: which result, where to, and how many results side by side
    double* targets[MOST_RESULTS]
    int widths[MOST_RESULTS]


cdef inline void write_lane(const Task* task, const vec* results, int i, Py_ssize_t index) noexcept nogil:
    cdef int j, part
    for j in range(task.outputs):
        for part in range(task.widths[j]):
            task.targets[j][index * task.widths[j] + part] = lane(results[task.sources[j] + part], i)


cdef void write_rows(const Task* task, vec[MOST_RESULTS]* results, Py_ssize_t index, int count) noexcept nogil:
    cdef double* target
    cdef int r, j, source
    for r in range(count % LANES):
        write_lane(task, results[0], r, index + r)
    for j in range(task.outputs):
        target, source = task.targets[j] + task.widths[j] * index, task.sources[j]
        if task.widths[j] == 1:
            for r in range(count // LANES):
                store(target + r * LANES, results[r][source])
        else:
            for r in range(count // LANES):
                store_pairs(target + 2 * r * LANES, results[r][source], results[r][source + 1])


cdef struct Gathered:
    Row row
    Py_ssize_t indices[LANES]
    int count


cdef void redo_gathered(Task* task, Gathered* gathered) noexcept nogil:
    cdef vec results[MOST_RESULTS]
    cdef int i
    gathered.row.wanted = lane_numbers() < <double>gathered.count
    task.operation(task, &gathered.row, True, results)
    for i in range(gathered.count):
        write_lane(task, results, i, gathered.indices[i])
    gathered.count = 0


cdef void gather_lanes(Task* task, const Row* row, unsigned lanes, Gathered* gathered) noexcept nogil:
    cdef int i, j, slot
    for i in range(LANES):
        if (lanes >> i) & 1:
            if not gathered.count:
                gathered.row = row[0]
            for j in range(task.operands.varying):
                slot = task.operands.slots[j]
                set_lane(&gathered.row.slots[slot], gathered.count, lane(row.slots[slot], i))
            gathered.indices[gathered.count] = row.index + i
            gathered.count += 1
            if gathered.count == LANES:
                redo_gathered(task, gathered)


cdef void row_by_row(Task* task, const Row* rows, int count, vec[MOST_RESULTS]* results, unsigned* redo) noexcept nogil:
    cdef int r
    for r in range(count):
        redo[r] = true_lanes(task.operation(task, &rows[r], False, results[r]) & rows[r].wanted)


cdef void evaluate_chunk(void* job, Py_ssize_t chunk) noexcept nogil:
    cdef Task* task = <Task*>job
    cdef Py_ssize_t begin = chunk * task.chunk_size, end = min(begin + task.chunk_size, task.operands.size)
    cdef Row rows[BATCH]
    cdef vec results[BATCH][MOST_RESULTS]
    cdef unsigned redo[BATCH]
    cdef Cursor cursor
    cdef Gathered gathered
    cdef int count, r

    gathered.count = 0
    seek(&task.operands, begin, &cursor, rows, min((end - begin + LANES - 1) // LANES, <Py_ssize_t>BATCH))
    while cursor.index < end:
        count = read_rows(&task.operands, &cursor, end, rows, BATCH)
        task.first_pass(task, rows, (count + LANES - 1) // LANES, results, redo)
        write_rows(task, results, rows[0].index, count)
        for r in range((count + LANES - 1) // LANES):
            if redo[r]:
                gather_lanes(task, &rows[r], redo[r], &gathered)
    if gathered.count:
        redo_gathered(task, &gathered)
