# uses engine/threads, engine/arrays
#
# The constructor's fast path: copy the parameters and bound them, in one pass.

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


cdef cnp.ndarray frozen_copy(cnp.ndarray value, Range* extent):
    """A read-only copy of an array whose last axis has length 1 or 2."""
    cdef cnp.ndarray source = cnp.PyArray_FROMANY(value, cnp.NPY_DOUBLE, 1, 0, cnp.NPY_ARRAY_CARRAY_RO), result = source
    cdef int width = cnp.PyArray_DIM(source, cnp.PyArray_NDIM(source) - 1), axis, part, outcome
    cdef Copy copy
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


cdef cnp.ndarray frozen(object value, Range* extent):
    """An array that was broadcast stays so, with only its own elements copied."""
    cdef cnp.ndarray array = checked_operand(value)
    cdef int axis
    if not cnp.PyArray_IS_C_CONTIGUOUS(array):
        for axis in range(cnp.PyArray_NDIM(array)):
            if cnp.PyArray_STRIDE(array, axis) == 0 and cnp.PyArray_DIM(array, axis) > 1:
                return np.broadcast_to(frozen(value[(slice(None),) * axis + (slice(1),)], extent), value.shape)
    return frozen_copy(array, extent)


def freeze_parameters(drift, start, bound, sigma, double first_side, double second_side):
    """Read-only copies of the four, and whether their ranges alone prove every combination valid."""
    cdef Range drifts, starts, bounds, sigmas
    cdef double nearest, farthest
    cdef bint valid = True
    cdef int j
    copies = frozen(drift, &drifts), frozen(start, &starts), frozen(bound, &bounds), frozen(sigma, &sigmas)
    for j in range(2):
        nearest, farthest = bounds.lo[j] - starts.hi[j], bounds.hi[j] - starts.lo[j]
        if (second_side if j else first_side) < 0.0:
            nearest, farthest = -farthest, -nearest
        valid = (
            valid and sigmas.lo[j] * LIMIT > 2.0 and 2.0 * sigmas.hi[j] < LIMIT
            and nearest * LIMIT > 2.0 * sigmas.hi[j] and 2.0 * farthest < LIMIT * sigmas.lo[j]
            and 2.0 * max(-drifts.lo[j], drifts.hi[j]) < LIMIT * sigmas.lo[j]
        )
    return copies, valid
