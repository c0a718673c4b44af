# uses engine/dtypes
#
# Broadcasting without copies: operands are read in place, a vector of elements at a time, into a Row.

cdef enum:
    MOST_AXES = 64
    BATCHES_AHEAD = 4  # of the next, at which operands are fetched from memory

cdef struct Row:
    vec slots[SLOTS]  # as the table numbers them
    vec index  # of each lane's element
    mask wanted  # the last vector's spare lanes repeat an element

cdef struct Operands:  # axes are kept last first
    int axes, varying
    Py_ssize_t size
    Py_ssize_t shape[MOST_AXES]
    double constants[SLOTS]
    uint64_t given, varied  # a bit for each slot that was passed, and for each that varies
    uint64_t paired  # a bit for each varying operand that shares a contiguous array of pairs with the next
    int slots[SLOTS]  # these four describe the varying operands
    const char* data[SLOTS]
    Storage storage[SLOTS]
    Py_ssize_t strides[SLOTS][MOST_AXES]  # in bytes

cdef struct Cursor:
    Py_ssize_t index
    Py_ssize_t place[MOST_AXES]
    Py_ssize_t offsets[SLOTS]


cdef inline uint64_t slots_of(int parameter) noexcept nogil:
    """Its one slot, or both of a pair, as a set."""
    return ((<uint64_t>1 << WIDTHS[parameter]) - 1) << parameter


cdef inline bint is_given(const Operands* operands, int parameter) noexcept nogil:
    return operands.given & slots_of(parameter) != 0


cdef inline bint varies(const Operands* operands, int parameter) noexcept nogil:
    return operands.varied & slots_of(parameter) != 0


cdef void clear_operands(Operands* operands) noexcept nogil:
    cdef int j
    operands.axes = operands.varying = operands.given = operands.varied = 0
    for j in range(SLOTS):
        operands.constants[j] = DEFAULTS[j]


cdef inline void set_constant(Operands* operands, int slot, double value) noexcept nogil:
    operands.constants[slot] = value
    operands.given |= <uint64_t>1 << slot


cdef void attach(
    Operands* operands, int slot, const char* data, Storage storage, const Py_ssize_t* strides
) noexcept nogil:
    """With the shape known and not empty. `strides` are 0 along the axes that this operand lacks."""
    cdef bint moves = False
    cdef int axis, j = operands.varying
    for axis in range(operands.axes):
        operands.strides[j][axis] = strides[axis]
        moves |= strides[axis] != 0 and operands.shape[axis] > 1
    set_constant(operands, slot, element(data, storage))
    if moves:
        operands.slots[j], operands.data[j], operands.storage[j] = slot, data, storage
        operands.varying += 1
        operands.varied |= <uint64_t>1 << slot


cdef inline bint is_plain_float(Storage storage) noexcept nogil:
    return storage.kind == c'f' and storage.size == 8 and storage.aligned and not storage.swapped


cdef void merge_axes(Operands* operands) noexcept nogil:
    """Join axes that every operand runs through in one stride, so that inner runs are long."""
    cdef int kept = 0, axis, j
    cdef bint joins
    for axis in range(operands.axes):
        if operands.shape[axis] == 1:
            continue
        joins = kept > 0
        for j in range(operands.varying if kept else 0):
            joins &= operands.strides[j][axis] == operands.strides[j][kept - 1] * operands.shape[kept - 1]
        if joins:
            operands.shape[kept - 1] *= operands.shape[axis]
            continue
        operands.shape[kept] = operands.shape[axis]
        for j in range(operands.varying):
            operands.strides[j][kept] = operands.strides[j][axis]
        kept += 1
    operands.axes = max(kept, 1)
    if not kept:
        operands.shape[0] = 1
    operands.paired = 0
    for j in range(operands.varying - 1):
        joins = operands.slots[j + 1] == operands.slots[j] + 1 and AXES[operands.slots[j + 1]] == 1
        joins &= operands.data[j + 1] == operands.data[j] + 8 and operands.strides[j][0] == 16
        joins &= is_plain_float(operands.storage[j]) and is_plain_float(operands.storage[j + 1])
        for axis in range(operands.axes):
            joins &= operands.strides[j + 1][axis] == operands.strides[j][axis]
        operands.paired |= <uint64_t>joins << j


cdef void put_constants(const Operands* operands, Row* rows, int count) noexcept nogil:
    cdef int j, r
    for r in range(count):
        for j in range(SLOTS):
            rows[r].slots[j] = splat(operands.constants[j])


cdef inline void seek(const Operands* operands, Py_ssize_t index, Cursor* cursor) noexcept nogil:
    cdef int axis, j, last = operands.axes - 1
    cursor.index = index
    for axis in range(last):
        cursor.place[axis], index = index % operands.shape[axis], index // operands.shape[axis]
    cursor.place[last] = index
    for j in range(operands.varying):
        cursor.offsets[j] = index * operands.strides[j][last]
        for axis in range(last):
            cursor.offsets[j] += cursor.place[axis] * operands.strides[j][axis]


cdef inline double value_at(const Operands* operands, const Cursor* cursor, int j) noexcept nogil:
    """Of the j-th varying operand."""
    return element(operands.data[j] + cursor.offsets[j], operands.storage[j])


cdef inline int number_among_varying(const Operands* operands, int slot) noexcept nogil:
    """-1 if it is constant."""
    cdef int j
    for j in range(operands.varying):
        if operands.slots[j] == slot:
            return j
    return -1


cdef inline double element_at(const Operands* operands, int j, Py_ssize_t index) noexcept nogil:
    """Of the j-th varying operand."""
    cdef Py_ssize_t offset = 0
    cdef int axis, last = operands.axes - 1
    for axis in range(last):
        offset, index = offset + index % operands.shape[axis] * operands.strides[j][axis], index // operands.shape[axis]
    return element(operands.data[j] + offset + index * operands.strides[j][last], operands.storage[j])


cdef void read_element(const Operands* operands, Py_ssize_t index, Row* row, int i) noexcept nogil:
    """Into lane i. Lane 0 fills the whole row, so that lanes that stay spare hold something valid."""
    cdef Cursor cursor
    cdef int j
    seek(operands, index, &cursor)
    if i == 0:
        row.index = splat(<double>index)
        for j in range(operands.varying):
            row.slots[operands.slots[j]] = splat(value_at(operands, &cursor, j))
    else:
        set_lane(&row.index, i, index)
        for j in range(operands.varying):
            set_lane(&row.slots[operands.slots[j]], i, value_at(operands, &cursor, j))
    row.wanted = lane_numbers() <= <double>i


cdef inline void read_column(
    const char* data, Storage storage, Py_ssize_t stride, Row* rows, Py_ssize_t count, int slot
) noexcept nogil:
    """One operand's elements for `count` whole rows."""
    cdef bint plain = storage.size == 8 and storage.aligned and not storage.swapped and stride % 8 == 0
    cdef bint floats = plain and storage.kind == c'f'
    cdef Py_ssize_t r, i
    if floats and stride == 8:
        for r in range(count):
            rows[r].slots[slot] = load(<const double*>data + r * LANES)
    elif floats:
        for r in range(count):
            rows[r].slots[slot] = load_strided(<const double*>(data + r * LANES * stride), stride // 8)
    elif plain and storage.kind == c'i' and stride == 8:
        for r in range(count):
            rows[r].slots[slot] = load_integers(data + r * LANES * stride)
    else:
        for r in range(count):
            for i in range(LANES):
                set_lane(&rows[r].slots[slot], i, element(data + (r * LANES + i) * stride, storage))


cdef inline void carry(const Operands* operands, Cursor* cursor) noexcept nogil:
    cdef int axis = 0, j
    while cursor.place[axis] == operands.shape[axis] and axis + 1 < operands.axes:
        for j in range(operands.varying):
            cursor.offsets[j] += operands.strides[j][axis + 1] - operands.shape[axis] * operands.strides[j][axis]
        cursor.place[axis] = 0
        axis += 1
        cursor.place[axis] += 1


cdef void read_by_lanes(const Operands* operands, Cursor* cursor, int count, Row* row) noexcept nogil:
    cdef vec* slot
    cdef int i, j
    for i in range(LANES):
        for j in range(operands.varying):
            slot = &row.slots[operands.slots[j]]
            if i >= count:
                set_lane(slot, i, first(slot[0]))
            else:
                set_lane(slot, i, value_at(operands, cursor, j))
                cursor.offsets[j] += operands.strides[j][0]
        if i < count:
            cursor.place[0] += 1
            carry(operands, cursor)


cdef inline bint is_paired(const Operands* operands, int j) noexcept nogil:
    return (operands.paired >> j) & 1


cdef inline size_t next_address(const Operands* operands, const Cursor* cursor, int j) noexcept nogil:
    """Where a later batch of operand j begins. The two columns of an array of pairs take half of it each."""
    cdef bint second_half = j > 0 and is_paired(operands, j - 1)
    cdef Py_ssize_t ahead = BATCHES_AHEAD * BATCH * LANES * operands.strides[j][0]
    return <size_t>operands.data[j] + cursor.offsets[j] + ahead + second_half * BATCH * sizeof(vec)


cdef int read_rows(const Operands* operands, Cursor* cursor, Py_ssize_t end, Row* rows, int most) noexcept nogil:
    """Read the next elements before `end` into at most `most` rows, and return how many elements.

    The rows are all full, unless there is only one.
    """
    cdef Py_ssize_t count = min(end - cursor.index, operands.shape[0] - cursor.place[0], most * LANES) // LANES
    cdef Py_ssize_t index = cursor.index, elements, stride, j, r
    cdef const char* data
    cdef vec* pair
    for j in range(max(count, 1)):
        rows[j].index = lane_numbers() + <double>(index + j * LANES)
        rows[j].wanted = every_lane()
    if not count:
        elements = min(end - cursor.index, <Py_ssize_t>LANES)
        rows.wanted = lane_numbers() < <double>elements
        read_by_lanes(operands, cursor, elements, rows)
        cursor.index += elements
        return elements
    for j in range(operands.varying):
        data, stride = operands.data[j] + cursor.offsets[j], operands.strides[j][0]
        if count == BATCH and is_paired(operands, j):
            for r in range(BATCH):
                pair = &rows[r].slots[operands.slots[j]]
                load_pairs(<const double*>data + 2 * r * LANES, pair, pair + 1)
        elif count == BATCH and j and is_paired(operands, j - 1):
            pass
        elif count == BATCH:  # a constant, so that this copy is unrolled
            read_column(data, operands.storage[j], stride, rows, BATCH, operands.slots[j])
        else:
            read_column(data, operands.storage[j], stride, rows, count, operands.slots[j])
        cursor.offsets[j] += count * LANES * stride
    cursor.index += count * LANES
    cursor.place[0] += count * LANES
    carry(operands, cursor)
    return count * LANES
