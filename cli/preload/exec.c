/* A program that is started without LD_PRELOAD never loads this library, so its parent has to say
 * that it is not reached. It does so only if the user has asked for counts or a recording, since
 * the line may end up in output that the parent reads. These may run after vfork or in a signal
 * handler: they allocate nothing, and the real functions are looked up beforehand. */
#include "cli/base/notice.h"
#include "cli/preload/attach.h"
#include "vfs/observe/ledger.h"

#include <dlfcn.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define HOOK __attribute__((visibility("default")))

static __typeof__(execve) *real_execve, *real_execvpe;
static __typeof__(execv) *real_execv, *real_execvp;
static __typeof__(posix_spawn) *real_spawn, *real_spawnp;

/* Shared with forked children, so that a server which runs a helper for each request says it once.
 */
static atomic_bool *has_said;

static bool preloads_us(char *const *environment)
{
    for (; environment && *environment; environment++)
        if (strncmp(*environment, "LD_PRELOAD=", strlen("LD_PRELOAD=")) == 0 &&
            strstr(*environment, PRELOAD_NAME))
            return true;
    return false;
}

__attribute__((constructor)) static void find_real_functions(void)
{
    if (real_execve)
        return;
    real_spawn = (__typeof__(real_spawn))dlsym(RTLD_NEXT, "posix_spawn");
    real_spawnp = (__typeof__(real_spawnp))dlsym(RTLD_NEXT, "posix_spawnp");
    real_execv = (__typeof__(real_execv))dlsym(RTLD_NEXT, "execv");
    real_execvp = (__typeof__(real_execvp))dlsym(RTLD_NEXT, "execvp");
    real_execvpe = (__typeof__(real_execvpe))dlsym(RTLD_NEXT, "execvpe");
    real_execve = (__typeof__(real_execve))dlsym(RTLD_NEXT, "execve");
    if (!getenv(LEDGER_VARIABLE))
        return;
    void *page =
        mmap(NULL, sizeof *has_said, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    has_said = page == MAP_FAILED ? NULL : page;
}

static void before_start(const char *program, char *const *environment)
{
    find_real_functions(); /* another library's constructor may come here before ours has run */
    if (has_said && !*has_said && !preloads_us(environment) &&
        (!strchr(program, '/') || access(program, X_OK) == 0))
        *has_said = notice_print(program, " is started without LD_PRELOAD in its environment; "
                                          "it runs without the pool");
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

HOOK int execve(const char *path, char *const arguments[], char *const environment[])
{
    before_start(path, environment);
    return real_execve(path, arguments, environment);
}

HOOK int execvpe(const char *file, char *const arguments[], char *const environment[])
{
    before_start(file, environment);
    return real_execvpe(file, arguments, environment);
}

HOOK int execv(const char *path, char *const arguments[])
{
    before_start(path, environ);
    return real_execv(path, arguments);
}

HOOK int execvp(const char *file, char *const arguments[])
{
    before_start(file, environ);
    return real_execvp(file, arguments);
}

HOOK int posix_spawn(pid_t *child, const char *path, const posix_spawn_file_actions_t *actions,
                     const posix_spawnattr_t *attributes, char *const arguments[],
                     char *const environment[])
{
    before_start(path, environment);
    return real_spawn(child, path, actions, attributes, arguments, environment);
}

HOOK int posix_spawnp(pid_t *child, const char *file, const posix_spawn_file_actions_t *actions,
                      const posix_spawnattr_t *attributes, char *const arguments[],
                      char *const environment[])
{
    before_start(file, environment);
    return real_spawnp(child, file, actions, attributes, arguments, environment);
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
