/* Results that any thread may work out when it first needs them, and that the others then share. */
#ifndef CORRDIFF_CACHE_H
#define CORRDIFF_CACHE_H

#include "team.h"

#ifdef _MSC_VER
static inline void *published(void **place) { return _InterlockedCompareExchangePointer(place, NULL, NULL); }
static inline int publish(void **place, void *item) { return !_InterlockedCompareExchangePointer(place, item, NULL); }
#else
static inline void *published(void **place) { return __atomic_load_n(place, __ATOMIC_ACQUIRE); }

/* False if another thread was first. */
static inline int publish(void **place, void *item) {
    void *none = NULL;
    return __atomic_compare_exchange_n(place, &none, item, 0, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE);
}
#endif

/* A thread's last few results that were too many to share. */
enum { RECENT = 16 };

typedef struct {
    int64_t owners[RECENT], keys[RECENT];
    void *items[RECENT];
    int oldest;
} Recent;

static THREAD_LOCAL Recent recent_results;

/* And the numbers that it has just worked out, in case they are asked for again. */
enum { MEMO_SIZE = 4800 };
static THREAD_LOCAL double thread_memo[MEMO_SIZE];

#endif
