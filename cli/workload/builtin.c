/* The list of built-in workloads, and what they have in common. */
#include "cli/workload/child.h"
#include "cli/workload/files.h"
#include "cli/workload/workload.h"

#include <string.h>

#define DATASET_SEED 1

const workload *const builtin_workloads[] = {&zipf_workload,
                                             &zipf_scan_workload,
                                             &loop_workload,
                                             &moving_workload,
                                             &readers_workload,
                                             &orders_workload,
                                             &ranges_workload,
                                             &scan_workload,
                                             &commits_workload,
                                             &appends_workload,
                                             &shuffled_scan_workload,
                                             &short_ranges_workload,
                                             &requests_workload,
                                             &processes_workload,
                                             &processes_10_workload,
                                             &long_range_workload,
                                             NULL};

const workload *builtin_find(const char *name)
{
    const workload *const *work = builtin_workloads;
    while (*work && strcmp((*work)->name, name) != 0)
        work++;
    return *work;
}

typedef struct generation {
    const dataset *data;
    uint64_t bytes;
    const char *path;
} generation;

static void generate(void *context)
{
    const generation *job = context;
    session writer;
    session_open(&writer, job->path, 1, DATASET_SEED);
    session_configure(&writer, "PRAGMA page_size=4096; PRAGMA journal_mode=OFF;"
                               "PRAGMA synchronous=OFF; PRAGMA cache_size=-262144; BEGIN");
    job->data->fill(writer.connections, job->bytes);
    session_configure(&writer, "COMMIT; PRAGMA journal_mode=WAL");
    session_close(&writer);
}

void dataset_generate(const dataset *data, uint64_t bytes, const char *path)
{
    files_remove(path);
    child_run(generate, &(generation){data, bytes, path});
}

void builtin_prepare(const workload *work, session *on, uint64_t pool_bytes)
{
    on->rows = query(on->connections, work->data->count_rows);
    int64_t bytes = query(on->connections, "SELECT page_count * page_size FROM pragma_page_count, "
                                           "pragma_page_size");
    on->pool_rows = (int64_t)((double)on->rows * (double)pool_bytes / (double)bytes) + 1;
    on->ranks = zipf_create(on->rows);
}
