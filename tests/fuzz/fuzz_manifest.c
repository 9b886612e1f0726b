/* A manifest or state record is accepted only if it is just what we would have written. */
#include "bufpool/store/manifest.h"
#include "bufpool/store/state_record.h"
#include "tests/fuzz/fuzz.h"

static void try_manifest(const uint8_t *data, size_t size)
{
    uint64_t segment_size;
    if (manifest_decode((const char *)data, size, "db", &segment_size) != BUFPOOL_OK) {
        require(strstr(bufpool_error_message(), "db/manifest"));
        return;
    }
    char text[MANIFEST_MOST_BYTES];
    require(segment_size > 0 && segment_size % SEGMENT_SIZE_UNIT == 0);
    require(manifest_encode(segment_size, text) == size && memcmp(text, data, size) == 0);
}

/* Mutation rarely finds a checksum, so the input is also taken as the fields of a record. */
static void try_state(const uint8_t *data, size_t size)
{
    segment_state written = {.generation = size, .entries_marked = size % 2};
    segment_state read;
    memcpy(&written.least_length, data, size < 8 ? size : 8);
    memcpy(written.marks, data, size < sizeof written.marks ? size : sizeof written.marks);
    uint8_t bytes[STATE_BYTES];
    state_encode(&written, bytes);
    require(state_decode(bytes, &read) && read.generation == size);
    require(read.least_length == written.least_length && read.entries_marked == size % 2);
    require(memcmp(read.marks, written.marks, sizeof read.marks) == 0);
    if (size >= STATE_BYTES)
        state_decode(data, &read);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    try_manifest(data, size);
    try_state(data, size);
    return 0;
}
