# uses parameters, system/system, numerics/quadrature, time/enquiry, engine/broadcast, engine/crowds, engine/arrays
# uses ops/call, ops/job, ops/entry
#
# Running an evaluation whose loser's limits are a function: a block of trials, and a round of questions, at a time.

import numpy as np

cdef enum:
    MOST_TAPE_BYTES = 40 << 20  # beyond this, later trials of a block wait for the earlier ones

PANEL_SIZE = NODES


cdef class Block:
    """After each round, trial i waits for the limits at `times[:states[i], i]`, in `lo` and `hi`. Other times are 0
    or old.
    """

    cdef Evaluation evaluation
    cdef Ledger ledger
    cdef Py_ssize_t size
    cdef readonly cnp.ndarray times, lo, hi, states

    def __cinit__(self, Evaluation evaluation not None, Py_ssize_t begin, Py_ssize_t end):
        cdef Py_ssize_t i
        if not 0 <= begin < end <= evaluation.job.task.operands.size:
            raise IndexError("a block lies within its evaluation")
        self.evaluation, self.ledger.begin = evaluation, begin
        self.ledger.pitch = (end - begin + 15) // 16 * 16 + 8  # an odd number of cache lines, so that rows do not clash
        self.times, self.lo, self.hi = np.zeros((3, nodes_at_once(evaluation), self.ledger.pitch))[..., :end - begin]
        self.states = np.full(end - begin, FRESH, np.int8)
        self.ledger.times, self.ledger.lo = <double*>self.times.data, <double*>self.lo.data
        self.ledger.hi, self.ledger.states = <double*>self.hi.data, <int8_t*>self.states.data
        self.ledger.tapes = <Tape**>malloc((end - begin) * sizeof(Tape*))
        if not self.ledger.tapes:
            raise MemoryError
        self.size = end - begin
        for i in range(self.size):
            self.ledger.tapes[i] = NULL

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self.size):
            discard_tape(&self.ledger.tapes[i])
        free(self.ledger.tapes)

    def run_round(self):
        """Returns whether any trial is unfinished."""
        cdef Job* job = self.evaluation.job
        cdef int8_t* states = self.ledger.states
        cdef size_t held = 0
        cdef bint unfinished = False, all_run = True
        cdef Py_ssize_t i
        for i in range(self.size):
            all_run &= states[i] >= 0
        job.task.begin, job.task.end = self.ledger.begin, self.ledger.begin + self.size
        job.call.ledger, job.task.skipped = &self.ledger, NULL if all_run else states
        job.task.free_slot = NO_SLOT  # the function's limits may differ within a crowd
        try:
            self.evaluation.run()
        finally:
            job.call.ledger, job.task.skipped = NULL, NULL
        if self.ledger.too_rough:
            raise ValueError("the loser function has too many jumps or turns for its integral to reach 1e-6")
        for i in range(self.size):
            if states[i] != FINISHED:
                unfinished = True
                if held > MOST_TAPE_BYTES:
                    states[i] = PAUSED
                elif states[i] == PAUSED:
                    states[i], held = FRESH, held + sizeof(Tape) + PANEL_GROWTH * sizeof(Panel)
            if states[i] < 0:
                discard_tape(&self.ledger.tapes[i])
            held += size_of_tape(self.ledger.tapes[i])
        return unfinished


cpdef Py_ssize_t nodes_at_once(Evaluation evaluation) except -1:
    """The most times about which a trial can ask in one round."""
    cdef const Call* call = &evaluation.job.call
    if call.task.chunk_size < QUICK:
        return NODES
    return STENCIL if call.asked & (slots_of(T0) | slots_of(T0_RANGE)) else 1
