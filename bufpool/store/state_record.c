#include "bufpool/store/state_record.h"
#include "bufpool/store/checksum.h"

#include <endian.h>
#include <string.h>

static const char state_title[16] = "bufpool state";

enum {
    AT_LEAST_LENGTH = 16,
    AT_GENERATION = 24,
    AT_ENTRIES = 32,
    AT_MARKS = 40,
    AT_CHECKSUM = 296
};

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
    put_number(bytes + AT_CHECKSUM, checksum_of(bytes, AT_CHECKSUM));
}

bool state_decode(const uint8_t bytes[STATE_BYTES], segment_state *state)
{
    if (memcmp(bytes, state_title, sizeof state_title) != 0 ||
        get_number(bytes + AT_CHECKSUM) != checksum_of(bytes, AT_CHECKSUM))
        return false;
    state->least_length = get_number(bytes + AT_LEAST_LENGTH);
    state->generation = get_number(bytes + AT_GENERATION);
    state->entries_marked = get_number(bytes + AT_ENTRIES) != 0;
    memcpy(state->marks, bytes + AT_MARKS, sizeof state->marks);
    return true;
}
