/* Eight threads scan while eight update skewed pages, in the shape of BusTub's bpm_bench. */
#include "bench/pool/slow_store.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define GROUP ((size_t)8)
#define SKEW 0.8
#define ZIPF_DRAWS 65536
#define LAST_WORD (PAGE_SIZE / sizeof(uint64_t) - 1)

enum { ALL_FIT, SMALL, SLOW, RUNS };
enum { SCANS, GETS, GROUPS };

static const struct {
    size_t frames;
    bool has_latency;
} runs[RUNS] = {[ALL_FIT] = {PAGES, false}, [SMALL] = {64, false}, [SLOW] = {64, true}};

/* Drawn beforehand, so that the timed threads spend their time in the pool. */
static uint16_t zipf_pages[GROUP][ZIPF_DRAWS];

/* Each is guarded by its page's latch. */
static uint64_t versions[PAGES];

static void draw_zipf_pages(void)
{
    static double cumulative[PAGES];
    double total = 0;
    for (size_t page = 0; page < PAGES; page++)
        cumulative[page] = total += pow((double)page + 1, -SKEW);
    uint64_t seed = 1;
    for (size_t i = 0; i < GROUP * ZIPF_DRAWS; i++) {
        double point = total * (double)random_below(&seed, UINT32_MAX) / UINT32_MAX;
        size_t low = 0;
        for (size_t high = PAGES - 1; low < high;) {
            size_t middle = (low + high) / 2;
            if (cumulative[middle] < point)
                low = middle + 1;
            else
                high = middle;
        }
        zipf_pages[i % GROUP][i / GROUP] = (uint16_t)low;
    }
}

static void stamp(uint64_t *words, bufpool_page_id page)
{
    words[0] = words[LAST_WORD] = page << 48 | versions[page];
}

static void verify(const uint64_t *words, bufpool_page_id page)
{
    if (words[0] != (page << 48 | versions[page]) || words[LAST_WORD] != words[0])
        fail("page %u has the wrong contents", (unsigned)page);
}

static void scan(runner *self)
{
    for (; is_running(self); self->operations++) {
        bufpool_page_id page =
            self->index / 2 * (PAGES / GROUP) + self->operations % (PAGES / GROUP);
        bufpool_frame *frame;
        check(bufpool_page_fetch(self->context, page, BUFPOOL_SHARED, BUFPOOL_SCAN, &frame));
        verify(bufpool_frame_data(frame), page);
        check(bufpool_frame_unpin(frame, false));
    }
}

static void get(runner *self)
{
    for (; is_running(self); self->operations++) {
        bufpool_page_id page = zipf_pages[self->index / 2][self->operations % ZIPF_DRAWS];
        bufpool_frame *frame;
        check(bufpool_page_fetch(self->context, page, BUFPOOL_EXCLUSIVE, BUFPOOL_LOOKUP, &frame));
        verify(bufpool_frame_data(frame), page);
        versions[page]++;
        stamp(bufpool_frame_data(frame), page);
        check(bufpool_frame_unpin(frame, true));
    }
}

static void measure(const char *policy, bool baseline, size_t run, double seconds,
                    double rates[GROUPS])
{
    slow_store *store = slow_store_create(runs[run].has_latency, baseline);
    for (bufpool_page_id page = 0; page < PAGES; page++)
        stamp(store->pages[page], page);
    bufpool *pool;
    bufpool_file *file;
    check(bufpool_create(&(bufpool_options){.size = runs[run].frames * PAGE_SIZE,
                                            .policy = policy,
                                            .partitions = baseline,
                                            .workers = baseline},
                         &pool));
    check(bufpool_file_open(
        pool, &(bufpool_file_options){.page_size = PAGE_SIZE, .store = &store->base}, &file));

    runner runners[GROUPS * GROUP];
    for (size_t i = 0; i < GROUPS * GROUP; i++)
        runners[i] = (runner){.work = i % GROUPS == SCANS ? scan : get, .context = file};
    run_for(seconds, runners, GROUPS * GROUP);
    rates[SCANS] = rates[GETS] = 0;
    for (size_t i = 0; i < GROUPS * GROUP; i++)
        rates[i % GROUPS] += runners[i].rate;

    check(bufpool_destroy(pool));
    for (bufpool_page_id page = 0; page < PAGES; page++)
        verify(store->pages[page], page);
    free(store);
}

typedef double samples[RUNS][GROUPS][MOST_ROUNDS];

/* Returns the rate of both groups together in the slow run. */
static double print_row(const char *policy, const char *pool, samples rates, size_t rounds)
{
    double totals[RUNS] = {0};
    printf("%-12s %-8s", policy, pool);
    for (size_t run = 0; run < RUNS; run++) {
        for (size_t group = 0; group < GROUPS; group++) {
            double rate = median(rates[run][group], rounds);
            printf(" %9.0f", rate);
            totals[run] += rate;
        }
    }
    printf(" %7.0f", (totals[ALL_FIT] + totals[SMALL]) / 1000 + totals[SLOW]);
    return totals[SLOW];
}

void bench_contention(const settings *options)
{
    draw_zipf_pages();
    printf("Contention (target: with latency, 10 times the baseline's rate)\n");
    printf("%41s %19s %19s\n", "all pages fit", "64 frames", "64 frames, 1 ms");
    printf("%-12s %-8s", "policy", "pool");
    for (size_t run = 0; run < RUNS; run++)
        printf(" %9s %9s", "scans/s", "gets/s");
    printf(" %7s %6s\n", "score", "ratio");

    for (size_t i = 0; i < options->policy_count; i++) {
        static samples rates[2];
        for (size_t round = 0; round < options->rounds; round++) {
            for (size_t run = 0; run < RUNS; run++) {
                for (size_t baseline = 0; baseline < 2; baseline++) {
                    double result[GROUPS];
                    measure(options->policies[i], baseline, run, options->seconds, result);
                    rates[baseline][run][SCANS][round] = result[SCANS];
                    rates[baseline][run][GETS][round] = result[GETS];
                }
            }
        }
        double base = print_row(options->policies[i], "baseline", rates[1], options->rounds);
        printf("\n");
        double ratio = print_row(options->policies[i], "bufpool", rates[0], options->rounds) / base;
        printf(" %6.1f %s\n", ratio, verdict(ratio >= 10));
    }
}
