/* Long jobs take turns with other threads (rule F9), and are still complete (rule F6). */
#include "bufpool/eviction/core.h"
#include "tests/checking/pause.h"
#include "tests/support/rig.h"

#include <sys/wait.h>
#include <unistd.h>

#define PAGES ((size_t)1024)
#define MIB ((uint64_t)1 << 20)
#define TURN_ENDS "pool: a turn ends"

static bufpool_file *other_file;

static void open_full_pool(bufpool_file_options options, size_t pages)
{
    rig_open_cache(options.unevictable ? 16 : pages + pages / 8, NULL);
    other_file = rig.file;
    rig.file = rig_add_file(options);
    for (bufpool_page_id id = 0; id < pages; id++)
        rig_put(id, 1);
}

/* ---- The work in one turn ---- */

static struct {
    uint64_t frames, bytes;
} last_seen, most_in_a_turn;

static uint64_t larger(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static void measure_turn(void)
{
    const residents *pages = &rig.pool->residents;
    if (last_seen.bytes) {
        most_in_a_turn.frames = larger(most_in_a_turn.frames, last_seen.frames - pages->slots.used);
        most_in_a_turn.bytes =
            larger(most_in_a_turn.bytes, last_seen.bytes - pages->memory.resident_bytes);
    }
    last_seen.frames = pages->slots.used;
    last_seen.bytes = pages->memory.resident_bytes;
    pause_at(TURN_ENDS, measure_turn);
}

static void discard_all(void)
{
    bufpool_pages_discard(rig.file, 0, BUFPOOL_INVALID_PAGE);
}

static void discard_sparse_range(void)
{
    bufpool_pages_discard(rig.file, 1, 1);
    discard_all();
}

static void close_file(void)
{
    assert_ok(bufpool_file_close(rig.file));
}

static void trim_and_release(void)
{
    bufpool_file_trim(rig.file);
    bufpool_release_idle(rig.pool, 0);
}

/* One page in each slab stays, so no mapping can go. */
static void release_between_pages(void)
{
    for (bufpool_page_id id = 0; id < PAGES; id += 16) {
        bufpool_pages_discard(rig.file, id + 1, id + 15);
        last_seen.frames = rig.pool->residents.slots.used;
    }
    bufpool_release_idle(rig.pool, 0);
}

static void shrink(void)
{
    assert_ok(bufpool_resize(rig.pool, 16 * RIG_PAGE_SIZE));
}

static const struct job {
    void (*run)(void);
    bufpool_file_options options;
    bool releases_memory;
} jobs[] = {
    {discard_all, {0}, .releases_memory = false},
    {discard_sparse_range, {0}, .releases_memory = false},
    {close_file, {.extra_size = 200}, .releases_memory = false},
    {close_file, {.unevictable = true}, .releases_memory = true},
    {discard_all, {.unevictable = true}, .releases_memory = true},
    {trim_and_release, {0}, .releases_memory = true},
    {release_between_pages, {0}, .releases_memory = true},
    {shrink, {0}, .releases_memory = true},
};

START_TEST(long_job_does_little_in_each_turn)
{
    open_full_pool(jobs[_i].options, PAGES);
    measure_turn();
    jobs[_i].run();
    measure_turn();
    ck_assert_uint_le(last_seen.frames, PAGES / 16);
    ck_assert_uint_le(most_in_a_turn.frames, FRAMES_PER_TURN);
    ck_assert_uint_le(most_in_a_turn.bytes, 2 * MIB);
    if (jobs[_i].releases_memory)
        ck_assert_uint_lt(last_seen.bytes, MIB);
}
END_TEST

static size_t turns;

static void count_turn(void)
{
    turns++;
    pause_at(TURN_ENDS, count_turn);
}

START_TEST(small_file_and_absent_pages_cost_no_turn_in_a_full_pool)
{
    open_full_pool((bufpool_file_options){0}, PAGES);
    assert_ok(bufpool_page_put(other_file, 1000000, (char[RIG_PAGE_SIZE]){0}, 0, NULL));
    bufpool_pages_discard(rig.file, PAGES / 2, BUFPOOL_INVALID_PAGE);
    pause_at(TURN_ENDS, count_turn);
    bufpool_pages_discard(rig.file, PAGES / 2, BUFPOOL_INVALID_PAGE);
    bufpool_pages_discard(other_file, 0, 999999);
    assert_ok(bufpool_file_close(other_file));
    assert_ok(bufpool_resize(rig.pool, 2 * PAGES * RIG_PAGE_SIZE));
    ck_assert_uint_eq(turns, 0);
}
END_TEST

/* The pool is far over its size, as it is while another thread shrinks it. */
START_TEST(miss_and_unpin_leave_a_large_excess_to_whoever_made_it)
{
    open_full_pool((bufpool_file_options){0}, PAGES);
    bufpool_frame *frame = bufpool_page_find(rig.file, 0);
    bufpool_pages_discard(rig.file, 0, 0);
    lock_take(&rig.pool->lock);
    residents_set_size(&rig.pool->residents, 16 * RIG_PAGE_SIZE);
    lock_release(&rig.pool->lock);
    rig_put(PAGES, 1);
    ck_assert_uint_eq(rig_stats().frames, PAGES - FRAMES_PER_TURN);
    rig_unpin(frame);
    ck_assert_uint_eq(rig_stats().frames, PAGES - 2 * (size_t)FRAMES_PER_TURN - 1);
}
END_TEST

/* ---- What other threads do between turns ---- */

static task_function *intruder;
static task *waiter;
static size_t resident_when_let_in;

static void start_intruder(void)
{
    waiter = task_start_blocked(intruder, 0);
}

/* Page 0 is absent, so that the range is longer than the file's list, which is then walked. */
static void discard_beside(task_function *function, bufpool_page_id last)
{
    intruder = function;
    bufpool_pages_discard(rig.file, 0, 0);
    pause_at(TURN_ENDS, start_intruder);
    bufpool_pages_discard(rig.file, 0, last);
    ck_assert(pauses_were_reached());
    assert_ok(task_finish(waiter));
}

static bufpool_status note_progress(uint64_t unused)
{
    (void)unused;
    lock_take(&rig.pool->lock);
    resident_when_let_in = bufpool_file_resident(rig.file);
    lock_release(&rig.pool->lock);
    return BUFPOOL_OK;
}

START_TEST(waiter_has_the_lock_at_the_end_of_the_turn)
{
    open_full_pool((bufpool_file_options){0}, PAGES);
    discard_beside(note_progress, BUFPOOL_INVALID_PAGE);
    ck_assert_uint_eq(resident_when_let_in, PAGES - FRAMES_PER_TURN);
}
END_TEST

static bufpool_status discard_next_page_of_walk(uint64_t unused)
{
    (void)unused;
    bufpool_pages_discard(rig.file, FRAMES_PER_TURN, FRAMES_PER_TURN);
    return BUFPOOL_OK;
}

START_TEST(discard_goes_on_when_its_next_page_has_gone)
{
    open_full_pool((bufpool_file_options){0}, PAGES);
    discard_beside(discard_next_page_of_walk, BUFPOOL_INVALID_PAGE);
    ck_assert_uint_eq(bufpool_file_resident(rig.file), 0);
}
END_TEST

static bufpool_status put_page_beyond_the_end(uint64_t unused)
{
    (void)unused;
    return bufpool_page_put(rig.file, 2 * PAGES, (char[RIG_PAGE_SIZE]){0}, 0, NULL);
}

START_TEST(page_that_arrives_during_a_discard_is_found_by_the_next)
{
    open_full_pool((bufpool_file_options){0}, PAGES);
    discard_beside(put_page_beyond_the_end, BUFPOOL_INVALID_PAGE);
    discard_all();
    ck_assert_uint_eq(bufpool_file_resident(rig.file), 0);
}
END_TEST

/* Its range is as long as the file's list too, and holds only the last page. */
static bufpool_status discard_last_page_by_a_walk(uint64_t unused)
{
    (void)unused;
    bufpool_pages_discard(rig.file, PAGES, BUFPOOL_INVALID_PAGE);
    return bufpool_page_find(rig.file, 10 * PAGES) ? BUFPOOL_EXISTS : BUFPOOL_OK;
}

START_TEST(two_discards_of_one_file_are_both_complete)
{
    open_full_pool((bufpool_file_options){0}, PAGES - 1);
    rig_put(10 * PAGES, 1);
    discard_beside(discard_last_page_by_a_walk, PAGES - 1);
    ck_assert_uint_eq(bufpool_file_resident(rig.file), 0);
}
END_TEST

static bufpool_status fork_and_discard_in_child(uint64_t unused)
{
    (void)unused;
    bufpool_fork_prepare(rig.pool);
    pid_t child = fork();
    if (!child) {
        bufpool_fork_child(rig.pool);
        if (rig.file->is_walked)
            _exit(1); /* the discard would wait for ever */
        discard_all();
        _exit(bufpool_file_resident(rig.file) != 0);
    }
    bufpool_fork_parent(rig.pool);
    int status = -1;
    waitpid(child, &status, 0);
    return status == 0 ? BUFPOOL_OK : BUFPOOL_INVALID;
}

START_TEST(child_does_not_wait_for_its_parents_discard)
{
    open_full_pool((bufpool_file_options){0}, PAGES);
    discard_beside(fork_and_discard_in_child, BUFPOOL_INVALID_PAGE);
}
END_TEST

/* The walk is the test's own, so that the pool can shrink at a known place in it. */
START_TEST(walk_goes_on_when_its_next_page_has_moved)
{
    open_full_pool((bufpool_file_options){0}, 4 * PAGES);
    bufpool_pages_discard(rig.file, 0, 4 * PAGES - 11);
    lock_take(&rig.pool->lock);
    file_walk walk = residents_walk(&rig.pool->residents, rig.file);
    lock_release(&rig.pool->lock);
    shrink();
    lock_take(&rig.pool->lock);
    bufpool_page_id expected = 4 * PAGES - 10;
    for (bufpool_frame *frame; (frame = file_walk_next(&walk));)
        assert_quietly(frame_page(frame) == expected++ && frame->slot < SLOTS_PER_BLOCK);
    lock_release(&rig.pool->lock);
    ck_assert_uint_eq(expected, 4 * PAGES);
}
END_TEST

/* ---- Idle threads ---- */

#define THREADS 40

static pthread_barrier_t all_have_hit;

static bufpool_status hit_and_wait(uint64_t id)
{
    rig_unpin(bufpool_page_find(rig.file, id));
    pthread_barrier_wait(&all_have_hit);
    return BUFPOOL_OK;
}

static size_t count_enrolled(void)
{
    size_t count = 0;
    for (const thread_pins *pins = rig.pool->latches.enrolled; pins; pins = pins->next_enrolled)
        count++;
    return count;
}

START_TEST(dropping_pages_soon_stops_visiting_idle_threads)
{
    open_full_pool((bufpool_file_options){0}, PAGES);
    for (bufpool_page_id id = 0; id < PAGES; id++)
        rig_unpin(bufpool_page_find(rig.file, id));
    pthread_barrier_init(&all_have_hit, NULL, THREADS + 1);
    task *threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = task_start_blocked(hit_and_wait, i);
    pthread_barrier_wait(&all_have_hit);
    for (size_t i = 0; i < THREADS; i++)
        assert_ok(task_finish(threads[i]));
    ck_assert_uint_gt(count_enrolled(), THREADS / 2);
    bufpool_pages_discard(rig.file, 0, PAGES / 4 - 1);
    ck_assert_uint_eq(count_enrolled(), 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_close);
    tcase_add_loop_test(tests, long_job_does_little_in_each_turn, 0, sizeof jobs / sizeof *jobs);
    tcase_add_test(tests, small_file_and_absent_pages_cost_no_turn_in_a_full_pool);
    tcase_add_test(tests, miss_and_unpin_leave_a_large_excess_to_whoever_made_it);
    tcase_add_test(tests, waiter_has_the_lock_at_the_end_of_the_turn);
    tcase_add_test(tests, discard_goes_on_when_its_next_page_has_gone);
    tcase_add_test(tests, page_that_arrives_during_a_discard_is_found_by_the_next);
    tcase_add_test(tests, two_discards_of_one_file_are_both_complete);
    tcase_add_test(tests, child_does_not_wait_for_its_parents_discard);
    tcase_add_test(tests, walk_goes_on_when_its_next_page_has_moved);
    tcase_add_test(tests, dropping_pages_soon_stops_visiting_idle_threads);
}
