/* The record that describes a segmented database and never changes, as docs/format.md specifies
 * it. No I/O happens here. */
#ifndef BUFPOOL_STORE_MANIFEST_H
#define BUFPOOL_STORE_MANIFEST_H

#include "bufpool/bufpool.h"

#define MANIFEST_VERSION 1
#define MANIFEST_MOST_BYTES 4096

/* A segment is a whole number of the largest pages, so that no page of any size spans two. */
#define SEGMENT_SIZE_UNIT ((uint64_t)BUFPOOL_MAX_PAGE_SIZE)
#define SEGMENT_SIZE_MOST (UINT64_C(1) << 40)

/* Parses a size such as "64M", and fails with BUFPOOL_INVALID unless a segment can have it. */
bufpool_status segment_size_parse(const char *text, uint64_t *bytes);

/* Returns the length of the text. */
size_t manifest_encode(uint64_t segment_size, char text[MANIFEST_MOST_BYTES]);

/* Fails with BUFPOOL_CORRUPT if the text is damaged, and BUFPOOL_INVALID if it is not ours or is
 * of a newer version. `folder` is for the message. */
bufpool_status manifest_decode(const char *text, size_t length, const char *folder,
                               uint64_t *segment_size);

#endif
