/* The pages that a handle has lent to SQLite without a copy. Each is pinned until it comes back. */
#ifndef VFS_BASE_LENT_PAGES_H
#define VFS_BASE_LENT_PAGES_H

#include "bufpool/bufpool.h"

#define MOST_LENT_PAGES 128

typedef struct lent_pages {
    size_t count;
    struct {
        void *data;
        bufpool_frame *frame;
    } pages[MOST_LENT_PAGES];
} lent_pages;

/* Takes over the caller's pin, and returns the page's bytes. There must be room. */
static inline void *lent_add(lent_pages *lent, bufpool_frame *frame)
{
    void *data = bufpool_frame_data(frame);
    lent->pages[lent->count].data = data;
    lent->pages[lent->count++].frame = frame;
    return data;
}

/* False if the page is not one of these. */
static inline bool lent_take_back(lent_pages *lent, const void *data)
{
    for (size_t i = lent->count; i-- > 0;) {
        if (lent->pages[i].data == data) {
            bufpool_frame_unpin(lent->pages[i].frame, false);
            lent->pages[i] = lent->pages[--lent->count];
            return true;
        }
    }
    return false;
}

static inline void lent_take_all_back(lent_pages *lent)
{
    while (lent->count)
        bufpool_frame_unpin(lent->pages[--lent->count].frame, false);
}

#endif
