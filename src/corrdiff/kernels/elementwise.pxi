# Running an operation over broadcast operands. Lanes that it hands back are gathered and redone together.

cdef enum:
    MOST_RESULTS = 16

cdef struct Task

# Fills `results`, and returns the lanes to redo with `careful` set.
ctypedef mask (*Operation)(Task* task, const Row* row, bint careful, vec* results) noexcept nogil

cdef struct Task:
    Operands operands
    const Wedge* w
    Operation operation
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


cdef inline void write_row(const Task* task, const vec* results, Py_ssize_t index, int count) noexcept nogil:
    cdef int i, j
    if count < LANES:
        for i in range(count):
            write_lane(task, results, i, index + i)
        return
    for j in range(task.outputs):
        if task.widths[j] == 1:
            store(task.targets[j] + index, results[task.sources[j]])
        else:
            store_pairs(task.targets[j] + 2 * index, results[task.sources[j]], results[task.sources[j] + 1])


cdef void redo_row(Task* task, Row* row, const Py_ssize_t* indices, int count) noexcept nogil:
    cdef vec results[MOST_RESULTS]
    cdef int i
    row.wanted = lane_numbers() < <double>count
    task.operation(task, row, True, results)
    for i in range(count):
        write_lane(task, results, i, indices[i])


cdef void evaluate_chunk(void* job, Py_ssize_t chunk) noexcept nogil:
    cdef Task* task = <Task*>job
    cdef Py_ssize_t end = min((chunk + 1) * task.chunk_size, task.operands.size)
    cdef Py_ssize_t indices[LANES]
    cdef vec results[MOST_RESULTS]
    cdef Cursor cursor
    cdef Row row, gathered
    cdef unsigned redo
    cdef int count, waiting = 0, i, j, slot

    seek(&task.operands, chunk * task.chunk_size, &cursor, &row)
    while cursor.index < end:
        count = read_row(&task.operands, &cursor, end, &row)
        redo = true_lanes(task.operation(task, &row, False, results) & row.wanted)
        write_row(task, results, row.index, count)
        for i in range(count if redo else 0):
            if (redo >> i) & 1:
                if not waiting:
                    gathered = row
                for j in range(task.operands.varying):
                    slot = task.operands.slots[j]
                    set_lane(&gathered.slots[slot], waiting, lane(row.slots[slot], i))
                indices[waiting] = row.index + i
                waiting += 1
                if waiting == LANES:
                    redo_row(task, &gathered, indices, waiting)
                    waiting = 0
    if waiting:
        redo_row(task, &gathered, indices, waiting)
