/* Background threads, on a clock that the test sets (rules T3 and T5). */
#include "bufpool/base/background.h"
#include "bufpool/fork.h"
#include "tests/checking/pause.h"
#include "tests/checking/set_clock.h"
#include "tests/support/rig.h"
#include "tests/support/threads.h"

#include <unistd.h>

static atomic_int jobs;
static atomic_bool more_will_come;

static bool take_job(crew_place *place)
{
    (void)place;
    return jobs > 0 && jobs--;
}

static bool has_jobs(crew *unused)
{
    (void)unused;
    return jobs || more_will_come;
}

static crew_place places[2];
static crew team = {take_job, has_jobs, places, .size = 2};

static void do_nothing(void)
{
}

static void await_lingering(void)
{
    for (int looks = 0; looks < 2; looks++) {
        pause_at("thread lingers", do_nothing);
        await(pauses_were_reached());
    }
}

static void have_job_done(void)
{
    mutex_take(&team.lock);
    jobs++;
    assert_quietly(crew_call(&team, 1, true));
    mutex_release(&team.lock);
    await(!jobs);
    await_lingering();
}

START_TEST(thread_lingers_from_its_last_job_and_then_ends)
{
    clock_set(SECOND);
    for (int i = 0; i < 2; i++) {
        have_job_done();
        clock_advance(CREW_LINGERS - 1);
        await_lingering();
        ck_assert_uint_eq(thread_count(), 2);
    }
    clock_advance(1);
    await(thread_count() == 1);
    have_job_done();
}
END_TEST

static void pass_the_deadline(void)
{
    clock_advance(CREW_LINGERS);
}

START_TEST(thread_stays_for_work_that_is_not_ready)
{
    clock_set(SECOND);
    more_will_come = true;
    have_job_done();
    pause_at("thread lingers", pass_the_deadline);
    await_lingering();
    ck_assert_uint_eq(thread_count(), 2);
}
END_TEST

START_TEST(child_starts_a_thread_of_its_own)
{
    clock_set(SECOND);
    have_job_done();
    pid_t child = fork();
    if (child == 0) {
        have_job_done();
        _exit(0);
    }
    ck_assert_int_eq(status_of(child), 0);
}
END_TEST

static void before_fork(void)
{
    pool_before_fork(rig.pool);
}

static void in_child(void)
{
    pool_after_fork_in_child(rig.pool);
}

static void finish_read(void)
{
    memory_store_release(rig.store);
}

static void lose_patience(void)
{
    clock_advance(FORK_PATIENCE);
}

START_TEST(fork_lets_read_ahead_finish_or_the_child_forgets_it)
{
    static const fork_hooks hooks[] = {{before_fork, in_child}, {NULL, NULL}};
    bool finishes = _i;
    clock_set(SECOND);
    rig_open(8, NULL);
    forks_watch(hooks);
    bufpool_prefetcher *prefetcher;
    assert_ok(bufpool_prefetcher_create(rig.file, &rig.store->base, &prefetcher));
    memory_store_hold(rig.store, STORE_READ, 1);
    bufpool_prefetcher_request(prefetcher, (bufpool_page_id[]){1}, 1);
    memory_store_await_held(rig.store, 1);
    pause_at("fork waits for other threads", finishes ? finish_read : lose_patience);
    pid_t child = fork();
    if (child == 0) {
        bufpool_prefetcher_wait(prefetcher);
        _exit(rig_has(1) != finishes);
    }
    ck_assert(pauses_were_reached());
    ck_assert_int_eq(status_of(child), 0);
    memory_store_release(rig.store);
    bufpool_prefetcher_destroy(prefetcher);
    rig_close();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 20);
    tcase_add_test(tests, thread_lingers_from_its_last_job_and_then_ends);
    tcase_add_test(tests, thread_stays_for_work_that_is_not_ready);
    tcase_add_test(tests, child_starts_a_thread_of_its_own);
    tcase_add_loop_test(tests, fork_lets_read_ahead_finish_or_the_child_forgets_it, 0, 2);
}
