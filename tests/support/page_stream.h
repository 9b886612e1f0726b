/* Seeded streams of page numbers, shaped for a pool of a given size. */
#ifndef TESTS_PAGE_STREAM_H
#define TESTS_PAGE_STREAM_H

#include <stdint.h>

typedef enum stream_kind {
    STREAM_ZIPF,
    STREAM_ZIPF_WITH_SCANS,
    STREAM_LOOP,
    STREAM_MOVING_HOT_SET,
    STREAM_KINDS
} stream_kind;

/* The page of request number `index`, among 10 times `pool_pages`. */
uint64_t stream_page(stream_kind kind, uint64_t pool_pages, uint64_t index);

#endif
