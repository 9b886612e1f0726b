/* The process's one pool, and its settings. */
#ifndef VFS_RUNTIME_H
#define VFS_RUNTIME_H

#include "bufpool/bufpool.h"

#include <limits.h>
#include <stdatomic.h>

typedef enum read_ahead_mode { READ_AHEAD_OFF, READ_AHEAD_AUTO, READ_AHEAD_ALWAYS } read_ahead_mode;

/* Written by runtime.c, and read anywhere without a lock. */
typedef struct runtime_state {
    bufpool *pool;  /* from runtime_start until runtime_stop */
    unsigned forks; /* changes only in a new child, which has one thread */
    _Atomic uint64_t size;
    atomic_int is_default, zero_copy, read_ahead, advice, warm_start, sandbox, tracing;
} runtime_state;

extern runtime_state runtime;

/* Creates the pool and applies the BUFPOOL_* variables, unless that is done. Needs no SQLite. */
bufpool_status runtime_start(void);

/* With no database open: ends the workers, and gives most of the idle memory back. */
void runtime_rest(void);

/* For sqlite3_shutdown: frees the pool, unless something still uses it. The settings stay. */
void runtime_stop(bool has_caches);

/* Registers the VFS as the settings ask. Needs SQLite. */
bufpool_status runtime_register_vfs(void);

typedef struct setting_value {
    bool is_number;
    int64_t number;
    char text[PATH_MAX];
} setting_value;

bufpool_status runtime_set(const char *name, const char *value);
bufpool_status runtime_get(const char *name, setting_value *value);

#endif
