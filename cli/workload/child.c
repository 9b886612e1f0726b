#include "cli/workload/child.h"

#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/workload/files.h"
#include "cli/workload/footprint.h"

#include <errno.h>
#include <linux/magic.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/statfs.h>
#include <sys/wait.h>
#include <unistd.h>

/* For each child that is watched. A look takes some microseconds and none of the child's locks. */
#define MICROSECONDS_BETWEEN_LOOKS 2000

static pid_t fork_child(void)
{
    pid_t parent = getpid();
    signal(SIGCHLD, SIG_DFL);
    fflush(NULL);
    pid_t child = fork();
    if (child < 0)
        die("cannot start a process: %s", strerror(errno));
    if (child == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() != parent)
        _exit(EXIT_FAILURE);
    return child;
}

static _Noreturn void finish_child(void)
{
    progress_clear();
    exit(EXIT_SUCCESS);
}

/* Returns false if the options have WNOHANG, and no child has ended. */
static bool await_success(pid_t child, int options)
{
    int status;
    pid_t ended = waitpid(child, &status, options);
    if (ended < 0)
        die("cannot wait for a process: %s", strerror(errno));
    if (ended == 0)
        return false;
    if (WIFSIGNALED(status))
        die("a run was ended by a signal: %s", strsignal(WTERMSIG(status)));
    if (WEXITSTATUS(status) != EXIT_SUCCESS)
        exit(WEXITSTATUS(status));
    return true;
}

void child_run(void (*work)(void *context), void *context)
{
    pid_t child = fork_child();
    if (child == 0) {
        work(context);
        finish_child();
    }
    await_success(child, 0);
}

static pid_t start_child(void (*work)(void *context, unsigned number), void *context,
                         unsigned number)
{
    pid_t child = fork_child();
    if (child == 0) {
        work(context, number);
        finish_child();
    }
    return child;
}

void child_run_together(unsigned count, void (*work)(void *context, unsigned number), void *context)
{
    for (unsigned number = 0; number < count; number++)
        start_child(work, context, number);
    for (unsigned ended = 0; ended < count; ended++)
        await_success(-1, 0);
}

/* In a child that takes turns, its end of the channel to its parent. */
static int channel_to_parent = -1;

static void await_pause(paused_child *self)
{
    char token;
    if (read(self->channel, &token, 1) == 1)
        return;
    close(self->channel);
    await_success(self->id, 0);
}

paused_child child_run_until_pause(void (*work)(void *context), void *context)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) != 0)
        die("cannot start a process: %s", strerror(errno));
    paused_child child = {fork_child(), ends[0]};
    close(ends[child.id != 0]);
    if (child.id == 0) {
        channel_to_parent = ends[1];
        work(context);
        finish_child();
    }
    await_pause(&child);
    return child;
}

void child_resume(paused_child *self)
{
    send(self->channel, "", 1, MSG_NOSIGNAL);
    await_pause(self);
}

void child_pause(void)
{
    char token;
    send(channel_to_parent, "", 1, MSG_NOSIGNAL);
    if (read(channel_to_parent, &token, 1) != 1)
        _exit(EXIT_FAILURE);
}

uint64_t child_run_watched(unsigned count, void (*work)(void *context, unsigned number),
                           void *context)
{
    pid_t children[count];
    uint64_t inherited = footprint_anonymous(getpid());
    for (unsigned number = 0; number < count; number++)
        children[number] = start_child(work, context, number);
    uint64_t peak = inherited;
    for (unsigned running = count; running > 0;) {
        usleep(count * MICROSECONDS_BETWEEN_LOOKS);
        for (pid_t *child = children; child < children + count; child++) {
            if (*child && await_success(*child, WNOHANG)) {
                *child = 0;
                running--;
            }
            uint64_t bytes = *child ? footprint_anonymous(*child) : 0;
            if (peak < bytes)
                peak = bytes;
        }
    }
    return peak - inherited;
}

void *child_shared_memory(size_t size)
{
    void *memory =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return must_have(memory == MAP_FAILED ? NULL : memory);
}

/* Passes signals on to `child` until it ends, then waits for its orphans. Returns its status. */
static int supervise(pid_t child, const sigset_t *signals)
{
    int status = 0;
    while (waitpid(child, &status, WNOHANG) == 0) {
        int number = sigwaitinfo(signals, NULL);
        if (number > 0 && number != SIGCHLD)
            kill(child, number);
    }
    while (wait(NULL) > 0) {
    }
    return status;
}

/* A database on tmpfs has no syncs to wait for, and keeps no pages between connections. */
static const char *usual_temporary_folder(void)
{
    struct statfs system;
    bool is_in_memory = statfs("/tmp", &system) == 0 && system.f_type == TMPFS_MAGIC;
    return is_in_memory && access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
}

const char *child_with_scratch_folder(const char *parent)
{
    sigset_t signals;
    sigset_t before;
    sigemptyset(&signals);
    for (const int *number = (const int[]){SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, 0}; *number;)
        sigaddset(&signals, *number++);
    sigprocmask(SIG_BLOCK, &signals, &before);

    if (!parent)
        parent = getenv("TMPDIR");
    if (!parent || !*parent)
        parent = usual_temporary_folder();
    static char *folder;
    folder = text_format("%s/bufpool-XXXXXX", parent);
    if (!mkdtemp(folder))
        die("cannot make a scratch folder in %s: %s", parent, strerror(errno));

    prctl(PR_SET_CHILD_SUBREAPER, 1);
    pid_t child = fork_child();
    int status = child ? supervise(child, &signals) : 0;
    if (child)
        remove_tree(folder);
    sigprocmask(SIG_SETMASK, &before, NULL);
    if (child == 0)
        return folder;
    if (WIFSIGNALED(status))
        raise(WTERMSIG(status));
    exit(WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE);
}
