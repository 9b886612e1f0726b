/* A signal that was sent to our process group, as by Ctrl-C, has reached the program already and
 * must not be passed on. Nothing in a signal says how it was addressed, so a second child, the
 * witness, sits in the group and is asked whether it got that signal too. The kernel serves a
 * group's younger members first. */
#include "cli/observe/supervisor.h"

#include "cli/base/command.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

static sigset_t only(int number)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, number);
    return set;
}

/* So that a pipe ends when the program closes it. */
static void close_all_but(int one, int other)
{
    DIR *list = opendir("/proc/self/fd");
    if (!list)
        return;
    for (const struct dirent *entry; (entry = readdir(list));) {
        int descriptor = (int)strtol(entry->d_name, NULL, 10);
        if (*entry->d_name != '.' && descriptor != STDERR_FILENO && descriptor != one &&
            descriptor != other && descriptor != dirfd(list))
            close(descriptor);
    }
    closedir(list);
}

static pid_t fork_dependant(void)
{
    pid_t parent = getpid();
    pid_t child = fork();
    if (child < 0)
        die("cannot start a process: %s", strerror(errno));
    /* SIGKILL is the one signal that cannot be passed on. */
    if (child == 0 && (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent))
        _exit(EXIT_FAILURE);
    return child;
}

static _Noreturn void bear_witness(int line)
{
    prctl(PR_SET_NAME, "signal-witness");
    close_all_but(line, line);
    for (int number; recv(line, &number, sizeof number, 0) == sizeof number;) {
        sigset_t asked = only(number);
        siginfo_t info;
        bool got_it = sigtimedwait(&asked, &info, &(struct timespec){0}) == number &&
                      info.si_pid != getppid();
        send(line, &got_it, sizeof got_it, MSG_NOSIGNAL);
    }
    _exit(EXIT_SUCCESS);
}

static pid_t start_witness(int *line)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
        die("cannot start a process: %s", strerror(errno));
    pid_t witness = fork_dependant();
    if (witness == 0) {
        close(ends[0]);
        bear_witness(ends[1]);
    }
    /* Not in the place of a standard stream that we were started without. */
    *line = fcntl(ends[0], F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close(ends[0]);
    close(ends[1]);
    return witness;
}

static bool went_to_group(pid_t witness, int line, int number)
{
    /* SIGSTOP to the group stops the witness too, and we may have been continued alone. */
    sigset_t pending;
    if (number == SIGCONT || (sigpending(&pending) == 0 && sigismember(&pending, SIGCONT)))
        kill(witness, SIGCONT);
    bool got_it = false;
    return send(line, &number, sizeof number, MSG_NOSIGNAL) == sizeof number &&
           recv(line, &got_it, sizeof got_it, 0) == sizeof got_it && got_it;
}

/* Takes the signal's default action, with all others blocked. */
static void suffer(int number)
{
    sigset_t set = only(number);
    signal(number, SIG_DFL);
    raise(number);
    sigprocmask(SIG_UNBLOCK, &set, NULL);
    sigprocmask(SIG_BLOCK, &set, NULL);
}

static bool is_our_child(const char *process)
{
    char *path = text_format("/proc/%s/stat", process);
    FILE *file = fopen(path, "re");
    free(path);
    if (!file)
        return false;
    /* It starts "ID (NAME) STATE PARENT", and the name may hold anything. */
    char line[128] = "";
    const char *name_end = fread(line, 1, sizeof line - 1, file) ? strrchr(line, ')') : NULL;
    fclose(file);
    return name_end && strlen(name_end) > strlen(") S ") &&
           strtol(name_end + strlen(") S "), NULL, 10) == getpid();
}

/* Reaps those that have ended. Returns the ids of the others, and then 0. Free it. */
static pid_t *list_children(void)
{
    pid_t ended, *children = must_have(calloc(1, sizeof *children));
    while ((ended = waitpid(-1, NULL, WNOHANG)) > 0)
        continue;
    DIR *list = ended == 0 ? opendir("/proc") : NULL;
    size_t count = 0;
    for (const struct dirent *entry; list && (entry = readdir(list));) {
        pid_t id = (pid_t)strtol(entry->d_name, NULL, 10);
        if (id > 0 && is_our_child(entry->d_name)) {
            children = must_have(reallocarray(children, count + 2, sizeof *children));
            children[count++] = id;
            children[count] = 0;
        }
    }
    if (list)
        closedir(list);
    return children;
}

/* Those that we had before the program, as from a shell's process substitution. */
static pid_t *earlier_children;

/* Sends a signal, or 0 for none, to the processes that the program has left. Returns how many. */
static int signal_orphans(int number)
{
    pid_t *children = list_children();
    int count = 0;
    for (const pid_t *child = children; *child; child++) {
        const pid_t *earlier = earlier_children;
        while (*earlier && *earlier != *child)
            earlier++;
        if (!*earlier) {
            kill(*child, number);
            count++;
        }
    }
    free(children);
    return count;
}

bool supervisor_has_orphans(void)
{
    return signal_orphans(0) > 0;
}

void supervisor_await_orphans(void)
{
    sigset_t all;
    sigfillset(&all);
    while (supervisor_has_orphans()) {
        int number = sigwaitinfo(&all, NULL);
        if (number == SIGINT)
            return;
        /* A daemon has left the terminal, and gives its signals other meanings. */
        if (number == SIGTSTP)
            suffer(number);
        else if (number > 0 && number != SIGCHLD && number != SIGWINCH && number != SIGCONT &&
                 number != SIGPIPE)
            signal_orphans(number);
    }
}

/* Whether the program has ended or stopped. Orphans that have ended are reaped on the way. */
static bool has_news(pid_t program, pid_t *witness, int *status)
{
    for (pid_t child; (child = waitpid(-1, status, WNOHANG | WUNTRACED)) > 0;) {
        if (child == program)
            return true;
        if (child == *witness && !WIFSTOPPED(*status))
            *witness = 0;
    }
    return false;
}

static int wait_for(pid_t program, pid_t *witness, int line, const sigset_t *all)
{
    for (;;) {
        siginfo_t info;
        int status, number = sigwaitinfo(all, &info);
        bool is_news = number == SIGCHLD && info.si_code > 0;
        if (number > 0 && !is_news) {
            bool has_arrived =
                *witness && went_to_group(*witness, line, number) && getpgid(program) == getpgrp();
            if (!has_arrived && !(info.si_code <= 0 && info.si_pid == program))
                kill(program, number);
        }
        if (!has_news(program, witness, &status))
            continue;
        if (!WIFSTOPPED(status))
            return status;
        /* The shell must see its job stop. Whoever sent SIGSTOP may continue the program alone. */
        if (WSTOPSIG(status) != SIGSTOP)
            suffer(WSTOPSIG(status));
    }
}

int supervisor_run(int (*start)(const void *context), const void *context, int kept)
{
    sigset_t all, former_mask;
    struct sigaction former_action;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &former_mask);
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &former_action);

    earlier_children = list_children();
    prctl(PR_SET_CHILD_SUBREAPER, 1);

    int line;
    pid_t witness = start_witness(&line);
    pid_t program = fork_dependant();
    if (program == 0) {
        sigaction(SIGCHLD, &former_action, NULL);
        sigprocmask(SIG_SETMASK, &former_mask, NULL);
        _exit(start(context));
    }
    close_all_but(kept, line);
    int status = wait_for(program, &witness, line, &all);
    if (witness) {
        kill(witness, SIGKILL);
        waitpid(witness, NULL, 0);
    }
    close(line);
    return status;
}

int supervisor_end_alike(int wait_status)
{
    if (!WIFSIGNALED(wait_status))
        return WEXITSTATUS(wait_status);
    /* A core of ours would overwrite the program's. */
    prctl(PR_SET_DUMPABLE, 0);
    suffer(WTERMSIG(wait_status));
    return 128 + WTERMSIG(wait_status);
}
