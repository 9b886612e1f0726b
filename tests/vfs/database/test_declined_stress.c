/* Misses that a contended pool declines to admit. */
#include "bufpool/core.h"
#include "tests/support/pooled.h"
#include "vfs/runtime.h"

#include <semaphore.h>
#include <unistd.h>

#define ROWS 2000
#define SCAN "SELECT sum(length(body)) FROM t"
#define MOST_SCANS 20

static sem_t take_lock, lock_taken;
static atomic_bool stop;
static ssize_t (*real_read)(int, void *, size_t, off_t);

static void *hold_the_lock_when_told(void *unused)
{
    (void)unused;
    while (sem_wait(&take_lock) == 0 && !stop) {
        lock_take(&runtime.pool->lock);
        sem_post(&lock_taken);
        usleep(500);
        lock_release(&runtime.pool->lock);
    }
    return NULL;
}

/* So that the miss after this one finds the lock taken, even on one processor. */
static ssize_t read_into_a_collision(int descriptor, void *data, size_t length, off_t offset)
{
    sem_post(&take_lock);
    sem_wait(&lock_taken);
    return real_read(descriptor, data, length, offset);
}

static void make_misses_collide(void)
{
    sem_init(&take_lock, 0, 0);
    sem_init(&lock_taken, 0, 0);
    sqlite3_vfs *vfs = sqlite3_vfs_find("unix");
    real_read = (ssize_t(*)(int, void *, size_t, off_t))vfs->xGetSystemCall(vfs, "pread");
    vfs->xSetSystemCall(vfs, "pread", (sqlite3_syscall_ptr)read_into_a_collision);
    vfs->xSetSystemCall(vfs, "pread64", (sqlite3_syscall_ptr)read_into_a_collision);
}

static uint64_t declined(void)
{
    lock_take(&runtime.pool->lock);
    uint64_t count = access_totals(&runtime.pool->accesses).declined;
    lock_release(&runtime.pool->lock);
    return count;
}

static sqlite3 *open_larger_than_the_pool(void)
{
    pooled_start("256K");
    pooled_count_system_calls();
    pooled_set("read_ahead", "0");
    pooled_create_scattered("a.db", ROWS);
    sqlite3 *db = pooled_open("a.db");
    pooled_run(db, "PRAGMA journal_mode=WAL;" SCAN);
    bufpool_stats_reset(runtime.pool);
    pooled_system_calls();
    return db;
}

START_TEST(one_thread_never_declines)
{
    sqlite3 *db = open_larger_than_the_pool();
    pooled_run(db, SCAN ";" SCAN);
    ck_assert_uint_gt(pooled_stats().evictions, 500);
    ck_assert_uint_eq(declined(), 0);
    pooled_close(db);
}
END_TEST

START_TEST(declined_pages_are_right_and_are_counted_as_reads)
{
    sqlite3 *db = open_larger_than_the_pool();
    pooled_close(db);
    make_misses_collide();
    pthread_t rival;
    ck_assert_int_eq(pthread_create(&rival, NULL, hold_the_lock_when_told, NULL), 0);
    db = pooled_open("a.db");
    pooled_run(db, SCAN);
    bufpool_stats_reset(runtime.pool);
    pooled_system_calls();
    for (int i = 0; i < MOST_SCANS && declined() < 20; i++)
        assert_quietly(pooled_number(db, SCAN) == (int64_t)ROWS * 800);

    ck_assert_uint_ge(declined(), 20);
    ck_assert_uint_eq(pooled_stats().reads, pooled_system_calls().reads);
    ck_assert_uint_eq(pooled_stats().pinned_frames, 0);
    bufpool_stats_reset(runtime.pool);
    ck_assert_uint_eq(pooled_stats().misses, 0);
    pooled_close(db);
    stop = true;
    sem_post(&take_lock);
    pthread_join(rival, NULL);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, one_thread_never_declines);
    tcase_add_test(tests, declined_pages_are_right_and_are_counted_as_reads);
}
