/* Zero-copy is on for a pooled main database, and reaches nothing else (rule P7). */
#include "tests/support/pooled.h"

#include <stdio.h>
#include <sys/mman.h>

#define TABLE "CREATE TABLE t(word); INSERT INTO t VALUES ('one'), ('two')"
#define PAGE 4096

static sqlite3 *open_with_table(const char *name)
{
    sqlite3 *db = pooled_open(name);
    pooled_run(db, "PRAGMA synchronous = OFF;" TABLE);
    return db;
}

static void attach(sqlite3 *db, const char *name)
{
    char *sql = sqlite3_mprintf("ATTACH 'file:%q' AS other", scratch_path(name));
    pooled_run(db, sql);
    sqlite3_free(sql);
}

static int64_t lent_pages_during(sqlite3 *db, const char *query)
{
    sqlite3_stmt *running;
    ck_assert_int_eq(sqlite3_prepare_v2(db, query, -1, &running, NULL), SQLITE_OK);
    ck_assert_int_eq(sqlite3_step(running), SQLITE_ROW);
    int64_t count = pooled_number(db, "SELECT sum(pins) FROM bufpool_pages WHERE kind = 'shared'");
    sqlite3_finalize(running);
    return count;
}

static bool is_mapped(const char *name)
{
    FILE *maps = fopen("/proc/self/maps", "r");
    ck_assert_ptr_nonnull(maps);
    bool found = false;
    for (char line[4096]; fgets(line, sizeof line, maps);)
        found |= strstr(line, scratch_path(name)) != NULL;
    fclose(maps);
    return found;
}

START_TEST(main_database_is_lent_and_reports_no_mapping)
{
    pooled_start("1M");
    sqlite3 *db = open_with_table("db");
    ck_assert_int_eq(lent_pages_during(db, "SELECT word FROM t"), 1);
    ck_assert_int_eq(pooled_number(db, "PRAGMA mmap_size"), 0);
    ck_assert(!is_mapped("db"));
    pooled_close(db);
}
END_TEST

static const struct {
    const char *opened, *replaced;
} images[] = {{"db", "main"}, {"db", "other"}, {"db?mode=memory", "main"}};

/* SQLite reads a little past a damaged page. Its own cache allows for that, and an image need not.
 */
START_TEST(damaged_image_is_not_read_in_place)
{
    pooled_start("1M");
    sqlite3 *source = open_with_table("source");
    sqlite3_int64 size;
    unsigned char *bytes = sqlite3_serialize(source, "main", &size, 0);
    ck_assert_int_eq(size, 2 * PAGE);
    size_t half = 65536; /* whole pages on any system */
    unsigned char *area =
        mmap(NULL, 2 * half, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ck_assert_int_eq(mprotect(area + half, half, PROT_NONE), 0);
    unsigned char *image = memcpy(area + half - size, bytes, (size_t)size);
    unsigned char *first_cell_pointer = image + PAGE + 8;
    first_cell_pointer[0] = (PAGE - 1) >> 8;
    first_cell_pointer[1] = (PAGE - 1) & 0xff;

    sqlite3 *db = pooled_open(images[_i].opened);
    attach(db, "attached");
    ck_assert_int_eq(sqlite3_deserialize(db, images[_i].replaced, image, size, size,
                                         SQLITE_DESERIALIZE_READONLY),
                     SQLITE_OK);
    int result = sqlite3_exec(db, "SELECT word FROM t", NULL, NULL, NULL);
    ck_assert(result == SQLITE_OK || result == SQLITE_CORRUPT);
    pooled_close(db);
    pooled_close(source);
    sqlite3_free(bytes);
    munmap(area, 2 * half);
}
END_TEST

START_TEST(database_attached_on_another_vfs_is_not_mapped)
{
    pooled_start("1M");
    pooled_close(open_with_table("plain"));
    sqlite3 *db = pooled_open("db");
    attach(db, "plain?vfs=unix");
    ck_assert_int_eq(pooled_number(db, "SELECT count(word) FROM other.t"), 2);
    ck_assert_int_eq(pooled_number(db, "PRAGMA other.mmap_size"), 0);
    ck_assert(!is_mapped("plain"));
    pooled_close(db);
}
END_TEST

START_TEST(attached_database_is_copied_until_it_has_an_mmap_size)
{
    pooled_start("1M");
    pooled_close(open_with_table("attached"));
    sqlite3 *db = pooled_open("db");
    attach(db, "attached");
    ck_assert_int_eq(lent_pages_during(db, "SELECT word FROM other.t"), 0);
    pooled_run(db, "PRAGMA other.mmap_size = 1");
    ck_assert_int_eq(lent_pages_during(db, "SELECT word FROM other.t"), 1);
    pooled_close(db);
}
END_TEST

static int count_pragmas(void *count, int action, const char *name, const char *value,
                         const char *schema, const char *trigger)
{
    (void)name, (void)value, (void)schema, (void)trigger;
    *(int *)count += action == SQLITE_PRAGMA;
    return SQLITE_OK;
}

static int pragmas_seen;

static int watch_pragmas(sqlite3 *db)
{
    return sqlite3_set_authorizer(db, count_pragmas, &pragmas_seen);
}

static const struct {
    const char *name;
    int pragmas;
} openings[] = {{"db", 1}, {"db?mode=memory", 0}, {"db?nolock=1", 0}, {"db?vfs=unix", 0}};

START_TEST(only_a_pooled_file_gets_the_pragma)
{
    pooled_set("size", "1M");
    sqlite3_auto_extension((void (*)(void))watch_pragmas);
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
    pooled_close(pooled_open(openings[_i].name));
    ck_assert_int_eq(pragmas_seen, openings[_i].pragmas);
}
END_TEST

START_TEST(file_that_is_not_pooled_is_mapped_whatever_the_size)
{
    pooled_start("1M");
    sqlite3 *db = open_with_table("db?nolock=1");
    pooled_run(db, "PRAGMA mmap_size = 1000000; SELECT word FROM t");
    ck_assert(is_mapped("db"));
    pooled_close(db);
}
END_TEST

START_TEST(overruled_mmap_size_is_reported_as_on_stock)
{
    static const char *const pragmas[] = {"PRAGMA mmap_size = 1000000", "PRAGMA mmap_size",
                                          "PRAGMA mmap_size = 99000000000",
                                          "PRAGMA mmap_size = -1"};
    pooled_start("1M");
    sqlite3 *ours = open_with_table("ours"), *stock = open_with_table("stock?vfs=unix");
    for (size_t i = 0; i < sizeof pragmas / sizeof *pragmas; i++) {
        ck_assert_int_eq(pooled_number(ours, pragmas[i]), pooled_number(stock, pragmas[i]));
        pooled_run(ours, "SELECT word FROM t");
        ck_assert(!is_mapped("ours"));
    }
    pooled_close(ours);
    pooled_close(stock);
}
END_TEST

/* A cell may begin at a page's last byte, and claim a payload of a whole page. */
START_TEST(lent_page_can_be_read_past_its_end)
{
    pooled_start("1M");
    pooled_create_scattered("db", 1200);
    sqlite3 *db = pooled_open("db");
    int64_t pages = pooled_number(db, "PRAGMA page_count");
    pooled_run(db, "BEGIN; SELECT count(*) FROM sqlite_master");
    sqlite3_file *file;
    sqlite3_file_control(db, "main", SQLITE_FCNTL_FILE_POINTER, &file);
    for (int64_t offset = PAGE; offset < pages * PAGE; offset += PAGE) {
        void *page = NULL;
        file->pMethods->xFetch(file, offset, PAGE, &page);
        assert_quietly(page);
        (void)((const volatile char *)page)[2 * PAGE + 32];
        file->pMethods->xUnfetch(file, offset, page);
    }
    ck_assert_uint_gt(pooled_stats().evictions, 0);
    pooled_close(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, main_database_is_lent_and_reports_no_mapping);
    tcase_add_loop_test(tests, damaged_image_is_not_read_in_place, 0,
                        sizeof images / sizeof *images);
    tcase_add_test(tests, database_attached_on_another_vfs_is_not_mapped);
    tcase_add_test(tests, attached_database_is_copied_until_it_has_an_mmap_size);
    tcase_add_loop_test(tests, only_a_pooled_file_gets_the_pragma, 0,
                        sizeof openings / sizeof *openings);
    tcase_add_test(tests, file_that_is_not_pooled_is_mapped_whatever_the_size);
    tcase_add_test(tests, overruled_mmap_size_is_reported_as_on_stock);
    tcase_add_test(tests, lent_page_can_be_read_past_its_end);
}
