/* Looks for a scan: requests for one child after another of a B-tree page, or for one page after
 * another of the file. Its next pages are read ahead, in a window that grows as they are used.
 *
 * A long scan of scattered pages is still limited by the device's rate of small reads. So it also
 * has the system read the file in large pieces, if the tree is a good part of it, and in
 * proportion to what the scan has used: if it ends early, little was wasted. */
#ifndef VFS_PREFETCH_SCAN_H
#define VFS_PREFETCH_SCAN_H

#include "vfs/prefetch/reader.h"

#define SCAN_PARENTS 6

/* A walk along the children of an interior page or, for `page` 0, along the file. */
typedef struct walk {
    uint32_t page;
    uint32_t position;  /* the child, or the file's page, that was asked for last */
    uint32_t requested; /* the furthest position that has been read ahead */
    int direction;
    uint32_t run;           /* steps in a row in that direction */
    uint32_t before, after; /* the children on either side; at first, the last and the first */
} walk;

typedef struct scan_finder {
    page_reader *reader;
    walk parents[SCAN_PARENTS]; /* the latest first */
    walk along_file;
    bool descending; /* the last request was for an interior page */
    uint32_t steps;  /* of the present scan */
    uint32_t ahead;  /* pages read ahead and not reached yet */
    uint32_t used;   /* pages read ahead and reached, in the present scan */
    uint32_t doubt;  /* extra steps that a scan must take, after scans that wasted their pages */
    uint64_t swept;  /* the sweep's position in the file */
    uint32_t judged; /* the parent at which the sweep was last considered */
    bool sweeping;
} scan_finder;

/* Every request, while read-ahead is awake. */
void scan_observe(scan_finder *self, uint32_t page, const unsigned char *data, bool missed);

/* An interior page that a scan may be passing through. */
void scan_remember_parent(scan_finder *self, uint32_t page, const void *data);

/* With `judge`, a scan that wasted its pages makes the next slower to start. */
void scan_end(scan_finder *self, bool judge);

#endif
