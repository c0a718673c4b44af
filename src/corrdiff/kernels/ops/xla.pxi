# uses engine/broadcast, ops/entry
#
# The handler by which JAX's compiled code calls the entry without the GIL.
#
# Every input has the trials' number of axes, of which any may be 1, and a pair has one more. There are two attributes:
#     constants   a float64 for each slot, which JAX's float32 mode cannot round; NaN where there is none
#     slots       the first slot of each input, and then of each output. The first output is the value.

cdef extern from "kernels/system/xla.h" nogil:
    enum: XLA_BOOL, XLA_INT32, XLA_INT64, XLA_FLOAT32, XLA_FLOAT64, XLA_CANCELLED, XLA_BAD_ARGUMENT, XLA_NO_MEMORY

    ctypedef struct XlaBuffer:
        int type
        void* data
        int64_t axes
        int64_t* shape

    ctypedef struct XlaBuffers:
        int64_t count
        XlaBuffer** items

    ctypedef struct XlaVector:
        void* data

    ctypedef struct XlaAttributes:
        XlaVector** items

    ctypedef struct XlaCall:
        XlaBuffers inputs, outputs
        XlaAttributes attributes

    bint xla_answer_question(const XlaCall* call)
    void* xla_error(const XlaCall* call, int code, const char* message)

cdef extern from *:
    # Seconds within which JAX, as it waits for a result, sees Ctrl-C itself. An interrupted call fails only after that,
    # so that the program gets its KeyboardInterrupt and not that failure.
    const double JAX_NOTICES "0.4"

cdef struct EntryArguments:
    const void* inputs[SLOTS]
    double* outputs[SLOTS]
    char types[2 * SLOTS]
    int64_t strides[SLOTS * MOST_AXES]


cdef inline const char* type_of_buffer(const XlaBuffer* buffer) noexcept nogil:
    if buffer.type == XLA_FLOAT64:
        return "f8"
    if buffer.type == XLA_FLOAT32:
        return "f4"
    if buffer.type == XLA_INT64:
        return "i8"
    if buffer.type == XLA_INT32:
        return "i4"
    if buffer.type == XLA_BOOL:
        return "b1"
    return "?1"  # which the entry refuses


cdef inline int64_t elements_in(const XlaBuffer* buffer) noexcept nogil:
    cdef int64_t count = 1, axis
    for axis in range(buffer.axes):
        count *= buffer.shape[axis]
    return count


cdef bint pass_buffer(const XlaBuffer* buffer, int slot, const XlaBuffer* value, EntryArguments* to) noexcept nogil:
    """False if it does not broadcast to the value's shape."""
    cdef const char* code = type_of_buffer(buffer)
    cdef int64_t size = code[1] - c'0', axes = value.axes, columns, stride, axis, j
    if buffer.axes != axes + WIDTHS[slot] - 1:
        return False
    columns = buffer.shape[axes] if WIDTHS[slot] == 2 else 1
    for j in range(slot, slot + WIDTHS[slot]):
        to.inputs[j], stride = <const char*>buffer.data + AXES[j] * (columns - 1) * size, columns * size
        memcpy(&to.types[2 * j], code, 2)
        for axis in range(axes - 1, -1, -1):
            if buffer.shape[axis] != 1 and buffer.shape[axis] != value.shape[axis]:
                return False
            to.strides[j * axes + axis] = 0 if buffer.shape[axis] == 1 else stride
            stride *= buffer.shape[axis]
    return 1 <= columns <= 2


cdef int64_t run_for_xla(const XlaCall* call, EntryArguments* arguments, double* spare) noexcept nogil:
    """`arguments` come zeroed. `spare` is where the results wait if they are to be float32, and else NULL."""
    cdef const double* constants = <const double*>call.attributes.items[0].data
    cdef const int64_t* slots = <const int64_t*>call.attributes.items[1].data
    cdef const XlaBuffer* value = call.outputs.items[0]
    cdef const XlaBuffer* output
    cdef int64_t status, i, j
    for j in range(SLOTS):
        if not libm.isnan(constants[j]):
            arguments.inputs[j] = &constants[j]
            memcpy(&arguments.types[2 * j], <const char*>"f8", 2)
    for j in range(call.inputs.count):
        if value.axes > MOST_AXES or not pass_buffer(call.inputs.items[j], slots[j], value, arguments):
            return BAD_CALL
    slots += call.inputs.count
    for j in range(call.outputs.count):
        output = call.outputs.items[j]
        arguments.outputs[slots[j]] = spare + 2 * j * elements_in(value) if spare else <double*>output.data
    status = foreign_loglik(
        value.axes, value.shape, arguments.inputs, arguments.types, arguments.strides, arguments.outputs
    )
    for j in range(call.outputs.count if spare and status >= 0 else 0):
        output = call.outputs.items[j]
        for i in range(elements_in(output)):
            (<float*>output.data)[i] = <float>arguments.outputs[slots[j]][i]
    return status


cdef void* xla_loglik(const XlaCall* call) noexcept nogil:
    """NULL, or an error."""
    if xla_answer_question(call) or not elements_in(call.outputs.items[0]):
        return NULL
    cdef const XlaBuffer* value = call.outputs.items[0]
    cdef size_t spare_size = 2 * call.outputs.count * elements_in(value) * sizeof(double)
    cdef double* spare = <double*>malloc(spare_size) if value.type == XLA_FLOAT32 else NULL
    cdef EntryArguments* arguments = <EntryArguments*>calloc(1, sizeof(EntryArguments))
    cdef int64_t status = OUT_OF_MEMORY
    cdef double failure_due
    if arguments != NULL and (spare != NULL or value.type == XLA_FLOAT64):
        status = run_for_xla(call, arguments, spare)
    free(arguments)
    free(spare)
    if status == INTERRUPTED:
        failure_due = seconds_now() + JAX_NOTICES
        while seconds_now() < failure_due:
            take_a_nap()
        return xla_error(call, XLA_CANCELLED, "corrdiff was stopped by Ctrl-C")
    if status == OUT_OF_MEMORY:
        return xla_error(call, XLA_NO_MEMORY, "corrdiff ran out of memory")
    return xla_error(call, XLA_BAD_ARGUMENT, "corrdiff cannot read these shapes or types") if status < 0 else NULL


XLA_LOGLIK_ADDRESS = <size_t>xla_loglik
