/* Stands between the program and libc, so that a test sees the file calls of SQLite's unix VFS and
 * of the segment files alike. Syncs are reported but not carried out. */
#ifndef TESTS_DURABILITY_INTERCEPT_H
#define TESTS_DURABILITY_INTERCEPT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum io_kind {
    IO_OPEN,
    IO_STAT,
    IO_READ,
    /* The rest change what is, or what will be, on the disk. */
    IO_CREATE,
    IO_MKDIR,
    IO_WRITE,
    IO_TRUNCATE,
    IO_SYNC,
    IO_UNLINK,
    IO_RENAME
} io_kind;

typedef struct io_call {
    io_kind kind;
    const char *path;     /* absolute */
    const char *new_path; /* of a rename */
    const void *data;
    size_t length;
    uint64_t offset; /* or the length to truncate to */
} io_call;

/* Called before each call on a path in the watched folder, by one thread at a time. Returns 0, or
 * an errno for the call to fail with. Half of a write that fails reaches the file. */
typedef int io_watcher(const io_call *call);

/* NULL stops watching. */
void intercept_watch(const char *folder, io_watcher *watcher);

bool path_ends_with(const char *path, const char *suffix);

#endif
