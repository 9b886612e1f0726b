#include "cli/base/notice.h"

#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

static struct stat first_stderr;
static bool looked, had_stderr;

/* Another library's constructor may start SQLite before this one has run. */
__attribute__((constructor)) static void look_at_stderr(void)
{
    if (!looked)
        had_stderr = fstat(STDERR_FILENO, &first_stderr) == 0;
    looked = true;
}

/* Once standard error is closed, the next file that the program opens takes its number. */
static bool stderr_is_unchanged(void)
{
    struct stat now;
    look_at_stderr();
    return had_stderr && fstat(STDERR_FILENO, &now) == 0 && now.st_dev == first_stderr.st_dev &&
           now.st_ino == first_stderr.st_ino;
}

static bool can_print(void)
{
    struct pollfd output = {.fd = STDERR_FILENO, .events = POLLOUT};
    return stderr_is_unchanged() && poll(&output, 1, 0) == 1 && output.revents == POLLOUT;
}

void notice_unreachable(const char *program, const char *reason)
{
    if (can_print())
        dprintf(STDERR_FILENO,
                "bufpool: cannot reach the SQLite in %s: %s; it runs without the pool\n", program,
                reason);
}

bool notice_print(const char *program, const char *rest)
{
    struct iovec parts[] = {{"bufpool: ", strlen("bufpool: ")},
                            {(char *)program, strlen(program)},
                            {(char *)rest, strlen(rest)},
                            {"\n", 1}};
    return can_print() && writev(STDERR_FILENO, parts, sizeof parts / sizeof *parts) > 0;
}
