/* tclsh, with the few system calls that the SQL tests need and Tcl lacks. It is built with the
 * library's sanitizer flags, which the system's tclsh cannot be. */
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <tcl.h>
#include <unistd.h>

#define INTERPOSED __attribute__((visibility("default")))

/* The read that takes this from 1 to 0 fails. */
static atomic_long reads_until_failure;

static ssize_t (*real_pread)(int, void *, size_t, off64_t);
static ssize_t (*real_preadv)(int, const struct iovec *, int, off64_t);

static bool read_fails(void)
{
    if (atomic_load(&reads_until_failure) <= 0 || atomic_fetch_sub(&reads_until_failure, 1) != 1)
        return false;
    errno = EIO;
    return true;
}

__attribute__((constructor(101))) static void find_real_reads(void)
{
    *(void **)&real_pread = dlsym(RTLD_NEXT, "pread64");
    *(void **)&real_preadv = dlsym(RTLD_NEXT, "preadv64");
}

INTERPOSED ssize_t pread64(int descriptor, void *buffer, size_t length, off64_t offset)
{
    return read_fails() ? -1 : real_pread(descriptor, buffer, length, offset);
}

INTERPOSED ssize_t preadv64(int descriptor, const struct iovec *parts, int count, off64_t offset)
{
    return read_fails() ? -1 : real_preadv(descriptor, parts, count, offset);
}

static int system_error(Tcl_Interp *interp)
{
    Tcl_SetObjResult(interp, Tcl_NewStringObj(Tcl_PosixError(interp), -1));
    return TCL_ERROR;
}

static bool has_one_argument(Tcl_Interp *interp, int count, Tcl_Obj *const words[])
{
    if (count != 2)
        Tcl_WrongNumArgs(interp, 1, words, "argument");
    return count == 2;
}

/* fail_read N: the Nth read from now fails, or none for 0. Returns whether the failure that was
 * asked for last has happened. */
static int fail_read(void *data, Tcl_Interp *interp, int count, Tcl_Obj *const words[])
{
    (void)data;
    long nth;
    if (!has_one_argument(interp, count, words) || Tcl_GetLongFromObj(interp, words[1], &nth))
        return TCL_ERROR;
    Tcl_SetObjResult(interp, Tcl_NewIntObj(atomic_exchange(&reads_until_failure, nth) <= 0));
    return TCL_OK;
}

/* limit_file_size BYTES: as `ulimit -f`, with the signal ignored; 0 lifts the limit. */
static int limit_file_size(void *data, Tcl_Interp *interp, int count, Tcl_Obj *const words[])
{
    (void)data;
    long bytes;
    struct rlimit limit;
    if (!has_one_argument(interp, count, words) || Tcl_GetLongFromObj(interp, words[1], &bytes))
        return TCL_ERROR;
    signal(SIGXFSZ, SIG_IGN);
    if (getrlimit(RLIMIT_FSIZE, &limit) != 0)
        return system_error(interp);
    limit.rlim_cur = bytes ? (rlim_t)bytes : limit.rlim_max;
    return setrlimit(RLIMIT_FSIZE, &limit) == 0 ? TCL_OK : system_error(interp);
}

/* in_forked_child SCRIPT: runs it after a fork with no exec, and fails if it does. */
static int in_forked_child(void *data, Tcl_Interp *interp, int count, Tcl_Obj *const words[])
{
    (void)data;
    if (!has_one_argument(interp, count, words))
        return TCL_ERROR;
    pid_t child = fork();
    if (child == 0) {
        alarm(120);
        int result = Tcl_EvalObjEx(interp, words[1], 0);
        if (result != TCL_OK)
            fprintf(stderr, "in the child: %s\n", Tcl_GetStringResult(interp));
        _exit(result);
    }
    int status;
    if (child < 0 || waitpid(child, &status, 0) < 0)
        return system_error(interp);
    if (status == 0)
        return TCL_OK;
    Tcl_SetObjResult(interp, Tcl_ObjPrintf("the child ended with wait status %d", status));
    return TCL_ERROR;
}

/* die: ends the process as a crash would. */
static int die(void *data, Tcl_Interp *interp, int count, Tcl_Obj *const words[])
{
    (void)data, (void)count, (void)words;
    raise(SIGKILL);
    return system_error(interp);
}

static int add_commands(Tcl_Interp *interp)
{
    Tcl_CreateObjCommand(interp, "fail_read", fail_read, NULL, NULL);
    Tcl_CreateObjCommand(interp, "limit_file_size", limit_file_size, NULL, NULL);
    Tcl_CreateObjCommand(interp, "in_forked_child", in_forked_child, NULL, NULL);
    Tcl_CreateObjCommand(interp, "die", die, NULL, NULL);
    return Tcl_Init(interp);
}

int main(int argc, char **argv)
{
    Tcl_Main(argc, argv, add_commands);
    return 0;
}
