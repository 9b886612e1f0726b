/* The buffer manager's benchmark: options, and the list of its parts. */
#include "bench/pool/bench.h"
#include "bufpool/policy/policy.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

static const char usage[] =
    "usage: bench-pool [OPTION]... [PART]...\n"
    "\n"
    "Parts (default: all):\n"
    "  contention    16 threads scan and update, beside a baseline\n"
    "  hit           a hit and its unpin, beside a pread of a cached page\n"
    "  threads       hits with two threads, beside one\n"
    "  instructions  of a hit and of an eviction, counted by callgrind\n"
    "  metadata      the pool's own memory\n"
    "\n"
    "Options:\n"
    "  --policy P            may be repeated (default: every policy)\n"
    "  --seconds S           of each timed run (default 1)\n"
    "  --rounds N            timed runs behind each median (default 3)\n"
    "  --frames SMALL,LARGE  for instructions and metadata (default 10000,1000000)\n"
    "  --run-path PATH       only run fetch, find, add or evict, for a profiler\n"
    "\n"
    "Example: bench-pool --policy 2q --seconds 0.2 hit threads\n";

static const struct {
    const char *name;
    void (*run)(const settings *options);
} parts[] = {{"contention", bench_contention},
             {"hit", bench_hit},
             {"threads", bench_threads},
             {"instructions", bench_instructions},
             {"metadata", bench_metadata}};

#define PART_COUNT (sizeof parts / sizeof *parts)

/* Reads a number that ends at `terminator`, and steps past both. */
static double take_number(const char *option, char **text, char terminator, double least,
                          double most)
{
    char *end;
    double number = strtod(*text, &end);
    if (*end != terminator || !(number >= least && number <= most))
        fail("--%s: expected %s from %.10g to %.10g, not \"%s\"", option,
             terminator ? "two numbers" : "a number", least, most, *text);
    *text = end + 1;
    return number;
}

/* Returns the argument of --run-path, if any. */
static const char *parse_options(int argc, char **argv, settings *options)
{
    static const struct option known[] = {{"policy", required_argument, NULL, 'p'},
                                          {"seconds", required_argument, NULL, 's'},
                                          {"rounds", required_argument, NULL, 'r'},
                                          {"frames", required_argument, NULL, 'f'},
                                          {"run-path", required_argument, NULL, 'c'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
    const char *path = NULL;
    for (int letter; (letter = getopt_long(argc, argv, "h", known, NULL)) != -1;) {
        char *text = optarg;
        switch (letter) {
        case 'p':
            check(bufpool_policy_check(text));
            if (options->policy_count == MOST_POLICIES)
                fail("more than %d policies", MOST_POLICIES);
            options->policies[options->policy_count++] = text;
            break;
        case 's':
            options->seconds = take_number("seconds", &text, '\0', 0.001, 3600);
            break;
        case 'r':
            options->rounds = (size_t)take_number("rounds", &text, '\0', 1, MOST_ROUNDS);
            break;
        case 'f':
            options->small_frames = (size_t)take_number("frames", &text, ',', 1, 1e8);
            options->large_frames = (size_t)take_number("frames", &text, '\0', 1, 1e8);
            break;
        case 'c':
            path = text;
            break;
        default:
            fputs(usage, letter == 'h' ? stdout : stderr);
            exit(letter == 'h' ? 0 : 2);
        }
    }
    return path;
}

static size_t find_part(const char *name)
{
    for (size_t part = 0; part < PART_COUNT; part++)
        if (strcmp(parts[part].name, name) == 0)
            return part;
    fail("unknown part \"%s\"; --help lists them", name);
}

int main(int argc, char **argv)
{
    settings options = {.seconds = 1, .rounds = 3, .small_frames = 10000, .large_frames = 1000000};
    const char *path = parse_options(argc, argv, &options);
    if (!options.policy_count)
        while ((options.policies[options.policy_count] = policy_name(options.policy_count)))
            options.policy_count++;
    if (path) {
        run_counted_path(path, options.policies[0], options.small_frames);
        return 0;
    }

    bool chosen[PART_COUNT] = {false};
    for (int i = optind; i < argc; i++)
        chosen[find_part(argv[i])] = true;
    /* Otherwise the kernel may add 0.05 ms to each of the store's waits. */
    prctl(PR_SET_TIMERSLACK, 1UL);
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (size_t part = 0; part < PART_COUNT; part++) {
        if (chosen[part] || optind == argc) {
            parts[part].run(&options);
            printf("\n");
        }
    }
    return 0;
}
