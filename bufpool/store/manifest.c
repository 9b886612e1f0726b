#include "bufpool/store/manifest.h"
#include "bufpool/store/checksum.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

static const char manifest_title[] = "bufpool segmented database\n";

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
                                     "checksum %08" PRIx32 "\n", checksum_of(text, length));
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
