/* Rule C6: another process's WAL restart never shows an old row. */
#include "tests/support/outsider.h"

#include <stdio.h>
#include <stdlib.h>

#define ADD(rows) "UPDATE t SET n = n + 1 WHERE id " rows ";"
#define CHECKPOINT(kind) "PRAGMA wal_checkpoint(" #kind ");"
#define SPILL "PRAGMA cache_size = 10; BEGIN; UPDATE t SET n = n + 1000; ROLLBACK;"
#define WEIGHED_SUM "SELECT sum(n * (id * id + 1000)) FROM t"

static const char *name;
static sqlite3 *db;

static void start(bool segmented)
{
    name = outsider_start("wal", segmented);
    pooled_set("read_ahead", "0");
    pooled_set("leases", "0"); /* one could make the outsider's checkpoint busy */
    pooled_start("16M");
    db = pooled_open(name);
}

static void compare_rows(void)
{
    int64_t ours = pooled_number(db, WEIGHED_SUM);
    ck_assert_int_eq(ours, outsider_number(WEIGHED_SUM));
}

/* The WAL has been restarted once, so its salts count on, and has frames that we have seen. */
static void warm_up(void)
{
    outsider_run(ADD("= 1") CHECKPOINT(RESTART) ADD("BETWEEN 10 AND 19"));
    compare_rows();
}

START_TEST(restart_that_hides_a_commit_shows_no_old_row)
{
    static const char *const unseen[] = {
        ADD("= 60") CHECKPOINT(TRUNCATE),
        ADD("= 60") CHECKPOINT(TRUNCATE) ADD("= 50"),
        ADD("= 60") CHECKPOINT(RESTART) SPILL,
        ADD("= 60") CHECKPOINT(RESTART) ADD("BETWEEN 100 AND 110"),
        ADD("IN (60, 70, 80)") CHECKPOINT(RESTART) ADD("BETWEEN 100 AND 110"),
        CHECKPOINT(RESTART) ADD("= 60") CHECKPOINT(RESTART) ADD("= 50"),
        ADD("= 70") CHECKPOINT(RESTART) ADD("= 60") CHECKPOINT(RESTART) ADD("= 50"),
        "PRAGMA journal_size_limit = 0;" ADD("= 60") CHECKPOINT(RESTART) ADD("= 50")};
    start(_i % 2);
    warm_up();
    outsider_run(unseen[_i / 2]);
    compare_rows();
    outsider_run(CHECKPOINT(TRUNCATE));
    compare_rows();
}
END_TEST

static void step_at_random(uint64_t *seed)
{
    static const char *const others[] = {CHECKPOINT(PASSIVE), CHECKPOINT(PASSIVE),
                                         CHECKPOINT(RESTART), CHECKPOINT(TRUNCATE), SPILL};
    char change[100];
    int low = (int)random_below(seed, OUTSIDER_ROWS);
    snprintf(change, sizeof change, ADD("BETWEEN %d AND %d"), low,
             low + (1 << random_below(seed, 4)) - 1);
    const char *sql = random_below(seed, 5) < 3 ? change : others[random_below(seed, 5)];
    uint64_t roll = random_below(seed, 100);
    if (roll < 55) {
        outsider_run(sql);
    } else if (roll < 65) {
        pooled_run(db, "PRAGMA synchronous = OFF");
        pooled_run(db, sql);
    } else if (roll < 75) {
        pooled_number(db, "SELECT n FROM t WHERE id = 1");
    } else if (roll < 79) {
        outsider_close();
    } else if (roll < 80) {
        outsider_kill();
    } else if (roll < 86) {
        pooled_close(db);
        db = pooled_open(name);
    } else {
        compare_rows();
    }
}

START_TEST(random_turns_of_two_processes_show_no_old_row)
{
    const char *given = getenv("BUFPOOL_TEST_SEED");
    uint64_t seed = given ? strtoull(given, NULL, 10) : 1;
    start(_i);
    for (int left = getenv("BUFPOOL_TEST_LONG") ? 100000 : 2000; left > 0; left--)
        step_at_random(&seed);
    compare_rows();
}
END_TEST

static void finish(void)
{
    pooled_close(db);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_loop_test(tests, restart_that_hides_a_commit_shows_no_old_row, 0, 16);
    tcase_add_loop_test(tests, random_turns_of_two_processes_show_no_old_row, 0, 2);
}
