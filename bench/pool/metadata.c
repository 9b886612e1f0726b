/* The pool's own memory, once so many pages have been evicted that any history is full. */
#include "bench/pool/bench.h"

#include <malloc.h>
#include <stdio.h>

#define REQUESTS_A_FRAME 8

static size_t allocated_bytes(void)
{
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

/* Pages are mapped, so what the pool has from malloc is a check on its own figure. */
static void measure(const char *policy, size_t frames)
{
    size_t before = allocated_bytes();
    bufpool *pool;
    bufpool_file *file = open_null_file(policy, frames, &pool);
    check(bufpool_advice_enable(pool, true));
    for (bufpool_page_id page = 0; page < REQUESTS_A_FRAME * frames; page++) {
        bufpool_frame *frame;
        check(bufpool_page_fetch(file, page, BUFPOOL_SHARED, BUFPOOL_LOOKUP, &frame));
        check(bufpool_frame_unpin(frame, false));
    }
    bufpool_stats stats;
    bufpool_stats_read(pool, &stats);
    double allocated = 100 * (double)(allocated_bytes() - before) / (double)stats.size_bytes;
    printf("%-12s %8zu %13.1f %10.2f %11.2f %s\n", policy, frames,
           (double)stats.metadata_bytes / (double)frames,
           100 * (double)stats.metadata_bytes / (double)stats.size_bytes, allocated,
           verdict(allocated < 5));
    check(bufpool_destroy(pool));
}

void bench_metadata(const settings *options)
{
    printf("Metadata at 4 KiB pages, with history full and advice on (target: under 5%%)\n");
    printf("%-12s %8s %13s %10s %11s\n", "policy", "frames", "bytes a frame", "reported %",
           "allocated %");
    for (size_t i = 0; i < options->policy_count; i++) {
        measure(options->policies[i], options->small_frames);
        measure(options->policies[i], options->large_frames);
    }
}
