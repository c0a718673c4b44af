# uses engine/broadcast
#
# Putting like elements together.
#
# A crowd is many elements that differ in one operand only, such as the trials of one condition or a grid of times.
# An operation can then pay once for what they share. The elements that are in no crowd may be ordered by a single
# operand instead, so that they fill whole batches with one value of it.

cdef extern from *:
    const uint64_t GOLDEN_RATIO_BITS "UINT64_C(0x9e3779b97f4a7c15)"

cdef enum:
    NO_SLOT = -1
    SEGMENT = 1 << 20  # elements that are sorted at a time, which bounds the memory
    MOST_GROUPS = 1 << 15  # in a segment. Elements of later groups stay apart.
    LARGEST_CROWD = 1 << 15  # a larger one is split, for the threads to share

cdef struct Groups:  # a hash table of the values in some slots
    int width, count, most
    int slots[SLOTS]
    uint64_t places  # a power of two, less 1
    int* table  # each place has a group's number, or 0. They count from 1.
    uint64_t* keys

cdef struct Crowd:
    int first, size  # in the order

cdef struct Plan:  # for one segment
    int* order  # of its elements, counted from its beginning; NULL if they stay as they are
    Crowd* crowds
    int crowd_count
    int in_crowds  # these come first in the order


cdef bint open_groups(Groups* groups, uint64_t slots, Py_ssize_t most) noexcept nogil:
    cdef int j
    groups.width, groups.count, groups.most, groups.places = 0, 0, min(most, <Py_ssize_t>MOST_GROUPS), 63
    for j in range(SLOTS):
        groups.slots[groups.width] = j
        groups.width += (slots >> j) & 1
    while groups.places < 2 * <uint64_t>groups.most:
        groups.places = 2 * groups.places + 1
    groups.table = <int*>calloc(groups.places + 1, sizeof(int))
    groups.keys = <uint64_t*>malloc((groups.most + 2) * (groups.width + 1) * sizeof(uint64_t))
    return groups.table and groups.keys


cdef void close_groups(Groups* groups) noexcept nogil:
    free(groups.table)
    free(groups.keys)


cdef inline int group_of(Groups* groups, const Row* row, int i) noexcept nogil:
    """Of lane i, or 0 if the table is full."""
    cdef uint64_t* key = groups.keys + (groups.count + 1) * groups.width
    cdef uint64_t place = 0, differences
    cdef int j, number
    for j in range(groups.width):
        key[j] = (<const uint64_t*>&row.slots[groups.slots[j]])[i]
        place = (place ^ key[j] ^ (key[j] >> 32)) * GOLDEN_RATIO_BITS
    place >>= 40
    while groups.table[place & groups.places]:
        number, differences = groups.table[place & groups.places], 0
        for j in range(groups.width):
            differences |= key[j] ^ groups.keys[number * groups.width + j]
        if not differences:
            return number
        place += 1
    if groups.count == groups.most:
        return 0
    groups.count += 1
    groups.table[place & groups.places] = groups.count
    return groups.count


cdef bint may_have_crowds(
    const Operands* operands, uint64_t slots, Py_ssize_t begin, Py_ssize_t size, int least, Row* row
) noexcept nogil:
    """Among so many scattered elements, about eight pairs are alike if all are in crowds of the least size."""
    cdef Py_ssize_t tries = <Py_ssize_t>libm.sqrt(16.0 * size / least) + 2, k
    cdef uint64_t state = 0
    cdef Groups groups
    if open_groups(&groups, slots, tries):
        for k in range(tries):
            state = (state + GOLDEN_RATIO_BITS + (state >> 29)) * GOLDEN_RATIO_BITS
            read_element(operands, begin + (state >> 20) % size, row, 0)
            group_of(&groups, row, 0)
    close_groups(&groups)
    return groups.count < tries - 1


cdef int label_groups(
    const Operands* operands, uint64_t slots, Py_ssize_t begin, Py_ssize_t size, int after, int* labels, Row* rows
) noexcept nogil:
    """Give the elements whose label is 0 their group's number, counted from `after`. Returns the last, or -1."""
    cdef Groups groups
    cdef Cursor cursor
    cdef Py_ssize_t done = 0
    cdef int j, number
    cdef bint is_open = open_groups(&groups, slots, size)
    seek(operands, begin, &cursor)
    while is_open and done < size:
        for j in range(read_rows(operands, &cursor, begin + size, rows, BATCH)):
            if not labels[done]:
                number = group_of(&groups, &rows[<unsigned>j // LANES], <unsigned>j % LANES)
                labels[done] = after + number if number else 0
            done += 1
    close_groups(&groups)
    return after + groups.count if is_open else -1


cdef void add_crowd(Plan* plan, int size) noexcept nogil:
    cdef int parts = (size + LARGEST_CROWD - 1) // LARGEST_CROWD, part
    for part in range(parts, 0, -1):
        plan.crowds[plan.crowd_count] = Crowd(plan.in_crowds, size // part)
        plan.crowd_count, plan.in_crowds = plan.crowd_count + 1, plan.in_crowds + size // part
        size -= size // part


cdef bint sort_elements(
    Plan* plan, const Operands* operands, Py_ssize_t begin, Py_ssize_t size, uint64_t shared, int least, int ordered_by,
    int* labels, Row* rows,
) noexcept nogil:
    """A counting sort: the crowds, the other groups, and then the elements with no label."""
    cdef int crowded = label_groups(operands, shared, begin, size, 0, labels, rows) if shared else 0, last, count, j
    cdef int* places = <int*>calloc(max(crowded, 0) + 2 + (MOST_GROUPS if ordered_by != NO_SLOT else 0), sizeof(int))
    cdef Py_ssize_t i
    last = crowded if places else -1
    for i in range(size if last > 0 else 0):
        places[labels[i]] += 1
    for i in range(size if last > 0 else 0):
        labels[i] = labels[i] if places[labels[i]] >= least else 0
    if last >= 0 and ordered_by != NO_SLOT:
        last = label_groups(operands, slots_of(ordered_by), begin, size, crowded, labels, rows)
        for i in range(size if last > 0 else 0):
            places[labels[i]] += labels[i] > crowded
    i = 0
    for j in range(1, last + 1):
        count = places[j] if j > crowded or places[j] >= least else 0
        if count and j <= crowded:
            add_crowd(plan, count)
        places[j], i = i, i + count
    if last >= 0:
        places[0] = i
        for i in range(size):
            plan.order[places[labels[i]]] = i
            places[labels[i]] += 1
    free(places)
    return last >= 0


cdef bint make_plan(
    Plan* plan, const Operands* operands, Py_ssize_t begin, Py_ssize_t size, int free_slot, int least, int ordered_by
) noexcept nogil:
    """Crowds have at least `least` elements, and differ in `free_slot`. False if there is no memory."""
    plan.order, plan.crowds, plan.crowd_count, plan.in_crowds = NULL, NULL, 0, 0
    cdef bint seeks_crowds = free_slot != NO_SLOT and size >= least, is_done = False
    if not seeks_crowds and ordered_by == NO_SLOT:
        return True
    cdef uint64_t shared = operands.varied & ~slots_of(free_slot) if seeks_crowds else 0
    cdef void* memory = malloc(BATCH * sizeof(Row) + sizeof(vec))
    cdef Row* rows = <Row*>aligned_for_vectors(memory)
    cdef int* labels = NULL
    plan.crowds = <Crowd*>malloc((size // (least if seeks_crowds else size) + SEGMENT // LARGEST_CROWD) * sizeof(Crowd))
    if memory and plan.crowds:
        is_done = True
        if seeks_crowds and not shared:
            add_crowd(plan, size)
        elif shared and not may_have_crowds(operands, shared, begin, size, least, rows):
            shared = 0
        if not plan.crowd_count and (shared or ordered_by != NO_SLOT):
            labels, plan.order = <int*>calloc(size, sizeof(int)), <int*>malloc(size * sizeof(int))
            is_done = labels and plan.order and sort_elements(
                plan, operands, begin, size, shared, least, ordered_by, labels, rows
            )
    free(labels)
    free(memory)
    return is_done


cdef void discard_plan(Plan* plan) noexcept nogil:
    free(plan.order)
    free(plan.crowds)
