/* Follows SQLite along an index, and reads ahead the table's pages that the next entries point to.
 * It starts only after several table leaves in a row held the rows of one index leaf's successive
 * entries, so a covering index, a point read or a wrong guess reads nothing. */
#ifndef VFS_PREFETCH_INDEX_WALK_H
#define VFS_PREFETCH_INDEX_WALK_H

#include "vfs/base/lent_pages.h"
#include "vfs/prefetch/reader.h"

#define TRAIL_LENGTH 16

/* The latest pages of one type. */
typedef struct page_trail {
    uint32_t pages[TRAIL_LENGTH];
    unsigned next;
} page_trail;

typedef struct index_walk {
    page_reader *reader;
    const lent_pages *lent;
    page_trail index_leaves,
        table_interiors; /* for pages that SQLite copied, and holds no loan on */
    uint32_t root;       /* of the table that was walked last */

    struct {
        uint32_t leaf;     /* of the index; 0 if there is no walk */
        uint32_t position; /* the entry whose row SQLite reached last */
        row_range rows;    /* of the table's leaf that it was in */
        int direction;     /* 0 until there are two steps */
        bool at_end;       /* of the index's leaf */
        unsigned steps, strays;
        uint32_t depth; /* the interior levels from `root`; 0 until that is known to be right */
        uint32_t lead;  /* entries past `position` that have been dealt with */
        int credit;
    } at;
    unsigned char cost[LARGEST_WINDOW]; /* pages read for each entry of the lead, by its position */
} index_walk;

/* Every miss, and every hit while read-ahead is awake. */
void index_walk_note(index_walk *self, uint32_t page, const unsigned char *data);

/* Every request while it is awake. True if the page was one that the walk asked for. */
bool index_walk_observe(index_walk *self, uint32_t page, const unsigned char *data, bool missed);

void index_walk_end(index_walk *self);

#endif
