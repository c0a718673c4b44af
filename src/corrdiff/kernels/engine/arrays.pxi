# uses engine/dtypes, engine/broadcast, engine/elementwise
#
# Between Python and the engine: NumPy arrays as operands and outputs, and failures as exceptions.

cimport numpy as cnp

from ._runtime.parameters import SLOTS as SLOT_OF

cnp.import_array()

cdef extern from "Python.h":
    int run_signal_handlers "PyErr_CheckSignals" ()  # leaves its exception set, for `check_outcome`

cdef enum:
    SHARING_SIZE = 4096  # from this many elements on, outputs share a block
    MOST_ELEMENT_BITS = 48

cdef struct Given:
    int slot
    bint is_pair
    void* value  # which its dictionary keeps alive

cdef dict slot_of = SLOT_OF


class ShapeMismatch(ValueError):
    """The operands do not broadcast. Python catches this, and names them."""


cdef int python_signalled() noexcept nogil:
    with gil:
        return run_signal_handlers()


cdef int check_outcome(int outcome) except -1:
    if outcome == OUT_OF_MEMORY:
        raise MemoryError
    return -1 if outcome == INTERRUPTED else 0


cdef Storage storage_of(cnp.ndarray array) noexcept:
    cdef Storage storage
    storage.kind, storage.size = array.descr.kind, cnp.PyArray_ITEMSIZE(array)
    storage.swapped = cnp.PyArray_ISBYTESWAPPED(array)
    storage.aligned = cnp.PyArray_CHKFLAGS(array, cnp.NPY_ARRAY_ALIGNED)
    return storage


cpdef bint is_readable(object value) noexcept:
    """Whether the kernels take this as it is."""
    return cnp.PyArray_CheckExact(value) and can_read(storage_of(value))


cdef cnp.ndarray checked_operand(object value):
    if not is_readable(value):
        raise TypeError("a kernel's operands are floats or arrays of numbers")
    return value


cdef bint widen(Py_ssize_t* lengths, int* count, object value, bint is_pair) except -1:
    """Broadcast a shape, which is kept last first, with an operand's axes but for a pair's last. False if it cannot."""
    if value is None or isinstance(value, float):
        return True
    cdef cnp.ndarray array = checked_operand(value)
    cdef Py_ssize_t length
    cdef int axes = cnp.PyArray_NDIM(array) - is_pair, axis
    if is_pair and (axes < 0 or cnp.PyArray_DIM(array, axes) not in (1, 2)):
        raise TypeError("a pair has a last axis of 1 or 2")
    for axis in range(axes):
        length = cnp.PyArray_DIM(array, axes - 1 - axis)
        if axis == count[0]:
            lengths[axis], count[0] = length, axis + 1
        elif lengths[axis] == 1:
            lengths[axis] = length
        elif length != 1 and length != lengths[axis]:
            return False
    return True


cdef inline tuple shape_of(const Py_ssize_t* lengths, int count):
    return (lengths[0],) if count == 1 else tuple([lengths[count - 1 - axis] for axis in range(count)])


cdef int attach_value(Operands* operands, int slot, object value, bint is_pair) except -1:
    cdef Py_ssize_t strides[MOST_AXES]
    cdef int axis, axes
    if value is None:
        return 0
    if isinstance(value, float):
        for axis in range(1 + is_pair):
            set_constant(operands, slot + axis, value)
        return 0
    cdef cnp.ndarray array = value
    cdef const char* data = <const char*>cnp.PyArray_DATA(array)
    axes = cnp.PyArray_NDIM(array) - is_pair
    for axis in range(operands.axes):
        strides[axis] = 0
        if axis < axes and cnp.PyArray_DIM(array, axes - 1 - axis) > 1:
            strides[axis] = cnp.PyArray_STRIDE(array, axes - 1 - axis)
    attach(operands, slot, data, storage_of(array), strides)
    if is_pair:
        data += (cnp.PyArray_DIM(array, axes) - 1) * cnp.PyArray_STRIDE(array, axes)
        attach(operands, slot + 1, data, storage_of(array), strides)
    return 0


cdef int list_values(dict values, bint with_pairs, Given* given, int count) except -1:
    """After the first `count`. Returns the new count."""
    cdef int slot
    for name, value in values.items():
        if count == SLOTS:
            raise TypeError("there are more operands than slots")
        slot = slot_of[name]
        given[count], count = Given(slot, with_pairs and WIDTHS[slot] == 2, <void*>value), count + 1
    return count


cdef tuple gather_operands(Operands* operands, dict model, dict arguments):
    """Fill in `operands`, and return their common shape.

    Both are keyed by the table's names. A pair of the model's is one array, and each argument fills one slot.
    """
    cdef Given given[SLOTS]
    cdef double size = 1.0
    cdef int count = list_values(model, True, given, 0), j
    count = list_values(arguments, False, given, count)
    clear_operands(operands)
    for j in range(count):
        if not widen(operands.shape, &operands.axes, <object>given[j].value, given[j].is_pair):
            raise ShapeMismatch
    shape = shape_of(operands.shape, operands.axes)
    for j in range(operands.axes):
        size = min(size * operands.shape[j], 1e100)
    if size >= <double>(<int64_t>1 << MOST_ELEMENT_BITS):
        raise ValueError(f"the arguments broadcast to shape {shape}, which is too large to compute")
    operands.size = <Py_ssize_t>size
    if size:
        for j in range(count):
            attach_value(operands, given[j].slot, <object>given[j].value, given[j].is_pair)
        merge_axes(operands)
    return shape


cdef class Gathered:
    """Operands for a kernel with a loop of its own. They are too large for a small stack."""

    cdef Operands operands

    def __cinit__(self, dict model not None, dict arguments not None):
        gather_operands(&self.operands, model, arguments)


cdef cnp.ndarray new_floats(int axes, cnp.npy_intp* dims):
    cdef cnp.ndarray array = cnp.PyArray_EMPTY(axes, dims, cnp.NPY_DOUBLE, 0)
    map_ends(cnp.PyArray_DATA(array), cnp.PyArray_NBYTES(array))
    return array


cdef list allocate_outputs(Task* task, tuple shape, tuple names):
    """An array for the results in each named slot, with a last axis of 2 for a pair.

    Large ones share a block. The allocator of glibc keeps one block for the next call, but gives several back
    to the system, and their pages then cost more to touch than a gradient does to compute.
    """
    cdef cnp.npy_intp dims[MOST_AXES + 1]
    cdef cnp.npy_intp size = task.operands.size, total = 0
    cdef cnp.ndarray array, block = None
    cdef Output* output
    cdef int axes = len(shape), j
    cdef list arrays = []
    if not 0 < len(names) <= SLOTS:
        raise TypeError("an operation has at least one output, and at most one for each slot")
    for j in range(axes):
        dims[j] = shape[j]
    dims[axes], task.output_count = 2, len(names)
    for j in range(task.output_count):
        output = &task.outputs[j]
        output.slot = slot_of[names[j]]
        output.width = WIDTHS[output.slot] - AXES[output.slot]
        total += output.width * size
    if task.output_count > 1 and size >= SHARING_SIZE:
        block, total = new_floats(1, &total), 0
    for j in range(task.output_count):
        output = &task.outputs[j]
        if block is None:
            array = new_floats(axes + output.width - 1, dims)
        else:
            array = block[total:total + output.width * size].reshape(shape + (2,) * (output.width - 1))
            total += output.width * size
        output.target = <double*>cnp.PyArray_DATA(array)
        arrays.append(array)
    return arrays
