/* Any file is refused as a trace, or gives requests, whichever column or format is chosen. */
#include "cli/simulate/requests.h"
#include "cli/simulate/trace_file.h"
#include "tests/fuzz/fuzz.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#define MOST_STORED 10000

static void add_up(void *total, const requests *list, size_t first)
{
    require(list->only_counts || list->count <= list->room);
    *(size_t *)total += list->count - first;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int file = memfd_create("trace", 0);
    require(file >= 0 && write(file, data, size) == (ssize_t)size);
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    static const trace_source ways[] = {
        {.format = FORMAT_UNSTATED}, {.column.number = 2},   {.column.name = "page"},
        {.format = FORMAT_ARC},      {.format = FORMAT_MSR}, {.format = FORMAT_ORACLE_GENERAL}};
    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++) {
        trace_source from = ways[i];
        from.path = path;
        from.piped_command = "simulate";
        /* A few rows can stand for millions of requests, which are only counted. */
        requests counter = {.only_counts = true}, list = {0};
        size_t counted = 0, stored = 0;
        if (requests_read(&counter, &from, false, add_up, &counted) && counted < MOST_STORED) {
            require(requests_read(&list, &from, false, add_up, &stored));
            require(stored > 0 && stored == counted);
        }
        requests_free(&list);
    }
    close(file);
    return 0;
}
