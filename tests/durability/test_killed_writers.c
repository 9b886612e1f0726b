/* Kills a writing process again and again. No acknowledged commit may be lost and no transaction
 * torn, as seen by a reader whose pool stayed warm, by a new connection, and by stock SQLite. */
#define SQLITE_CORE /* SQLite is called before bufpool is installed */
#include "tests/durability/intercept.h"
#include "tests/durability/logbook.h"
#include "tests/support/suite.h"
#include "vfs/log/spills.h"
#include "vfs/sqlite3_bufpool.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define MOST_CALLS 600
#define MOST_NANOSECONDS 8000000

static const char *const journal_modes[] = {"DELETE", "TRUNCATE", "PERSIST", "WAL"};
static const char *const sync_levels[] = {"OFF", "NORMAL", "FULL"};
#define SETUPS (2 * 4 * 3)

/* After those come both layouts at NORMAL and FULL, with checkpoints in the background. */
#define BACKGROUND_SETUPS 4

/* And last both layouts with a journal and a WAL, where the writers hold spilled pages. */
#define HOLDING_SETUPS 4

static logbook_setup setup;
static bool in_background, is_holding;
static const char *folder, *path;
static atomic_int *acknowledged; /* shared by all the processes */
static uint64_t calls_left;

static int die_when_due(const io_call *call)
{
    if (call->kind >= IO_CREATE && calls_left-- == 0)
        raise(SIGKILL);
    return 0;
}

/* Half of the kills come at a chosen call. The rest come from a timer, to fall between calls too.
 */
static void arrange_death(uint64_t seed)
{
    if (random_below(&seed, 2)) {
        calls_left = random_below(&seed, MOST_CALLS);
        intercept_watch(folder, die_when_due);
        return;
    }
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
    struct itimerspec delay = {.it_value.tv_nsec = 1 + (long)random_below(&seed, MOST_NANOSECONDS)};
    if (timer_create(CLOCK_MONOTONIC, &event, &timer) != 0 || timer_settime(timer, 0, &delay, NULL))
        _exit(1);
}

/* Death comes only once a checkpoint is due. The small commits let some rounds reach their end. */
static int write_in_background(sqlite3 *db, uint64_t seed)
{
    int code = SQLITE_OK;
    for (int done = 0, lives = 3 + (int)random_below(&seed, 6); code == SQLITE_OK; done++) {
        if (done == lives)
            arrange_death(random_next(&seed));
        code = logbook_commit(db, *acknowledged + 1);
        *acknowledged += code == SQLITE_OK;
        for (uint64_t left = random_below(&seed, 2) * 40; left && code == SQLITE_OK; left--)
            code = logbook_touch(db);
    }
    return code;
}

/* Death comes only once holding has saved a write. It must within a cycle of the logbook. */
static int start_holding(sqlite3 *db, uint64_t seed)
{
    int code = SQLITE_OK;
    logbook_use_drafts(true);
    for (int done = 0; code == SQLITE_OK && !spills_saved_writes(); done++) {
        code = done < 4 ? logbook_commit(db, *acknowledged + 1) : SQLITE_ERROR;
        *acknowledged += code == SQLITE_OK;
    }
    arrange_death(seed);
    return code;
}

static void write_until_killed(uint64_t seed)
{
    install_small_pool(random_below(&seed, 2));
    if (random_below(&seed, 2))
        sqlite3_bufpool_config("size", "8M");
    /* Our page cache seldom spills again in a large pool, and leaves no room in the smallest. */
    if (is_holding && sqlite3_bufpool_has_pcache())
        sqlite3_bufpool_config("size", "192K");
    if (in_background)
        logbook_use_background_checkpoints();
    else if (!is_holding)
        arrange_death(random_next(&seed));
    sqlite3 *db;
    int code = logbook_open(path, &setup, &db);
    if (code == SQLITE_OK && in_background)
        code = write_in_background(db, seed);
    if (code == SQLITE_OK && is_holding)
        code = start_holding(db, random_next(&seed));
    for (int number = *acknowledged + 1; code == SQLITE_OK; number++) {
        code = logbook_commit(db, number);
        if (code == SQLITE_OK)
            *acknowledged = number;
        if (code == SQLITE_OK && random_below(&seed, 2))
            code = sqlite3_wal_checkpoint(db, NULL);
    }
    fprintf(stderr, "the writer failed: %s (%s)\n", sqlite3_errstr(code), bufpool_error_message());
    _exit(1);
}

/* SQLite's locks do not carry across fork(), so writers come from a process that has never opened
 * the database. It answers each seed with the writer's wait status. */
static int start_launcher(void)
{
    int ends[2];
    ck_assert_int_eq(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends), 0);
    if (fork() != 0) {
        close(ends[1]);
        return ends[0];
    }
    close(ends[0]);
    for (uint64_t seed; read(ends[1], &seed, sizeof seed) == sizeof seed;) {
        int status = 0;
        if (fork() == 0)
            write_until_killed(seed);
        if (wait(&status) < 0 || write(ends[1], &status, sizeof status) != sizeof status)
            break;
    }
    _exit(0);
}

static sqlite3 *connect_as(bool stock)
{
    logbook_setup how = setup;
    how.stock = stock;
    sqlite3 *db;
    ck_assert_msg(logbook_open(path, &how, &db) == SQLITE_OK, "%s (%s)", sqlite3_errmsg(db),
                  bufpool_error_message());
    return db;
}

static int count_afresh(bool stock, const char *context)
{
    sqlite3 *db = connect_as(stock);
    int count = logbook_verify(db, "main", context);
    sqlite3_close(db);
    return count;
}

START_TEST(acknowledged_commits_survive_whole)
{
    setup = (logbook_setup){journal_modes[_i / 2 % 4], sync_levels[_i % SETUPS / 8], _i % 2, false};
    is_holding = _i >= SETUPS + BACKGROUND_SETUPS;
    in_background = _i >= SETUPS && !is_holding;
    if (is_holding)
        setup = (logbook_setup){_i & 2 ? "WAL" : "DELETE", "OFF", _i % 2, false};
    if (in_background)
        setup = (logbook_setup){"WAL", sync_levels[1 + _i / 2 % 2], _i % 2, false};
    folder = scratch_path("");
    path = scratch_path("main.db");
    acknowledged =
        mmap(NULL, sizeof *acknowledged, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    int launcher = start_launcher();
    install_small_pool(_i / 2 % 2 != _i / 8 % 2);
    if (_i % 3 == 0)
        ck_assert_int_eq(sqlite3_bufpool_config("read_ahead", "always"), SQLITE_OK);

    uint64_t seed = (uint64_t)_i;
    sqlite3 *warm = NULL;
    for (int kill = 0; kill < (long_run() ? 42 : 6); kill++) {
        int status = 0;
        ck_assert_int_eq(write(launcher, &(uint64_t){random_next(&seed)}, sizeof seed),
                         sizeof seed);
        ck_assert_int_eq(read(launcher, &status, sizeof status), sizeof status);
        ck_assert(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);

        char context[32];
        snprintf(context, sizeof context, "kill %d", kill);
        bool stock = !setup.segmented && kill % 2;
        int count = warm && kill % 3 == 1 ? logbook_verify(warm, "main", context)
                                          : count_afresh(stock, context);
        ck_assert_msg(count == *acknowledged || count == *acknowledged + 1,
                      "%s: %d transactions of %d acknowledged", context, count, *acknowledged);
        *acknowledged = count;
        if (setup.segmented)
            assert_segments_in_order(path, context);

        /* Every third writer has the database to itself. */
        warm = warm ? warm : connect_as(false);
        ck_assert_int_eq(logbook_verify(warm, "main", context), count);
        if (kill % 3 == 2) {
            sqlite3_close(warm);
            warm = NULL;
        }
    }
    ck_assert_int_gt(*acknowledged, 0);
    close(launcher);
    wait(NULL);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, acknowledged_commits_survive_whole, 0,
                        SETUPS + BACKGROUND_SETUPS + HOLDING_SETUPS);
}
