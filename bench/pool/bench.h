/* What the parts of the pool's benchmark share. */
#ifndef BENCH_POOL_BENCH_H
#define BENCH_POOL_BENCH_H

#include "bufpool/bufpool.h"

#include <pthread.h>
#include <stdatomic.h>

#define PAGE_SIZE ((size_t)4096)
#define PAGES 6400
#define MOST_POLICIES 32
#define MOST_ROUNDS 99

typedef struct settings {
    const char *policies[MOST_POLICIES];
    size_t policy_count;
    double seconds; /* of each timed run */
    size_t rounds;
    size_t small_frames, large_frames;
} settings;

/* The parts. Each prints one table. */
void bench_contention(const settings *options);
void bench_hit(const settings *options);
void bench_threads(const settings *options);
void bench_instructions(const settings *options);
void bench_metadata(const settings *options);

/* What bench_instructions runs under callgrind. */
void run_counted_path(const char *path, const char *policy, size_t frames);

_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

static inline void check(bufpool_status status)
{
    if (status != BUFPOOL_OK)
        fail("%s", bufpool_error_message());
}

static inline uint64_t random_below(uint64_t *seed, uint32_t limit)
{
    *seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (*seed >> 32) * limit >> 32;
}

double median(double *values, size_t count);
const char *verdict(bool met);

/* A new file in the temporary folder, whose name is written to `path`. */
int create_temporary(char *path, size_t size);

/* A pool with one file, on a store whose reads and writes do nothing. */
bufpool_file *open_null_file(const char *policy, size_t frames, bufpool **pool);

/* A thread of a timed run, which adds to `operations` until it sees `*stop`. */
typedef struct runner {
    _Alignas(128) void (*work)(struct runner *self);
    void *context;
    size_t index;
    uint64_t operations;
    double rate; /* the result, in operations a second */

    const atomic_bool *stop;
    pthread_barrier_t *start;
    pthread_t thread;
} runner;

void run_for(double seconds, runner *runners, size_t count);

static inline bool is_running(const runner *self)
{
    return !atomic_load_explicit(self->stop, memory_order_relaxed);
}

#endif
