/* This process's records in a ledger. Every call needs the lock of the list of shared files, unless
 * its comment says otherwise. */
#ifndef VFS_OBSERVE_PUBLISHER_H
#define VFS_OBSERVE_PUBLISHER_H

#include "vfs/observe/ledger.h"

/* The right to write a line. */
typedef struct line_claim {
    ledger_line *line;
    struct line_claim *next;
    char kept_note[sizeof((ledger_line){0}.note)]; /* an earlier connection's */
} line_claim;

/* Without the lock, before there are other threads. Maps the ledger that LEDGER_VARIABLE names, so
 * that it can be joined even after a change of user. Returns an errno value. */
int publisher_map_ledger(void);

/* Joins that ledger, if it can. */
void publisher_join(void);

/* Shows the process to `bufpool top`, in a ledger of its own if it has joined none, or hides it. */
bufpool_status publisher_show(bool is_shown);

/* Without the lock. Whether there is a ledger, or will be one when a line is claimed. */
bool publisher_is_on(void);

/* Without the lock. The ledger that was joined, or NULL. */
ledger_header *publisher_joined(void);

/* NULL if it is not on, or there is no room. */
line_claim *publisher_claim(const char *path);
void publisher_release(line_claim *claim);

/* For the claim's holder, without the lock. NULL takes back that holder's own note. */
void publisher_note(line_claim *claim, const char *note);

/* Without the lock, for the holder of any claim. Brings the pool's size and advice up to date. */
void publisher_advise(void);

/* In a forked child, whose claims must be forgotten and not released. */
void publisher_leave_to_parent(void);

#endif
