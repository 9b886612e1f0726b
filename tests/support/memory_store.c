#include "tests/support/memory_store.h"

#include "tests/support/suite.h"

#include <stdlib.h>
#include <string.h>

/* Relaxed throughout: ordering between the threads is for the code under test to provide. */
#define peek(place) atomic_load_explicit(&(place), memory_order_relaxed)
#define count_up(place, amount) atomic_fetch_add_explicit(&(place), amount, memory_order_relaxed)

static uint64_t pattern(bufpool_page_id id, uint64_t version)
{
    uint64_t seed = id ^ version << 24;
    return random_next(&seed);
}

void page_fill(void *data, size_t size, bufpool_page_id id, uint64_t version)
{
    uint64_t *words = data;
    uint64_t base = pattern(id, version);
    words[0] = version;
    for (size_t i = 1; i < size / sizeof *words; i++)
        words[i] = base + i;
}

uint64_t page_version(const void *data, size_t size, bufpool_page_id id)
{
    const uint64_t *words = data;
    uint64_t base = pattern(id, words[0]);
    for (size_t i = 1; i < size / sizeof *words; i++)
        if (words[i] != base + i)
            return PAGE_DAMAGED;
    return words[0];
}

void *memory_store_page(const memory_store *self, bufpool_page_id id)
{
    size_t index = BUFPOOL_PAGE_SEGMENT(id) * self->segment_pages + BUFPOOL_PAGE_NUMBER(id);
    return self->bytes + index * self->page_size;
}

uint64_t memory_store_version(const memory_store *self, bufpool_page_id id)
{
    return page_version(memory_store_page(self, id), self->page_size, id);
}

static bool covers(bufpool_page_id first, size_t count, bufpool_page_id page)
{
    return page == ANY_PAGE || page - first < count;
}

static void pass_gate(memory_store *self, store_side *side, bufpool_page_id first, size_t count)
{
    if (!peek(side->gated) || !covers(first, count, peek(side->gated_page)))
        return;
    pthread_mutex_lock(&self->lock);
    self->held++;
    pthread_cond_broadcast(&self->changed);
    while (side->gated)
        pthread_cond_wait(&self->changed, &self->lock);
    self->held--;
    pthread_mutex_unlock(&self->lock);
}

static size_t log_call(store_side *side, bufpool_page_id first, size_t count)
{
    size_t number = count_up(side->calls, 1);
    if (number < STORE_LOG_LENGTH)
        side->log[number] = (store_call){first, count, pthread_self()};
    return number;
}

static bufpool_status outcome(store_side *side, size_t number, bufpool_page_id first, size_t count)
{
    unsigned every = peek(side->fail_every);
    if (every && number % every == 0)
        return bufpool_error_set(BUFPOOL_IO, "injected");
    if (peek(side->failure) != BUFPOOL_OK && covers(first, count, peek(side->failing_page)))
        return bufpool_error_set(peek(side->failure), "injected");
    count_up(side->pages, count);
    return BUFPOOL_OK;
}

static uint64_t length_of(const memory_store *self, uint16_t segment)
{
    return segment < self->segments ? peek(self->lengths[segment]) : 0;
}

static bufpool_status read_pages(bufpool_store *base, bufpool_page_id first, void *const *pages,
                                 size_t count, size_t page_size)
{
    memory_store *self = (memory_store *)base;
    store_side *side = &self->side[STORE_READ];
    assert_quietly(page_size == self->page_size);
    size_t number = log_call(side, first, count);
    if (BUFPOOL_PAGE_NUMBER(first) + count > length_of(self, BUFPOOL_PAGE_SEGMENT(first)))
        return bufpool_error_set(BUFPOOL_PAST_END, "past the end");
    for (size_t i = 0; i < count; i++)
        memcpy(pages[i], memory_store_page(self, first + i), page_size);
    pass_gate(self, side, first, count);
    bufpool_status status = outcome(side, number, first, count);
    for (size_t i = 0; status != BUFPOOL_OK && i < count; i++)
        memset(pages[i], 0xee, page_size);
    return status;
}

static bufpool_status write_pages(bufpool_store *base, bufpool_page_id first, void *const *pages,
                                  size_t count, size_t page_size)
{
    memory_store *self = (memory_store *)base;
    store_side *side = &self->side[STORE_WRITE];
    uint16_t segment = BUFPOOL_PAGE_SEGMENT(first);
    uint64_t end = BUFPOOL_PAGE_NUMBER(first) + count;
    assert_quietly(page_size == self->page_size);
    assert_quietly(segment < self->segments && end <= self->segment_pages);
    size_t number = log_call(side, first, count);
    pass_gate(self, side, first, count);
    bufpool_status status = outcome(side, number, first, count);
    if (status != BUFPOOL_OK)
        return status;
    for (size_t i = 0; i < count; i++)
        memcpy(memory_store_page(self, first + i), pages[i], page_size);
    uint64_t length = length_of(self, segment);
    while (length < end && !atomic_compare_exchange_weak(&self->lengths[segment], &length, end))
        continue;
    return BUFPOOL_OK;
}

static bufpool_status segment_length(bufpool_store *base, uint16_t segment, uint64_t *bytes)
{
    const memory_store *self = (memory_store *)base;
    *bytes = length_of(self, segment) * self->page_size;
    return BUFPOOL_OK;
}

static bufpool_status sync_pages(bufpool_store *base)
{
    count_up(((memory_store *)base)->syncs, 1);
    return BUFPOOL_OK;
}

memory_store *memory_store_create(size_t page_size, size_t segments, size_t segment_pages,
                                  size_t filled)
{
    memory_store *self = malloc(sizeof *self);
    ck_assert_ptr_nonnull(self);
    *self = (memory_store){
        .base = {&self->methods},
        .methods = {read_pages, write_pages, segment_length, sync_pages, NULL, false},
        .page_size = page_size,
        .segments = segments,
        .segment_pages = segment_pages,
        .bytes = calloc(segments * segment_pages, page_size),
        .lengths = calloc(segments, sizeof *self->lengths),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
    };
    ck_assert(self->bytes && self->lengths);
    for (size_t segment = 0; segment < segments; segment++) {
        self->lengths[segment] = filled;
        for (size_t page = 0; page < filled; page++) {
            bufpool_page_id id = BUFPOOL_PAGE_ID(segment, page);
            page_fill(memory_store_page(self, id), page_size, id, 0);
        }
    }
    return self;
}

void memory_store_destroy(memory_store *self)
{
    if (!self)
        return;
    free(self->bytes);
    free(self->lengths);
    free(self);
}

void memory_store_fail(memory_store *self, store_operation operation, bufpool_page_id page,
                       bufpool_status status)
{
    self->side[operation].failing_page = page;
    self->side[operation].failure = status;
}

void memory_store_hold(memory_store *self, store_operation operation, bufpool_page_id page)
{
    self->side[operation].gated_page = page;
    self->side[operation].gated = true;
}

void memory_store_await_held(memory_store *self, size_t calls)
{
    pthread_mutex_lock(&self->lock);
    while (self->held < calls)
        pthread_cond_wait(&self->changed, &self->lock);
    pthread_mutex_unlock(&self->lock);
}

void memory_store_release(memory_store *self)
{
    pthread_mutex_lock(&self->lock);
    self->side[STORE_READ].gated = self->side[STORE_WRITE].gated = false;
    pthread_cond_broadcast(&self->changed);
    pthread_mutex_unlock(&self->lock);
}

void memory_store_forget_held(memory_store *self)
{
    pthread_mutex_init(&self->lock, NULL);
    pthread_cond_init(&self->changed, NULL);
    self->held = 0;
    memory_store_release(self);
}
