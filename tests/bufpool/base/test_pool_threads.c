/* The pool's workers, and a host's cancelled threads, are not the host's problem. */
#include "bufpool/trace.h"
#include "tests/support/rig.h"
#include "tests/support/threads.h"

#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define SCATTERED 8

/* Comes out of every thread's stack, and alone is more than a worker asks for. */
static _Thread_local volatile char host_variables[600 << 10];

static size_t read_ahead(bufpool_store *store, bufpool_page_id first)
{
    bufpool_page_id ids[SCATTERED];
    for (size_t i = 0; i < SCATTERED; i++)
        ids[i] = first + 2 * i;
    bufpool_prefetcher *prefetcher;
    assert_ok(bufpool_prefetcher_create(rig.file, store, &prefetcher));
    size_t started = bufpool_prefetcher_request(prefetcher, ids, SCATTERED);
    bufpool_prefetcher_destroy(prefetcher);
    return started;
}

static void open_rig(void)
{
    rig_open(256, "lru");
}

START_TEST(idle_workers_end_and_start_again)
{
    size_t before = thread_count();
    for (bufpool_page_id first = 0; first < 2; first++) {
        ck_assert_uint_eq(read_ahead(&rig.store->base, first), SCATTERED);
        await(thread_count() == before);
    }
    ck_assert_uint_eq(rig_count_resident(0, 100), 2 * SCATTERED);
}
END_TEST

static pthread_key_t farewell;
static _Atomic int workers_alive;

static void count_ended(void *unused)
{
    (void)unused;
    workers_alive--;
}

static bufpool_status read_counting_workers(bufpool_store *store, bufpool_page_id first,
                                            void *const *pages, size_t count, size_t size)
{
    (void)store;
    if (!pthread_getspecific(farewell)) {
        pthread_setspecific(farewell, &farewell);
        workers_alive++;
    }
    return rig.store->methods.read(&rig.store->base, first, pages, count, size);
}

START_TEST(stopping_joins_idle_workers_and_spares_busy_ones)
{
    pthread_key_create(&farewell, count_ended);
    bufpool_store store = {&(bufpool_store_methods){.read = read_counting_workers}};
    bufpool_prefetcher *slow;
    assert_ok(bufpool_prefetcher_create(rig.file, &store, &slow));
    memory_store_hold(rig.store, STORE_READ, 99);
    bufpool_prefetcher_request(slow, (bufpool_page_id[]){99}, 1);
    memory_store_await_held(rig.store, 1);
    for (bufpool_page_id first = 0; first < 2; first++) {
        ck_assert_uint_eq(read_ahead(&store, first), SCATTERED);
        bufpool_stop_workers(rig.pool);
        ck_assert_int_eq(workers_alive, 1);
    }
    memory_store_release(rig.store);
    bufpool_prefetcher_destroy(slow);
    bufpool_stop_workers(rig.pool);
    ck_assert_int_eq(workers_alive, 0);
}
END_TEST

static size_t own_stack_size(void)
{
    pthread_attr_t attributes;
    size_t size = 0;
    pthread_getattr_np(pthread_self(), &attributes);
    pthread_attr_getstacksize(&attributes, &size);
    pthread_attr_destroy(&attributes);
    return size;
}

static _Atomic size_t worker_stack_size;

static bufpool_status read_with_deep_stack(bufpool_store *store, bufpool_page_id first,
                                           void *const *pages, size_t count, size_t size)
{
    (void)store;
    volatile char buffer[200 << 10];
    for (size_t at = sizeof buffer; at > 0; at -= 1024)
        buffer[at - 1] = host_variables[at];
    worker_stack_size = own_stack_size();
    return rig.store->methods.read(&rig.store->base, first, pages, count, size);
}

START_TEST(workers_have_small_stacks_beside_the_hosts_variables)
{
    bufpool_store store = {&(bufpool_store_methods){.read = read_with_deep_stack}};
    ck_assert_uint_eq(read_ahead(&store, 0), SCATTERED);
    ck_assert_uint_gt(worker_stack_size, sizeof host_variables);
    ck_assert_uint_lt(worker_stack_size, 2 << 20);
}
END_TEST

#if defined(__GLIBC__) && !defined(__SANITIZE_ADDRESS__) /* the others have no arenas */
static size_t arena_count(void)
{
    char *text = NULL;
    size_t length;
    FILE *report = open_memstream(&text, &length);
    malloc_info(0, report);
    fclose(report);
    size_t count = 0;
    for (const char *at = text; (at = strstr(at, "<heap nr")); at++)
        count++;
    free(text);
    return count;
}

START_TEST(workers_take_no_malloc_arena)
{
    size_t threads = thread_count();
    size_t arenas = arena_count();
    memory_store_fail(rig.store, STORE_READ, 4, BUFPOOL_IO);
    for (bufpool_page_id first = 0; first < 200; first += 20)
        ck_assert_uint_eq(read_ahead(&rig.store->base, first), SCATTERED);
    await(thread_count() == threads);
    ck_assert_uint_eq(arena_count(), arenas);
}
END_TEST
#endif

static void exit_handler(void)
{
    sigset_t mask;
    pthread_sigmask(SIG_SETMASK, NULL, &mask);
    pthread_attr_t usual;
    size_t usual_size = 0;
    pthread_getattr_default_np(&usual);
    pthread_attr_getstacksize(&usual, &usual_size);
    _exit(!sigismember(&mask, SIGTERM) && sigismember(&mask, SIGUSR1) &&
                  own_stack_size() >= usual_size
              ? 42
              : 1);
}

START_TEST(exit_handlers_run_as_usual_after_main_ends_its_thread)
{
    pid_t child = fork();
    if (!child) {
        sigset_t mask;
        sigemptyset(&mask);
        sigaddset(&mask, SIGUSR1);
        pthread_sigmask(SIG_SETMASK, &mask, NULL);
        atexit(exit_handler);
        read_ahead(&rig.store->base, 0);
        pthread_exit(NULL);
    }
    ck_assert_int_eq(status_of(child), 42 << 8);
}
END_TEST

/* ---- Cancellation: each call is made by a thread that already has a cancellation pending ---- */

static task_function *doomed_call;
static _Atomic bool call_succeeded;

static bufpool_status call_while_cancelled(uint64_t argument)
{
    pthread_cancel(pthread_self());
    call_succeeded = doomed_call(argument) == BUFPOOL_OK;
    pthread_testcancel();
    call_succeeded = false;
    return BUFPOOL_OK;
}

static bufpool_status flush(uint64_t unused)
{
    (void)unused;
    return bufpool_flush(rig.pool);
}

static bufpool_status evict(uint64_t unused)
{
    (void)unused;
    return bufpool_file_evict(rig.file);
}

/* Page 1 is being read ahead, page 2 is dirty, and page 3 is absent. */
static const struct {
    task_function *call;
    bufpool_page_id page;
    store_operation held;
} waits[] = {{rig_try_read, 3, STORE_READ},
             {rig_try_read, 1, STORE_READ},
             {flush, 2, STORE_WRITE},
             {evict, 1, STORE_READ}};

START_TEST(cancelled_thread_finishes_a_call_that_waits)
{
    rig_write(2, 7);
    memory_store_hold(rig.store, waits[_i].held, waits[_i].page);
    bufpool_prefetcher *prefetcher;
    assert_ok(bufpool_prefetcher_create(rig.file, &rig.store->base, &prefetcher));
    bufpool_prefetcher_request(prefetcher, (bufpool_page_id[]){1}, 1);
    doomed_call = waits[_i].call;
    task *doomed = task_start_blocked(call_while_cancelled, waits[_i].page);
    memory_store_release(rig.store);
    task_finish(doomed);
    ck_assert(call_succeeded);
    bufpool_prefetcher_destroy(prefetcher);
    ck_assert_uint_eq(rig_read(2), 7);
    ck_assert_uint_eq(rig_read(3), 0);
}
END_TEST

static bufpool_store *segments;
static const char *trace_path;

static bufpool_status use_files(uint64_t unused)
{
    (void)unused;
    void *page = (char[RIG_PAGE_SIZE]){0};
    const bufpool_store_methods *methods = segments->methods;
    bool failed = methods->write(segments, 0, &page, 1, RIG_PAGE_SIZE) ||
                  methods->read(segments, 0, &page, 1, RIG_PAGE_SIZE) || methods->sync(segments) ||
                  trace_open(trace_path);
    for (uint64_t i = 0; i <= TRACE_BLOCK_REQUESTS; i++)
        trace_record(1, i, RIG_PAGE_SIZE, false);
    bufpool_store_close(segments);
    return failed ? BUFPOOL_IO : trace_close();
}

START_TEST(cancelled_thread_finishes_with_segments_and_traces)
{
    assert_ok(bufpool_store_create(scratch_path("segments"), &segments));
    trace_path = scratch_path("trace");
    doomed_call = use_files;
    task_finish(task_start(call_while_cancelled, 0));
    ck_assert(call_succeeded);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, open_rig, rig_close);
    tcase_add_test(tests, idle_workers_end_and_start_again);
    tcase_add_test(tests, stopping_joins_idle_workers_and_spares_busy_ones);
    tcase_add_test(tests, workers_have_small_stacks_beside_the_hosts_variables);
#if defined(__GLIBC__) && !defined(__SANITIZE_ADDRESS__)
    tcase_add_test(tests, workers_take_no_malloc_arena);
#endif
    tcase_add_test(tests, exit_handlers_run_as_usual_after_main_ends_its_thread);
    tcase_add_loop_test(tests, cancelled_thread_finishes_a_call_that_waits, 0,
                        sizeof waits / sizeof *waits);
    tcase_add_test(tests, cancelled_thread_finishes_with_segments_and_traces);
}
