/* Keeps each handle's counts where others can find them: in the handle, or in a ledger while the
 * process publishes. Counting is the same work either way. */
#ifndef VFS_OBSERVE_METER_H
#define VFS_OBSERVE_METER_H

#include "vfs/estimate/default_pager.h"
#include "vfs/files/shared_file.h"
#include "vfs/observe/publisher.h"

typedef struct meter {
    _Atomic uint64_t next_look; /* when the requests reach this, the ledger is brought up to date */
    line_claim *_Atomic claim;
    default_pager *pager;
    shared_file *shared;
    const char *note;
    live_usage own;

    /* Guarded by the lock of the list of shared files. */
    usage origin; /* what the counts were at the last reset, had they always been in this place */
    struct meter *next, **link;
} meter;

/* Sets up `pager` too. */
void meter_open(meter *self, default_pager *pager, shared_file *shared);
void meter_close(meter *self);

void meter_look(meter *self);

/* Call now and then, with no lock of ours. */
static inline void meter_tick(meter *self)
{
    const live_usage *counts = default_pager_counts(self->pager);
    if (atomic_load_explicit(&counts->requests, memory_order_relaxed) >=
        atomic_load_explicit(&self->next_look, memory_order_relaxed))
        meter_look(self);
}

/* Counts pages that were read from the file for this handle. */
static inline void meter_count_reads(const meter *self, size_t pages)
{
    usage_count(&default_pager_counts(self->pager)->reads, pages);
}

/* Counts a miss that the system's cache served. meter_count_reads must count it as well. */
static inline void meter_count_system_read(const meter *self)
{
    usage_count(&default_pager_counts(self->pager)->system_reads, 1);
}

/* Says why the handle's pages pass the pool by, or with NULL that they do not. Keeps the pointer.
 */
void meter_note(meter *self, const char *note);

/* Of all files, since the last reset. */
usage meters_total(void);
void meters_reset(void);

/* Shows each open handle's counts. With the lock of the list of shared files. */
void meters_visit(void (*visit)(void *context, const shared_file *shared, usage counts),
                  void *context);

/* For `bufpool run --stats`: publishes in its ledger, if the environment names one. */
void meters_join_ledger(void);

/* For the setting `publish`. */
bufpool_status meters_publish(bool is_shown);

/* Publishes a database that has no handle of ours. */
void meters_note_unpooled(const char *path, const char *note);

/* In a forked child, which publishes its own counts once it has any. */
void meters_leave_to_parent(void);

#endif
