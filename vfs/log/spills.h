/* Holds the pages that a large transaction spills again and again, as pinned frames of the pool, so
 * that the file gets only their last version (rules W8 to W10). The file is the database, or in WAL
 * mode the WAL, where SQLite overwrites the transaction's own frames.
 *
 * A page's first spill always goes to the file. So the file is as long as on stock SQLite, a full
 * disk shows when it would have, and a load that only appends holds next to nothing. */
#ifndef VFS_LOG_SPILLS_H
#define VFS_LOG_SPILLS_H

#include "bufpool/policy/policy.h"
#include "vfs/base/sqlite.h"
#include "vfs/estimate/default_pager.h"

/* A held frame's tag is this, plus its slot. */
#define HELD_TAG (UINT64_C(1) << 63)

/* Page n of the file lies at `first + n * stride`. */
typedef struct spill_target {
    size_t page_size, first, stride;
    /* As xWrite, with `context`. */
    int (*write)(void *context, const void *data, int length, sqlite3_int64 offset);
    void *context;
} spill_target;

/* Start from all zeros, but for `pager`. */
typedef struct spills {
    uint32_t count;             /* of held pages */
    const default_pager *pager; /* the handle's; fixed */

    /* In this transaction. */
    uint64_t offers, refusals, saved_writes;
    unsigned char *spilled; /* a bit for each page that has gone to the file */
    uint64_t spilled_size;  /* in bytes */

    /* Once a page has been held. */
    spill_target target;
    bufpool_file *file;
    policy *ranking;
    bufpool_frame **frames; /* by slot, from 0 up to `count` */
    uint32_t room;          /* in `frames` and `ranking` */
} spills;

typedef enum spill_kind {
    SPILL_NEVER_HELD, /* unless it is already */
    SPILL_MAYBE_AGAIN,
    SPILL_AGAIN
} spill_kind;

/* Offers a whole page that is being written. Unless `*is_held` is then set, the caller writes it.
 * Fails if a page that had to make room could not be written; that one stays. */
int spills_offer(spills *self, const spill_target *target, const void *data, sqlite3_int64 offset,
                 spill_kind kind, bool *is_held);

/* Copies the held bytes of this range over `out`, and returns how many there are. */
size_t spills_overlay(const spills *self, void *out, size_t length, sqlite3_int64 offset);

/* Whether the page that starts at `offset` is held. */
bool spills_have(const spills *self, sqlite3_int64 offset);

/* Writes every held page, in the file's order, and lets it go. What is not written stays. */
int spills_flush(spills *self);

/* As xTruncate, by way of `truncate`. */
int spills_truncate(spills *self, sqlite3_int64 size, int (*truncate)(void *, sqlite3_int64),
                    void *context);

/* Drops what is still held, and gives the memory back. */
void spills_end_transaction(spills *self);

/* How many writes of a page were never made, in this process's transactions that have ended. */
uint64_t spills_saved_writes(void);
void spills_reset_count(void);

#endif
