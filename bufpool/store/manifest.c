#include "bufpool/store/manifest.h"

#include <endian.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

static const char manifest_title[] = "bufpool segmented database\n";
static const char state_title[16] = "bufpool state";

enum {
    AT_LEAST_LENGTH = 16,
    AT_GENERATION = 24,
    AT_ENTRIES = 32,
    AT_MARKS = 40,
    AT_CHECKSUM = 296
};

/* The CRC-32 of zlib and PNG, four bits at a time. */
static uint32_t checksum(const void *data, size_t length)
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

static bool is_segment_size(uint64_t bytes)
{
    return bytes > 0 && bytes <= SEGMENT_SIZE_MOST && bytes % SEGMENT_SIZE_UNIT == 0;
}

bufpool_status segment_size_parse(const char *text, uint64_t *bytes)
{
    if (bufpool_size_parse(text, bytes) == BUFPOOL_OK && is_segment_size(*bytes))
        return BUFPOOL_OK;
    return bufpool_error_set(
        BUFPOOL_INVALID,
        "invalid segment size '%.64s': expected a multiple of 64K up to 1T, such as 64M", text);
}

size_t manifest_encode(uint64_t segment_size, char text[MANIFEST_MOST_BYTES])
{
    size_t length =
        (size_t)snprintf(text, MANIFEST_MOST_BYTES, "%sversion %d\nsegment_size %" PRIu64 "\n",
                         manifest_title, MANIFEST_VERSION, segment_size);
    return length + (size_t)snprintf(text + length, MANIFEST_MOST_BYTES - length,
                                     "checksum %08" PRIx32 "\n", checksum(text, length));
}

static bool take_text(const char **cursor, const char *end, const char *text)
{
    size_t length = strlen(text);
    if ((size_t)(end - *cursor) < length || memcmp(*cursor, text, length) != 0)
        return false;
    *cursor += length;
    return true;
}

/* Consumes a line of `key` and a number. Returns 0 if there is none. */
static uint64_t take_number(const char **cursor, const char *end, const char *key)
{
    uint64_t value = 0;
    if (!take_text(cursor, end, key))
        return 0;
    for (; *cursor < end && **cursor >= '0' && **cursor <= '9' && value < UINT64_MAX / 16;
         ++*cursor)
        value = value * 10 + (uint64_t)(**cursor - '0');
    return take_text(cursor, end, "\n") ? value : 0;
}

bufpool_status manifest_decode(const char *text, size_t length, const char *folder,
                               uint64_t *segment_size)
{
    const char *cursor = text;
    const char *end = text + length;
    if (!take_text(&cursor, end, manifest_title))
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "%s/manifest is damaged, or is not a bufpool manifest", folder);
    uint64_t version = take_number(&cursor, end, "version ");
    if (version > MANIFEST_VERSION)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "%s/manifest has format version %" PRIu64
                                 ", and this bufpool reads up to version %d: use a newer release",
                                 folder, version, MANIFEST_VERSION);

    /* A size has just one manifest, so comparing with that checks the checksum and all else. */
    char expected[MANIFEST_MOST_BYTES];
    uint64_t size = take_number(&cursor, end, "segment_size ");
    if (!is_segment_size(size) || manifest_encode(size, expected) != length ||
        memcmp(expected, text, length) != 0)
        return bufpool_error_set(BUFPOOL_CORRUPT,
                                 "%s/manifest is damaged: it does not match its checksum", folder);
    *segment_size = size;
    return BUFPOOL_OK;
}

static void put_number(uint8_t *bytes, uint64_t value)
{
    value = htole64(value);
    memcpy(bytes, &value, sizeof value);
}

static uint64_t get_number(const uint8_t *bytes)
{
    uint64_t value;
    memcpy(&value, bytes, sizeof value);
    return le64toh(value);
}

void state_encode(const segment_state *state, uint8_t bytes[STATE_BYTES])
{
    memset(bytes, 0, STATE_BYTES);
    memcpy(bytes, state_title, sizeof state_title);
    put_number(bytes + AT_LEAST_LENGTH, state->least_length);
    put_number(bytes + AT_GENERATION, state->generation);
    put_number(bytes + AT_ENTRIES, state->entries_marked);
    memcpy(bytes + AT_MARKS, state->marks, sizeof state->marks);
    put_number(bytes + AT_CHECKSUM, checksum(bytes, AT_CHECKSUM));
}

bool state_decode(const uint8_t bytes[STATE_BYTES], segment_state *state)
{
    if (memcmp(bytes, state_title, sizeof state_title) != 0 ||
        get_number(bytes + AT_CHECKSUM) != checksum(bytes, AT_CHECKSUM))
        return false;
    state->least_length = get_number(bytes + AT_LEAST_LENGTH);
    state->generation = get_number(bytes + AT_GENERATION);
    state->entries_marked = get_number(bytes + AT_ENTRIES) != 0;
    memcpy(state->marks, bytes + AT_MARKS, sizeof state->marks);
    return true;
}
