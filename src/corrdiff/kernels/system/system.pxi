# What the kernels need of the C library and the operating system.

from libc cimport math as libm
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memmove, memset

cdef extern from "<fenv.h>" nogil:
    ctypedef struct fenv_t:
        pass

    const fenv_t* FE_DFL_ENV
    int fegetenv(fenv_t* environment)
    int fesetenv(const fenv_t* environment)

cdef extern from "kernels/system/platform.h" nogil:
    double seconds_now()
    void take_a_nap()
    void map_ends(const void* data, size_t size)
    void map_ahead(const void* part, const void* part_end, const void* array_end)
    int widest_instruction_set()

cdef extern from "kernels/system/team.h" nogil:
    enum: HAS_OPENMP, INTERRUPTED, OUT_OF_MEMORY
    const double SIGNAL_INTERVAL
    ctypedef int (*SignalCheck)() noexcept nogil
    ctypedef void (*Member)(void* job, int is_caller) noexcept nogil

    ctypedef struct Watch:
        SignalCheck signalled
        double due
        int stop

    ctypedef struct Duty:
        Watch* watch
        bint is_caller

    Duty current_duty
    int64_t fetch_and_add(int64_t* counter, int64_t step)
    void set_flags(int64_t* flags, int64_t more)
    int openmp_threads()
    void run_team(int threads, Member member, void* job)
    int should_stop()
    void* resize_or_stop(void* memory, size_t size)

cdef extern from "kernels/system/stack.h" nogil:
    void with_enough_stack(Member member, void* job, int is_caller)

cdef extern from "kernels/system/interrupt.h" nogil:
    void heed_interrupts(int should)
    int interrupt_heard() noexcept
    void stop_listening()

cdef extern from "kernels/system/cache.h" nogil:
    enum: RECENT, MEMO_SIZE

    ctypedef struct Recent:
        int64_t owners[RECENT]
        int64_t keys[RECENT]
        void* items[RECENT]
        int oldest

    Recent recent_results
    double thread_memo[MEMO_SIZE]
    void* published(void** place)
    bint publish(void** place, void* item)
