/* Hearing Ctrl-C without the GIL.
 *
 * Python tells only its main thread of a signal, and JAX may run a call on any other. So a call that has already
 * lasted a while puts a handler of its own in front of the usual one, and takes it away when it ends.
 */
#ifndef CORRDIFF_INTERRUPT_H
#define CORRDIFF_INTERRUPT_H

#include "team.h"

#ifndef _WIN32

#include <signal.h>

static struct sigaction usual_action;
static volatile int heeds_interrupts;
static int64_t interrupts, unreturned_handlers;
static THREAD_LOCAL int64_t heard_before = -1; /* the interrupts before this thread began to listen, if it has */

static void count_interrupt(int number, siginfo_t *information, void *context) {
    fetch_and_add(&interrupts, 1);
    if (usual_action.sa_flags & SA_SIGINFO)
        usual_action.sa_sigaction(number, information, context);
    else
        usual_action.sa_handler(number);
}

/* Say whether Ctrl-C should end a call. A handler that has replaced ours may call ours, so it is never the usual one. */
static inline void heed_interrupts(int should) {
    if (!fetch_and_add(&unreturned_handlers, 0)) sigaction(SIGINT, NULL, &usual_action);
    heeds_interrupts = should && usual_action.sa_handler != SIG_DFL && usual_action.sa_handler != SIG_IGN;
}

/* A SignalCheck. It looks at the handler each time, as another call may have ended and put the usual one back. */
static int interrupt_heard(void) {
    struct sigaction action;
    if (!heeds_interrupts) return 0;
    if (heard_before < 0) heard_before = fetch_and_add(&interrupts, 0);
    if (!sigaction(SIGINT, NULL, &action) && action.sa_handler == usual_action.sa_handler) {
        action.sa_sigaction = count_interrupt;
        action.sa_flags |= SA_SIGINFO;
        fetch_and_add(&unreturned_handlers, 1);
        sigaction(SIGINT, &action, NULL);
    }
    return fetch_and_add(&interrupts, 0) > heard_before;
}

static inline void stop_listening(void) {
    struct sigaction action;
    if (heard_before < 0) return;
    heard_before = -1;
    if (!sigaction(SIGINT, NULL, &action) && action.sa_sigaction == count_interrupt) {
        sigaction(SIGINT, &usual_action, NULL);
        fetch_and_add(&unreturned_handlers, -1);
    }
}

#else

static inline void heed_interrupts(int should) { (void)should; }
static int interrupt_heard(void) { return 0; }
static inline void stop_listening(void) {}

#endif
#endif
