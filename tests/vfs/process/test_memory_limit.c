/* The memory limit, and what follows it. The linker's --wrap puts the library on a made-up machine,
 * whose /proc and cgroups are files in the scratch folder. */
#include "bufpool/base/memory_limit.h"
#include "tests/support/pooled.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <time.h>

#define MB (UINT64_C(1) << 20)
#define MACHINE_MB 8000
#define FREE_MB 6000
#define COUNT(array) (sizeof(array) / sizeof *(array))

__typeof__(fopen) __real_fopen64, __wrap_fopen64;
__typeof__(sysinfo) __wrap_sysinfo;
__typeof__(clock_gettime) __real_clock_gettime, __wrap_clock_gettime;
__typeof__(posix_fadvise) __wrap_posix_fadvise64;

static unsigned looks; /* at the machine */
static time_t seconds_skipped;
static _Atomic unsigned sweeps;

FILE *__wrap_fopen64(const char *path, const char *mode)
{
    bool is_made_up = strncmp(path, "/proc/", 6) == 0 || strncmp(path, "/cg", 3) == 0;
    looks += is_made_up;
    return __real_fopen64(is_made_up ? scratch_path(path + 1) : path, mode);
}

int __wrap_sysinfo(struct sysinfo *machine)
{
    looks++;
    *machine = (struct sysinfo){.totalram = MACHINE_MB, .freeram = FREE_MB, .mem_unit = MB};
    return 0;
}

int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
    int result = __real_clock_gettime(clock, now);
    now->tv_sec += seconds_skipped;
    return result;
}

int __wrap_posix_fadvise64(int descriptor, off_t offset, off_t length, int advice)
{
    (void)descriptor, (void)offset, (void)advice;
    sweeps += length == 512 << 10;
    return 0;
}

static void put(const char *name, const char *text)
{
    char *path = strdup(scratch_path(name));
    for (char *slash = path + strlen(path) - strlen(name); (slash = strchr(slash, '/')); slash++) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
    FILE *file = __real_fopen64(path, "w");
    assert_quietly(file && fputs(text, file) >= 0 && fclose(file) == 0);
    free(path);
}

#define OTHER_MOUNTS "21 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n"
#define V2_AT(root, point) "30 21 0:26 " root " " point " rw shared:4 master:1 - cgroup2 none rw\n"
#define V2(root) OTHER_MOUNTS V2_AT(root, "/cg")
#define V1(root)                                                                                   \
    OTHER_MOUNTS V2_AT("/", "/cg/unified") "31 21 0:27 " root                                      \
                                           " /cg/cpu rw - cgroup memory rw,cpu,name=memory\n"      \
                                           "32 21 0:28 " root                                      \
                                           " /cg/m rw - cgroup cgroup rw,blkio,memory\n"
#define V1_NONE "9223372036854771712\n"
#define MB_100 "104857600\n"
#define MB_200 "209715200\n"
#define MB_300 "314572800\n"

typedef struct machine {
    const char *name, *cgroups, *mounts;
    uint64_t limit_mb, room_mb;
    const char *files[5][2];
} machine;

/* clang-format off */
static const machine machines[] = {
    {"no /proc", NULL, NULL, MACHINE_MB, FREE_MB, {{0}}},
    {"no mount", "0::/a\n", OTHER_MOUNTS, MACHINE_MB, FREE_MB, {{"cg/a/memory.max", MB_100}}},
    {"no limit", "0::/a\n", V2("/"), MACHINE_MB, FREE_MB,
     {{"cg/a/memory.max", "max\n"}, {"cg/a/memory.high", "max\n"}, {"cg/a/memory.current", MB_100}}},
    {"limit above the machine's", "0::/a\n", V2("/"), MACHINE_MB, FREE_MB,
     {{"cg/a/memory.max", "99999999999\n"}}},
    {"limits that are no numbers", "0::/a\n", V2("/"), MACHINE_MB, FREE_MB,
     {{"cg/a/memory.max", "\n"}, {"cg/a/memory.high", "-1\n"}, {"cg/memory.max", ""}}},
    {"own limit", "0::/a/b\n", V2("/"), 100, 100,
     {{"cg/a/b/memory.max", MB_100}, {"cg/a/memory.max", MB_200}}},
    {"ancestor's limit", "0::/a/b/c\n", V2("/"), 100, 100,
     {{"cg/a/b/c/memory.max", MB_200}, {"cg/a/memory.max", MB_100}}},
    {"memory.high", "0::/a\n", V2("/"), 100, 100,
     {{"cg/a/memory.max", MB_200}, {"cg/a/memory.high", MB_100}}},
    {"namespace", "0::/\n", V2("/"), 100, 100, {{"cg/memory.max", MB_100}}},
    {"below a namespace's root", "0::/a\n", V2("/"), 100, 100, {{"cg/memory.max", MB_100}}},
    {"outside the namespace", "0::/../a\n", V2("/"), MACHINE_MB, FREE_MB,
     {{"cg/memory.max", MB_100}}},
    {"container without a namespace", "0::/pod/a\n", V2("/pod"), 100, 100,
     {{"cg/a/memory.max", MB_100}, {"cg/memory.max", MB_200}}},
    {"nothing above the mount point", "0::/a\n", V2_AT("/", "/cg/in"), 200, 200,
     {{"cg/in/a/memory.max", MB_200}, {"cg/memory.max", MB_100}}},
    {"mount of a namesake first", "0::/pod1\n", V2_AT("/pod", "/cg/x") V2_AT("/pod1", "/cg/y"), 200, 200,
     {{"cg/x/memory.max", MB_100}, {"cg/y/memory.max", MB_200}}},
    {"odd characters", "0::/a b\\x2d/c:d\n", V2_AT("/a\\040b\\134x2d", "/cg\\040s"), 100, 100,
     {{"cg s/c:d/memory.max", MB_100}}},
    {"idle cache is room", "0::/a\n", V2("/"), 300, 200,
     {{"cg/a/memory.max", MB_300}, {"cg/a/memory.current", MB_200},
      {"cg/a/memory.stat", "active_file 1\ninactive_file " MB_100}}},
    {"siblings use the room", "0::/a/b\n", V2("/"), 200, 100,
     {{"cg/a/b/memory.max", MB_200}, {"cg/a/memory.max", MB_300}, {"cg/a/memory.current", MB_200}}},
    {"use beyond memory.high", "0::/a\n", V2("/"), 100, 0,
     {{"cg/a/memory.high", MB_100}, {"cg/a/memory.current", MB_200}}},
    {"version 1, no limit", "4:blkio,memory:/a\n", V1("/"), MACHINE_MB, FREE_MB,
     {{"cg/m/a/memory.limit_in_bytes", V1_NONE}}},
    {"version 1 before version 2", "5:cpu:/b\n4:blkio,memory:/a/b\n0::/\n", V1("/"), 300, 200,
     {{"cg/m/a/memory.limit_in_bytes", MB_300}, {"cg/m/a/memory.usage_in_bytes", MB_200},
      {"cg/m/a/memory.stat", "inactive_file 1\ntotal_inactive_file " MB_100},
      {"cg/unified/memory.max", MB_100}}},
    {"version 1 after version 2", "0::/\n4:memory:/\n", V1("/"), 200, 200,
     {{"cg/m/memory.limit_in_bytes", MB_200}, {"cg/unified/memory.max", MB_100}}},
    {"version 1 without memory", "0::/\n1:name=memory:/\n", V1("/"), 100, 100,
     {{"cg/m/memory.limit_in_bytes", MB_200}, {"cg/unified/memory.max", MB_100}}},
    {"version 1, hidden ancestor", "4:memory:/task/a\n", V1("/task/a"), 100, 100,
     {{"cg/m/memory.limit_in_bytes", V1_NONE},
      {"cg/m/memory.stat", "cache 0\nhierarchical_memory_limit " MB_100}}},
};
/* clang-format on */

static void build(const machine *chosen)
{
    if (chosen->cgroups) {
        put("proc/self/cgroup", chosen->cgroups);
        put("proc/self/mountinfo", chosen->mounts);
    }
    for (size_t i = 0; i < COUNT(chosen->files) && chosen->files[i][0]; i++)
        put(chosen->files[i][0], chosen->files[i][1]);
}

static void contain(uint64_t bytes)
{
    char text[32];
    snprintf(text, sizeof text, "%llu\n", (unsigned long long)bytes);
    build(&(machine){.cgroups = "0::/\n", .mounts = V2("/"), .files = {{"cg/memory.max", text}}});
}

START_TEST(tightest_limit_counts)
{
    const machine *chosen = &machines[_i];
    build(chosen);
    uint64_t limit = memory_limit(), room = memory_limit_room();
    ck_assert_msg(limit == chosen->limit_mb * MB && room == chosen->room_mb * MB,
                  "%s: limit %.1f MB, room %.1f MB", chosen->name, (double)limit / MB,
                  (double)room / MB);
}
END_TEST

static void put_damaged(const char *name, const char *text, uint64_t *seed)
{
    static const char marks[] = " -:,/\\07\n"; /* and the NUL, which cuts the file short */
    char *copy = strdup(text);
    for (uint64_t left = random_below(seed, 4); left > 0; left--)
        copy[random_below(seed, strlen(text))] = marks[random_below(seed, sizeof marks)];
    put(name, copy);
    free(copy);
}

START_TEST(damaged_lines_give_a_real_limit_or_none)
{
    uint64_t seed = 1;
    unsigned found = 0, rounds = 1000;
    put("cg/memory.max", MB_100);
    put("cg/m/memory.limit_in_bytes", MB_100);
    for (unsigned i = 0; i < rounds; i++) {
        put_damaged("proc/self/cgroup", i % 2 ? "0::/a b/c\n" : "4:blkio,memory:/a b/c\n", &seed);
        put_damaged("proc/self/mountinfo", i % 2 ? V2("/a\\040b") : V1("/a\\040b"), &seed);
        uint64_t limit = memory_limit();
        assert_quietly(limit == 100 * MB || limit == MACHINE_MB * MB);
        found += limit == 100 * MB;
    }
    ck_assert(found > 0 && found < rounds);
}
END_TEST

START_TEST(room_is_measured_once_a_second)
{
    contain(100 * MB);
    memory_limit_room();
    contain(200 * MB);
    seconds_skipped = -1000;
    ck_assert_uint_eq(memory_limit_room(), 100 * MB);
    seconds_skipped = 1;
    ck_assert_uint_eq(memory_limit_room(), 200 * MB);
}
END_TEST

static const struct {
    const char *text;
    uint64_t bytes;
} shares[] = {{"25%", 200 * MB}, {"12.5%", 100 * MB}, {" 100.0 % ", 800 * MB}, {"0.125%", MB}};

START_TEST(size_takes_a_share)
{
    contain(800 * MB);
    pooled_start(shares[_i].text);
    ck_assert_uint_eq(pooled_stats().size_bytes, shares[_i].bytes);
}
END_TEST

static const char *const bad_shares[] = {"0%",  "0.0%", "100.01%", "101%",
                                         "-5%", "%",    "5%%",     "5M%",
                                         "5%M", ".5%",  "1e1%",    "18446744073735%"};

START_TEST(bad_share_is_named_and_changes_nothing)
{
    pooled_start("1M");
    ck_assert_int_ne(sqlite3_bufpool_config("size", bad_shares[_i]), SQLITE_OK);
    ck_assert_ptr_nonnull(strstr(sqlite3_bufpool_errmsg(), bad_shares[_i]));
    ck_assert_ptr_nonnull(strstr(sqlite3_bufpool_errmsg(), "at most 100%"));
    ck_assert_uint_eq(pooled_stats().size_bytes, MB);
}
END_TEST

static const struct {
    uint64_t limit, size;
} defaults[] = {{4000 * MB, 64 * MB}, {512 * MB, 64 * MB}, {128 * MB, 16 * MB}, {0, 128 << 10}};

START_TEST(default_is_at_most_an_eighth)
{
    contain(defaults[_i].limit);
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
    ck_assert_uint_eq(pooled_stats().size_bytes, defaults[_i].size);
}
END_TEST

static void add_megabytes(sqlite3 *db, int count)
{
    for (int i = 0; i < count; i++)
        pooled_run(db, "INSERT INTO t VALUES (zeroblob(1 << 20))");
}

START_TEST(large_cache_grows_the_pool_to_half_at_most)
{
    contain(16 * MB);
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
    sqlite3 *db = pooled_open("db");
    pooled_run(db, "PRAGMA synchronous = OFF; PRAGMA cache_size = -1000000; CREATE TABLE t(a)");
    add_megabytes(db, 3);
    ck_assert_double_eq_tol((double)pooled_stats().size_bytes / MB, 4.5, 0.75);
    add_megabytes(db, 9);
    ck_assert_uint_gt(pooled_stats().size_bytes, 7 * MB);
    ck_assert_uint_le(pooled_stats().size_bytes, 8 * MB);
    pooled_close(db);
    ck_assert_uint_eq(pooled_stats().size_bytes, 2 * MB);
}
END_TEST

START_TEST(given_size_needs_no_look_and_may_pass_the_limit)
{
    contain(16 * MB);
    setenv("BUFPOOL_SIZE", "100M", 1);
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
    ck_assert_uint_eq(pooled_stats().size_bytes, 100 * MB);
    ck_assert_uint_eq(looks, 0);
}
END_TEST

START_TEST(sandbox_looks_at_nothing)
{
    contain(16 * MB);
    setenv("BUFPOOL_SANDBOX", "1", 1);
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
    ck_assert_int_ne(sqlite3_bufpool_config("size", "25%"), SQLITE_OK);
    ck_assert_ptr_nonnull(strstr(sqlite3_bufpool_errmsg(), "sandbox"));
    ck_assert_uint_eq(pooled_stats().size_bytes, 64 * MB);
    ck_assert_uint_eq(memory_limit_room(), 0);
    ck_assert_uint_eq(looks, 0);
}
END_TEST

static const struct {
    uint64_t limit;
    bool is_swept;
} scans[] = {{100 * MB, true}, {4 * MB, false}};

START_TEST(only_a_file_that_fits_is_swept)
{
    contain(scans[_i].limit);
    pooled_start("2M");
    pooled_set("system_cache", "0");
    pooled_set("read_ahead", "0");
    pooled_create_scattered("db", 3000);
    pooled_set("read_ahead", "always");
    sqlite3 *db = pooled_open("db");
    pooled_number(db, "SELECT sum(length(body)) FROM t NOT INDEXED");
    pooled_close(db);
    ck_assert_int_eq(sweeps > 0, scans[_i].is_swept);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, tightest_limit_counts, 0, COUNT(machines));
    tcase_add_test(tests, damaged_lines_give_a_real_limit_or_none);
    tcase_add_test(tests, room_is_measured_once_a_second);
    tcase_add_loop_test(tests, size_takes_a_share, 0, COUNT(shares));
    tcase_add_loop_test(tests, bad_share_is_named_and_changes_nothing, 0, COUNT(bad_shares));
    tcase_add_loop_test(tests, default_is_at_most_an_eighth, 0, COUNT(defaults));
    tcase_add_test(tests, large_cache_grows_the_pool_to_half_at_most);
    tcase_add_test(tests, given_size_needs_no_look_and_may_pass_the_limit);
    tcase_add_test(tests, sandbox_looks_at_nothing);
    tcase_add_loop_test(tests, only_a_file_that_fits_is_swept, 0, COUNT(scans));
}
