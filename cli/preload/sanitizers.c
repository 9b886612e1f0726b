#include "cli/preload/sanitizers.h"

#include <dlfcn.h>
#include <stddef.h>

/* For a child whose ASAN_OPTIONS was replaced on the way. A program's own definition wins. */
/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
__attribute__((visibility("default"))) const char *__asan_default_options(void)
{
    return ASAN_ALLOW_PRELOAD;
}

/* These two see the pool's calls to libc, but not the atomic operations and stores between them.
 * They would report races and unset bytes that are not there, and fail the program. */
const char *sanitizer_objection(void)
{
    const char *objection = NULL;
    if (dlsym(RTLD_DEFAULT, "__tsan_init"))
        objection = "ThreadSanitizer would report false races";
    else if (dlsym(RTLD_DEFAULT, "__msan_init"))
        objection = "MemorySanitizer would report false errors";
    (void)dlerror();
    return objection;
}
