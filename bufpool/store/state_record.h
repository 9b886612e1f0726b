/* The record that a segmented database's writers update, as docs/format.md specifies it. No I/O
 * happens here. */
#ifndef BUFPOOL_STORE_STATE_RECORD_H
#define BUFPOOL_STORE_STATE_RECORD_H

#include <stdbool.h>
#include <stdint.h>

/* One sector, which a disk writes whole or not at all. */
#define STATE_BYTES 512
#define STATE_MARKS 2048

typedef struct segment_state {
    uint64_t generation;   /* grows with every change */
    uint64_t least_length; /* segments that hold less than this are damaged */
    /* What writers have left unsynced: segment s if bit s % STATE_MARKS is set, and new entries. */
    uint8_t marks[STATE_MARKS / 8];
    bool entries_marked;
} segment_state;

void state_encode(const segment_state *state, uint8_t bytes[STATE_BYTES]);
bool state_decode(const uint8_t bytes[STATE_BYTES], segment_state *state);

#endif
