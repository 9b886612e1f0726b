/* Miniature simulations (Waldspurger et al.): a cache of 1/n the size that sees 1/n of the pages
 * has about 1/n of the misses. */
#include "bufpool/advisor.h"

#include "bufpool/error.h"
#include "bufpool/shadow.h"

#include <stdlib.h>

#define MOST_PAGES 256
#define HIGHEST_RATE (1.0 / 16)
#define GOLDEN_RATIO UINT64_C(0x9e3779b97f4a7c15)

typedef struct miniature {
    uint64_t threshold; /* it sees the keys that hash below this */
    uint64_t samples, misses;
    shadow cache;
} miniature;

struct advisor {
    uint64_t threshold; /* the highest of the miniatures' */
    miniature sizes[BUFPOOL_ADVICE_SIZES];
};

bufpool_status advisor_create(const char *policy, size_t capacity, advisor **out)
{
    advisor *self = calloc(1, sizeof *self);
    if (!self)
        return error_no_memory();
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        double pages = (double)capacity * (1 << i) / 8;
        size_t held =
            pages * HIGHEST_RATE > MOST_PAGES ? MOST_PAGES : (size_t)(pages * HIGHEST_RATE) + 1;
        double rate = (double)held / pages;
        miniature *size = &self->sizes[i];
        size->threshold = rate < 1 ? (uint64_t)(rate * 0x1p64) : UINT64_MAX;
        if (size->threshold > self->threshold)
            self->threshold = size->threshold;
        bufpool_status status = shadow_init(&size->cache, policy, held);
        if (status != BUFPOOL_OK) {
            advisor_destroy(self);
            return status;
        }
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

void advisor_record(advisor *self, uint64_t key)
{
    uint64_t hash = key * GOLDEN_RATIO;
    if (hash >= self->threshold)
        return;
    for (miniature *size = self->sizes; size < self->sizes + BUFPOOL_ADVICE_SIZES; size++) {
        if (hash < size->threshold) {
            size->samples++;
            size->misses += !shadow_request(&size->cache, key, false);
        }
    }
}

void advisor_reset(advisor *self)
{
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++)
        self->sizes[i].samples = self->sizes[i].misses = 0;
}

void advisor_read(const advisor *self, advisor_estimate estimates[BUFPOOL_ADVICE_SIZES])
{
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        const miniature *size = &self->sizes[i];
        estimates[i].samples = size->samples;
        estimates[i].misses = (double)size->misses * 0x1p64 / (double)size->threshold;
    }
}

size_t advisor_memory_bytes(const advisor *self)
{
    size_t bytes = sizeof *self;
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++)
        bytes += shadow_memory_bytes(&self->sizes[i].cache);
    return bytes;
}
