#include "vfs/estimate/sampled_lru.h"

#include <stdlib.h>
#include <string.h>

/* After this many uses it halves the sample to save time, down to a quarter of the pages but not
 * below the entries that accuracy needs. */
#define USES_BEFORE_EASING 8192
#define EASIEST_SHIFT 2
#define FEWEST_ENTRIES 100

/* Not the sample's multiplier, or the sample would crowd into a few buckets. */
static uint16_t *bucket_of(sampled_lru *self, uint32_t page)
{
    return &self->buckets[page * UINT32_C(0x85ebca6b) >> (32 - LRU_BUCKET_BITS)];
}

/* 0 if it is absent. */
static inline uint16_t find(sampled_lru *self, uint32_t page)
{
    uint16_t index = *bucket_of(self, page);
    while (index && self->entries[index].page != page)
        index = self->entries[index].same_bucket;
    return index;
}

static void take_off_list(sampled_lru *self, const lru_entry *entry)
{
    self->entries[entry->newer].older = entry->older;
    self->entries[entry->older].newer = entry->newer;
}

static void make_newest(sampled_lru *self, uint16_t index)
{
    uint16_t newest = self->entries[0].older;
    self->entries[index].newer = 0;
    self->entries[index].older = newest;
    self->entries[newest].newer = index;
    self->entries[0].older = index;
}

static inline uint16_t evict(sampled_lru *self)
{
    uint16_t index = self->entries[0].newer;
    const lru_entry *victim = &self->entries[index];
    uint16_t *link = bucket_of(self, victim->page);
    while (*link != index)
        link = &self->entries[*link].same_bucket;
    *link = victim->same_bucket;
    take_off_list(self, victim);
    return index;
}

static inline void insert(sampled_lru *self, lru_entry entry)
{
    uint16_t index = self->count < self->room ? (uint16_t)++self->count : evict(self);
    uint16_t *bucket = bucket_of(self, entry.page);
    entry.same_bucket = *bucket;
    self->entries[index] = entry;
    *bucket = index;
    make_newest(self, index);
}

static void start_over(sampled_lru *self, unsigned shift)
{
    uint32_t room = (self->capacity + (UINT32_C(1) << shift) / 2) >> shift;
    self->shift = shift;
    self->limit = UINT32_MAX >> shift;
    self->room = room ? room : 1;
    self->count = 0;
    self->entries[0] = (lru_entry){0};
    memset(self->buckets, 0, sizeof self->buckets);
}

/* `shift` is no less than it was, so the new sample lies within the old. */
__attribute__((noinline)) static void resample(sampled_lru *self, unsigned shift)
{
    lru_entry former[LRU_MOST_ENTRIES];
    size_t count = 0;
    for (uint16_t index = self->entries[0].newer; index; index = self->entries[index].newer)
        former[count++] = self->entries[index];
    start_over(self, shift);
    for (size_t i = 0; i < count; i++)
        if (sampled_lru_follows(self, former[i].page))
            insert(self, former[i]);
}

static bool grow(sampled_lru *self)
{
    lru_entry *entries = self->allocated < LRU_MOST_ENTRIES
                             ? malloc((1 + 2 * self->allocated) * sizeof *entries)
                             : NULL;
    if (!entries)
        return false;
    memcpy(entries, self->entries, (1 + self->allocated) * sizeof *entries);
    sampled_lru_free(self);
    self->entries = entries;
    self->allocated *= 2;
    return true;
}

/* After the count or the room has grown. The next page must find an entry, or one to evict. */
static inline void keep_within_entries(sampled_lru *self)
{
    while (self->count == self->allocated && self->room > self->allocated && !grow(self))
        resample(self, self->shift + 1);
}

void sampled_lru_init(sampled_lru *self)
{
    *self = (sampled_lru){.allocated = LRU_FIRST_ENTRIES, .entries = self->first_entries};
    sampled_lru_empty(self);
}

void sampled_lru_free(sampled_lru *self)
{
    if (self->entries != self->first_entries)
        free(self->entries);
}

void sampled_lru_empty(sampled_lru *self)
{
    self->salt += UINT32_C(0x6a09e667);
    start_over(self, self->least_shift);
}

void sampled_lru_resize(sampled_lru *self, uint32_t capacity)
{
    if (capacity == self->capacity)
        return;
    self->capacity = capacity;
    resample(self, self->shift);
    keep_within_entries(self);
    /* The sample is too thin for so small a cache, and cannot be made to grow. */
    if (self->shift && self->room < FEWEST_ENTRIES) {
        self->least_shift = self->uses = 0;
        sampled_lru_empty(self);
    }
}

__attribute__((noinline)) static void ease(sampled_lru *self)
{
    self->uses = 0;
    if (self->least_shift == EASIEST_SHIFT ||
        self->capacity >> (self->least_shift + 1) < FEWEST_ENTRIES)
        return;
    if (++self->least_shift > self->shift)
        resample(self, self->least_shift);
}

uint32_t sampled_lru_use(sampled_lru *self, uint32_t page, bool mark)
{
    uint32_t misses = UINT32_C(1) << self->shift;
    uint16_t index = find(self, page);
    if (index) {
        lru_entry *entry = &self->entries[index];
        if (!mark || !entry->is_marked)
            misses = 0;
        entry->is_marked = mark;
        entry->was_marked |= mark;
        take_off_list(self, entry);
        make_newest(self, index);
    } else {
        insert(self, (lru_entry){.page = page, .is_marked = mark, .was_marked = mark});
        keep_within_entries(self);
    }
    if (++self->uses == USES_BEFORE_EASING)
        ease(self);
    return misses;
}

uint64_t sampled_lru_count_marked(const sampled_lru *self)
{
    uint64_t marked = 0;
    for (uint32_t index = 1; index <= self->count; index++)
        marked += self->entries[index].was_marked;
    return marked << self->shift;
}

void sampled_lru_make_oldest(sampled_lru *self, uint32_t page)
{
    uint16_t index = find(self, page);
    if (!index)
        return;
    take_off_list(self, &self->entries[index]);
    uint16_t oldest = self->entries[0].newer;
    self->entries[index].older = 0;
    self->entries[index].newer = oldest;
    self->entries[oldest].older = index;
    self->entries[0].newer = index;
}
