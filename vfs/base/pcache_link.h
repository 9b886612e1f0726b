/* What the page cache and the database handles tell each other. */
#ifndef VFS_BASE_PCACHE_LINK_H
#define VFS_BASE_PCACHE_LINK_H

#include <stdbool.h>
#include <stdint.h>

/* Whether SQLite is running on our page cache. */
bool pcache_is_active(void);
void pcache_set_active(bool is_active);

typedef struct noted_buffer {
    const void *buffer;
    uint64_t trace_identity;
} noted_buffer;

/* This thread's latest. The cache clears it once it has seen it. */
extern _Thread_local noted_buffer pcache_last_io;

/* SQLite never says which file a cache belongs to. So the VFS names each buffer that it fills or
 * writes, and a cache that finds the buffer to be its own knows that it holds copies. */
void pcache_note_buffer(const void *buffer, uint64_t trace_identity);

#endif
