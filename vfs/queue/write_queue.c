#include "vfs/queue/write_queue.h"
#include "bufpool/base/clock.h"
#include "bufpool/base/thread.h"
#include "vfs/base/runtime.h"
#include "vfs/coherence/wal_index.h"
#include "vfs/queue/busy_handler.h"

/* Strict order would halve the rate, so a writer that keeps coming straight back keeps its turn. */
#define QUICK_RETURN (50 * MICROSECOND)
#define QUICK_RETURNS_TO_KEEP 2

#define LONGEST_SLEEP (100 * MILLISECOND) /* of SQLite's handler */
#define CHECKPOINT_POLL (200 * MICROSECOND)

/* Each sleep but the last is at most one part in this many longer than was asked. */
#define OWED_SHARE 4

/* By thread number. A timeout is for a whole statement, which may wait for several databases. */
static struct timeout {
    write_queue *_Atomic sleeper; /* the handle whose busy handler is about to sleep */
    sqlite3 *connection;
    int calls;      /* of the handler */
    uint64_t whole; /* as the program set it */
    uint64_t asked; /* at least the time that SQLite believes it has slept */
    uint64_t owed;  /* how much of that it has not */
} timeouts[THREAD_UNNUMBERED + 1];

static int (*_Atomic own_sleep)(sqlite3_vfs *vfs, int microseconds);

/* A SQLite that is built without usleep sleeps for whole seconds, or not at all. So nobody yields
 * a free lock until a handler in this process has been seen to sleep for less. */
static atomic_bool has_queued;

static _Atomic uint64_t wait_count, wait_time, longest_wait;

void write_queue_set_sleep(int (*sleep)(sqlite3_vfs *vfs, int microseconds))
{
    own_sleep = sleep;
    has_queued = false;
    busy_handler_forget();
}

static bool is_on(const write_queue *self)
{
    return self->turns.region && runtime.write_queue && !runtime.sandbox;
}

void write_queue_join(write_queue *self, volatile void *region, held_locks *locks)
{
    self->turns.region = locks->lower->is_unix ? (uint32_t *)region : NULL;
    self->locks = locks;
}

static void expect_no_sleep(write_queue *self)
{
    write_queue *expected = self;
    if (self->sleeper)
        atomic_compare_exchange_strong(&timeouts[self->sleeper].sleeper, &expected, NULL);
    self->sleeper = 0;
}

static void end_wait(write_queue *self, uint64_t now)
{
    turns_leave(&self->turns);
    if (self->has_slept) {
        uint64_t time = now - self->began, longest = longest_wait;
        wait_count++;
        wait_time += time;
        while (time > longest && !atomic_compare_exchange_weak(&longest_wait, &longest, time))
            continue;
    }
    self->has_slept = false;
}

void write_queue_leave(write_queue *self)
{
    expect_no_sleep(self);
    *self = (write_queue){0};
}

void write_queue_note_snapshot(write_queue *self)
{
    expect_no_sleep(self);
    /* A SQLite that is built to block on locks takes the write lock first. */
    if (self->has_slept && self->locks->exclusive_wal)
        end_wait(self, clock_true_nanoseconds());
    if (self->turns.region)
        self->snapshot = wal_index_pair(self->turns.region, WAL_INDEX_CHECKSUM);
}

/* The name by which the connection knows this database, or NULL, which stands for all of them. */
static const char *schema_of(const write_queue *self, sqlite3 *connection)
{
#if SQLITE_VERSION_NUMBER >= 3039000
    const char *schema;
    for (int i = 0;
         sqlite3_libversion_number() >= 3039000 && (schema = sqlite3_db_name(connection, i)); i++)
        if (sqlite3_db_filename(connection, schema) == self->locks->lower->name)
            return schema;
#endif
    (void)self;
    (void)connection;
    return NULL;
}

/* Rule Q3. Whether a refusal now is sure to be followed by a sleep of ours, and another try. SQLite
 * calls no handler for a transaction that has read already, and its own gives up once it has asked
 * for the whole timeout. A call that we did not see counts as the longest. */
static bool will_wait(write_queue *self, sqlite3 *connection, uint64_t now)
{
    if (!connection || !self->locks->shared_wal || thread_number() == THREAD_UNNUMBERED)
        return false;
    busy_handler handler = busy_handler_of(connection);
    if (handler.timeout <= 0 || handler.calls < 0)
        return false;
    struct timeout *time = &timeouts[thread_number()];
    if (connection != time->connection || handler.calls < time->calls) {
        end_wait(self, now);
        time->connection = connection;
        time->calls = 0;
        time->asked = time->owed = 0;
    }
    time->asked += (uint64_t)(handler.calls - time->calls) * LONGEST_SLEEP;
    time->calls = handler.calls;
    time->whole = (uint64_t)handler.timeout * MILLISECOND;
    if (time->asked >= time->whole)
        return false;
    sqlite3_vfs *vfs = NULL;
    sqlite3_file_control(connection, "main", SQLITE_FCNTL_VFS_POINTER, &vfs);
    return vfs && own_sleep && vfs->xSleep == own_sleep &&
           sqlite3_txn_state(connection, schema_of(self, connection)) == SQLITE_TXN_NONE;
}

static int refuse_and_wait(write_queue *self, uint64_t now)
{
    if (!self->has_slept)
        self->began = now;
    self->turn_began = 0;
    self->sleeper = thread_number();
    timeouts[self->sleeper].sleeper = self;
    return SQLITE_BUSY;
}

static void begin_holding(write_queue *self, uint64_t now)
{
    if (self->has_slept)
        self->turn_began = now;
    turns_note_taken(&self->turns, now);
    self->frames_at_lock = wal_index_word(self->turns.region, WAL_INDEX_LAST_FRAME);
}

static int take(write_queue *self, int slot)
{
    return locks_take_wal(self->locks, slot, 1, SQLITE_SHM_EXCLUSIVE);
}

/* SQLite would find that somebody has committed since its snapshot, and call the handler. */
static int give_back(write_queue *self, uint64_t now)
{
    turns_note_taken(&self->turns, now);
    locks_disown_wal(self->locks, WAL_LOCK_WRITE, 1, SQLITE_SHM_EXCLUSIVE);
    locks_release_wal(self->locks, WAL_LOCK_WRITE, 1, SQLITE_SHM_EXCLUSIVE);
    turns_announce(&self->turns, LOCK_FREE, now);
    return refuse_and_wait(self, now);
}

/* One slow return among quick ones is a checkpoint, or the scheduler's doing. */
static void note_return(write_queue *self, uint64_t now)
{
    if (self->released_at && now - self->released_at < QUICK_RETURN)
        self->quick_returns += self->quick_returns < 4 * QUICK_RETURNS_TO_KEEP;
    else if (self->released_at)
        self->quick_returns /= 2;
    self->released_at = 0;
}

int write_queue_lock(write_queue *self, sqlite3 *connection)
{
    expect_no_sleep(self);
    self->drain = DRAIN_NONE;
    if (!is_on(self))
        return take(self, WAL_LOCK_WRITE);
    bool is_in_use = turns_are_in_use(&self->turns);
    uint64_t now = is_in_use || self->has_slept ? clock_true_nanoseconds() : 0;
    note_return(self, now);
    if (is_in_use && turns_is_anothers(&self->turns, now) && has_queued &&
        will_wait(self, connection, now))
        return refuse_and_wait(self, now);

    PAUSE_POINT("a writer is about to ask for the lock");
    int result = take(self, WAL_LOCK_WRITE);
    bool is_stale = result == SQLITE_OK && self->locks->shared_wal &&
                    self->snapshot != wal_index_pair(self->turns.region, WAL_INDEX_CHECKSUM);
    if (!now && (result != SQLITE_OK || is_stale))
        now = clock_true_nanoseconds();
    if (is_stale && will_wait(self, connection, now))
        return give_back(self, now);
    if (result == SQLITE_BUSY && will_wait(self, connection, now)) {
        PAUSE_POINT("a writer has been refused");
        turns_note_refusal(&self->turns, now);
        return refuse_and_wait(self, now);
    }
    if (result == SQLITE_OK)
        begin_holding(self, now);
    /* Without a snapshot, SQLite only wants to read a header that is being written. */
    if (self->locks->shared_wal)
        end_wait(self, now);
    return result;
}

/* Rule Q5. What an early end takes from one sleep is added to later ones. None ends early while
 * much is owed. Nor does the last, since the try that follows might fail, and no other would come.
 */
static void wait_in_line(write_queue *self, struct timeout *time, uint64_t asked)
{
    self->has_slept = true;
    time->calls++;
    time->asked += asked;
    bool is_last = time->asked >= time->whole;
    uint64_t added = is_last || time->owed < asked / OWED_SHARE ? time->owed : asked / OWED_SHARE;
    time->owed -= added;
    uint64_t now = clock_true_nanoseconds(), end = now + asked + added;
    if (is_last || time->owed > LONGEST_SLEEP) {
        turns_leave(&self->turns);
        for (; now < end; now = clock_true_nanoseconds()) {
            PAUSE_POINT("a writer is about to sleep");
            clock_sleep(end - now);
        }
    } else if (turns_wait(&self->turns, end)) {
        now = clock_true_nanoseconds();
        time->owed += end > now ? end - now : 0;
    }
}

bool write_queue_sleep(int microseconds)
{
    struct timeout *time = &timeouts[thread_number()];
    write_queue *self = atomic_exchange(&time->sleeper, NULL);
    uint64_t asked = (uint64_t)microseconds * MICROSECOND;
    if (!self || self->locks->shared_wal || asked > LONGEST_SLEEP ||
        busy_handler_of(time->connection).calls != time->calls)
        return false;
    has_queued = true;
    wait_in_line(self, time, asked);
    return true;
}

/* Rule Q7. A checkpoint that runs beside writers never reaches the WAL's end. A short WAL is
 * drained only if writers are waiting anyway, and none if they would not wait long enough. */
static bool is_time_to_drain(const write_queue *self)
{
    uint32_t frames = wal_index_word(self->turns.region, WAL_INDEX_LAST_FRAME);
    if (!has_queued || frames / DRAIN_STEP_FRAMES <= self->frames_at_lock / DRAIN_STEP_FRAMES)
        return false;
    uint64_t time = turns_drain_time(&self->turns);
    bool is_saturated =
        self->quick_returns >= QUICK_RETURNS_TO_KEEP && turns_have_waiters(&self->turns);
    return (frames >= LONG_WAL_FRAMES || is_saturated) &&
           !turns_checkpoint_is_stuck(&self->turns) &&
           (time >= self->drain_took || time == FIRST_DRAIN_TIME << DRAIN_DOUBLINGS);
}

static void hand_on(write_queue *self)
{
    bool drains = is_time_to_drain(self);
    uint64_t now = drains || turns_have_waiters(&self->turns) ? clock_true_nanoseconds() : 0;
    bool keeps = now && self->turn_began && now - self->turn_began < TURN_LENGTH &&
                 self->quick_returns >= QUICK_RETURNS_TO_KEEP;
    lock_state state = drains ? LOCK_CLAIMED : keeps ? LOCK_KEPT : LOCK_FREE;
    if (turns_announce(&self->turns, state, now) && drains)
        self->drain = DRAIN_DUE;
    /* A wake-up takes a while, and is no part of the writer's pause. */
    self->released_at = now && !keeps ? clock_true_nanoseconds() : now;
}

static void end_drain(write_queue *self)
{
    if (self->drain == DRAIN_RUNNING) {
        uint64_t now = clock_true_nanoseconds();
        self->drain_took = now - self->drain_began;
        turns_announce(&self->turns, LOCK_FREE, now);
    }
    self->drain = DRAIN_NONE;
}

int write_queue_lock_checkpoint(write_queue *self)
{
    int result = take(self, WAL_LOCK_CHECKPOINT);
    if (result == SQLITE_OK)
        turns_note_checkpoint(&self->turns, false);
    if (result == SQLITE_OK && self->drain == DRAIN_NONE && turns_is_kept(&self->turns)) {
        self->released_at = 0;
        turns_announce(&self->turns, LOCK_FREE, clock_true_nanoseconds());
    }
    if (self->drain != DRAIN_DUE)
        return result;
    uint64_t now = clock_true_nanoseconds(), end = now + turns_drain_time(&self->turns);
    self->drain_began = now;
    self->released_at = 0;
    self->drain = turns_announce(&self->turns, LOCK_DRAINING, now) ? DRAIN_RUNNING : DRAIN_NONE;
    /* The checkpoint that is running began before the last commits. */
    while (self->drain && result == SQLITE_BUSY && now < end) {
        PAUSE_POINT("a writer waits for a running checkpoint");
        clock_sleep(CHECKPOINT_POLL);
        result = take(self, WAL_LOCK_CHECKPOINT);
        now = clock_true_nanoseconds();
        if (result == SQLITE_OK)
            turns_announce(&self->turns, LOCK_DRAINING, now);
    }
    if (self->drain && result == SQLITE_BUSY)
        turns_note_checkpoint(&self->turns, true);
    if (result != SQLITE_OK)
        end_drain(self);
    return result;
}

void write_queue_unlocked(write_queue *self, unsigned slots)
{
    if (is_on(self) && slots == WAL_SLOT(WAL_LOCK_WRITE))
        hand_on(self);
    else if (slots == WAL_SLOT(WAL_LOCK_CHECKPOINT))
        end_drain(self);
}

wait_counts write_queue_counts(void)
{
    return (wait_counts){wait_count, wait_time, longest_wait};
}

void write_queue_reset_counts(void)
{
    wait_count = wait_time = longest_wait = 0;
}
