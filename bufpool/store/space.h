/* Which page numbers of a file's segments are in use. The owner serialises calls. */
#ifndef BUFPOOL_STORE_SPACE_H
#define BUFPOOL_STORE_SPACE_H

#include "bufpool/bufpool.h"

#include <stdatomic.h>

/* Start from all zeros. */
typedef struct page_space {
    struct segment_space *segments;
    size_t count;
    atomic_bool may_have_holes; /* set before the first deallocation; any thread may read it */
} page_space;

/* A segment's length must be learnt before it is allocated from, or deallocated to. */
bool space_is_known(const page_space *self, uint16_t segment);
bufpool_status space_learn(page_space *self, uint16_t segment, uint64_t pages);

bufpool_status space_allocate(page_space *self, uint16_t segment, bufpool_page_id *id);

/* Deallocating cannot fail once reserving has worked. */
bufpool_status space_reserve(page_space *self, bufpool_page_id page);
bufpool_status space_deallocate(page_space *self, bufpool_page_id page);
bool space_is_deallocated(const page_space *self, bufpool_page_id page);

/* A number that was allocated again is blank until its page is written: the store has old bytes. */
bool space_is_blank(const page_space *self, bufpool_page_id page);
bool space_take_blank(page_space *self, bufpool_page_id page);

/* For a page that was created by its id, which must not be allocated later. */
void space_extend(page_space *self, bufpool_page_id page);

void space_destroy(page_space *self);

#endif
