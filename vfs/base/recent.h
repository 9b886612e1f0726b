/* Tells a new use of a page from a repeat. SQLite asks for a page many times in one statement, and
 * a policy that saw each request would take a scan's pages for hot ones. A page is a repeat until
 * the transaction ends or another page takes its place here, about 64 pages later. */
#ifndef VFS_BASE_RECENT_H
#define VFS_BASE_RECENT_H

#include "bufpool/bufpool.h"

#include <string.h>

#define RECENT_PAGES 64

typedef struct recent_pages {
    uint32_t pages[RECENT_PAGES];
} recent_pages;

static inline void recent_clear(recent_pages *recent)
{
    memset(recent, 0, sizeof *recent);
}

/* Pages are numbered from 1. */
static inline bufpool_access recent_note(recent_pages *recent, uint32_t page)
{
    uint32_t *place = &recent->pages[page % RECENT_PAGES];
    bufpool_access access = *place == page ? BUFPOOL_REPEAT : BUFPOOL_LOOKUP;
    *place = page;
    return access;
}

#endif
