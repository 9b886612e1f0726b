#include "bufpool/trace.h"
#include "tests/support/suite.h"

#include <endian.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define WRITERS 4
#define REQUESTS 10000 /* several blocks */

/* A writer records pages 0, 1, 2 and so on, of a file with its own number. */
static void record_pages(uint64_t writer, uint64_t first, uint64_t end)
{
    for (uint64_t page = first; page < end; page++)
        trace_record(writer, page, 4096, page % 2);
}

/* Checks that the file is whole and in order, and counts one writer's requests. */
static uint64_t recorded(const char *path, uint64_t writer)
{
    static trace_block block;
    uint64_t next = 0;
    FILE *file = fopen(path, "rb");
    ck_assert_ptr_nonnull(file);
    while (fread(&block, sizeof block, 1, file) == 1) {
        ck_assert_mem_eq(&block, TRACE_MAGIC "\1", TRACE_MAGIC_SIZE + 1);
        for (size_t i = 0; i < le64toh(block.count); i++) {
            if (le64toh(block.requests[i].file) != writer)
                continue;
            uint64_t expected = next | UINT64_C(12) << 48 | (next % 2) << 56;
            assert_quietly(le64toh(block.requests[i].page_and_details) == expected);
            next++;
        }
    }
    fclose(file);
    return next;
}

START_TEST(only_requests_between_open_and_close_are_recorded)
{
    const char *path = scratch_path("trace");
    record_pages(0, 0, 5);
    assert_ok(trace_open(path));
    record_pages(0, 0, REQUESTS);
    assert_ok(trace_close());
    record_pages(0, 0, 5);
    ck_assert_uint_eq(recorded(path, 0), REQUESTS);
}
END_TEST

START_TEST(opening_again_appends)
{
    const char *path = scratch_path("trace");
    for (uint64_t i = 0; i < 2; i++) {
        assert_ok(trace_open(path));
        record_pages(0, 5 * i, 5 * i + 5);
    }
    assert_ok(trace_close());
    ck_assert_uint_eq(recorded(path, 0), 10);
}
END_TEST

static void *record_as_thread(void *writer)
{
    record_pages(*(uint64_t *)writer, 0, REQUESTS);
    return NULL;
}

START_TEST(threads_lose_no_request)
{
    const char *path = scratch_path("trace");
    pthread_t threads[WRITERS];
    uint64_t writers[WRITERS];
    assert_ok(trace_open(path));
    for (size_t i = 0; i < WRITERS; i++) {
        writers[i] = i;
        ck_assert_int_eq(pthread_create(&threads[i], NULL, record_as_thread, &writers[i]), 0);
    }
    for (size_t i = 0; i < WRITERS; i++)
        pthread_join(threads[i], NULL);
    assert_ok(trace_close());
    for (size_t i = 0; i < WRITERS; i++)
        ck_assert_uint_eq(recorded(path, i), REQUESTS);
}
END_TEST

START_TEST(forked_children_lose_no_request_even_when_killed)
{
    const char *path = scratch_path("trace");
    assert_ok(trace_open(path));
    record_pages(0, 0, 7);
    for (uint64_t writer = 1; writer < WRITERS; writer++) {
        if (fork() == 0) {
            record_pages(writer, 0, REQUESTS);
            raise(SIGKILL);
        }
    }
    record_pages(0, 7, REQUESTS);
    while (wait(NULL) > 0)
        continue;
    assert_ok(trace_close());
    for (size_t i = 0; i < WRITERS; i++)
        ck_assert_uint_eq(recorded(path, i), REQUESTS);
}
END_TEST

/* Two processes that filled one block would overwrite each other's requests (rule T4). */
START_TEST(forked_child_takes_a_block_of_its_own)
{
    const char *path = scratch_path("trace");
    assert_ok(trace_open(path));
    if (fork() == 0) {
        record_pages(1, 0, 1);
        _exit(0);
    }
    wait(NULL);
    assert_ok(trace_close());
    struct stat file;
    ck_assert_int_eq(stat(path, &file), 0);
    ck_assert_int_eq(file.st_size, 2L * TRACE_BLOCK_SIZE);
}
END_TEST

START_TEST(foreign_file_is_refused_and_the_recording_goes_on)
{
    const char *path = scratch_path("trace"), *database = scratch_path("app.db");
    FILE *file = fopen(database, "w+");
    fputs("SQLite format 3", file);
    fflush(file);
    assert_ok(trace_open(path));
    assert_status(trace_open(database), BUFPOOL_EXISTS);
    assert_status(trace_open(scratch_path("")), BUFPOOL_INVALID);
    assert_status(trace_open(scratch_path("no/folder")), BUFPOOL_NOT_FOUND);
    record_pages(0, 0, 5);
    assert_ok(trace_close());
    ck_assert_uint_eq(recorded(path, 0), 5);
    ck_assert_int_eq(lseek(fileno(file), 0, SEEK_END), 15);
    fclose(file);
}
END_TEST

START_TEST(file_that_takes_the_traces_name_is_left_alone)
{
    const char *path = scratch_path("trace");
    assert_ok(trace_open(path));
    ck_assert_int_eq(unlink(path), 0);
    FILE *other = fopen(path, "w");
    record_pages(0, 0, REQUESTS);
    assert_status(trace_close(), BUFPOOL_IO);
    ck_assert_int_eq(lseek(fileno(other), 0, SEEK_END), 0);
    fclose(other);
}
END_TEST

START_TEST(full_disk_ends_the_recording_and_leaves_a_valid_trace)
{
    const char *path = scratch_path("trace");
    struct rlimit before;
    getrlimit(RLIMIT_FSIZE, &before);
    signal(SIGXFSZ, SIG_IGN);
    assert_ok(trace_open(path));
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){TRACE_BLOCK_SIZE + 100, before.rlim_max});
    record_pages(0, 0, REQUESTS);
    setrlimit(RLIMIT_FSIZE, &before);
    assert_status(trace_close(), BUFPOOL_DISK_FULL);
    ck_assert_ptr_nonnull(strstr(bufpool_error_message(), "/trace"));
    ck_assert_uint_eq(recorded(path, 0), TRACE_BLOCK_REQUESTS);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, only_requests_between_open_and_close_are_recorded);
    tcase_add_test(tests, opening_again_appends);
    tcase_add_test(tests, threads_lose_no_request);
    tcase_add_test(tests, forked_children_lose_no_request_even_when_killed);
    tcase_add_test(tests, forked_child_takes_a_block_of_its_own);
    tcase_add_test(tests, foreign_file_is_refused_and_the_recording_goes_on);
    tcase_add_test(tests, file_that_takes_the_traces_name_is_left_alone);
    tcase_add_test(tests, full_disk_ends_the_recording_and_leaves_a_valid_trace);
}
