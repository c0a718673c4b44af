# uses wedge/wedge, wedge/series, chain/source, chain/readout, readouts/window, sources/exact, engine/dtypes
# uses engine/broadcast, engine/crowds, engine/elementwise, engine/arrays, ops/call, ops/result_tables, ops/job
# uses ops/positions, ops/exits, ops/stages, ops/spans
#
# The table of operations, and the two ways into it: from C without the GIL, and from Python.

cimport cython

cdef enum:
    BAD_CALL = -3  # beside INTERRUPTED and OUT_OF_MEMORY


cdef Operation operation_of(
    RowOperation by_row, BatchOperation by_batch, Py_ssize_t chunk_size, int slot=NO_SLOT, RowOperation held=NULL,
    Reading reading=NULL,
) noexcept nogil:
    cdef Operation operation
    operation.by_row, operation.by_batch, operation.chunk_size = by_row, by_batch, chunk_size
    operation.tabulation = Tabulation(slot, held, reading)
    return operation


cdef Operation likelihood_operation = operation_of(NULL, loglik_of_batch, QUICK, T)
cdef dict operations = {}


cdef class Registered:
    cdef Operation operation


cdef int register(str name, Operation operation) except -1:
    cdef Registered entry = Registered()
    entry.operation, operations[name] = operation, entry
    return 0


register("loglik", likelihood_operation)
register("pdf", operation_of(pdf_of_row, pdf_of_batch, QUICK))
register("cdf", operation_of(cdf_of_row, NULL, 4 * SLOW, T, NULL, at_most_one))
register("marginal_pdf", operation_of(marginal_of_row, NULL, 2 * MODERATE, T))
register("survival", operation_of(survival_of_row, NULL, MODERATE, T, exit_odds_of_row, survival_from_odds))
register("exit_pdf", operation_of(NULL, exit_pdf_of_batch, QUICK, T))
register("exit_joint_pdf", operation_of(exit_joint_of_row, NULL, QUICK))
register("exit_cdf", operation_of(exit_cdf_of_row, NULL, MODERATE, T, exit_odds_of_row, exit_cdf_from_odds))
register("exit_quantile", operation_of(quantile_of_row, NULL, SLOW, Q))
register("mean_exit_time", operation_of(mean_of_row, NULL, SLOW))
register("lone_hit", operation_of(lone_hit_of_row, NULL, QUICK))
register("both_hit", operation_of(both_hit_of_row, NULL, 4 * SLOW, T, NULL, at_most_one))
register("sample", operation_of(sample_of_row, NULL, QUICK))
register("delay_sizes", operation_of(delay_sizes_of_row, NULL, QUICK))
register("needed_times", operation_of(needed_times_of_row, NULL, QUICK))
register("decision_weight", operation_of(decision_weight_of_row, NULL, QUICK))
register("curve", operation_of(curve_of_row, NULL, QUICK))
register("curve_misses", operation_of(curve_misses_of_row, NULL, QUICK))
register("bvn_cdf", operation_of(bvn_of_row, NULL, QUICK))


cdef inline int64_t run_job(Job* job, SignalCheck signalled) noexcept nogil:
    """0, a negative reason for failure, or a bit for each slot in which some element was invalid."""
    cdef int outcome = run_task(&job.task, signalled)
    return outcome if outcome else job.bad_slots


cdef bint describe_foreign_call(
    Task* task, int64_t axes, const int64_t* shape, const void** inputs, const char* types, const int64_t* strides,
    double** outputs,
) noexcept nogil:
    """False if the call itself is malformed."""
    cdef Operands* operands = &task.operands
    cdef Py_ssize_t steps[MOST_AXES]
    cdef Storage storage
    cdef double size = 1.0
    cdef int axis, j
    if not (0 <= axes <= MOST_AXES and inputs[T] and inputs[WINNER] and outputs[VALUE]):
        return False
    clear_operands(operands)
    for axis in range(axes):
        operands.shape[axis] = shape[axes - 1 - axis]
        size *= shape[axis] if shape[axis] >= 0 else NAN
    if not size < <double>(<int64_t>1 << MOST_ELEMENT_BITS):
        return False
    operands.axes, operands.size, task.output_count = axes, <Py_ssize_t>size, 0
    for j in range(SLOTS):
        if outputs[j]:
            if AXES[j] or not (HAS_SLOPE[j] or j == VALUE) or (j == LAPSE and not inputs[LAPSE_MAX]):
                return False
            task.outputs[task.output_count] = Output(j, WIDTHS[j], outputs[j])
            task.output_count += 1
        if not inputs[j]:
            continue
        storage.kind, storage.size = types[2 * j] if types else c'f', types[2 * j + 1] - c'0' if types else 8
        storage.swapped, storage.aligned = False, <size_t>inputs[j] % 8 == 0
        if not (can_read(storage) and (WIDTHS[j] == 1 or inputs[j + 1 - 2 * AXES[j]])):
            return False
        for axis in range(axes):
            steps[axis] = strides[j * axes + axes - 1 - axis]
            storage.aligned &= steps[axis] % 8 == 0
        if size:
            attach(operands, j, <const char*>inputs[j], storage, steps)
    merge_axes(operands)
    cdef const double* sides = &operands.constants[SIDE]
    return not varies(operands, SIDE) and libm.fabs(sides[0]) == libm.fabs(sides[1]) == 1.0


cdef int64_t foreign_loglik(
    int64_t axes, const int64_t* shape, const void** inputs, const char* types, const int64_t* strides,
    double** outputs,
) noexcept nogil:
    """`loglik` and its gradient, for callers without the GIL. docs/contributing.md describes the arguments."""
    cdef Job* job = <Job*>malloc(sizeof(Job))
    cdef int64_t status = BAD_CALL
    cdef fenv_t environment
    if not job:
        return OUT_OF_MEMORY
    if describe_foreign_call(&job.task, axes, shape, inputs, types, strides, outputs):
        prepare_job(job, likelihood_operation, NULL, True, &EXACT, &FIXED_WINDOW)
        job.call.is_checked = False
        fegetenv(&environment)  # XLA's threads flush subnormal numbers to zero
        fesetenv(FE_DFL_ENV)
        status = run_job(job, interrupt_heard)
        stop_listening()
        fesetenv(&environment)
    free(job)
    return status


LOGLIK_ADDRESS = <size_t>foreign_loglik


def stop_foreign_calls_at_ctrl_c(bint should):
    heed_interrupts(should)


class BadWinner(ValueError):
    """A winner is not one of the coordinates. Python catches this, and finds it."""


cdef class Correlation:
    """What the kernels know of one correlation, in the standard problem. Threads may share it."""

    cdef Geometry geometry
    cdef readonly double rho  # the solvable value, if it was within rounding of one
    cdef readonly int k  # 0 if there is no finite set of images
    cdef readonly bint is_usable  # else it is too close to -1 or +1 for the exact methods

    def __cinit__(self, double rho):
        self.rho, self.k = recognised(rho)
        describe_geometry(&self.geometry, rho, False)
        tabulate_series(&self.geometry.wedge)
        self.is_usable = self.geometry.is_usable


@cython.no_gc  # it is in no cycle, and is made for every call
cdef class Evaluation:
    """An operation with its operands, and with its results allocated."""

    cdef Job* job  # apart, as it is too large to be cleared on every call
    cdef object operands  # kept alive
    cdef tuple shape
    cdef list arrays

    def __cinit__(
        self, str name, Correlation correlation, dict model not None, dict arguments not None, bint log=True,
        tuple outputs not None=("value",), uint64_t key=0, AnySource source=None, AnyReadout readout=None,
    ):
        """Without a `correlation`, that of a model is its operand rho."""
        cdef Registered entry = operations[name]
        cdef const Wedge* w = NULL if correlation is None else &correlation.geometry.wedge
        self.job = <Job*>malloc(sizeof(Job))
        if not self.job:
            raise MemoryError
        self.operands = correlation, model, arguments, source, readout
        self.shape = gather_operands(&self.job.task.operands, model, arguments)
        self.arrays = allocate_outputs(&self.job.task, self.shape, outputs)
        prepare_job(
            self.job, entry.operation, w, bool(model), &EXACT if source is None else &source.record,
            &FIXED_WINDOW if readout is None else &readout.record,
        )
        self.job.call.log, self.job.call.key = log, key

    def __dealloc__(self):
        free(self.job)

    cdef int run(self) except -1:
        cdef int64_t status
        with nogil:
            status = run_job(self.job, python_signalled)
        if status > 0 and self.job.call.is_checked:
            raise BadWinner
        return check_outcome(status)

    def evaluate(self):
        """An array for each output, or a float where there is only one element."""
        self.run()
        return self.arrays if self.shape else [array[()] for array in self.arrays]

    def evaluate_unchecked(self):
        """As the entry without the GIL does, so that an invalid element gives -inf. The results are always arrays."""
        self.job.call.is_checked = False
        self.run()
        return self.arrays
