#include "tests/support/suite.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define TIMEOUT_SECONDS 300
#define MOST_SCRATCH_PATHS 256

static char scratch_root[PATH_MAX / 2];

const char *scratch_path(const char *name)
{
    static char paths[MOST_SCRATCH_PATHS][PATH_MAX];
    static char folder[PATH_MAX / 2 + 16];
    static size_t used;
    if (!folder[0]) {
        snprintf(folder, sizeof folder, "%s/XXXXXX", scratch_root);
        ck_assert_ptr_nonnull(mkdtemp(folder));
    }
    char *path = paths[used++ % MOST_SCRATCH_PATHS];
    snprintf(path, PATH_MAX, "%s/%s", folder, name);
    return path;
}

uint64_t random_next(uint64_t *seed)
{
    uint64_t value = *seed += UINT64_C(0x9e3779b97f4a7c15);
    value = (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ (value >> 27)) * UINT64_C(0x94d049bb133111eb);
    return value ^ (value >> 31);
}

uint64_t random_below(uint64_t *seed, uint64_t limit)
{
    return random_next(seed) % limit;
}

static int skipped;

/* BUFPOOL_TEST_SKIP names a file whose lines are a test's name and why it cannot work here. */
static bool is_skipped(const char *name)
{
    const char *path = getenv("BUFPOOL_TEST_SKIP");
    FILE *list = path ? fopen(path, "r") : NULL;
    if (!list)
        return false;
    char line[256];
    bool found = false;
    while (!found && fgets(line, sizeof line, list))
        found = strncmp(line, name, strlen(name)) == 0 && line[strlen(name)] == ' ';
    fclose(list);
    if (found)
        printf("skipped %s", line);
    return found;
}

#undef _tcase_add_test
void add_chosen_test(TCase *tests, const TTest *test, int signal, int status, int first, int end)
{
    const char *only = getenv("BUFPOOL_TEST_ONLY");
    if (only && *only && strcmp(only, test->name) != 0)
        return;
    if (is_skipped(test->name))
        skipped += end - first;
    else
        _tcase_add_test(tests, test, signal, status, first, end);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

int main(int argc, char **argv)
{
    (void)argc;
    const char *temporary = getenv("TMPDIR");
    snprintf(scratch_root, sizeof scratch_root, "%s/bufpool-test-XXXXXX",
             temporary ? temporary : "/tmp");
    if (!mkdtemp(scratch_root)) {
        perror(scratch_root);
        return 1;
    }

    TCase *tests = tcase_create("all");
    tcase_set_timeout(tests, TIMEOUT_SECONDS);
    add_tests(tests);
    fflush(stdout); /* or each test's process would print it again */
    Suite *suite = suite_create(argv[0]);
    suite_add_tcase(suite, tests);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failed = srunner_ntests_failed(runner);
    int passed = srunner_ntests_run(runner) - failed;
    srunner_free(runner);

    if (failed)
        printf("The tests' files are kept in %s\n", scratch_root);
    else
        nftw(scratch_root, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
    printf("%d passed, %d failed", passed, failed);
    if (skipped)
        printf(", %d skipped", skipped);
    printf("\n");
    return failed || !passed;
}
