/* Pages whose newest version is in the WAL. A committed frame never changes within one generation,
 * so a frame of the pool that is tagged with both is right for whoever asks for exactly that. */
#ifndef VFS_COHERENCE_WAL_PAGES_H
#define VFS_COHERENCE_WAL_PAGES_H

#include "vfs/coherence/coherence.h"

typedef struct wal_pages {
    coherence *coherence;
    recent_pages *recent;
    bool checkpointing;
    uint32_t checkpointed_frame; /* the WAL frame that was read last */
} wal_pages;

static inline void wal_pages_set_checkpointing(wal_pages *self, bool checkpointing)
{
    self->checkpointing = checkpointing;
}

/* As xRead of the WAL, if that reads the page of a committed frame; otherwise returns false. */
bool wal_pages_read(wal_pages *self, void *out, int length, sqlite3_int64 offset, int *result);

/* With the write lock: the generation of the frames just written if they are committed, else 0. */
uint32_t wal_pages_committed(wal_pages *self);
void wal_pages_publish(wal_pages *self, uint32_t generation);

/* Brings the pool up to date with a page that our checkpoint has written. */
void wal_pages_checkpointed(wal_pages *self, uint32_t page, const void *data);

#endif
