/* The linker's --wrap sends bufpool's allocations here, and sqlite3_config sends SQLite's. */
#include "tests/durability/memory.h"

#include "tests/support/suite.h"

#include <errno.h>
#include <sqlite3.h>
#include <sys/mman.h>

static bool (*refuse_memory)(void);
static sqlite3_mem_methods sqlite_memory;

static bool refused(void)
{
    if (!refuse_memory || !refuse_memory())
        return false;
    errno = ENOMEM;
    return true;
}

#define WRAP(type, name, failure, parameters, arguments)                                           \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        return refused() ? (failure) : __real_##name arguments;                                    \
    }

/* clang-format off */
/* NOLINTBEGIN(bugprone-macro-parentheses,performance-no-int-to-ptr) */
WRAP(void *, malloc, NULL, (size_t size), (size))
WRAP(void *, calloc, NULL, (size_t count, size_t size), (count, size))
WRAP(void *, realloc, NULL, (void *memory, size_t size), (memory, size))
WRAP(void *, aligned_alloc, NULL, (size_t alignment, size_t size), (alignment, size))
WRAP(char *, strdup, NULL, (const char *text), (text))
WRAP(void *, mmap64, MAP_FAILED, (void *at, size_t size, int access, int flags, int file, off_t offset),
     (at, size, access, flags, file, offset))
/* NOLINTEND(bugprone-macro-parentheses,performance-no-int-to-ptr) */
/* clang-format on */

static void *sqlite_allocate(int size)
{
    return refused() ? NULL : sqlite_memory.xMalloc(size);
}

static void *sqlite_reallocate(void *memory, int size)
{
    return refused() ? NULL : sqlite_memory.xRealloc(memory, size);
}

void memory_watch(bool (*refuse)(void))
{
    ck_assert_int_eq(sqlite3_config(SQLITE_CONFIG_GETMALLOC, &sqlite_memory), SQLITE_OK);
    sqlite3_mem_methods methods = sqlite_memory;
    methods.xMalloc = sqlite_allocate;
    methods.xRealloc = sqlite_reallocate;
    ck_assert_int_eq(sqlite3_config(SQLITE_CONFIG_MALLOC, &methods), SQLITE_OK);
    refuse_memory = refuse;
}
