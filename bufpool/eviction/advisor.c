/* Miniature simulations, after Waldspurger and others: a cache of 1/n the size that sees 1/n of the
 * pages has about 1/n of the misses. Only misses are scaled up, not hits, so it hardly matters
 * whether a page as busy as a B-tree's root falls into the sample. */
#include "bufpool/eviction/advisor.h"

#include "bufpool/base/error.h"
#include "bufpool/eviction/shadow.h"

#include <stdlib.h>

/* A miniature is 1/16 of its size. It is larger where that would be too few pages to trust, and
 * smaller where it would be more than accuracy needs. */
#define USUAL_SCALE 16
#define FEW_PAGES 64
#define LEAST_SCALE 3
#define MOST_PAGES 512

/* Further uses of one page in a row are hits that teach a policy next to nothing. */
#define LONGEST_RUN 2

/* With fewer requests nothing is settled. */
#define FEW_REQUESTS 1000

typedef struct miniature {
    uint64_t threshold; /* it sees the keys that hash to at most this */
    uint64_t samples, misses;
    uint64_t marked_misses[2];
    shadow cache;
} miniature;

/* Thresholds never rise with the size, so each sample lies within the one before. */
struct advisor {
    uint64_t last_key, run;
    uint64_t certain_misses;
    uint64_t marked_requests[2]; /* at the last mark but one, and at the last */
    miniature sizes[BUFPOOL_ADVICE_SIZES];
};

static size_t miniature_pages(size_t pages)
{
    size_t least = pages / LEAST_SCALE < FEW_PAGES ? pages / LEAST_SCALE + 1 : FEW_PAGES;
    size_t usual = pages / USUAL_SCALE;
    return usual < least ? least : usual < MOST_PAGES ? usual : MOST_PAGES;
}

bufpool_status advisor_create(const char *policy, size_t capacity, advisor **out)
{
    advisor *self = calloc(1, sizeof *self);
    if (!self)
        return error_no_memory();
    uint64_t threshold = UINT64_MAX;
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        size_t pages = capacity << i < 8 ? 1 : (capacity << i) / 8;
        size_t held = miniature_pages(pages);
        if (UINT64_MAX / pages * held < threshold)
            threshold = UINT64_MAX / pages * held;
        self->sizes[i].threshold = threshold;
        bufpool_status status = shadow_init(&self->sizes[i].cache, policy, held);
        if (status != BUFPOOL_OK) {
            advisor_destroy(self);
            return status;
        }
        policy_scale_options(self->sizes[i].cache.policy, (double)threshold / 0x1p64);
    }
    *out = self;
    return BUFPOOL_OK;
}

void advisor_destroy(advisor *self)
{
    for (size_t i = 0; self && i < BUFPOOL_ADVICE_SIZES; i++)
        shadow_free(&self->sizes[i].cache);
    free(self);
}

__attribute__((noinline)) static void simulate(advisor *self, uint64_t key)
{
    self->run = key == self->last_key ? self->run + 1 : 1;
    self->last_key = key;
    if (self->run > LONGEST_RUN)
        return;
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        miniature *size = &self->sizes[i];
        if (!advisor_samples(size->threshold, key))
            return;
        size->samples++;
        size->misses += !shadow_request(&size->cache, key, false);
    }
}

uint64_t advisor_threshold(const advisor *self)
{
    return self->sizes[0].threshold;
}

void advisor_record(advisor *self, uint64_t key)
{
    if (advisor_samples(advisor_threshold(self), key))
        simulate(self, key);
}

void advisor_admit(advisor *self, uint64_t key)
{
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        if (!advisor_samples(self->sizes[i].threshold, key))
            return;
        shadow_request(&self->sizes[i].cache, key, true);
    }
}

void advisor_count_certain_misses(advisor *self, uint64_t count)
{
    self->certain_misses += count;
}

/* The marks double, so the older one lies between a quarter and a half of the way. */
void advisor_note_requests(advisor *self, uint64_t requests)
{
    if (requests < 2 * self->marked_requests[1])
        return;
    self->marked_requests[0] = self->marked_requests[1];
    self->marked_requests[1] = requests;
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        miniature *size = &self->sizes[i];
        size->marked_misses[0] = size->marked_misses[1];
        size->marked_misses[1] = size->misses;
    }
}

/* A miniature that is not yet full misses only new pages, and the smallest such one has the most
 * samples. */
bool advisor_is_settled(const advisor *self, uint64_t requests)
{
    if (requests < FEW_REQUESTS)
        return false;
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        const miniature *size = &self->sizes[i];
        if (size->cache.resident.count >= size->cache.capacity)
            continue;
        double lately = (double)(size->misses - size->marked_misses[0]) /
                        (double)(requests - self->marked_requests[0]);
        return lately <= (double)size->misses / (double)requests / 2;
    }
    return true;
}

void advisor_reset(advisor *self)
{
    self->run = self->certain_misses = self->marked_requests[0] = self->marked_requests[1] = 0;
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        miniature *size = &self->sizes[i];
        size->samples = size->misses = size->marked_misses[0] = size->marked_misses[1] = 0;
    }
}

void advisor_read(const advisor *self, advisor_estimate estimates[BUFPOOL_ADVICE_SIZES])
{
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        const miniature *size = &self->sizes[i];
        estimates[i].samples = size->samples + self->certain_misses;
        estimates[i].misses =
            (double)size->misses * 0x1p64 / (double)size->threshold + (double)self->certain_misses;
    }
}

size_t advisor_memory_bytes(const advisor *self)
{
    size_t bytes = sizeof *self;
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++)
        bytes += shadow_memory_bytes(&self->sizes[i].cache);
    return bytes;
}
