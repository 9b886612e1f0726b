/* The system's cache of a file, read through one mapping that all handles on the inode share. A
 * mapping is never stale, so it has no stamp. It outlives its handles for a moment, because the
 * next connection would otherwise pay for its page faults again (rules S1 to S3). */
#ifndef VFS_SYSTEM_CACHE_MAPPING_H
#define VFS_SYSTEM_CACHE_MAPPING_H

#include "vfs/lower/lower_file.h"

#define EARLY_BYTES 4096

/* One handle's use of it. Start from all zeros. */
typedef struct mapped_reader {
    struct mapping *mapping; /* NULL until it is needed */
    const char *bytes;       /* its start, or NULL */
    bool has_given_up;
    uint64_t scan_end, scanned; /* where the last read ended, and how much was read in order */
    uint64_t scan_piece, behind_scan; /* roughly where a scan is, and how far it has come */
    /* The guard, in this transaction. */
    unsigned reads;
    bool is_guarded;
    uintptr_t guarded_thread;
    uint64_t guarded_at;
} mapped_reader;

/* Whether the handle's file is of a kind that can be mapped. */
bool mapped_is_possible(const mapped_reader *self, const lower_file *lower);

static inline void mapped_begin_transaction(mapped_reader *self)
{
    self->reads = 0;
    self->guarded_thread = 0;
}

/* A copy mostly waits for memory. This asks for all of it at once, past the processor's larger
 * caches, and cannot fault. */
__attribute__((always_inline)) static inline void mapped_expect(const mapped_reader *self,
                                                                uint64_t offset)
{
    for (size_t at = 0; self->bytes && at < EARLY_BYTES; at += 64)
        __builtin_prefetch(self->bytes + offset + at, 0, 0);
}

/* Copies bytes of the file. If it returns false, the caller must read them in the usual way. */
bool mapped_read(mapped_reader *self, lower_file *lower, void *out, size_t length, uint64_t offset);

void mapped_close(mapped_reader *self);

/* Both unmap all that no handle is using. The first also ends the thread that would have. */
void mappings_stop(void);
void mappings_after_fork_in_child(void);

#endif
