#include "tests/support/allocation_faults.h"

#include <errno.h>
#include <pthread.h>
#include <sys/mman.h>

static _Thread_local struct fault {
    unsigned countdown;
    allocation_kinds kinds;
    bool happened;
} fault;

void allocation_fault_arm(unsigned successes, allocation_kinds kinds)
{
    fault = (struct fault){.countdown = successes + 1, .kinds = kinds};
}

bool allocation_fault_disarm(void)
{
    bool happened = fault.happened;
    fault = (struct fault){0};
    return happened;
}

static bool fails(bool policies_use_it)
{
    if (!fault.countdown || (policies_use_it && fault.kinds == ALL_BUT_POLICIES) ||
        --fault.countdown)
        return false;
    errno = ENOMEM;
    fault.happened = true;
    return true;
}

#define WRAP(type, name, parameters, arguments, failure, policies_use_it)                          \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        return fails(policies_use_it) ? (failure) : __real_##name arguments;                       \
    }

// clang-format off
WRAP(void *, malloc, (size_t size), (size), NULL, false)
WRAP(void *, realloc, (void *old, size_t size), (old, size), NULL, false)
WRAP(void *, aligned_alloc, (size_t alignment, size_t size), (alignment, size), NULL, false)
WRAP(char *, strdup, (const char *text), (text), NULL, false)
WRAP(void *, calloc, (size_t count, size_t size), (count, size), NULL, true)
WRAP(void *, reallocarray, (void *old, size_t count, size_t size), (old, count, size), NULL, true)
WRAP(void *, mmap64, (void *at, size_t size, int access, int flags, int file, off_t offset),
     (at, size, access, flags, file, offset), MAP_FAILED, false)
WRAP(int, pthread_create,
     (pthread_t *thread, const pthread_attr_t *options, void *(*run)(void *), void *argument),
     (thread, options, run, argument), EAGAIN, false)
// clang-format on
