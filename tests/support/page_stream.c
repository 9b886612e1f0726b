#include "tests/support/page_stream.h"

#include "tests/support/suite.h"

#include <math.h>

uint64_t stream_page(stream_kind kind, uint64_t pool_pages, uint64_t index)
{
    uint64_t seed = index;
    uint64_t all = 10 * pool_pages;
    uint64_t phase = index / all;
    if (kind == STREAM_LOOP)
        return index % (pool_pages * 6 / 5);
    if (kind == STREAM_MOVING_HOT_SET) {
        uint64_t spread = random_below(&seed, 10) ? pool_pages / 2 : all;
        return (phase * pool_pages / 2 + random_below(&seed, spread)) % all;
    }
    if (kind == STREAM_ZIPF_WITH_SCANS && index % all >= all - 2 * pool_pages)
        return (phase * 2 * pool_pages + index) % all;

    /* Zipf rows, twenty to a page, with the ranks scattered over the pages. */
    uint64_t rank = (uint64_t)pow(20.0 * (double)all, (double)random_next(&seed) / 0x1p64);
    return random_below(&rank, all);
}
