/* One thread takes its first lock just as another closes its descriptor of the same file. */
#include "tests/support/pooled.h"
#include "tests/support/task.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <unistd.h>

#define RESERVED_BYTE 0x40000001

static const struct {
    const char *name, *locked_file;
} layouts[] = {{"a.db", "a.db"}, {"a.db?segment_size=64K", "a.db/state"}};

static sqlite3 *writer;
static task *beginning;
static atomic_bool has_begun;

static bufpool_status begin_writing(uint64_t unused)
{
    (void)unused;
    has_begun = sqlite3_exec(writer, "BEGIN IMMEDIATE", NULL, NULL, NULL) == SQLITE_OK;
    return BUFPOOL_OK;
}

static int close_late(int descriptor)
{
    if (!beginning) {
        beginning = task_start(begin_writing, 0);
        for (int turn = 0; turn < 200 && !has_begun; turn++)
            usleep(1000);
    }
    return close(descriptor);
}

START_TEST(closing_does_not_drop_another_threads_new_lock)
{
    pooled_start("1M");
    writer = pooled_open(layouts[_i].name);
    pooled_run(writer, "CREATE TABLE t(x)");
    sqlite3 *leaving = pooled_open(layouts[_i].name);
    int onlooker = open(scratch_path(layouts[_i].locked_file), O_RDWR);

    sqlite3_vfs *unix_vfs = sqlite3_vfs_find("unix");
    unix_vfs->xSetSystemCall(unix_vfs, "close", (sqlite3_syscall_ptr)close_late);
    ck_assert_int_eq(sqlite3_close(leaving), SQLITE_OK);
    ck_assert_ptr_nonnull(beginning);
    task_finish(beginning);
    ck_assert(has_begun);

    struct flock lock = {.l_type = F_WRLCK, .l_start = RESERVED_BYTE, .l_len = 1};
    ck_assert_int_eq(fcntl(onlooker, F_OFD_GETLK, &lock), 0);
    ck_assert_msg(lock.l_type == F_WRLCK, "the writer has lost its lock");
    pooled_close(writer);
    close(onlooker);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, closing_does_not_drop_another_threads_new_lock, 0, 2);
}
