/* Records page requests, without page contents, for `bufpool simulate`. There is one recorder for
 * the process, and every call is thread-safe. A forked child goes on recording, and any number of
 * processes may share a file. Requests are stored straight into a mapping of the file, so none is
 * lost however a process ends; the price is that the file must not be truncated meanwhile.
 *
 * The file is a series of 64 KiB blocks, each filled by one process and padded with zeros. A block
 * of only zeros is empty. Numbers are little-endian.
 *   block    "BPTRACE", the version (1 byte), the count of requests (8), then the requests
 *   request  the file's identity (8), the page number (6), log2 of the page size (1), flags (1)
 */
#ifndef BUFPOOL_TRACE_H
#define BUFPOOL_TRACE_H

#include "bufpool/bufpool.h"

#define TRACE_MAGIC "BPTRACE"
#define TRACE_MAGIC_SIZE 7
#define TRACE_VERSION 1
#define TRACE_BLOCK_SIZE 65536
#define TRACE_BLOCK_REQUESTS 4095
#define TRACE_FLAG_REPEAT 1

typedef struct trace_block {
    char magic[TRACE_MAGIC_SIZE];
    uint8_t version;
    uint64_t count;
    struct {
        uint64_t file, page_and_details;
    } requests[TRACE_BLOCK_REQUESTS];
} trace_block;

_Static_assert(sizeof(trace_block) == TRACE_BLOCK_SIZE, "a block has no padding");

/* Starts appending to `path`, creating it if need be, in place of any earlier file. Refuses a file
 * that holds anything but a trace. On failure the earlier recording goes on. */
bufpool_status trace_open(const char *path);

/* Lets this process and its forks record to that existing file even after a change of user. */
void trace_keep(const char *path);

/* Costs one load while nothing is being recorded. `repeat` marks a request that is part of a use
 * already recorded, as BUFPOOL_REPEAT does. */
void trace_record(uint64_t file_identity, uint64_t page, size_t page_size, bool repeat);

/* A failure to extend the file ends the recording, and leaves a valid trace. Both calls return that
 * failure. Nothing is buffered, so flushing does no more than that. */
bufpool_status trace_flush(void);
bufpool_status trace_close(void);

#endif
