#include "bufpool/store/space.h"

#include "bufpool/base/error.h"

#include <stdlib.h>
#include <string.h>

struct segment_space {
    bool known;
    uint64_t end; /* the first number that was never allocated */
    struct number_bits {
        uint64_t word; /* the bits are for the 64 numbers from 64 times this */
        uint64_t deallocated, blank;
    } * bits; /* sorted, and only where a number was deallocated, since numbers may be sparse */
    size_t words, room;
    size_t first_word; /* no bit is set before it */
};

static struct segment_space *space_of(const page_space *self, uint16_t segment)
{
    return segment < self->count && self->segments[segment].known ? &self->segments[segment] : NULL;
}

/* Grows an array of zeros to at least `needed` items. */
static void *extend(void *items, size_t *count, size_t needed, size_t item_size)
{
    if (needed <= *count)
        return items;
    size_t grown = needed > *count * 2 ? needed : *count * 2;
    char *bytes = realloc(items, grown * item_size);
    if (bytes) {
        memset(bytes + *count * item_size, 0, (grown - *count) * item_size);
        *count = grown;
    }
    return bytes;
}

bool space_is_known(const page_space *self, uint16_t segment)
{
    return space_of(self, segment);
}

bufpool_status space_learn(page_space *self, uint16_t segment, uint64_t pages)
{
    struct segment_space *spaces =
        extend(self->segments, &self->count, (size_t)segment + 1, sizeof *spaces);
    if (!spaces)
        return error_no_memory();
    self->segments = spaces;
    if (!spaces[segment].known)
        spaces[segment].end = pages;
    spaces[segment].known = true;
    return BUFPOOL_OK;
}

static uint64_t take_number(struct segment_space *space)
{
    for (; space->first_word < space->words; space->first_word++) {
        uint64_t *word = &space->bits[space->first_word].deallocated;
        if (*word) {
            uint64_t number =
                space->bits[space->first_word].word * 64 + (uint64_t)__builtin_ctzll(*word);
            space->bits[space->first_word].blank |= *word & -*word;
            *word &= *word - 1;
            return number;
        }
    }
    return space->end++;
}

bufpool_status space_allocate(page_space *self, uint16_t segment, bufpool_page_id *id)
{
    uint64_t number = take_number(&self->segments[segment]);
    if (number >= BUFPOOL_PAGE_NUMBER(BUFPOOL_INVALID_PAGE))
        return bufpool_error_set(BUFPOOL_DISK_FULL, "segment %u has no page number left", segment);
    *id = BUFPOOL_PAGE_ID(segment, number);
    return BUFPOOL_OK;
}

/* NULL if the page's number was never allocated. */
static struct segment_space *space_holding(const page_space *self, bufpool_page_id page)
{
    struct segment_space *space = space_of(self, BUFPOOL_PAGE_SEGMENT(page));
    return space && BUFPOOL_PAGE_NUMBER(page) < space->end ? space : NULL;
}

/* Where in `bits` the page's word is, or belongs. */
static size_t place_of(const struct segment_space *space, bufpool_page_id page)
{
    size_t low = 0;
    for (size_t high = space->words; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (space->bits[middle].word < BUFPOOL_PAGE_NUMBER(page) / 64)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* NULL if nothing near the page was ever deallocated. Its bit is its id modulo 64. */
static struct number_bits *bits_of(const page_space *self, bufpool_page_id page)
{
    const struct segment_space *space = space_of(self, BUFPOOL_PAGE_SEGMENT(page));
    if (!space)
        return NULL;
    size_t at = place_of(space, page);
    return at < space->words && space->bits[at].word == BUFPOOL_PAGE_NUMBER(page) / 64
               ? &space->bits[at]
               : NULL;
}

bufpool_status space_reserve(page_space *self, bufpool_page_id page)
{
    struct segment_space *space = space_holding(self, page);
    if (!space || bits_of(self, page))
        return BUFPOOL_OK;
    self->may_have_holes = true;
    struct number_bits *bits = extend(space->bits, &space->room, space->words + 1, sizeof *bits);
    if (!bits)
        return error_no_memory();
    space->bits = bits;
    size_t at = place_of(space, page);
    memmove(bits + at + 1, bits + at, (space->words++ - at) * sizeof *bits);
    bits[at] = (struct number_bits){.word = BUFPOOL_PAGE_NUMBER(page) / 64};
    return BUFPOOL_OK;
}

bufpool_status space_deallocate(page_space *self, bufpool_page_id page)
{
    struct segment_space *space = space_holding(self, page);
    bufpool_status status = space_reserve(self, page);
    if (!space || status != BUFPOOL_OK)
        return status;
    size_t at = place_of(space, page);
    space->bits[at].deallocated |= UINT64_C(1) << page % 64;
    if (at < space->first_word)
        space->first_word = at;
    return BUFPOOL_OK;
}

bool space_is_deallocated(const page_space *self, bufpool_page_id page)
{
    const struct number_bits *bits = bits_of(self, page);
    return bits && bits->deallocated >> page % 64 & 1;
}

bool space_is_blank(const page_space *self, bufpool_page_id page)
{
    const struct number_bits *bits = bits_of(self, page);
    return bits && bits->blank >> page % 64 & 1;
}

bool space_take_blank(page_space *self, bufpool_page_id page)
{
    bool was_blank = space_is_blank(self, page);
    if (was_blank)
        bits_of(self, page)->blank &= ~(UINT64_C(1) << page % 64);
    return was_blank;
}

void space_extend(page_space *self, bufpool_page_id page)
{
    struct segment_space *space = space_of(self, BUFPOOL_PAGE_SEGMENT(page));
    if (space && space->end <= BUFPOOL_PAGE_NUMBER(page))
        space->end = BUFPOOL_PAGE_NUMBER(page) + 1;
}

void space_destroy(page_space *self)
{
    for (size_t i = 0; i < self->count; i++)
        free(self->segments[i].bits);
    free(self->segments);
}
