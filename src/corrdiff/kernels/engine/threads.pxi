# Sharing work between threads. A job is cut into chunks that do not depend on the number of threads.

cdef extern from *:
    const double WORTH_A_TEAM "1e-4"  # seconds of work left, well above what waking the threads costs
    const double PATIENCE "1e-3"  # seconds for which a thread with no more to do stays awake

cdef enum:
    LONG_JOB = 1 << 15  # this many elements, or steps of paths, are worth a team at the cheapest

# `scratch` is this thread's own, aligned for vectors. It is on the heap, as a thread's stack may be small.
# `is_new` says that no earlier chunk has used it.
ctypedef void (*Worker)(void* job, Py_ssize_t chunk, void* scratch, bint is_new) noexcept nogil

cdef struct Team:
    Worker worker
    void* job
    size_t scratch_size
    int64_t chunks, taken, finished
    bint on_trial  # the caller works alone, until the rest proves worth a team
    Watch watch

cdef bint forked = False


cdef inline int thread_limit() noexcept nogil:
    """Read on every call, so that threadpoolctl works."""
    return 1 if forked else openmp_threads()


cdef void take_chunks(void* shared, int is_caller) noexcept nogil:
    """Threads take the next chunk when free, so hard points may sit anywhere."""
    global current_duty
    cdef Team* team = <Team*>shared
    cdef Duty earlier = current_duty  # a signal's handler may itself call the kernels
    cdef double began = seconds_now() if team.on_trial else 0.0
    cdef bint is_new = True
    cdef int64_t chunk
    current_duty.watch, current_duty.is_caller = &team.watch, is_caller
    cdef void* memory = resize_or_stop(NULL, team.scratch_size + sizeof(vec))
    cdef void* scratch = aligned_for_vectors(memory)
    while not team.watch.stop:
        chunk = fetch_and_add(&team.taken, 1)
        if chunk >= team.chunks or (not is_new and should_stop()):
            break
        team.worker(team.job, chunk, scratch, is_new)
        is_new = False
        fetch_and_add(&team.finished, 1)
        if team.on_trial and (seconds_now() - began) * (team.chunks - team.taken - 1) > WORTH_A_TEAM * team.taken:
            break
    free(memory)
    began = INFINITY
    while is_caller and not team.on_trial and fetch_and_add(&team.finished, 0) < team.chunks and not should_stop():
        began = min(began, seconds_now())
        if seconds_now() > began + PATIENCE:  # only the caller's thread can see Ctrl-C, so it waits here
            take_a_nap()
    current_duty = earlier


cdef void join_team(void* shared, int is_caller) noexcept nogil:
    with_enough_stack(take_chunks, shared, is_caller)


cdef int run_chunks(
    Worker worker, void* job, int64_t chunks, size_t scratch_size, bint surely_long, SignalCheck signalled
) noexcept nogil:
    """Returns 0, INTERRUPTED or OUT_OF_MEMORY. `signalled`, unless NULL, is asked now and then whether to stop."""
    cdef Team team
    cdef int threads = min(<int64_t>thread_limit(), chunks)
    team.worker, team.job, team.scratch_size = worker, job, scratch_size
    team.chunks, team.taken, team.finished, team.on_trial = chunks, 0, 0, threads > 1 and not surely_long
    team.watch.signalled, team.watch.due, team.watch.stop = signalled, seconds_now() + SIGNAL_INTERVAL, 0
    if team.on_trial or threads == 1:
        join_team(&team, True)
    if team.taken < chunks and not team.watch.stop:
        team.on_trial = False
        run_team(min(<int64_t>threads, chunks - team.taken), join_team, &team)
    if team.finished < chunks and not team.watch.stop:  # no thread could get a stack
        return OUT_OF_MEMORY
    return team.watch.stop
