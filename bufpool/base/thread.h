/* Small numbers for threads, reused when a thread ends. */
#ifndef BUFPOOL_BASE_THREAD_H
#define BUFPOOL_BASE_THREAD_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Numbers run from 1. Threads beyond the limit all get THREAD_UNNUMBERED. */
#define THREAD_UNNUMBERED 1023U
#define THREAD_SHORTCUT_BITS 10

/* In a loaded library a thread-local variable costs a call, and with some versions of glibc a slow
 * one. So a thread also leaves its number where its address hashes to, if that place is free. */
typedef struct thread_shortcut {
    _Atomic uintptr_t owner;
    unsigned number; /* read by the owner alone */
} thread_shortcut;

extern __attribute__((visibility("hidden")))
thread_shortcut thread_shortcuts[1 << THREAD_SHORTCUT_BITS];

static inline uintptr_t thread_address(void)
{
#if !defined(__clang__) && __GNUC__ >= 11 && (defined(__x86_64__) || defined(__aarch64__))
    return (uintptr_t)__builtin_thread_pointer();
#else
    return (uintptr_t)pthread_self();
#endif
}

static inline thread_shortcut *thread_own_shortcut(void)
{
    uint32_t hash = (uint32_t)(thread_address() >> 12) * UINT32_C(0x9e3779b1);
    return &thread_shortcuts[hash >> (32 - THREAD_SHORTCUT_BITS)];
}

/* This thread's number if it can be had without a call, or else 0. */
static inline unsigned thread_number_quickly(void)
{
    const thread_shortcut *shortcut = thread_own_shortcut();
    return atomic_load_explicit(&shortcut->owner, memory_order_relaxed) == thread_address()
               ? shortcut->number
               : 0;
}

unsigned thread_number_slowly(void);

static inline unsigned thread_number(void)
{
    unsigned number = thread_number_quickly();
    return number ? number : thread_number_slowly();
}

/* Whether another thread has a number, or had one in a parent process. Safe in a signal handler. */
bool thread_has_company(void);

/* Unlike its number, a thread's serial is not passed on when it ends. Never 0. */
uint32_t thread_serial(void);

#endif
