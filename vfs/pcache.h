/* SQLite's page cache, on private frames of the pool. */
#ifndef VFS_PCACHE_H
#define VFS_PCACHE_H

#include "vfs/sqlite.h"

#include <stdbool.h>
#include <stdint.h>

extern const sqlite3_pcache_methods2 pcache_methods;

/* Whether SQLite is running on it. */
bool pcache_is_active(void);

/* SQLite never says which file a cache belongs to. So the VFS names each buffer that it fills or
 * writes, and a cache that finds the buffer to be its own knows that it holds copies. */
void pcache_note_buffer(const void *buffer, uint64_t trace_identity);

#endif
