#include "tests/support/threads.h"

#include "tests/support/suite.h"

#include <dirent.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static size_t emulators_threads;

size_t thread_count(void)
{
    DIR *tasks = opendir("/proc/self/task");
    assert_quietly(tasks);
    size_t count = 0;
    for (const struct dirent *entry; (entry = readdir(tasks));)
        count += entry->d_name[0] != '.';
    closedir(tasks);
    return count - emulators_threads;
}

__attribute__((constructor)) static void count_emulators_threads(void)
{
    emulators_threads = thread_count() - 1;
}

void forbid_new_threads(void)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone3, 1, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EAGAIN),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    ck_assert_int_eq(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    ck_assert_int_eq(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), 0);
}

int status_of(pid_t child)
{
    int status = -1;
    assert_quietly(waitpid(child, &status, 0) == child);
    return status;
}

static void (*early_before)(void), (*early_in_child)(void);

void set_early_fork_handlers(void (*before)(void), void (*in_child)(void))
{
    early_before = before;
    early_in_child = in_child;
}

static void run_before(void)
{
    if (early_before)
        early_before();
}

static void run_in_child(void)
{
    if (early_in_child)
        early_in_child();
}

__attribute__((constructor(101))) static void register_early(void)
{
    pthread_atfork(run_before, NULL, run_in_child);
}
