/* The segment-file store, through its methods. */
#include "tests/support/suite.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAGE 512

static bufpool_store *create_store(void)
{
    bufpool_store *store;
    assert_ok(bufpool_store_create(scratch_path("store"), &store));
    return store;
}

static bufpool_status write_page(bufpool_store *store, bufpool_page_id id)
{
    bufpool_page_id page[PAGE / sizeof id];
    for (size_t i = 0; i < PAGE / sizeof id; i++)
        page[i] = id + 1;
    return store->methods->write(store, id, (void *[]){page}, 1, PAGE);
}

static bufpool_status read_page(bufpool_store *store, bufpool_page_id id, void *page)
{
    return store->methods->read(store, id, &page, 1, PAGE);
}

static bool holds_page(bufpool_store *store, bufpool_page_id id)
{
    bufpool_page_id page[PAGE / sizeof id];
    return read_page(store, id, page) == BUFPOOL_OK && page[0] == id + 1 &&
           page[PAGE / sizeof id - 1] == id + 1;
}

static void assert_message_has(const char *text)
{
    ck_assert_msg(strstr(bufpool_error_message(), text), "'%s' lacks '%s'", bufpool_error_message(),
                  text);
}

static void set_limit(int resource, rlim_t value)
{
    struct rlimit limit;
    ck_assert_int_eq(getrlimit(resource, &limit), 0);
    limit.rlim_cur = value;
    ck_assert_int_eq(setrlimit(resource, &limit), 0);
}

static int open_descriptors(void)
{
    int count = 0;
    for (int descriptor = 0; descriptor < 1024; descriptor++)
        count += fcntl(descriptor, F_GETFD) >= 0;
    return count;
}

START_TEST(page_is_at_its_offset_in_the_file_named_by_its_segment)
{
    bufpool_store *store = create_store();
    bufpool_page_id id = BUFPOOL_PAGE_ID(65535, 3);
    assert_ok(write_page(store, id));
    bufpool_store_close(store);

    bufpool_page_id stored = 0;
    int descriptor = open(scratch_path("store/65535"), O_RDONLY);
    ck_assert_int_eq(pread(descriptor, &stored, sizeof stored, 3 * PAGE), sizeof stored);
    ck_assert_uint_eq(stored, id + 1);
    ck_assert_int_eq(lseek(descriptor, 0, SEEK_END), 4 * PAGE);
    close(descriptor);
}
END_TEST

START_TEST(store_is_created_opened_closed_and_destroyed)
{
    const char *path = scratch_path("store");
    bufpool_store *store;
    assert_status(bufpool_store_open(path, &store), BUFPOOL_NOT_FOUND);
    assert_message_has(path);
    int descriptors = open_descriptors();
    store = create_store();
    assert_ok(write_page(store, 7));
    assert_ok(store->methods->sync(store));
    bufpool_store_close(store);
    ck_assert_int_eq(open_descriptors(), descriptors);

    assert_status(bufpool_store_create(path, &store), BUFPOOL_EXISTS);
    assert_ok(bufpool_store_open(path, &store));
    ck_assert(holds_page(store, 7));
    bufpool_store_close(store);
    assert_ok(bufpool_store_destroy(path));
    ck_assert_int_ne(access(path, F_OK), 0);
    assert_status(bufpool_store_destroy(path), BUFPOOL_NOT_FOUND);
}
END_TEST

static const char *const foreign_names[] = {"store/notes.txt", "store/007", "store/65536"};

START_TEST(destroy_removes_nothing_from_a_folder_with_another_file)
{
    bufpool_store *store = create_store();
    assert_ok(write_page(store, 0));
    bufpool_store_close(store);
    close(creat(scratch_path(foreign_names[_i]), 0600));
    assert_status(bufpool_store_destroy(scratch_path("store")), BUFPOOL_CORRUPT);
    assert_message_has(strchr(foreign_names[_i], '/') + 1);
    ck_assert_int_eq(access(scratch_path("store/0"), F_OK), 0);
}
END_TEST

START_TEST(partial_last_page_is_filled_with_zeros)
{
    bufpool_store *store = create_store();
    assert_ok(write_page(store, 1));
    ck_assert_int_eq(truncate(scratch_path("store/0"), PAGE + 8), 0);
    uint64_t page[PAGE / 8];
    memset(page, 0xff, sizeof page);
    assert_ok(read_page(store, 1, page));
    ck_assert_mem_eq(page, (uint64_t[PAGE / 8]){2}, PAGE);
    uint64_t bytes;
    assert_ok(store->methods->length(store, 0, &bytes));
    ck_assert_uint_eq(bytes, PAGE + 8);
    bufpool_store_close(store);
}
END_TEST

START_TEST(reading_past_the_end_fails_and_creates_nothing)
{
    bufpool_store *store = create_store();
    char page[PAGE];
    assert_ok(write_page(store, 0));
    assert_status(read_page(store, 1, page), BUFPOOL_PAST_END);
    assert_status(read_page(store, BUFPOOL_PAGE_ID(9, 0), page), BUFPOOL_PAST_END);
    assert_message_has("store/9");
    uint64_t bytes = 1;
    assert_ok(store->methods->length(store, 9, &bytes));
    ck_assert_uint_eq(bytes, 0);
    ck_assert_int_ne(access(scratch_path("store/9"), F_OK), 0);
    bufpool_store_close(store);
}
END_TEST

START_TEST(invalid_id_or_null_buffer_is_refused)
{
    bufpool_store *store = create_store();
    char page[PAGE];
    assert_status(read_page(store, BUFPOOL_INVALID_PAGE, page), BUFPOOL_INVALID);
    assert_status(write_page(store, BUFPOOL_INVALID_PAGE), BUFPOOL_INVALID);
    assert_status(read_page(store, 0, NULL), BUFPOOL_INVALID);
    assert_status(bufpool_store_open(NULL, &store), BUFPOOL_INVALID);
    bufpool_store_close(store);
}
END_TEST

START_TEST(long_run_of_pages_moves_in_one_call_to_the_store)
{
    enum { COUNT = 1500 };
    static uint64_t written[COUNT][PAGE / 8], read[COUNT][PAGE / 8];
    void *sources[COUNT], *targets[COUNT];
    uint64_t seed = 1;
    for (int i = 0; i < COUNT; i++) {
        for (int word = 0; word < PAGE / 8; word++)
            written[i][word] = random_next(&seed);
        sources[i] = written[COUNT - 1 - i];
        targets[i] = read[COUNT - 1 - i];
    }
    bufpool_store *store = create_store();
    assert_ok(store->methods->write(store, 5, sources, COUNT, PAGE));
    assert_ok(store->methods->read(store, 5, targets, COUNT, PAGE));
    ck_assert_int_eq(memcmp(written, read, sizeof read), 0);
    assert_status(store->methods->read(store, 6, targets, COUNT, PAGE), BUFPOOL_PAST_END);
    bufpool_store_close(store);
}
END_TEST

START_TEST(file_size_limit_is_a_full_disk_that_names_path_and_reason)
{
    bufpool_store *store = create_store();
    signal(SIGXFSZ, SIG_IGN);
    set_limit(RLIMIT_FSIZE, 1000 * PAGE + 100);
    assert_status(write_page(store, BUFPOOL_PAGE_ID(4, 1000)), BUFPOOL_DISK_FULL);
    assert_message_has("store/4: File too large");
    bufpool_store_close(store);
}
END_TEST

START_TEST(segment_never_takes_a_standard_descriptor)
{
    bufpool_store *store = create_store();
    close(STDIN_FILENO);
    assert_ok(write_page(store, 0));
    ck_assert_int_lt(fcntl(STDIN_FILENO, F_GETFD), 0);
    bufpool_store_close(store);
}
END_TEST

START_TEST(idle_descriptors_are_given_up_when_the_process_has_none_left)
{
    set_limit(RLIMIT_NOFILE, 64);
    bufpool_store *store = create_store();
    assert_ok(write_page(store, BUFPOOL_PAGE_ID(0, 0)));
    int last = -1;
    for (int descriptor; (descriptor = dup(STDERR_FILENO)) >= 0;)
        last = descriptor;
    assert_ok(write_page(store, BUFPOOL_PAGE_ID(1, 0)));
    assert_quietly(holds_page(store, BUFPOOL_PAGE_ID(0, 0)));
    close(last);
    bufpool_store_close(store);
}
END_TEST

enum { THREADS = 8, SEGMENTS = 2000 };

typedef struct worker {
    pthread_t thread;
    bufpool_store *store;
    uint64_t page;
} worker;

static void *use_every_segment(void *argument)
{
    const worker *self = argument;
    for (uint64_t step = 0; step < SEGMENTS; step++) {
        bufpool_page_id id = BUFPOOL_PAGE_ID((step + self->page * 3) % SEGMENTS, self->page);
        assert_quietly(write_page(self->store, id) == BUFPOOL_OK && holds_page(self->store, id));
    }
    return NULL;
}

START_TEST(threads_and_forks_share_few_descriptors_over_thousands_of_segments)
{
    set_limit(RLIMIT_NOFILE, 64);
    int before = open_descriptors();
    bufpool_store *store = create_store();
    worker workers[THREADS];
    for (int i = 0; i < THREADS; i++) {
        workers[i] = (worker){.store = store, .page = (uint64_t)i};
        ck_assert_int_eq(pthread_create(&workers[i].thread, NULL, use_every_segment, &workers[i]),
                         0);
    }
    for (uint64_t segment = 0; segment < 40; segment++) {
        bufpool_page_id id = BUFPOOL_PAGE_ID(segment, THREADS);
        pid_t child = fork();
        if (child == 0)
            _exit(write_page(store, id) != BUFPOOL_OK);
        int status;
        ck_assert_int_eq(waitpid(child, &status, 0), child);
        ck_assert(status == 0 && holds_page(store, id));
    }
    for (int i = 0; i < THREADS; i++)
        pthread_join(workers[i].thread, NULL);

    ck_assert_int_le(open_descriptors() - before, 64 / 4 + 1);
    for (uint64_t segment = 0; segment < SEGMENTS; segment++)
        for (uint64_t page = 0; page < THREADS; page++)
            assert_quietly(holds_page(store, BUFPOOL_PAGE_ID(segment, page)));
    bufpool_store_close(store);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, page_is_at_its_offset_in_the_file_named_by_its_segment);
    tcase_add_test(tests, store_is_created_opened_closed_and_destroyed);
    tcase_add_loop_test(tests, destroy_removes_nothing_from_a_folder_with_another_file, 0, 3);
    tcase_add_test(tests, partial_last_page_is_filled_with_zeros);
    tcase_add_test(tests, reading_past_the_end_fails_and_creates_nothing);
    tcase_add_test(tests, invalid_id_or_null_buffer_is_refused);
    tcase_add_test(tests, long_run_of_pages_moves_in_one_call_to_the_store);
    tcase_add_test(tests, file_size_limit_is_a_full_disk_that_names_path_and_reason);
    tcase_add_test(tests, segment_never_takes_a_standard_descriptor);
    tcase_add_test(tests, idle_descriptors_are_given_up_when_the_process_has_none_left);
    tcase_add_test(tests, threads_and_forks_share_few_descriptors_over_thousands_of_segments);
}
