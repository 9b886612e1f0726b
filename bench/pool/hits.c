/* The time of a hit: beside a system call, and with two threads. Pages are chosen uniformly. */
#include "bench/pool/bench.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

typedef struct page_range {
    bufpool_file *file;
    uint32_t first, count;
} page_range;

static void hit_page(bufpool_file *file, bufpool_page_id page)
{
    bufpool_frame *frame;
    check(bufpool_page_fetch(file, page, BUFPOOL_SHARED, BUFPOOL_LOOKUP, &frame));
    check(bufpool_frame_unpin(frame, false));
}

static void hit(runner *self)
{
    const page_range range = *(page_range *)self->context;
    uint64_t seed = self->index * UINT64_C(0x9e3779b97f4a7c15);
    for (; is_running(self); self->operations++)
        hit_page(range.file, range.first + random_below(&seed, range.count));
}

static void read_cached(runner *self)
{
    int descriptor = *(int *)self->context;
    _Alignas(4096) char page[PAGE_SIZE];
    for (uint64_t seed = 0; is_running(self); self->operations++)
        if (pread(descriptor, page, PAGE_SIZE, (off_t)(random_below(&seed, PAGES) * PAGE_SIZE)) !=
            PAGE_SIZE)
            fail("cannot read the temporary file: %s", strerror(errno));
}

static bufpool_file *open_warm_file(const char *policy, bufpool **pool)
{
    bufpool_file *file = open_null_file(policy, PAGES, pool);
    for (bufpool_page_id page = 0; page < PAGES; page++)
        hit_page(file, page);
    return file;
}

static int create_cached_file(void)
{
    char path[PATH_MAX];
    int descriptor = create_temporary(path, sizeof path);
    unlink(path);
    char page[PAGE_SIZE];
    memset(page, 1, sizeof page);
    for (size_t i = 0; i < PAGES; i++)
        if (write(descriptor, page, sizeof page) != sizeof page)
            fail("cannot write %s: %s", path, strerror(errno));
    return descriptor;
}

static double rate_alone(double seconds, void (*work)(runner *), void *context)
{
    runner alone = {.work = work, .context = context};
    run_for(seconds, &alone, 1);
    return alone.rate;
}

void bench_hit(const settings *options)
{
    int descriptor = create_cached_file();
    printf("A hit and its unpin (target: at most 0.1 of a pread of a cached page)\n");
    printf("%-12s %8s %8s %6s\n", "policy", "hit ns", "pread ns", "ratio");
    for (size_t i = 0; i < options->policy_count; i++) {
        bufpool *pool;
        page_range all = {open_warm_file(options->policies[i], &pool), 0, PAGES};
        double hits[MOST_ROUNDS];
        double reads[MOST_ROUNDS];
        double ratios[MOST_ROUNDS];
        for (size_t round = 0; round < options->rounds; round++) {
            hits[round] = 1e9 / rate_alone(options->seconds, hit, &all);
            reads[round] = 1e9 / rate_alone(options->seconds, read_cached, &descriptor);
            ratios[round] = hits[round] / reads[round];
        }
        double ratio = median(ratios, options->rounds);
        printf("%-12s %8.1f %8.1f %6.3f %s\n", options->policies[i], median(hits, options->rounds),
               median(reads, options->rounds), ratio, verdict(ratio <= 0.1));
        check(bufpool_destroy(pool));
    }
    close(descriptor);
}

static void compare_threads(const settings *options, const char *policy, bool shared)
{
    bufpool *pool;
    bufpool_file *file = open_warm_file(policy, &pool);
    uint32_t count = shared ? PAGES : PAGES / 2;
    page_range ranges[] = {{file, 0, count}, {file, PAGES - count, count}};
    double ones[MOST_ROUNDS];
    double twos[MOST_ROUNDS];
    double ratios[MOST_ROUNDS];
    for (size_t round = 0; round < options->rounds; round++) {
        ones[round] = rate_alone(options->seconds, hit, &ranges[0]);
        runner pair[] = {{.work = hit, .context = &ranges[0]},
                         {.work = hit, .context = &ranges[1]}};
        run_for(options->seconds, pair, 2);
        twos[round] = pair[0].rate + pair[1].rate;
        ratios[round] = twos[round] / ones[round];
    }
    double ratio = median(ratios, options->rounds);
    printf("%-12s %-8s %11.0f %11.0f %6.2f %s\n", policy, shared ? "shared" : "disjoint",
           median(ones, options->rounds), median(twos, options->rounds), ratio,
           verdict(ratio >= 1.7));
    check(bufpool_destroy(pool));
}

void bench_threads(const settings *options)
{
    printf("Hits a second (target: two threads get 1.7 times those of one)\n");
    printf("%-12s %-8s %11s %11s %6s\n", "policy", "pages", "one thread", "two threads", "ratio");
    for (size_t i = 0; i < options->policy_count; i++) {
        compare_threads(options, options->policies[i], true);
        compare_threads(options, options->policies[i], false);
    }
}
