/* The line of writers that wait for one WAL, across threads and processes. It is only advice:
 * SQLite's own lock keeps writers apart, and whatever is written here lapses (rules Q1 and Q2).
 *
 * The line is two words of the wal-index, in the bytes that SQLite only locks and never reads. The
 * first deals out tickets, and waiters sleep on it. The second says what the lock is doing, and
 * since when:
 *
 *   state      meaning                                     the first in line may go
 *   free       it has been handed on                       at once
 *   held       somebody has it, perhaps a stock process    when woken, or at SQLite's next try
 *   kept       its last holder will be right back          after 150 microseconds
 *   claimed    somebody is on the way to it                after 2 ms
 *   draining   a checkpoint is to reach the WAL's end      after 8 to 256 ms, by the WAL's length
 *
 * Anybody else may go 2 ms after that, and strikes off the first in line. */
#ifndef VFS_QUEUE_TURNS_H
#define VFS_QUEUE_TURNS_H

#include <stdbool.h>
#include <stdint.h>

#define TURN_LENGTH (1500 * MICROSECOND) /* for which a holder may keep the lock to itself */

/* Writers may pause for a checkpoint each time that the WAL has grown by a step. Once it is long,
 * they wait twice as long at each. */
#define DRAIN_STEP_FRAMES 1000
#define LONG_WAL_FRAMES 4000
#define FIRST_DRAIN_TIME (8 * MILLISECOND)
#define DRAIN_DOUBLINGS 5

typedef enum lock_state { LOCK_FREE, LOCK_HELD, LOCK_KEPT, LOCK_CLAIMED, LOCK_DRAINING } lock_state;

/* One handle's part. Start from all zeros. Times are the kernel's (rule T7). */
typedef struct turns {
    uint32_t *region; /* the wal-index's first */
    bool has_ticket;
    uint32_t ticket;
    uint32_t seen, own; /* the second word at the last request, and as this handle last wrote it */
} turns;

/* Before the lock is asked for. False if nobody is ahead of this handle; that needs no clock. */
bool turns_are_in_use(turns *self);
bool turns_is_anothers(turns *self, uint64_t now);

/* The lock was refused, or has been taken. `now` may be 0 if nobody waits. */
void turns_note_refusal(turns *self, uint64_t now);
void turns_note_taken(turns *self, uint64_t now);

/* Follows this handle's last state with another, unless somebody else has written one since. Says
 * whether it did. */
bool turns_announce(turns *self, lock_state state, uint64_t now);

bool turns_have_waiters(const turns *self);
bool turns_is_kept(const turns *self); /* as this handle last said */

/* Waits in line, and keeps the place afterwards. True if the turn has come before `end`. */
bool turns_wait(turns *self, uint64_t end);

void turns_leave(turns *self);

/* Whether writers have waited in vain for the checkpoint that is running. */
bool turns_checkpoint_is_stuck(const turns *self);
void turns_note_checkpoint(turns *self, bool is_stuck);

/* How long writers wait for a checkpoint now. */
uint64_t turns_drain_time(const turns *self);

#endif
