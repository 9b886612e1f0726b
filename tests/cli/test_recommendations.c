/* The advice, from made-up counts. */
#include "bufpool/base/clock.h"
#include "cli/observe/advice.h"
#include "tests/support/suite.h"

#include <string.h>

#define MS MILLISECOND

/* Each program has used the processor for a second, with four connections and a pool of 64 MiB. */
static const struct {
    const char *name;
    usage counts;
    double gain; /* of hit rate, from 256 MiB on */
    bool is_early;
    const char *size_advice, *recommendations[MOST_RECOMMENDATIONS];
} cases[] = {
    {"computes", .size_advice = "8.0 MiB would do", .recommendations = {"cannot help much"}},
    {"the pool has saved the reads", {.default_reads = 100000}, .gain = 0},
    {"leases have saved the locks", {.transactions = 50000}, .gain = 0},
    {"reads", {.time[TIME_READING] = 60 * MS}, .gain = 0},
    {"slow journal",
     {.journal_commits = 500, .time[TIME_SYNCING] = 200 * MS},
     .recommendations = {"Use a WAL"}},
    {"waits for a journal",
     {.journal_commits = 500, .time[TIME_WAITING] = 200 * MS},
     .recommendations = {"Use a WAL"}},
    {"fast journal", {.journal_commits = 500, .time[TIME_SYNCING] = 60 * MS}, .gain = 0},
    {"one import", {.journal_commits = 2, .time[TIME_SYNCING] = 900 * MS}, .gain = 0},
    {"has changed to a WAL",
     {.journal_commits = 30, .wal_commits = 900, .time[TIME_SYNCING] = 900 * MS},
     .gain = 0},
    {"syncs each commit",
     {.wal_commits = 900, .wal_commit_sync_time = 200 * MS, .time[TIME_SYNCING] = 200 * MS},
     .recommendations = {"synchronous=NORMAL"}},
    {"short connections",
     {.opens = 1000, .transactions = 50000},
     .recommendations = {"Keep connections"}},
    {"long connections", {.opens = 100, .transactions = 50000}, .gain = 0},
    {"slow checkpoints",
     {.checkpoints = 9,
      .inline_checkpoints = 9,
      .checkpoint_sync_time = 200 * MS,
      .time[TIME_CHECKPOINTING] = 300 * MS},
     .recommendations = {"in the background"}},
    {"checkpoints that only copy",
     {.checkpoints = 9, .inline_checkpoints = 9, .time[TIME_CHECKPOINTING] = 300 * MS},
     .gain = 0},
    {"checkpoints at each close",
     {.checkpoints = 90,
      .inline_checkpoints = 9,
      .checkpoint_sync_time = 200 * MS,
      .time[TIME_CHECKPOINTING] = 300 * MS},
     .gain = 0},
    {"a reader that stays",
     {.held_up_checkpoints = 20},
     .recommendations = {"held up 20 checkpoints"}},
    {"a reader that passes", {.held_up_checkpoints = 19}, .recommendations = {"cannot help much"}},
    {"a large gain",
     {.reads = 100000},
     0.08,
     .size_advice = "256.0 MiB in place of 64.0 MiB",
     .recommendations = {"--size 256M"}},
    {"a small gain in cheap reads",
     {.reads = 100000, .time[TIME_READING] = 60 * MS},
     0.03,
     .size_advice = "256.0 MiB in place"},
    {"a small gain in slow reads",
     {.reads = 100000, .time[TIME_READING] = 600 * MS},
     0.03,
     .recommendations = {"--size 256M"}},
    {"early", {.transactions = 50000}, .is_early = true, .size_advice = "too early to tell, as"},
    {"early, with a gain",
     {.reads = 100000},
     0.08,
     true,
     "too early to tell whether more",
     {"--size 256M"}},
    {"in company",
     {.reads = 100000, .company_reads = 90000, .transactions = 50000},
     .size_advice = "more would not help"},
    {"spills that do not fit",
     {.absorbed_spills = 100000, .unheld_spills = 250000},
     .size_advice = "256.0 MiB in place",
     .recommendations = {"250,000 repeated writes"}},
    {"spills that fit",
     {.absorbed_spills = 100000},
     .is_early = true,
     .size_advice = "is about right"},
    {"spills that seldom recur",
     {.absorbed_spills = 10, .unheld_spills = 250000, .transactions = 50000},
     .size_advice = "8.0 MiB would do"},
    {"everything",
     {.held_up_checkpoints = 20,
      .journal_commits = 500,
      .time[TIME_SYNCING] = 200 * MS,
      .opens = 1000},
     0.08,
     .recommendations = {"A reader", "Use a WAL", "Keep connections"}},
};

START_TEST(the_counts_decide_the_advice)
{
    file_figures file = {.counts = cases[_i].counts};
    file.counts.requests = 1000000;
    process_figures program = {.processor_time = SECOND,
                               .counts = file.counts,
                               .most_connections = 4,
                               .files = &file,
                               .file_count = 1,
                               .advised_size = 64 << 20,
                               .advised_requests = file.counts.requests,
                               .advice_is_settled = !cases[_i].is_early,
                               .busiest = &program};
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++)
        program.hit_rates[i] = 0.9 + (i >= 5 ? cases[_i].gain : 0);

    size_advice advice = advise_size(&program);
    ck_assert_msg(!cases[_i].size_advice || strstr(advice.text, cases[_i].size_advice), "%s: %s",
                  cases[_i].name, advice.text);
    recommendation list[MOST_RECOMMENDATIONS];
    size_t count = recommend(&program, list);
    for (size_t i = 0; i < MOST_RECOMMENDATIONS; i++) {
        const char *wanted = cases[_i].recommendations[i];
        ck_assert_msg(i < count ? wanted && strstr(list[i].text, wanted) : !wanted, "%s: %s",
                      cases[_i].name, i < count ? list[i].text : "too few");
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_counts_decide_the_advice, 0, sizeof cases / sizeof *cases);
}
