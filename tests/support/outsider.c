#include "tests/support/outsider.h"

#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

typedef struct request {
    int64_t (*function)(void);
    int pages;
    char sql[512];
} request;

static int channel;
static const char *name;

/* In the outsider. */
static request current;
static sqlite3 *connection;

static void reply(int64_t value)
{
    if (write(channel, &value, sizeof value) != sizeof value)
        _exit(1);
}

static bool receive(request *out)
{
    return read(channel, out, sizeof *out) == sizeof *out;
}

static int keep_value(void *value, int count, char **values, char **names)
{
    (void)count, (void)names;
    *(int64_t *)value = values[0] ? strtoll(values[0], NULL, 10) : 0;
    return 0;
}

static int64_t execute(void)
{
    if (!connection) {
        sqlite3_open_v2(name, &connection,
                        SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI, NULL);
        sqlite3_exec(connection, "PRAGMA synchronous = OFF", NULL, NULL, NULL);
    }
    int64_t value = 0;
    int code = sqlite3_exec(connection, current.sql, keep_value, &value, NULL);
    return code == SQLITE_OK ? value : -code;
}

static int64_t disconnect(void)
{
    int code = sqlite3_close(connection);
    connection = NULL;
    return code;
}

static int64_t die(void)
{
    return raise(SIGKILL);
}

void outsider_wait_for_resume(void)
{
    reply(1);
    request next;
    if (!receive(&next) || next.function == die)
        die();
}

static ssize_t write_and_pause(int descriptor, const void *data, size_t length, off_t offset)
{
    ssize_t written = pwrite(descriptor, data, length, offset);
    if (current.pages > 0 && --current.pages == 0)
        outsider_wait_for_resume();
    return written;
}

static void serve(bool segmented)
{
    if (segmented && sqlite3_bufpool_install() != SQLITE_OK)
        _exit(1);
    if (!segmented) {
        sqlite3_vfs *vfs = sqlite3_vfs_find("unix");
        vfs->xSetSystemCall(vfs, "pwrite", (sqlite3_syscall_ptr)write_and_pause);
        vfs->xSetSystemCall(vfs, "pwrite64", (sqlite3_syscall_ptr)write_and_pause);
    }
    while (receive(&current))
        reply(current.function());
    _exit(0);
}

/* This process never starts SQLite, so each outsider begins afresh. */
static void replace_killed_outsiders(bool segmented)
{
    for (;;) {
        pid_t child = fork();
        if (child == 0)
            serve(segmented);
        int status;
        if (waitpid(child, &status, 0) != child || !WIFSIGNALED(status) ||
            WTERMSIG(status) != SIGKILL)
            _exit(0);
        reply(0);
    }
}

static void send_request(int64_t (*function)(void), const char *sql, int pages)
{
    request message = {function, pages, ""};
    assert_quietly(snprintf(message.sql, sizeof message.sql, "%s", sql) < (int)sizeof message.sql);
    assert_quietly(write(channel, &message, sizeof message) == sizeof message);
}

const char *outsider_start(const char *journal_mode, bool segmented)
{
    const char *relative = segmented ? "db?segment_size=64K" : "db";
    static char text[4200];
    snprintf(text, sizeof text, "file:%s", scratch_path(relative));
    name = text;
    int ends[2];
    ck_assert_int_eq(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends), 0);
    pid_t child = fork();
    ck_assert_int_ge(child, 0);
    channel = ends[child == 0];
    close(ends[child != 0]);
    if (child == 0)
        replace_killed_outsiders(segmented);

    char sql[sizeof current.sql];
    snprintf(sql, sizeof sql,
             "PRAGMA journal_mode = %s; CREATE TABLE t(id INTEGER PRIMARY KEY, word, n, pad);"
             "WITH ids(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM ids WHERE i < %d)"
             "INSERT INTO t SELECT i, printf('old-%%05d', i), 0, zeroblob(3000) FROM ids",
             journal_mode, OUTSIDER_ROWS);
    outsider_run(sql);
    outsider_close();
    return relative;
}

void outsider_begin(int64_t (*function)(void))
{
    send_request(function, "", 0);
}

bool outsider_is_done(void)
{
    return poll(&(struct pollfd){.fd = channel, .events = POLLIN}, 1, 0) == 1;
}

int64_t outsider_result(void)
{
    int64_t value = 0;
    assert_quietly(read(channel, &value, sizeof value) == sizeof value);
    return value;
}

int64_t outsider_call(int64_t (*function)(void))
{
    outsider_begin(function);
    return outsider_result();
}

int64_t outsider_number(const char *sql)
{
    send_request(execute, sql, 0);
    return outsider_result();
}

void outsider_run(const char *sql)
{
    int64_t value = outsider_number(sql);
    if (value < 0)
        ck_abort_msg("the outsider's %s: %s", sql, sqlite3_errstr((int)-value));
}

void outsider_close(void)
{
    assert_quietly(outsider_call(disconnect) == SQLITE_OK);
}

void outsider_kill(void)
{
    outsider_call(die);
}

void outsider_pause_checkpoint(int pages)
{
    send_request(execute, "PRAGMA wal_checkpoint", pages);
    ck_assert_msg(outsider_result() == 1, "the checkpoint wrote fewer than %d pages", pages);
}

void outsider_resume(void)
{
    ck_assert_int_eq(outsider_call(NULL), 0);
}
