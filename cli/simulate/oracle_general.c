#include "cli/simulate/oracle_general.h"

#include <endian.h>
#include <string.h>

/* No trace has this many requests, and eight bytes of text make a larger number. */
#define FARTHEST_NEXT_REQUEST (INT64_C(1) << 48)

typedef struct __attribute__((packed)) record {
    uint32_t time;
    uint64_t object;
    uint32_t size;
    uint64_t next_request;
} record;

_Static_assert(sizeof(record) == ORACLE_GENERAL_RECORD_BYTES, "a record has no padding");

static bool read_record(const uint8_t *bytes, int64_t farthest, record *found)
{
    memcpy(found, bytes, sizeof *found);
    int64_t next = (int64_t)le64toh(found->next_request);
    return next == INT64_MAX || (next > -farthest && next < farthest);
}

/* Read as records, an array of 64-bit page numbers has no sizes, and one of 32-bit numbers has
 * next requests that are too far away. */
bool oracle_general_recognise(const uint8_t *bytes, size_t size)
{
    size_t count = size / sizeof(record), likely = 0;
    for (size_t i = 0; i < count; i++) {
        record next;
        if (!read_record(bytes + i * sizeof next, FARTHEST_NEXT_REQUEST, &next))
            return false;
        likely += read_record(bytes + i * sizeof next, UINT32_MAX, &next) && next.size;
    }
    return likely > count / 2;
}

size_t oracle_general_decode(const uint8_t *bytes, size_t size, requests *list)
{
    size_t done = 0;
    for (record next; size - done >= sizeof next; done += sizeof next) {
        if (!read_record(bytes + done, FARTHEST_NEXT_REQUEST, &next))
            break;
        /* libCacheSim skips an object without a size too. */
        if (next.size)
            requests_add(list, le64toh(next.object), false);
    }
    return done;
}
