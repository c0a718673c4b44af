/* Room on the stack. Nested integrals keep many vectors there, and a thread's stack may be as small as 32 kB. */
#ifndef CORRDIFF_STACK_H
#define CORRDIFF_STACK_H

#include "team.h"

#if defined(__linux__) || defined(__APPLE__)

#include <pthread.h>
#if defined(__linux__) && !defined(__GLIBC__)
#include <sys/syscall.h>
#include <unistd.h>
#endif

#define NEEDED_STACK ((uintptr_t)400 << 10) /* about twice what AVX-512 can take, and less than macOS gives */
#define ROOMY_STACK ((size_t)4 << 20)

/* The lowest address of this thread's stack, or 1 if it need not or cannot be known. */
static uintptr_t find_stack_end(void) {
#ifdef __APPLE__
    return (uintptr_t)pthread_get_stackaddr_np(pthread_self()) - pthread_get_stacksize_np(pthread_self());
#else
    pthread_attr_t attributes;
    void *end = (void *)1;
    size_t size;
#ifndef __GLIBC__ /* which alone tells how far the main thread's stack may grow, even in a child forked from a thread */
    if (syscall(SYS_gettid) == getpid()) return 1;
#endif
    if (pthread_getattr_np(pthread_self(), &attributes)) return 1;
    pthread_attr_getstack(&attributes, &end, &size);
    pthread_attr_destroy(&attributes);
    return (uintptr_t)end;
#endif
}

typedef struct {
    Member member;
    void *job;
} Errand;

static void *run_errand(void *errand) {
    ((Errand *)errand)->member(((Errand *)errand)->job, 0);
    return NULL;
}

/* Call `member` here if there is room, and else wait while a new thread does. If none can start, it is not called. */
static inline void with_enough_stack(Member member, void *job, int is_caller) {
    static THREAD_LOCAL uintptr_t stack_end;
    Errand errand = {member, job};
    pthread_attr_t attributes;
    pthread_t thread;
    if (!stack_end) stack_end = find_stack_end();
    if ((uintptr_t)__builtin_frame_address(0) - stack_end >= NEEDED_STACK) {
        member(job, is_caller);
    } else if (!pthread_attr_init(&attributes)) {
        if (!pthread_attr_setstacksize(&attributes, ROOMY_STACK) &&
            !pthread_create(&thread, &attributes, run_errand, &errand))
            pthread_join(thread, NULL);
        pthread_attr_destroy(&attributes);
    }
}

#else

static inline void with_enough_stack(Member member, void *job, int is_caller) { member(job, is_caller); }

#endif
#endif
