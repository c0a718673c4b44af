# uses engine/threads, engine/broadcast, engine/crowds
#
# Running an operation over broadcast operands, a batch of rows at a time.
#
# A chunk's elements are read in order where they can be. They are read from a list where they were sorted
# (crowds.pxi), and for the lanes that the operation hands back to be redone with care.

cdef enum:
    BATCH_SIZE = BATCH * LANES
    FETCHED = 4  # operands that are fetched ahead

cdef struct Batch:
    Row rows[BATCH]
    vec results[BATCH][SLOTS]
    int count  # of rows
    bint careful  # these elements were handed back, and may not be again
    uint64_t redo  # a bit for each element
    size_t upcoming[FETCHED + 1]  # where a later batch's operands lie, and its first output
    void* scratch  # the operation's own, which lasts from batch to batch
    bint is_scratch_new
    int crowd  # the size of the crowd that all these elements are in, or 0
    bint is_crowd_new
    void* crowd_scratch

ctypedef void (*BatchWorker)(void* context, Batch* batch) noexcept nogil

cdef struct Output:
    int slot, width  # of its results, which are written side by side
    double* target

cdef struct Task:
    Operands operands
    Output outputs[SLOTS]
    int output_count
    BatchWorker worker
    void* context
    size_t scratch_size, crowd_scratch_size  # the second is allocated only if there are crowds
    Py_ssize_t chunk_size  # in elements
    int grouped_by  # a slot whose value is the same throughout each batch, or NO_SLOT
    int sorted_by  # a slot in whose order each batch is worked on, or NO_SLOT
    int free_slot, least_crowd  # a crowd's elements differ in this slot alone; NO_SLOT if crowds are of no use

cdef struct Lot:  # one segment of a task
    const Task* task
    Py_ssize_t begin, size
    Plan plan

cdef struct Listed:
    uint64_t group
    Py_ssize_t index


cdef inline void hand_back(Batch* batch, int r, mask lanes) noexcept nogil:
    batch.redo |= <uint64_t>true_lanes(lanes & batch.rows[r].wanted) << (r * LANES)


cdef inline void fetch_ahead(const Batch* batch, int r) noexcept nogil:
    """Ask for a row of a later batch. Asked for all at once, the rows would hold the processor up."""
    cdef int j
    for j in range(FETCHED + 1):
        prefetch(batch.upcoming[j] + r * sizeof(vec))


cdef inline void map_outputs_ahead(const Task* task, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
    cdef const double* target
    cdef int j, width
    for j in range(task.output_count):
        target, width = task.outputs[j].target, task.outputs[j].width
        map_ahead(target + width * begin, target + width * end, target + width * task.operands.size)


cdef inline void write_lane(const Task* task, const vec* results, int i, Py_ssize_t index) noexcept nogil:
    cdef const Output* output
    cdef int j, part
    for j in range(task.output_count):
        output = &task.outputs[j]
        for part in range(output.width):
            output.target[index * output.width + part] = lane(results[output.slot + part], i)


cdef void write_rows(const Task* task, vec[SLOTS]* results, Py_ssize_t index, size_t elements) noexcept nogil:
    """A row that is not full is the only one."""
    cdef double* target
    cdef Py_ssize_t r, j, slot
    for r in range(elements % LANES):
        write_lane(task, results[0], r, index + r)
    for j in range(task.output_count):
        target, slot = task.outputs[j].target + task.outputs[j].width * index, task.outputs[j].slot
        if task.outputs[j].width == 1:
            for r in range(elements // LANES):
                store(target + r * LANES, results[r][slot])
        else:
            for r in range(elements // LANES):
                store_pairs(target + 2 * r * LANES, results[r][slot], results[r][slot + 1])


cdef inline double* place_in(vec* column, size_t pitch, unsigned element_number) noexcept nogil:
    """In a column whose vectors are `pitch` bytes apart."""
    return <double*>(<char*>column + element_number // LANES * pitch) + element_number % LANES


cdef inline void reorder(vec* column, size_t pitch, const int* ranks, bint back) noexcept nogil:
    cdef vec copied[BATCH]
    cdef int i
    for i in range(BATCH):
        copied[i] = (<vec*>(<char*>column + i * pitch))[0]
    for i in range(BATCH_SIZE):
        place_in(column, pitch, i if back else ranks[i])[0] = (<double*>copied)[ranks[i] if back else i]


cdef void run_sorted_batch(const Task* task, Batch* batch) noexcept nogil:
    """A full batch, in order of one operand. A vector's lanes then need about the same work."""
    cdef vec[BATCH] keys, counts
    cdef int ranks[BATCH_SIZE]
    cdef uint64_t redo = 0
    cdef int i, j
    for j in range(BATCH):  # with the place in its last bits, so that no two are equal
        keys[j] = vmin(vmax(batch.rows[j].slots[task.sorted_by], 1e-300), 1e300)  # which NaN does not pass
        keys[j] = as_vec((as_bits(keys[j]) >> 6 << 6) | (as_bits(lane_numbers() + (TWO_TO_52 + j * LANES)) & 63))
        counts[j] = splat(0.0)
    for i in range(BATCH_SIZE):
        for j in range(BATCH):
            counts[j] += where(keys[j] > (<double*>keys)[i], 1.0, 0.0)
    for i in range(BATCH_SIZE):
        ranks[i] = <int>(<double*>counts)[i]
    reorder(&batch.rows[0].index, sizeof(Row), ranks, False)
    for j in range(1 if batch.crowd else task.operands.varying):
        i = task.sorted_by if batch.crowd else task.operands.slots[j]
        reorder(&batch.rows[0].slots[i], sizeof(Row), ranks, False)
    task.worker(task.context, batch)
    for j in range(task.output_count):
        for i in range(task.outputs[j].width):
            reorder(&batch.results[0][task.outputs[j].slot + i], sizeof(batch.results[0]), ranks, True)
    for i in range(BATCH_SIZE if batch.redo else 0):
        redo |= ((batch.redo >> ranks[i]) & 1) << i
    batch.redo = redo


cdef inline void run_batch(const Task* task, Batch* batch, int elements) noexcept nogil:
    batch.count, batch.redo = (elements + LANES - 1) // LANES, 0
    if task.sorted_by != NO_SLOT and elements == BATCH_SIZE:
        run_sorted_batch(task, batch)
    else:
        task.worker(task.context, batch)
    batch.is_scratch_new = batch.is_crowd_new = False


cdef int run_in_order(const Task* task, Batch* batch, Py_ssize_t begin, Py_ssize_t end, Listed* left) noexcept nogil:
    """Lists the elements that are handed back, and returns how many."""
    cdef Cursor cursor
    cdef Py_ssize_t index
    cdef int elements, j, count = 0
    map_outputs_ahead(task, begin, end)
    seek(&task.operands, begin, &cursor)
    while cursor.index < end and not (batch.crowd and should_stop()):
        index = cursor.index
        elements = read_rows(&task.operands, &cursor, end, batch.rows, BATCH)
        for j in range(min(task.operands.varying, <int>FETCHED)):
            batch.upcoming[j] = next_address(&task.operands, &cursor, j)
        batch.upcoming[FETCHED] = <size_t>(task.outputs[0].target + index) + BATCHES_AHEAD * BATCH * sizeof(vec)
        run_batch(task, batch, elements)
        write_rows(task, batch.results, index, elements)
        for j in range(elements if batch.redo else 0):
            if (batch.redo >> j) & 1:
                left[count].group, left[count].index = 0, index + j
                count += 1
    return count


cdef int run_listed(const Task* task, Batch* batch, Listed* listed, int count) noexcept nogil:
    """Leaves the elements that are handed back at the head of the list, and returns how many."""
    cdef int done = 0, left = 0, elements, j
    cdef Row* row
    while done < count and not should_stop():
        elements = 0
        while elements < min(count - done, <int>BATCH_SIZE) and listed[done + elements].group == listed[done].group:
            row = &batch.rows[elements // LANES]
            read_element(&task.operands, listed[done + elements].index, row, elements % LANES)
            elements += 1
        run_batch(task, batch, elements)
        for j in range(elements):
            if (batch.redo >> j) & 1:
                listed[left], left = listed[done + j], left + 1
            else:
                write_lane(task, batch.results[j // LANES], j % LANES, listed[done + j].index)
        done += elements
    return left


cdef inline void prefetch_places(const double* target, int width, const int* places, int elements) noexcept nogil:
    """They are scattered, and would each be waited for."""
    cdef int i
    for i in range(elements):
        prefetch(<size_t>(target + places[i] * width))


cdef inline void scatter(double* target, int width, const int* places, int elements, vec* column) noexcept nogil:
    cdef const double* found
    cdef int i
    for i in range(elements):
        found = place_in(column, SLOTS * sizeof(vec), i)
        target[places[i] * width] = found[0]
        if width == 2:
            target[places[i] * width + 1] = found[LANES]


cdef void run_crowd(const Task* task, Batch* batch, Py_ssize_t begin, const int* order, int size) noexcept nogil:
    """For the elements at begin + order[i]. Only their free slot is read."""
    cdef const Operands* operands = &task.operands
    cdef const Output* output
    cdef int free_number = number_among_varying(operands, task.free_slot), done = 0, elements, i, j
    for j in range(BATCH):
        read_element(operands, begin + order[0], &batch.rows[j], 0)
    while done < size and not should_stop():
        elements = min(size - done, <int>BATCH_SIZE)
        for i in range(elements if free_number >= 0 else 0):
            set_lane(
                &batch.rows[<unsigned>i // LANES].slots[task.free_slot], <unsigned>i % LANES,
                element_at(operands, free_number, begin + order[done + i]),
            )
        for j in range(task.output_count):
            output = &task.outputs[j]
            prefetch_places(output.target + begin * output.width, output.width, order + done, elements)
        for j in range(BATCH):
            batch.rows[j].wanted = lane_numbers() < <double>(elements - j * LANES)
        run_batch(task, batch, elements)
        for j in range(task.output_count):
            output = &task.outputs[j]
            scatter(
                output.target + begin * output.width, output.width, order + done, elements,
                &batch.results[0][output.slot],
            )
        done += elements


cdef void list_elements(const Lot* lot, Py_ssize_t begin, Py_ssize_t end, Listed* listed) noexcept nogil:
    """Those from `begin` to `end` in the lot's order."""
    cdef const Task* task = lot.task
    cdef Py_ssize_t place, index
    cdef int key = number_among_varying(&task.operands, task.grouped_by)
    for place in range(begin, end):
        index = lot.begin + (lot.plan.order[place] if lot.plan.order else place)
        listed[place - begin] = Listed(0, index)
        if key >= 0:
            listed[place - begin].group = lane_bits(as_bits(splat(element_at(&task.operands, key, index))), 0)


cdef inline size_t list_size(const Lot* lot) noexcept nogil:
    return (min(lot.size, lot.task.chunk_size) * sizeof(Listed) // sizeof(vec) + 1) * sizeof(vec)


cdef void evaluate_chunk(void* job, Py_ssize_t chunk, void* scratch, bint is_new) noexcept nogil:
    """The crowds come first. The scratch holds a Batch, a list as long as a chunk, and the operation's own."""
    cdef const Lot* lot = <const Lot*>job
    cdef const Task* task = lot.task
    cdef const Plan* plan = &lot.plan
    cdef Batch* batch = <Batch*>scratch
    cdef Listed* listed = <Listed*>(batch + 1)
    cdef Py_ssize_t begin = plan.in_crowds + (chunk - plan.crowd_count) * task.chunk_size
    cdef Py_ssize_t end = min(begin + task.chunk_size, lot.size)
    cdef int count, j
    if is_new:
        put_constants(&task.operands, batch.rows, min((lot.size + LANES - 1) // LANES, <Py_ssize_t>BATCH))
        batch.crowd_scratch, batch.is_scratch_new = <char*>listed + list_size(lot), True
        batch.scratch = <char*>batch.crowd_scratch + (task.crowd_scratch_size if plan.crowd_count else 0)
        for j in range(FETCHED + 1):
            batch.upcoming[j] = <size_t>batch  # harmless, where there is no operand to fetch
    batch.careful = batch.is_crowd_new = chunk < plan.crowd_count
    batch.crowd = plan.crowds[chunk].size if batch.careful else 0
    if batch.crowd:
        begin = plan.crowds[chunk].first
        if plan.order:
            run_crowd(task, batch, lot.begin, plan.order + begin, batch.crowd)
        else:
            run_in_order(task, batch, lot.begin + begin, lot.begin + begin + batch.crowd, listed)
        return
    if plan.order:
        list_elements(lot, begin, end, listed)
        count = run_listed(task, batch, listed, end - begin)
    else:
        count = run_in_order(task, batch, lot.begin + begin, lot.begin + end, listed)
    batch.careful = True
    run_listed(task, batch, listed, count)


cdef int run_task(const Task* task, SignalCheck signalled) noexcept nogil:
    cdef Lot lot
    cdef size_t scratch_size
    cdef int64_t chunks
    cdef Py_ssize_t end = task.operands.size
    cdef int outcome = 0
    cdef bint is_sorted = task.free_slot != NO_SLOT or task.grouped_by != NO_SLOT, is_long
    lot.task, lot.begin = task, 0
    while lot.begin < end and not outcome:
        lot.size = min(end - lot.begin, <Py_ssize_t>SEGMENT) if is_sorted else end - lot.begin
        outcome = OUT_OF_MEMORY
        if make_plan(
            &lot.plan, &task.operands, lot.begin, lot.size, task.free_slot, task.least_crowd, task.grouped_by
        ):
            scratch_size = sizeof(Batch) + list_size(&lot) + task.scratch_size
            scratch_size += task.crowd_scratch_size if lot.plan.crowd_count else 0
            chunks = lot.plan.crowd_count + (lot.size - lot.plan.in_crowds + task.chunk_size - 1) // task.chunk_size
            is_long = lot.size + 7 * lot.plan.in_crowds >= LONG_JOB  # a crowd is too long a chunk to time first
            outcome = run_chunks(evaluate_chunk, &lot, chunks, scratch_size, is_long, signalled)
        discard_plan(&lot.plan)
        lot.begin += lot.size
        if lot.begin < end and signalled != NULL and not outcome and signalled() != 0:
            outcome = INTERRUPTED
    return outcome
