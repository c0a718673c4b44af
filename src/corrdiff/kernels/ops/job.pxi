# uses numerics/bvn, wedge/wedge, chain/source, chain/readout, chain/delay, readouts/rating, engine/broadcast
# uses engine/crowds, engine/elementwise, ops/units, ops/validity, ops/call, ops/shortcuts, ops/result_tables
#
# The steps that every batch goes through, and the setting up of a call.


cdef const Geometry* geometry_for(const Call* call, Batch* batch) noexcept nogil:
    """Each thread keeps one, and builds it anew when rho changes."""
    cdef Geometry* geometry = <Geometry*>batch.scratch
    cdef double rho = first(standard(batch.rows, RHO))
    if batch.is_scratch_new or geometry.rho != rho:
        describe_geometry(geometry, rho, call.asked & slots_of(RHO) != 0)
    return geometry


cdef void blank_results(const Task* task, mask lanes, vec* results) noexcept nogil:
    """As for an impossible trial."""
    cdef int j, slot
    for j in range(task.output_count):
        for slot in range(task.outputs[j].slot, task.outputs[j].slot + task.outputs[j].width):
            results[slot] = where(lanes, -INFINITY if slot == VALUE else 0.0, results[slot])


cdef void work_on_batch(void* context, Batch* batch) noexcept nogil:
    cdef Call call = (<Call*>context)[0]
    cdef const Geometry* geometry = geometry_for(&call, batch) if call.task.scratch_size else NULL
    cdef mask invalid[BATCH]
    cdef Row* row
    cdef int r
    call.careful = batch.careful
    if geometry:
        call.w = &geometry.wedge
    for r in range(batch.count if varies(call.operands, SIGMA) else 0):
        set_gains(&batch.rows[r])
    if is_given(call.operands, START_RANGE) and not is_given(call.operands, START_RHO):
        for r in range(batch.count):  # by default, the starts keep to the line if there is one
            row = &batch.rows[r]
            row.slots[START_RHO] = (call.w.rho if call.w.collinear else 0.0) * unit_of(row, START_RHO)
    for r in range(0 if call.is_checked else batch.count):
        row = &batch.rows[r]
        invalid[r] = invalid_lanes(call.w, call.operands, row, call.source.winners, call.bad_slots)
        if not geometry.is_usable:
            invalid[r] = breach(no_lanes(), row.wanted, RHO, call.bad_slots)
        row.wanted &= negate(invalid[r])
    if batch.crowd and any_lane(batch.rows[0].wanted):  # its elements are all valid, or none is
        join_crowd(&call, batch)
    if not (call.operation.by_batch and call.operation.by_batch(&call, batch)):
        work_on_rows(&call, batch)
    for r in range(0 if call.is_checked else batch.count):
        if any_lane(invalid[r]):
            blank_results(call.task, invalid[r], batch.results[r])


cdef bint has_only_images(const Call* call) noexcept nogil:
    """Whether the whole call is at one whole k above 1, or at rho = -1. Its wedge need not be built yet."""
    if call.w:
        return call.w.k > 1
    cdef const double* constants = call.operands.constants
    cdef double rho
    cdef int k
    rho, k = recognised(constants[RHO] * constants[SIDE] * constants[SIDE + 1])
    return (k > 1 or rho == -1.0) and not (varies(call.operands, RHO) or call.asked & slots_of(RHO))


cdef struct Job:  # too large for a small stack
    Task task
    Call call
    GenzRule genz
    int64_t bad_slots


cdef void prepare_job(
    Job* job, Operation operation, const Wedge* w, bint needs_wedge, const Source* source, const Readout* readout
) noexcept nogil:
    """With the operands and outputs in place. A wedge that is needed but NULL comes from the operand rho."""
    cdef Task* task = &job.task
    cdef Call* call = &job.call
    cdef int j
    settle_gains(&task.operands)
    if is_given(&task.operands, CRITERIA) and not readout.blur_at:
        readout = &PLAIN_RATING
    if operation.tabulation.held and not has_known_limit(source, readout):
        operation.tabulation, operation.chunk_size = Tabulation(T, NULL, at_most_one), SLOW
    task.worker, task.context, task.chunk_size = work_on_batch, call, operation.chunk_size
    task.scratch_size = sizeof(Geometry) if needs_wedge and not w else 0
    task.grouped_by = RHO if task.scratch_size and varies(&task.operands, RHO) else NO_SLOT
    call.task, call.operands, call.operation, call.w = task, &task.operands, operation, w
    call.genz, call.commons, call.bad_slots, job.bad_slots = &job.genz, NULL, &job.bad_slots, 0
    call.asked, call.key, call.log, call.is_checked = 0, 0, True, True
    call.source, call.readout, call.may_interleave = source, readout, allows_interleaving(call)
    for j in range(SLOTS):
        if source.is_dear or (IS_INTEGRATED[j] and (task.operands.given >> j) & 1):
            task.chunk_size = min(task.chunk_size, <Py_ssize_t>MODERATE)
    for j in range(task.output_count):
        call.asked |= slots_of(task.outputs[j].slot)
    task.free_slot, task.crowd_scratch_size = operation.tabulation.slot, sizeof(Commons)
    task.least_crowd = CROWD_OF_INTEGRALS if task.chunk_size <= MODERATE else CROWD_OF_POINTS
    for j in range(DELAY_KINDS if is_given(&task.operands, START_RANGE) else 0):
        if is_given(&task.operands, delay_kinds[j].slot):
            task.least_crowd = CROWD_OF_DOUBLE_INTEGRALS
    cdef bint beats_tables = operation.by_batch != NULL and task.chunk_size == QUICK and has_only_images(call)
    if beats_tables and not readout.moves:
        task.free_slot = NO_SLOT
    task.sorted_by = NO_SLOT
    if task.chunk_size <= MODERATE and operation.by_batch and varies(&task.operands, T):  # integrals of trials
        task.sorted_by = T
    job.genz.count = 0
    if not needs_wedge and not varies(&task.operands, RHO):
        make_genz_rule(&job.genz, task.operands.constants[RHO])
