#include "bench/pool/slow_store.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#define RANDOM_NANOSECONDS 1000000
#define NEAR_NANOSECONDS 100000
#define NEAR_PAGES 4

static void wait_like_a_disk(slow_store *self, bufpool_page_id first, size_t count)
{
    bool near = false;
    for (size_t i = 0; i < RECENT_CALLS; i++)
        near |= first - self->recent[i] + NEAR_PAGES <= 2 * NEAR_PAGES;
    self->recent[self->calls++ % RECENT_CALLS] = first + count - 1;
    nanosleep(&(struct timespec){0, near ? NEAR_NANOSECONDS : RANDOM_NANOSECONDS}, NULL);
}

static bufpool_status transfer(slow_store *self, bufpool_page_id first, void *const *pages,
                               size_t count, bool write)
{
    if (self->one_at_a_time)
        pthread_mutex_lock(&self->turn);
    if (self->has_latency)
        wait_like_a_disk(self, first, count);
    for (size_t i = 0; i < count; i++) {
        void *stored = self->pages[first + i];
        memcpy(write ? stored : pages[i], write ? pages[i] : stored, PAGE_SIZE);
    }
    if (self->one_at_a_time)
        pthread_mutex_unlock(&self->turn);
    return BUFPOOL_OK;
}

static bufpool_status read_pages(bufpool_store *store, bufpool_page_id first, void *const *pages,
                                 size_t count, size_t page_size)
{
    (void)page_size;
    return transfer((slow_store *)store, first, pages, count, false);
}

static bufpool_status write_pages(bufpool_store *store, bufpool_page_id first, void *const *pages,
                                  size_t count, size_t page_size)
{
    (void)page_size;
    return transfer((slow_store *)store, first, pages, count, true);
}

slow_store *slow_store_create(bool has_latency, bool one_at_a_time)
{
    static const bufpool_store_methods methods = {.read = read_pages, .write = write_pages};
    slow_store *self = calloc(1, sizeof *self);
    if (!self)
        fail("out of memory");
    self->base.methods = &methods;
    self->has_latency = has_latency;
    self->one_at_a_time = one_at_a_time;
    pthread_mutex_init(&self->turn, NULL);
    return self;
}
