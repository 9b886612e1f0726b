#include "cli/workload/child.h"

#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/workload/files.h"

#include <errno.h>
#include <linux/magic.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/statfs.h>
#include <sys/wait.h>
#include <unistd.h>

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

static void await_success(pid_t child)
{
    int status;
    if (waitpid(child, &status, 0) < 0)
        die("cannot wait for a process: %s", strerror(errno));
    if (WIFSIGNALED(status))
        die("a run was ended by a signal: %s", strsignal(WTERMSIG(status)));
    if (WEXITSTATUS(status) != EXIT_SUCCESS)
        exit(WEXITSTATUS(status));
}

void child_run(void (*work)(void *context), void *context)
{
    pid_t child = fork_child();
    if (child == 0) {
        work(context);
        finish_child();
    }
    await_success(child);
}

void child_run_together(unsigned count, void (*work)(void *context, unsigned number), void *context)
{
    for (unsigned number = 0; number < count; number++) {
        if (fork_child() == 0) {
            work(context, number);
            finish_child();
        }
    }
    for (unsigned ended = 0; ended < count; ended++)
        await_success(-1);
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
