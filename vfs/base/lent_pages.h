/* The pages that a handle has lent to SQLite. Each is in a frame, which is pinned until it comes
 * back, or in the handle's own ring of a few copies. */
#ifndef VFS_BASE_LENT_PAGES_H
#define VFS_BASE_LENT_PAGES_H

#include "bufpool/base/checks.h"
#include "bufpool/bufpool.h"

#include <stdlib.h>
#include <string.h>

#define MOST_LENT_PAGES 128
#define RING_PAGES 8
#define RING_SLACK 512 /* SQLite may read a little past the end of a damaged page */

typedef struct lent_pages {
    size_t count;
    struct {
        void *data;
        bufpool_frame *frame; /* NULL for a page in the ring */
        uint32_t number;
    } pages[MOST_LENT_PAGES];

    /* The ring holds pages that got no frame, for as long as the file cannot change (rule S5). */
    uint32_t ring_numbers[RING_PAGES]; /* 0 for none */
    unsigned ring_next;
    size_t ring_page_size;
    unsigned char *ring;
} lent_pages;

/* Takes over the caller's pin, if there is a frame. There must be room. */
static inline void *lent_add(lent_pages *lent, uint32_t number, bufpool_frame *frame, void *data)
{
    ASSERT(S5, lent->count < MOST_LENT_PAGES);
    lent->pages[lent->count].data = data;
    lent->pages[lent->count].number = number;
    lent->pages[lent->count++].frame = frame;
    return data;
}

/* The loan's place, or `count` if the page is not one of these. */
static inline size_t lent_find(const lent_pages *lent, const void *data)
{
    for (size_t i = lent->count; i-- > 0;)
        if (lent->pages[i].data == data)
            return i;
    return lent->count;
}

static inline bool lent_take_back(lent_pages *lent, const void *data)
{
    size_t i = lent_find(lent, data);
    if (i == lent->count)
        return false;
    if (lent->pages[i].frame)
        bufpool_frame_unpin(lent->pages[i].frame, false);
    lent->pages[i] = lent->pages[--lent->count];
    return true;
}

static inline void lent_close(lent_pages *lent)
{
    while (lent->count)
        lent_take_back(lent, lent->pages[0].data);
    free(lent->ring);
}

static inline void ring_forget(lent_pages *lent)
{
    memset(lent->ring_numbers, 0, sizeof lent->ring_numbers);
}

static inline void *ring_find(const lent_pages *lent, uint32_t number)
{
    for (size_t i = 0; i < RING_PAGES; i++)
        if (lent->ring_numbers[i] == number)
            return lent->ring + i * lent->ring_page_size;
    return NULL;
}

/* The memory of the oldest copy that is not on loan, or NULL. It holds no page until ring_note. */
static inline void *ring_take(lent_pages *lent, size_t page_size)
{
    if (page_size != lent->ring_page_size && (!lent->ring || !lent->count)) {
        free(lent->ring);
        ring_forget(lent);
        lent->ring = aligned_alloc(64, RING_PAGES * page_size + RING_SLACK);
        lent->ring_page_size = lent->ring ? page_size : 0;
    }
    for (size_t tried = 0; tried < RING_PAGES && page_size == lent->ring_page_size; tried++) {
        lent->ring_next = (lent->ring_next + 1) % RING_PAGES;
        void *data = lent->ring + lent->ring_next * page_size;
        if (lent_find(lent, data) == lent->count) {
            lent->ring_numbers[lent->ring_next] = 0;
            return data;
        }
    }
    return NULL;
}

static inline void ring_note(lent_pages *lent, uint32_t number)
{
    lent->ring_numbers[lent->ring_next] = number;
}

#endif
