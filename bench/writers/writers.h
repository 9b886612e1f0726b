/* The benchmark of writers: bulk loads, and writers that contend for one WAL's lock. */
#ifndef BENCH_WRITERS_WRITERS_H
#define BENCH_WRITERS_WRITERS_H

#include "bench/chosen.h"
#include "cli/base/table.h"

#include <stdbool.h>
#include <time.h>

#define MOST_ROUNDS 99

typedef struct writers_options {
    const char *cases, *contenders; /* patterns, or NULL for all */
    const char *database;           /* a path at which nothing is left between runs */
    unsigned rounds;
    double work; /* times the usual rows and seconds */
} writers_options;

static inline double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/* Each runs its chosen cases, and exits if a run fails or leaves wrong rows. Free the table. */
table *loads_run(const writers_options *options);
table *contention_run(const writers_options *options);

#endif
