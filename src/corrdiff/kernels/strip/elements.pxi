# A function across a strip, as a polynomial on each of a row of elements.
#
# An element's shape holds the values at its two ends, and then the weights of "bubbles", which vanish there. With x
# from -1 to 1 those are (1 - x^2) g(x), for Gegenbauer's polynomials g of the order 3/2, scaled to g(1) = 1. So a value
# keeps its digits right up to a bound. _solver/bases.py works out the matrices.

cdef enum:
    MODES = 16
    MODE_VECTORS = MODES // LANES
    DIAGONALS = 5  # of the matrices below: no two modes that lie more than 2 apart overlap
    MOST_ELEMENTS = 256

cdef struct ElementBasis:  # the bands are for the modes 1, x, and the bubbles
    double masses[MODES][DIAGONALS]
    double stiffnesses[MODES][DIAGONALS]
    double carriages[MODES][DIAGONALS]  # the integrals of a mode times another's slope
    double stretches[MODES][DIAGONALS]  # and times x too
    double places[MODES]  # from 0 to 1
    double to_shape[MODES][MODES]  # from the value at each of those, to each weight
    double at_middle[MODES]

cdef struct Element:
    double width
    double shape[MODES]

cdef ElementBasis element_basis


cdef vec shape_at(const double* shape, vec place, vec rest) noexcept nogil:
    """`rest` is 1 - place, which the caller may know to more digits."""
    cdef vec x = place - rest, now = x, before = splat(1.0), total = shape[2] + shape[3] * x
    cdef int n
    for n in range(1, MODES - 3):
        now, before = ((2.0 * n + 3.0) / (n + 3.0)) * x * now - (n / (n + 3.0)) * before, now
        total += shape[n + 3] * now
    return shape[0] * rest + shape[1] * place + 4.0 * place * rest * total


cdef void fit_shape(const double* values, double* shape) noexcept nogil:
    """From the values at the basis' places."""
    cdef vec total
    cdef int i, v
    for v in range(MODE_VECTORS):
        total = splat(0.0)
        for i in range(1, MODES - 1):
            total += load(&element_basis.to_shape[i][v * LANES]) * (
                values[i] - values[0] - (values[MODES - 1] - values[0]) * element_basis.places[i]
            )
        store(&shape[v * LANES], total)
    shape[0], shape[1] = values[0], values[MODES - 1]


cdef void split_element(Element* parts, double share) noexcept nogil:
    """The first becomes two, of which the first has this share of its width."""
    cdef Element whole = parts[0]
    cdef double values[MODES]
    cdef vec place
    cdef int j, v
    for j in range(2):
        for v in range(MODE_VECTORS):
            place = load(&element_basis.places[v * LANES])
            if j:
                place = shape_at(whole.shape, share + (1.0 - share) * place, (1.0 - share) * (1.0 - place))
            else:
                place = shape_at(whole.shape, share * place, 1.0 - share * place)
            store(&values[v * LANES], place)
        parts[j].width = whole.width * (1.0 - share if j else share)
        fit_shape(values, parts[j].shape)


cdef double join_elements(const Element* parts, double floor, Element* whole) noexcept nogil:
    """Returns the most by which the whole misses a part, as a share of the value there."""
    cdef double values[MODES]
    cdef double shares[2]
    cdef vec place, rest, true, miss = splat(0.0)
    cdef int j, v
    whole.width = parts[0].width + parts[1].width
    shares[0], shares[1] = parts[0].width / whole.width, parts[1].width / whole.width
    for v in range(MODE_VECTORS):
        place = load(&element_basis.places[v * LANES])
        rest = (1.0 - place) * (1.0 / shares[1])
        place *= 1.0 / shares[0]
        true = shape_at(parts[0].shape, place, 1.0 - place)
        true = where(place < 1.0, true, shape_at(parts[1].shape, 1.0 - rest, rest))
        store(&values[v * LANES], true)
    fit_shape(values, whole.shape)
    for j in range(2):
        for v in range(MODE_VECTORS):
            place = clamp(load(&element_basis.places[v * LANES]), 1e-3, 1.0 - 1e-3)
            true = shape_at(parts[j].shape, place, 1.0 - place)
            rest = (1.0 - place) * shares[j] + (0.0 if j else shares[1])
            place = shape_at(whole.shape, place * shares[j] + (shares[0] if j else 0.0), rest)
            miss = vmax(miss, vabs(place - true) / (vabs(true) + floor))
    return max_lane(miss)
