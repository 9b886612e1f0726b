/* SQLite's speedtest1, built as a library so that it runs in a process that we have set up. */
#include "bench/bench.h"

#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/workload/child.h"
#include "cli/workload/files.h"

#include <dlfcn.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* speedtest1's --size for the usual amount of work; its own default is 100. */
#define USUAL_SIZE 25

typedef struct speedtest {
    const bench_options *options;
    const contender *setup;
    uint64_t segment_size;
    uint64_t *rows;
    measurement *result;
} speedtest;

static uint64_t digest_of_verification(const char *output)
{
    const char *line = strstr(output, "Verification Hash:");
    if (!line)
        die("speedtest1 printed no verification hash");
    uint64_t digest = 0;
    for (; *line && *line != '\n'; line++)
        digest = mix(digest + (unsigned char)*line);
    return digest | 1;
}

static void run(void *context, unsigned number)
{
    (void)number;
    const speedtest *job = context;
    void *library = dlopen(job->options->speedtest, RTLD_NOW);
    int (*speedtest_main)(int, char **) = library ? dlsym(library, "speedtest_main") : NULL;
    if (!speedtest_main)
        die("cannot load speedtest1, which `make bench` builds: %s", dlerror());
    sqlite3_config(SQLITE_CONFIG_URI, 1);
    contender_start(job->setup);

    char *path = text_format("%s/speedtest.db", job->options->scratch_folder);
    files_remove(path);
    char *uri = text_format("file:%s?segment_size=%" PRIu64, path, job->segment_size);
    char *size = text_format("%" PRIu64, (USUAL_SIZE * job->options->work_percent + 99) / 100);
    char *cache = text_format("-%" PRIu64, job->setup->cache_bytes / 1024);
    char *mapping = text_format("%" PRIu64, job->setup->mmap_bytes);
    char *arguments[] = {"speedtest1", "--verify",    "--size",
                         size,         "--cachesize", cache,
                         "--mmap",     mapping,       job->segment_size ? uri : path,
                         NULL};

    FILE *terminal = stdout;
    char *output;
    size_t length;
    stdout = must_have(open_memstream(&output, &length));
    double start = clock_seconds();
    speedtest_main(sizeof arguments / sizeof arguments[0] - 1, arguments);
    double seconds = clock_seconds() - start;
    fclose(stdout);
    stdout = terminal;

    uint64_t digest = digest_of_verification(output);
    if (!*job->rows)
        *job->rows = digest;
    *job->result = (measurement){.operations = 1,
                                 .seconds = seconds,
                                 .peak_bytes = peak_memory(),
                                 .differs_at = digest != *job->rows};
    for (char **text = (char *[]){output, mapping, cache, size, uri, path, NULL}; *text; text++)
        free(*text);
}

measurement speedtest_run(const bench_options *options, const contender *setup,
                          uint64_t segment_size, uint64_t *rows)
{
    speedtest job = {options, setup, segment_size, rows, child_shared_memory(sizeof(measurement))};
    if (options->foreground)
        run(&job, 0);
    else
        job.result->anonymous_bytes = child_run_watched(1, run, &job);
    return *job.result;
}
