# uses engine/threads, engine/broadcast, engine/arrays
#
# The quick checks of a call's parameters, which come at every step of a fit. Python looks closer if they leave doubt.
#
# The constructor's are copied and bounded in one pass.

from cpython.long cimport PyLong_AsLongLongAndOverflow

import numpy as np


cdef enum:
    MOST_PARTS = 64  # of a copy that threads share
    LEAST_PART = 8192  # even, so that every part begins with coordinate 0
    FETCH_DISTANCE = 2048  # bytes

cdef struct Range:  # of each coordinate; NaN if any value is not finite
    double lo[2]
    double hi[2]

cdef struct Copy:
    const double* source
    double* target
    Py_ssize_t size, part_size
    Range parts[MOST_PARTS]  # of the even and of the odd elements


cdef inline void include_range(Range* extent, int axis, double lo, double hi) noexcept nogil:
    """NaN stays, once it is in."""
    extent.lo[axis] = lo if lo < extent.lo[axis] or lo != lo else extent.lo[axis]
    extent.hi[axis] = hi if hi > extent.hi[axis] or hi != hi else extent.hi[axis]


cdef inline void clear_range(Range* extent) noexcept nogil:
    extent.lo[0] = extent.lo[1] = INFINITY
    extent.hi[0] = extent.hi[1] = -INFINITY


cdef void copy_part(void* job, Py_ssize_t part, void* scratch, bint is_new) noexcept nogil:
    cdef Copy* copy = <Copy*>job
    cdef const double* source = copy.source + part * copy.part_size
    cdef double* target = copy.target + part * copy.part_size
    cdef Py_ssize_t size = min(copy.part_size, copy.size - part * copy.part_size), blocks = size // (2 * LANES), i, j
    cdef Range* extent = &copy.parts[part]
    cdef vec[2] lo, hi
    cdef vec x, poison = splat(0.0)
    for j in range(2):
        lo[j], hi[j] = splat(INFINITY), splat(-INFINITY)
    for i in range(blocks):
        for j in range(2):
            x = load(source + (2 * i + j) * LANES)
            prefetch(<size_t>(source + (2 * i + j) * LANES) + FETCH_DISTANCE)
            prefetch(<size_t>(target + (2 * i + j) * LANES) + FETCH_DISTANCE)
            store(target + (2 * i + j) * LANES, x)
            lo[j], hi[j], poison = vmin(x, lo[j]), vmax(x, hi[j]), poison + 0.0 * x
    cdef double spoiled = sum_lanes(poison)
    clear_range(extent)
    for j in range(2 * LANES if blocks else 0):
        include_range(extent, j % 2, (<double*>lo)[j] + spoiled, (<double*>hi)[j] + spoiled)
    for i in range(2 * LANES * blocks, size):
        target[i] = source[i]
        include_range(extent, i % 2, source[i] + 0.0 * source[i], source[i] + 0.0 * source[i])


cdef cnp.ndarray frozen_copy(cnp.ndarray value, int width, Range* extent):
    """A read-only copy. A `width` of 2 says that the last axis holds the two coordinates."""
    cdef cnp.ndarray source = value, result
    cdef int axis, part, outcome
    cdef Copy copy
    if not (cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(value)):
        source = cnp.PyArray_FROMANY(value, cnp.NPY_DOUBLE, 0, 0, cnp.NPY_ARRAY_CARRAY_RO)
    result = source
    if cnp.PyArray_DATA(source) == cnp.PyArray_DATA(value):  # else the conversion has made the copy
        result = cnp.PyArray_EMPTY(cnp.PyArray_NDIM(source), cnp.PyArray_DIMS(source), cnp.NPY_DOUBLE, 0)
    copy.source, copy.target = <const double*>cnp.PyArray_DATA(source), <double*>cnp.PyArray_DATA(result)
    copy.size = cnp.PyArray_SIZE(source)
    copy.part_size = (copy.size // (MOST_PARTS * LEAST_PART) + 1) * LEAST_PART
    cdef int parts = (copy.size + copy.part_size - 1) // copy.part_size
    if parts == 1:  # a fit builds many small models, so they skip the clock and the GIL
        copy_part(&copy, 0, NULL, True)
    else:
        with nogil:
            outcome = run_chunks(copy_part, &copy, parts, 0, False, python_signalled)
        check_outcome(outcome)
    clear_range(extent)
    for part in range(parts):
        for axis in range(2):
            include_range(extent, axis % width, copy.parts[part].lo[axis], copy.parts[part].hi[axis])
    extent.lo[1], extent.hi[1] = extent.lo[1 % width], extent.hi[1 % width]
    cnp.PyArray_CLEARFLAGS(result, cnp.NPY_ARRAY_WRITEABLE)
    return result


cdef inline cnp.npy_intp last_length(cnp.ndarray array) noexcept:
    return cnp.PyArray_DIM(array, cnp.PyArray_NDIM(array) - 1) if cnp.PyArray_NDIM(array) else 0


cdef cnp.ndarray frozen(object value, bint is_pair, Range* extent):
    """An array that was broadcast stays so, with only its own elements copied."""
    cdef cnp.ndarray array = checked_operand(value)
    cdef int axis
    if not cnp.PyArray_IS_C_CONTIGUOUS(array):
        for axis in range(cnp.PyArray_NDIM(array)):
            if cnp.PyArray_STRIDE(array, axis) == 0 and cnp.PyArray_DIM(array, axis) > 1:
                own = value[(slice(None),) * axis + (slice(1),)]
                return np.broadcast_to(frozen(own, is_pair, extent), value.shape)
    return frozen_copy(array, 2 if is_pair and last_length(array) == 2 else 1, extent)


cdef inline bint is_exact_as_float(object integer) noexcept:
    cdef int overflow = 0
    return abs(<double>PyLong_AsLongLongAndOverflow(integer, &overflow)) < TWO_TO_52 and not overflow


cdef inline bint is_plain_number(object value) noexcept:
    return isinstance(value, float) or (type(value) is int and is_exact_as_float(value))


cdef cnp.ndarray frozen_numbers(double one, double two, int axes, cnp.npy_intp count, Range* extent):
    cdef cnp.ndarray array = cnp.PyArray_EMPTY(axes, &count, cnp.NPY_DOUBLE, 0)
    cdef double* data = <double*>cnp.PyArray_DATA(array)
    data[0], data[count - 1] = one, two
    extent.lo[0] = extent.hi[0] = one + 0.0 * one
    extent.lo[1] = extent.hi[1] = two + 0.0 * two
    cnp.PyArray_CLEARFLAGS(array, cnp.NPY_ARRAY_WRITEABLE)
    return array


cdef cnp.ndarray zero_pair = np.frombuffer(bytes(8))  # nothing can make this writeable, so all models share it


cdef cnp.ndarray frozen_parameter(str name, object value, bint is_pair, object convert, Range* extent):
    if is_pair and type(value) is int and value == 0:  # the default start and bound
        extent.lo[0] = extent.lo[1] = extent.hi[0] = extent.hi[1] = 0.0
        return zero_pair
    if is_plain_number(value):
        return frozen_numbers(value, value, is_pair, 1, extent)
    if is_pair and type(value) is tuple and len(value) == 2 and is_plain_number(value[0]) and is_plain_number(value[1]):
        return frozen_numbers(value[0], value[1], 1, 2, extent)
    if not is_readable(value) or (is_pair and last_length(value) not in (1, 2)):
        value = convert(value, name)
    return frozen(value, is_pair, extent)


cdef inline bint keeps_to_its_range(int slot, const Range* extent) noexcept:
    cdef double lo = min(extent.lo[0], extent.lo[1]), hi = max(extent.hi[0], extent.hi[1])
    if libm.isnan(extent.lo[0] + extent.lo[1]) or (IS_DISCRETE[slot] and not lo == hi == libm.round(lo)):
        return False
    return LOWEST[slot] <= lo and hi <= HIGHEST[slot]


cdef bint fit_together(const Range* of, const double* sides) noexcept:
    """Whether every combination of values in these ranges, which are by slot, keeps the rules that join them."""
    cdef double nearest, farthest, longest
    cdef int j
    for j in range(2):
        nearest, farthest = of[BOUND].lo[j] - of[START].hi[j], of[BOUND].hi[j] - of[START].lo[j]
        if sides[j] < 0.0:
            nearest, farthest = -farthest, -nearest
        longest = max(2.0 * farthest, -of[DRIFT].lo[j], of[DRIFT].hi[j], of[DRIFT_SD].hi[j])
        if not (nearest * LIMIT > 2.0 * of[SIGMA].hi[j] and 2.0 * longest < LIMIT * of[SIGMA].lo[j]):
            return False
        if not 0.5 * of[START_RANGE].hi[j] < nearest:
            return False
    return True


cdef inline bint is_same_for_both(dict operands, str name, const Range* extent) except -1:
    return extent.lo[0] == extent.hi[0] == extent.lo[1] == extent.hi[1] or last_length(operands[name]) == 1


def freeze_parameters(dict given not None, tuple geometry not None, convert):
    """Replace the model's values in `given` by read-only copies. `convert(value, name)` makes arrays of unusual ones.

    `geometry` has the two sides' signs, and whether any row is at rho = -1 or +1. Returns the common shape or None,
    whether the ranges alone prove the values valid, and the names of the spreads that are 0 throughout.
    """
    cdef Range[MODEL_SLOTS] of
    cdef double signs[2]
    cdef Py_ssize_t lengths[MOST_AXES]
    cdef bint valid = True, broadcasts = True, may_be_collinear
    cdef int slot, axes = 0
    cdef tuple idle = ()
    signs[0], signs[1], may_be_collinear = geometry
    for slot in range(MODEL_SLOTS):
        of[slot].lo[0] = of[slot].lo[1] = of[slot].hi[0] = of[slot].hi[1] = DEFAULTS[slot]
    for name, value in given.items():
        slot = slot_of[name]
        given[name] = array = frozen_parameter(name, value, WIDTHS[slot] == 2, convert, &of[slot])
        valid = valid and keeps_to_its_range(slot, &of[slot])
        broadcasts = broadcasts and widen(lengths, &axes, array, WIDTHS[slot] == 2)
        if KINDS[slot] == SIZE_KIND and of[slot].hi[0] <= 0.0 and of[slot].hi[1] <= 0.0:
            idle += (name,)
    if may_be_collinear and "drift_sd" in given:  # the drifts may vary only along the line
        valid = valid and "drift_rho" not in given and is_same_for_both(given, "drift_sd", &of[DRIFT_SD])
        valid = valid and is_same_for_both(given, "sigma", &of[SIGMA])
    return shape_of(lengths, axes) if broadcasts else None, valid and fit_together(of, signs), idle


def plain_options(dict keywords not None, dict known not None):
    """As floats, without those at their defaults. None unless all are in `known`, and are single numbers in range."""
    cdef dict options = {}
    cdef double number
    cdef int slot
    for name, value in keywords.items():
        if not (is_plain_number(value) and name in known and name in slot_of):
            return None
        slot, number = slot_of[name], value
        if WIDTHS[slot] == 2 or IS_DISCRETE[slot] or not LOWEST[slot] <= number <= HIGHEST[slot]:
            return None
        if number != DEFAULTS[slot] or IS_OPTIONAL[slot]:
            options[name] = number
    return options
