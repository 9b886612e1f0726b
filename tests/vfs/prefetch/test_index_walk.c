/* The files here are in the system's cache, so read-ahead is forced on. */
#include "tests/support/pooled.h"
#include "vfs/coherence/coherence.h"

#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

#define ROWS 12000
#define PAGE_SIZE 1024
#define RANGE "SELECT sum(length(body)) FROM t WHERE k BETWEEN 5000 AND 5499"

static const char *const layouts[] = {"a.db", "a.db?segment_size=256K"};
static const char *name;

/* What befell each page. A segment's offsets say nothing of which page, so those are only counted.
 */
enum { AHEAD = 1, ON_DEMAND = 2 };
static atomic_uchar fates[ROWS];
static atomic_uint advised;

static void note_ahead(off_t offset, size_t pages)
{
    for (size_t i = 1; i <= pages; i++)
        fates[offset / PAGE_SIZE + i] |= AHEAD;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
__typeof__(preadv) __real_preadv64, __wrap_preadv64;
__typeof__(posix_fadvise) __wrap_posix_fadvise64;
__typeof__(coherence_load) __real_coherence_load, __wrap_coherence_load;

ssize_t __wrap_preadv64(int descriptor, const struct iovec *vectors, int count, off_t offset)
{
    note_ahead(offset, (size_t)count);
    return __real_preadv64(descriptor, vectors, count, offset);
}

int __wrap_posix_fadvise64(int descriptor, off_t offset, off_t length, int advice)
{
    (void)descriptor;
    (void)advice;
    advised++;
    note_ahead(offset, (size_t)length / PAGE_SIZE);
    return 0;
}

bufpool_frame *__wrap_coherence_load(coherence *view, uint32_t page, bufpool_store *store)
{
    if (!fates[page])
        fates[page] = ON_DEMAND;
    return __real_coherence_load(view, page, store);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

/* Four rows a leaf under two interior levels, with rowids of every width and both signs. The order
 * of k has nothing to do with theirs. */
static void create(int layout)
{
    name = layouts[layout];
    pooled_start("32M");
    sqlite3 *db = pooled_open(name);
    char *sql = sqlite3_mprintf(
        "PRAGMA page_size = %d; PRAGMA synchronous = OFF; BEGIN;"
        "CREATE TABLE t(id INTEGER PRIMARY KEY, k, odd, body); CREATE TABLE u(id INTEGER PRIMARY "
        "KEY, body);"
        "WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < %d)"
        " INSERT INTO t SELECT (i - 3000) * (i - 3000) * (i - 3000), i * i %% 24019 %% %d,"
        " i %% 5, printf('%%200d', i) FROM n;"
        "INSERT INTO u SELECT k * 7919 %% %d, body FROM t GROUP BY k;"
        "CREATE INDEX t_k ON t(k, odd); COMMIT",
        PAGE_SIZE, ROWS, ROWS, ROWS);
    pooled_run(db, sql);
    sqlite3_free(sql);
    pooled_close_cold(db);
}

typedef struct outcome {
    int64_t result;
    uint64_t read, waited_for;
} outcome;

static outcome run_cold(const char *read_ahead, const char *sql)
{
    pooled_set("read_ahead", read_ahead);
    sqlite3 *db = pooled_open(name);
    for (size_t page = 0; page < ROWS; page++)
        fates[page] = 0;
    outcome run = {.result = pooled_number(db, sql)};
    pooled_close_cold(db);
    for (size_t page = 0; page < ROWS; page++) {
        run.read += fates[page] != 0;
        run.waited_for += (fates[page] & ON_DEMAND) != 0;
    }
    return run;
}

/* Returns the share of the pages that the query needs which it no longer waits for, in percent. */
static uint64_t share_read_ahead(const char *sql)
{
    outcome plain = run_cold("0", sql);
    outcome ahead = run_cold("always", sql);
    ck_assert_int_eq(ahead.result, plain.result);
    ck_assert_uint_le(ahead.read, 2 * plain.read);
    return 100 - 100 * ahead.waited_for / plain.read;
}

START_TEST(rows_of_an_index_range_are_read_ahead)
{
    create(0);
    ck_assert_uint_gt(share_read_ahead(RANGE), 85);
    ck_assert_uint_gt(share_read_ahead("SELECT sum(length(body)) FROM (SELECT body FROM t"
                                       " WHERE k < 5000 ORDER BY k DESC LIMIT 500)"),
                      85);
}
END_TEST

START_TEST(rows_in_segments_are_read_ahead)
{
    create(1);
    outcome plain = run_cold("0", RANGE);
    ck_assert_int_eq(run_cold("always", RANGE).result, plain.result);
    ck_assert_uint_gt(advised, 400);
}
END_TEST

START_TEST(rows_are_read_ahead_when_sqlite_copies_its_pages)
{
    create(0);
    pooled_set("zero_copy", "0");
    ck_assert_uint_gt(share_read_ahead(RANGE), 60);
}
END_TEST

START_TEST(walk_goes_on_past_filtered_entries_and_another_tables_rows)
{
    create(0);
    ck_assert_uint_gt(share_read_ahead(RANGE " AND odd != 2"), 70);
    ck_assert_uint_gt(share_read_ahead("SELECT sum(length(t.body) + length(u.body)) FROM t"
                                       " CROSS JOIN u ON u.id = t.k * 7919 % 12000"
                                       " WHERE k BETWEEN 5000 AND 5499"),
                      40);
}
END_TEST

START_TEST(range_of_any_length_reads_at_most_twice_what_it_needs)
{
    create(0);
    for (int limit = 1; limit < 400; limit += 1 + limit / 4) {
        char *sql = sqlite3_mprintf("SELECT sum(length(body)) FROM (SELECT body FROM t"
                                    " WHERE k >= %d ORDER BY k LIMIT %d)",
                                    limit * 23, limit);
        share_read_ahead(sql);
        sqlite3_free(sql);
    }
}
END_TEST

START_TEST(covering_index_and_single_rows_read_no_more)
{
    static const char *const queries[] = {
        "SELECT sum(odd) FROM t WHERE k BETWEEN 5000 AND 5099",
        "SELECT length(body) FROM t WHERE k >= 5000 ORDER BY k LIMIT 1",
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 200) SELECT"
        " sum((SELECT length(body) FROM t WHERE k >= i * 4099 % 12000 ORDER BY k LIMIT 1)) FROM n"};
    create(0);
    outcome run = run_cold("always", queries[_i]);
    ck_assert_uint_le(run.read - run.waited_for, run.read / 100);
}
END_TEST

/* SQLite may find the damage or not. Either way it is as without read-ahead. */
START_TEST(damaged_pages_are_only_hints)
{
    create(0);
    uint64_t seed = (uint64_t)_i + 1;
    int file = open(scratch_path("a.db"), O_RDWR);
    off_t size = lseek(file, 0, SEEK_END);
    for (off_t page = PAGE_SIZE; page < size; page += PAGE_SIZE) {
        unsigned char type;
        ck_assert_int_eq(pread(file, &type, 1, page), 1);
        unsigned char byte = (unsigned char)random_next(&seed);
        if (type != 13 && random_below(&seed, 3) == 0)
            ck_assert_int_eq(pwrite(file, &byte, 1, page + 12 + (off_t)random_below(&seed, 1000)),
                             1);
    }
    close(file);
    int results[2];
    for (int on = 0; on < 2; on++) {
        pooled_set("read_ahead", on ? "always" : "0");
        sqlite3 *db = pooled_open(name);
        results[on] = sqlite3_exec(db, "SELECT sum(length(body)) FROM t INDEXED BY t_k WHERE k > 0",
                                   NULL, NULL, NULL);
        pooled_close_cold(db);
    }
    ck_assert_int_eq(results[1], results[0]);
    ck_assert_uint_eq(pooled_stats().pinned_frames, 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, rows_of_an_index_range_are_read_ahead);
    tcase_add_test(tests, rows_in_segments_are_read_ahead);
    tcase_add_test(tests, rows_are_read_ahead_when_sqlite_copies_its_pages);
    tcase_add_test(tests, walk_goes_on_past_filtered_entries_and_another_tables_rows);
    tcase_add_test(tests, range_of_any_length_reads_at_most_twice_what_it_needs);
    tcase_add_loop_test(tests, covering_index_and_single_rows_read_no_more, 0, 3);
    tcase_add_loop_test(tests, damaged_pages_are_only_hints, 0, 8);
}
