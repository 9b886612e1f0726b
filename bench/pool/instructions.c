/* Instruction counts. The program runs itself under callgrind, which counts inside counted_*. */
#include "bench/pool/bench.h"

#include <errno.h>
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>
#include <valgrind/callgrind.h>

#define COUNTED_CALLS 50000
#define WARM_UP_PASSES 4
#define EXTRA_SIZE 200

#define COUNTED __attribute__((noinline)) static void

COUNTED counted_fetch(bufpool_file *file, bufpool_page_id page)
{
    bufpool_frame *frame;
    check(bufpool_page_fetch(file, page, BUFPOOL_SHARED, BUFPOOL_LOOKUP, &frame));
    check(bufpool_frame_unpin(frame, false));
}

COUNTED counted_find(bufpool_file *file, bufpool_page_id page)
{
    bufpool_frame *frame = bufpool_page_find(file, page);
    bufpool_frame_touch(frame, BUFPOOL_LOOKUP);
    check(bufpool_frame_unpin(frame, false));
}

COUNTED counted_add(bufpool_file *file, bufpool_page_id page)
{
    bufpool_frame *frame;
    check(bufpool_page_add(file, page, BUFPOOL_ADD_OVERFLOW, &frame));
    check(bufpool_frame_unpin(frame, false));
}

static const struct path {
    const char *name;
    void (*call)(bufpool_file *file, bufpool_page_id page);
    bool misses, is_cache;
} paths[] = {{"fetch", counted_fetch, false, false},
             {"find", counted_find, false, true},
             {"add", counted_add, true, true},
             {"evict", counted_fetch, true, false}};

#define PATH_COUNT (sizeof paths / sizeof *paths)

/* Makes the request if it is a hit, without counting it. */
static bool hit_if_resident(bufpool_file *file, bufpool_page_id page)
{
    bufpool_frame *frame = bufpool_page_find(file, page);
    if (!frame)
        return false;
    bufpool_frame_touch(frame, BUFPOOL_LOOKUP);
    check(bufpool_frame_unpin(frame, false));
    return true;
}

/* Misses are counted among uniform requests for twice as many pages as fit. */
void run_counted_path(const char *name, const char *policy, size_t frames)
{
    const struct path *path = paths;
    while (strcmp(path->name, name) != 0)
        if (++path == paths + PATH_COUNT)
            fail("unknown path \"%s\"", name);
    bufpool *pool;
    bufpool_file *file = open_null_file(policy, frames, &pool);
    if (path->is_cache) {
        bufpool_file_options options = {.page_size = PAGE_SIZE, .extra_size = EXTRA_SIZE};
        check(bufpool_file_open(pool, &options, &file));
        check(bufpool_resize(pool, frames * bufpool_frame_cost(PAGE_SIZE, EXTRA_SIZE)));
    }
    void (*miss)(bufpool_file *, bufpool_page_id) = path->is_cache ? counted_add : counted_fetch;
    uint32_t pages = (uint32_t)(path->misses ? 2 * frames : frames);
    uint64_t seed = 1;
    for (size_t i = 0; i < WARM_UP_PASSES * frames; i++) {
        bufpool_page_id page = i < frames ? i : random_below(&seed, pages);
        if (!hit_if_resident(file, page))
            miss(file, page);
    }

    CALLGRIND_START_INSTRUMENTATION;
    for (size_t calls = 0; calls < COUNTED_CALLS;) {
        bufpool_page_id page = random_below(&seed, pages);
        if (!path->misses || !hit_if_resident(file, page)) {
            path->call(file, page);
            calls++;
        }
    }
    CALLGRIND_STOP_INSTRUMENTATION;
    check(bufpool_destroy(pool));
}

static double read_total(const char *path)
{
    static const char label[] = "totals: ";
    FILE *profile = fopen(path, "r");
    char line[PATH_MAX];
    double total = 0;
    while (profile && fgets(line, sizeof line, profile))
        if (strncmp(line, label, strlen(label)) == 0)
            total = strtod(line + strlen(label), NULL);
    if (profile)
        fclose(profile);
    return total;
}

static double count(const char *path, const char *policy, size_t frames)
{
    char program[PATH_MAX] = "";
    if (readlink("/proc/self/exe", program, sizeof program - 1) < 0)
        fail("cannot find this program: %s", strerror(errno));
    char profile[PATH_MAX];
    close(create_temporary(profile, sizeof profile));
    char output[PATH_MAX + 32];
    char sizes[64];
    snprintf(output, sizeof output, "--callgrind-out-file=%s", profile);
    snprintf(sizes, sizeof sizes, "%zu,%zu", frames, frames);
    const char *command[] = {"valgrind",
                             "-q",
                             "--tool=callgrind",
                             "--instr-atstart=no",
                             "--toggle-collect=counted_*",
                             output,
                             program,
                             "--run-path",
                             path,
                             "--policy",
                             policy,
                             "--frames",
                             sizes,
                             NULL};
    pid_t child;
    int status = -1;
    int error = posix_spawnp(&child, command[0], NULL, NULL, (char **)command, environ);
    if (!error)
        waitpid(child, &status, 0);
    double total = read_total(profile);
    unlink(profile);
    if (error)
        fail("cannot run valgrind: %s", strerror(error));
    if (status != 0 || total == 0)
        fail("callgrind counted nothing for %s with %s", path, policy);
    return total / COUNTED_CALLS;
}

void bench_instructions(const settings *options)
{
    printf("Instructions a call, with its unpin (target: an eviction grows less than 2 times from "
           "%zu to %zu frames)\n",
           options->small_frames, options->large_frames);
    printf("%-12s", "policy");
    for (size_t path = 0; path < PATH_COUNT; path++)
        printf(" %7s", paths[path].name);
    printf(" %12s %6s\n", "evict, large", "ratio");
    for (size_t i = 0; i < options->policy_count; i++) {
        double small = 0;
        printf("%-12s", options->policies[i]);
        for (size_t path = 0; path < PATH_COUNT; path++) {
            small = count(paths[path].name, options->policies[i], options->small_frames);
            printf(" %7.0f", small);
        }
        double large = count("evict", options->policies[i], options->large_frames);
        printf(" %12.0f %6.2f %s\n", large, large / small, verdict(large < 2 * small));
    }
}
