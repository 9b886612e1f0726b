#include "bench/pool/bench.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

void fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputs("bench-pool: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(1);
}

static int compare_doubles(const void *left, const void *right)
{
    double a = *(const double *)left;
    double b = *(const double *)right;
    return (a > b) - (a < b);
}

double median(double *values, size_t count)
{
    qsort(values, count, sizeof *values, compare_doubles);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

const char *verdict(bool met)
{
    return met ? "met" : "missed";
}

int create_temporary(char *path, size_t size)
{
    const char *folder = getenv("TMPDIR");
    snprintf(path, size, "%s/bench-pool-XXXXXX", folder ? folder : "/tmp");
    int descriptor = mkstemp(path);
    if (descriptor < 0)
        fail("cannot create %s: %s", path, strerror(errno));
    return descriptor;
}

static bufpool_status move_nothing(bufpool_store *store, bufpool_page_id first, void *const *pages,
                                   size_t count, size_t page_size)
{
    (void)store, (void)first, (void)pages, (void)count, (void)page_size;
    return BUFPOOL_OK;
}

bufpool_file *open_null_file(const char *policy, size_t frames, bufpool **pool)
{
    static const bufpool_store_methods methods = {.read = move_nothing, .write = move_nothing};
    static bufpool_store store = {&methods};
    bufpool_file *file;
    check(bufpool_create(&(bufpool_options){.size = frames * PAGE_SIZE, .policy = policy}, pool));
    check(bufpool_file_open(*pool, &(bufpool_file_options){.page_size = PAGE_SIZE, .store = &store},
                            &file));
    return file;
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void *run(void *argument)
{
    runner *self = argument;
    pthread_barrier_wait(self->start);
    self->work(self);
    return NULL;
}

void run_for(double seconds, runner *runners, size_t count)
{
    _Alignas(128) static atomic_bool stop;
    stop = false;
    pthread_barrier_t start;
    pthread_barrier_init(&start, NULL, (unsigned)count + 1);
    for (size_t i = 0; i < count; i++) {
        runners[i].index = i;
        runners[i].operations = 0;
        runners[i].stop = &stop;
        runners[i].start = &start;
        if (pthread_create(&runners[i].thread, NULL, run, &runners[i]) != 0)
            fail("cannot start a thread");
    }
    /* Read first: once the threads are let go, this one may not run for a while. */
    double began = now();
    pthread_barrier_wait(&start);
    time_t whole = (time_t)seconds;
    nanosleep(&(struct timespec){whole, (long)((seconds - (double)whole) * 1e9)}, NULL);
    stop = true;
    for (size_t i = 0; i < count; i++)
        pthread_join(runners[i].thread, NULL);
    double elapsed = now() - began;
    for (size_t i = 0; i < count; i++)
        runners[i].rate = (double)runners[i].operations / elapsed;
    pthread_barrier_destroy(&start);
}
