#include "bufpool/store/checksum.h"

/* Four bits at a time. */
uint32_t checksum_of(const void *data, size_t length)
{
#define BIT(value) ((value) >> 1 ^ ((value)&1 ? 0xedb88320U : 0))
#define ONE(value) BIT(BIT(BIT(BIT(value))))
#define FOUR(value) ONE(value), ONE((value) + 1), ONE((value) + 2), ONE((value) + 3)
    static const uint32_t table[16] = {FOUR(0U), FOUR(4U), FOUR(8U), FOUR(12U)};
    uint32_t sum = UINT32_MAX;
    for (const uint8_t *byte = data; length > 0; byte++, length--) {
        sum ^= *byte;
        sum = sum >> 4 ^ table[sum & 15];
        sum = sum >> 4 ^ table[sum & 15];
    }
    return ~sum;
}
