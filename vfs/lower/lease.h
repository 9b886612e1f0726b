/* Keeps a WAL read lock from one transaction to the next, which saves two system calls. That cannot
 * make a reader stale: SQLite checks the header and the read mark again after every lock call. But
 * it can keep others waiting, so it happens only in a burst of transactions, with regular gaps, and
 * a timer ends a lease that is not being used.
 *
 * Calls on a lease come from its handle's thread. While it is idle, any thread may end it. */
#ifndef VFS_LOWER_LEASE_H
#define VFS_LOWER_LEASE_H

#include "vfs/base/sqlite.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct lease {
    /* Fixed before the first lease. */
    sqlite3_file *file;  /* the unix VFS's; NULL if there can be no lease */
    const void *inode;   /* the same for all of the process's handles on the file */
    unsigned generation; /* of the process that opened the handle */

    atomic_int idle_slot; /* the lock that is kept, or 0; -1 while another thread releases it */
    _Atomic uint64_t last_use;
    unsigned burst; /* grows with each transaction that follows closely */

    /* Written under the lock of the timer's list. */
    atomic_bool listed;
    struct lease *_Atomic next;
} lease;

/* Before every lock call. True if the lease has the shared lock on `slot`, which is then the
 * handle's again. Otherwise the lease has ended. */
bool lease_resume(lease *self, int slot);

/* In place of releasing a read lock. False if the caller must release it after all. */
bool lease_keep(lease *self, int slot);

/* Before the wal-index is unmapped. */
void lease_close(lease *self);

/* Ends the idle leases on these WAL_SLOTs of a file. */
void leases_yield(const void *inode, unsigned slots);

/* A child inherits the unix VFS's count of locks, but not the locks. So leases end before a fork,
 * and the child ends any that did not before it takes a lock on that file (rule T8). */
void leases_before_fork(void);
void leases_after_fork_in_child(void);

/* Ends every idle lease, and the timer. */
void leases_stop(void);

#endif
