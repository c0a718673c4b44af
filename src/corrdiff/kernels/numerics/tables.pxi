# uses simd/vector_maths
#
# A function of one variable, with its slopes, as Chebyshev polynomials on panels that are built when first read.
#
# The panels are the unit intervals, their halves, and so on. A point is
# served by the widest panel whose error is small enough. If none is, the caller computes it. A function may have marks,
# which no panel spans: one that would is parted there instead.

cdef extern from *:
    const double SLOPE_TOLERANCE "1e-7"  # of a slope's size on its panel, or of 1; more in a table that is itself rough
    const double MARK_MARGIN "1e-13"  # in u. A point this near a mark could round to its other side.

cdef enum:
    TERMS = 16
    TERM_VECTORS = TERMS // LANES
    ROOTS = 128  # unit intervals, about 0
    CELLS = 4  # in each of those, for finding a panel at once
    MOST_SPLITS = 6
    USUAL_BUDGET = 2048
    SHELF_SIZE = 1 << 20  # bytes

# Returns the values at u, and fills in the slopes unless they are NULL.
ctypedef vec (*Tabulated)(void* context, vec u, vec* slopes) noexcept nogil
ctypedef double (*NextMark)(void* context, double u) noexcept nogil  # the first beyond u

cdef struct Leaf:  # one panel
    Leaf* halves[2]
    double lo, width, per_half_width
    double middle  # where its halves meet
    double error  # of the value; infinite if any slope is too rough
    bint serves
    bint is_final  # it serves, or its halves would do no better
    int count  # of the slopes that are not 0 throughout
    int slots[SLOPES]
    double terms[SLOPES + 1][TERMS]  # the value's first. Only those in use have memory.

cdef struct Shelf:  # the memory for several tables' panels
    size_t used
    char memory[SHELF_SIZE]

cdef struct Table:
    Tabulated function
    NextMark next_mark  # or NULL
    void* context
    uint64_t slots  # of the slopes that it holds; the others read as 0
    double tolerance  # as a share of the value's size, or of 1
    Py_ssize_t budget  # of evaluations
    Py_ssize_t readings, expected  # so far, and in all. If the second is known, a rare interval gets no panel.
    int visits[ROOTS]
    Shelf* shelf
    Leaf* roots[ROOTS]
    Leaf* cells[ROOTS * CELLS]  # the narrowest panel so far that covers each

cdef double chebyshev_places[TERMS]  # from 0 to 1, with both ends
cdef double chebyshev_transform[TERMS][TERMS]  # from the value at each place, to each term


cdef void make_transform() noexcept nogil:
    cdef int i, k
    for i in range(TERMS):
        chebyshev_places[i] = libm.sin(0.5 * PI * i / (TERMS - 1)) ** 2
        for k in range(TERMS):
            chebyshev_transform[i][k] = libm.cos(PI * (k * (TERMS - 1 - i) % (2 * TERMS - 2)) / (TERMS - 1))
            chebyshev_transform[i][k] *= (2.0 if i % (TERMS - 1) else 1.0) / (TERMS - 1)
            chebyshev_transform[i][k] *= 1.0 if k % (TERMS - 1) else 0.5


make_transform()


cdef void open_table(
    Table* table, Shelf* shelf, Tabulated function, NextMark next_mark, void* context, uint64_t slots, double tolerance,
    Py_ssize_t expected,
) noexcept nogil:
    cdef int i
    table.shelf, table.function, table.context, table.slots = shelf, function, context, slots
    table.tolerance, table.readings, table.expected, table.next_mark = tolerance, 0, expected, next_mark
    table.budget = expected if expected else USUAL_BUDGET
    for i in range(ROOTS):
        table.roots[i], table.visits[i] = NULL, 0
    for i in range(ROOTS * CELLS):
        table.cells[i] = NULL


cdef (double, double) fit_terms(const double* values, double* terms) noexcept nogil:
    """Returns the size of the last terms, which is NaN unless all values are finite, and that of the largest value."""
    cdef vec sums[TERM_VECTORS]
    cdef double largest = 0.0, offset = values[TERMS // 2]  # taken out, so that a constant stays exactly that
    cdef int i, k
    for k in range(TERM_VECTORS):
        sums[k] = splat(0.0)
    for i in range(TERMS):
        largest = max(largest, libm.fabs(values[i]))
        for k in range(TERM_VECTORS):
            sums[k] += (values[i] - offset) * load(&chebyshev_transform[i][k * LANES])
    memcpy(terms, sums, sizeof(sums))
    terms[0] += offset
    return libm.fabs(terms[TERMS - 1]) + libm.fabs(terms[TERMS - 2]) + 0.25 * libm.fabs(terms[TERMS - 3]), largest


cdef bint part_at_mark(const Table* table, Leaf* leaf) noexcept nogil:
    """False if the panel holds none."""
    cdef double end = leaf.lo + leaf.width - MARK_MARGIN, mark = table.next_mark(table.context, leaf.middle)
    mark = mark if mark < end else table.next_mark(table.context, leaf.lo + MARK_MARGIN)
    if not leaf.lo < mark < end:
        return False
    leaf.middle, leaf.error, leaf.serves, leaf.is_final = mark, INFINITY, False, False
    return True


cdef Leaf* build_leaf(Table* table, double lo, double width, const Leaf* parent) noexcept nogil:
    """NULL if the budget or the memory is spent."""
    cdef Shelf* shelf = table.shelf
    cdef Leaf* leaf = <Leaf*>(shelf.memory + shelf.used)
    cdef vec slopes[SLOPES]
    cdef vec places
    cdef double tail, largest, least
    cdef bint is_smooth = True, any_finite = False
    cdef int i, j
    if table.budget < TERMS or shelf.used + sizeof(Leaf) > SHELF_SIZE:
        return NULL
    leaf.lo, leaf.width, leaf.halves[0], leaf.halves[1], leaf.count = lo, width, NULL, NULL, 0
    leaf.middle = lo + 0.5 * width
    if table.next_mark and part_at_mark(table, leaf):
        shelf.used += sizeof(Leaf) - sizeof(leaf.terms)
        return leaf
    table.budget -= TERMS
    shelf.used += sizeof(Leaf) - (0 if table.slots else SLOPES * sizeof(leaf.terms[0]))
    for i in range(TERM_VECTORS):  # the values wait where their terms will be
        places = lo + width * load(&chebyshev_places[i * LANES])
        if table.next_mark:
            places = clamp(places, lo + 0.1 * MARK_MARGIN, lo + width - 0.1 * MARK_MARGIN)
        store(&leaf.terms[0][i * LANES], table.function(table.context, places, &slopes[0] if table.slots else NULL))
        for j in range(SLOPES if table.slots else 0):
            store(&leaf.terms[1 + j][i * LANES], slopes[j])
    for i in range(TERMS):
        any_finite |= libm.isfinite(leaf.terms[0][i])
    for j in range(SLOPES if table.slots else 0):
        if not (table.slots >> j) & 1:
            continue
        tail, largest = fit_terms(leaf.terms[1 + j], leaf.terms[1 + leaf.count])
        is_smooth &= tail <= max(SLOPE_TOLERANCE, 500.0 * table.tolerance) * max(1.0, 0.1 * largest)
        leaf.slots[leaf.count] = j
        leaf.count += largest > 0.0
    tail, largest = fit_terms(leaf.terms[0], leaf.terms[0])
    leaf.error = tail + 2.0 * ULP * largest / width if is_smooth and tail == tail else INFINITY
    least = libm.fabs(leaf.terms[0][0])
    for i in range(1, TERMS):
        least -= libm.fabs(leaf.terms[0][i])
    leaf.serves, leaf.per_half_width = leaf.error <= table.tolerance * (least if least > 1.0 else 1.0), 2.0 / width
    leaf.is_final = leaf.serves or width * (1 << MOST_SPLITS) <= 1.0 or not any_finite
    if parent and leaf.error < 1e3 * table.tolerance * max(1.0, largest):  # what halving does not shrink is rounding
        leaf.is_final |= leaf.error > 0.25 * parent.error
    return leaf


cdef Leaf* descend(Table* table, int spot, double u) noexcept nogil:
    """To the final panel that holds u, building those on the way. NULL if one cannot be built."""
    cdef int number = spot // CELLS
    cdef Leaf** place = &table.roots[number]
    cdef Leaf* parent = NULL
    cdef double lo = number - ROOTS // 2, width = 1.0, cell_lo = <double>spot / <double>CELLS - ROOTS // 2
    if table.expected and not place[0]:
        table.visits[number] += 1
        if table.visits[number] < 2 or table.visits[number] * table.expected < TERMS * table.readings:
            return NULL
    u = max(u, cell_lo)  # it may have rounded up into this cell
    parent = table.cells[spot]
    while parent and not parent.is_final and parent.halves[u >= parent.middle]:  # the usual way, where there are marks
        parent = parent.halves[u >= parent.middle]
    if parent and parent.is_final:
        return parent
    parent = NULL
    while True:
        if not place[0]:
            place[0] = build_leaf(table, lo, width, parent)
        if lo <= cell_lo and cell_lo + 1.0 / <double>CELLS <= lo + width:
            table.cells[spot] = place[0]
        if not place[0] or place[0].is_final:
            return place[0]
        parent = place[0]
        number = u >= parent.middle
        place, width = &parent.halves[number], lo + width - parent.middle if number else parent.middle - lo
        lo = parent.middle if number else lo


cdef inline vec sum_terms(const double* terms, const vec* basis) noexcept nogil:
    cdef vec even = terms[TERMS - 2] * basis[TERMS - 2], odd = terms[TERMS - 1] * basis[TERMS - 1]
    cdef int k
    for k in range(TERMS - 4, 0, -2):
        even, odd = even + terms[k] * basis[k], odd + terms[k + 1] * basis[k + 1]
    return (even + (odd + terms[1] * basis[1])) + terms[0]


cdef inline bint is_at_an_end(const Leaf* leaf, double u) noexcept nogil:
    return not leaf.lo + MARK_MARGIN < u < leaf.lo + leaf.width - MARK_MARGIN


cdef inline mask read_table(Table* table, vec u, mask wanted, vec* values, vec* slopes) noexcept nogil:
    """Overwrites the lanes that it can serve, and returns the other `wanted` ones. It clears the slopes of those."""
    cdef mask pending = wanted & (vabs(u) < ROOTS // 2 - 1), inside
    cdef vec cells = where(pending, u, 0.0) * <double>CELLS + <double>(ROOTS // 2 * CELLS)
    cdef vec basis[TERMS]
    cdef Leaf* leaves[LANES]
    cdef Leaf* leaf
    cdef vec x = splat(0.0), numbers = x
    cdef int i, j, k
    table.readings += LANES
    for i in range(LANES):
        leaf = table.cells[<int>lane(cells, i)]
        if in_lane(pending, i) and not (leaf and leaf.is_final):
            leaf = descend(table, <int>lane(cells, i), lane(u, i))
        leaves[i] = leaf if in_lane(pending, i) and leaf and leaf.serves else NULL
        if leaves[i] and not (table.next_mark and is_at_an_end(leaf, lane(u, i))):
            inside = lane_numbers() == <double>i
            x = where(inside, (u - leaf.lo) * leaf.per_half_width - 1.0, x)
            numbers = where(inside, <double>(<char*>leaf - table.shelf.memory + 1), numbers)
    basis[0], basis[1] = splat(1.0), x
    for k in range(2, TERMS):  # by halves of the degree, for a short chain
        basis[k] = (basis[k // 2] + basis[k // 2]) * basis[k - k // 2] - basis[k % 2]
    if slopes:
        for j in range(SLOPES):
            slopes[j] = where(wanted, 0.0, slopes[j])
    pending = numbers > 0.0
    wanted ^= pending
    while any_lane(pending):
        i = first_true_lane(pending)
        leaf = leaves[i]
        inside = numbers == lane(numbers, i)
        values[0] = where(inside, sum_terms(leaf.terms[0], basis), values[0])
        for j in range(leaf.count if slopes else 0):
            slopes[leaf.slots[j]] += where(inside, sum_terms(leaf.terms[1 + j], basis), 0.0)
        pending ^= inside
    return wanted
