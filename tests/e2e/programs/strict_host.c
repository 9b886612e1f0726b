/* Hosts that are strict with their threads. Usage: strict_host cancel|sandbox URI [EXTENSION]
 * Prints the sums that it reads. With LINKED defined it installs bufpool itself. */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <sqlite3.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int sqlite3_bufpool_install(void);

static const char *uri;

static void require(int condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "%s\n", what);
        _exit(1);
    }
}

static int print_row(void *context, int count, char **values, char **names)
{
    (void)context, (void)count, (void)names;
    return puts(values[0]) < 0;
}

static void run(sqlite3 *db, const char *sql)
{
    int status = sqlite3_exec(db, sql, print_row, NULL, NULL);
    require(status == SQLITE_OK, sqlite3_errmsg(db));
}

static sqlite3 *open_database(const char *name)
{
    sqlite3 *db;
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI;
    require(sqlite3_open_v2(name, &db, flags, NULL) == SQLITE_OK, "cannot open");
    return db;
}

static void fill(void)
{
    sqlite3 *db = open_database(uri);
    run(db, "CREATE TABLE t(id INTEGER PRIMARY KEY, value, pad);"
            "WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1008)"
            "INSERT INTO t SELECT i * 389 % 1009, 1, zeroblob(3000) FROM n");
    sqlite3_close(db);
}

/* The request takes effect at the next cancellation point: in stock SQLite, the next read. */
static int cancel_at_row(void *rows_left, int count, char **values, char **names)
{
    (void)count, (void)values, (void)names;
    if (--*(int *)rows_left == 0)
        pthread_cancel(pthread_self());
    return 0;
}

static void *scan_until_cancelled(void *rows_left)
{
    sqlite3_exec(open_database(uri), "SELECT value FROM t", cancel_at_row, rows_left, NULL);
    pthread_testcancel();
    return NULL;
}

static void cancel_scans(void)
{
    fill();
    for (int row = 1; row < 1000; row *= 5) {
        pthread_t thread;
        void *result;
        int rows_left = row;
        require(pthread_create(&thread, NULL, scan_until_cancelled, &rows_left) == 0, "no thread");
        pthread_join(thread, &result);
        require(result == PTHREAD_CANCELED, "the thread was not cancelled");
    }
    run(open_database(uri), "SELECT sum(value) FROM t");
}

/* What stock SQLite and the C library call for a database in a plain file. */
static const int allowed_calls[] = {
    SYS_openat,          SYS_close,      SYS_read,       SYS_write,         SYS_pread64,
    SYS_pwrite64,        SYS_lseek,      SYS_fstat,      SYS_newfstatat,    SYS_fcntl,
    SYS_fsync,           SYS_fdatasync,  SYS_ftruncate,  SYS_fchmod,        SYS_fchown,
    SYS_geteuid,         SYS_getpid,     SYS_getcwd,     SYS_mmap,          SYS_munmap,
    SYS_mremap,          SYS_mprotect,   SYS_brk,        SYS_futex,         SYS_getrandom,
    SYS_unlinkat,        SYS_faccessat,  SYS_readlinkat, SYS_clock_gettime, SYS_gettimeofday,
    SYS_clock_nanosleep, SYS_exit_group,
#ifdef SYS_unlink
    SYS_unlink,          SYS_access,     SYS_readlink,   SYS_stat,          SYS_lstat,
#endif
};
enum { ALLOWED = sizeof allowed_calls / sizeof *allowed_calls };

static void report_call(int signal, siginfo_t *call, void *context)
{
    (void)signal, (void)context;
    dprintf(STDERR_FILENO, "system call %d is not allowed\n", call->si_syscall);
    _exit(1);
}

static void forbid_other_calls(void)
{
    struct sock_filter steps[ALLOWED + 3] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        [ALLOWED + 1] = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    for (int i = 0; i < ALLOWED; i++)
        steps[i + 1] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, allowed_calls[i],
                                                    ALLOWED - i, 0);
    struct sock_fprog filter = {ALLOWED + 3, steps};
    sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = report_call, .sa_flags = SA_SIGINFO},
              NULL);
    require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
                prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0,
            "cannot install the filter");
}

static void work_in_sandbox(void)
{
    fill();
    sqlite3 *db = open_database(uri);
    run(db, "SELECT sum(value) FROM t; UPDATE t SET value = 2; PRAGMA journal_mode=WAL;"
            "UPDATE t SET value = 3; DELETE FROM t WHERE id > 500; VACUUM;"
            "PRAGMA integrity_check; PRAGMA shrink_memory; SELECT sum(value) FROM t");
    sqlite3_close(db);
    sqlite3_shutdown();
}

static void install(const char *extension)
{
#ifdef LINKED
    require(sqlite3_bufpool_install() == SQLITE_OK, "cannot install");
#endif
    if (extension) {
        sqlite3 *db = open_database(":memory:");
        sqlite3_enable_load_extension(db, 1);
        require(sqlite3_load_extension(db, extension, NULL, NULL) == SQLITE_OK, "cannot load");
        sqlite3_close(db);
    }
    puts(sqlite3_vfs_find(NULL)->zName);
}

int main(int argc, char **argv)
{
    require(argc >= 3, "too few arguments");
    int sandbox = strcmp(argv[1], "sandbox") == 0;
    uri = argv[2];
    alarm(10);
    if (sandbox)
        forbid_other_calls();
    install(argv[3]);
    if (sandbox)
        work_in_sandbox();
    else
        cancel_scans();
    return 0;
}
