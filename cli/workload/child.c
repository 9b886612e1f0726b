#include "cli/workload/child.h"

#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/workload/files.h"

#include <errno.h>
#include <fcntl.h>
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

/* Resident memory, less the pages of files and of shared memory. 0 once the process has ended. */
static uint64_t anonymous_bytes(pid_t process)
{
    char text[128];
    snprintf(text, sizeof text, "/proc/%d/statm", (int)process);
    int descriptor = open(text, O_RDONLY);
    if (descriptor < 0)
        return 0;
    ssize_t length = read(descriptor, text, sizeof text - 1);
    close(descriptor);
    text[length > 0 ? length : 0] = '\0';
    char *field = text + strcspn(text, " ");
    uint64_t resident = strtoull(field, &field, 10);
    uint64_t shared = strtoull(field, NULL, 10);
    return (resident - shared) * (uint64_t)sysconf(_SC_PAGESIZE);
}

uint64_t child_run_watched(unsigned count, void (*work)(void *context, unsigned number),
                           void *context)
{
    pid_t children[count];
    uint64_t inherited = anonymous_bytes(getpid());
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
            uint64_t bytes = *child ? anonymous_bytes(*child) : 0;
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
