/* Records page requests, without page contents, for `bufpool simulate`. There is one recorder for
 * the process. Every call is thread-safe. A forked child goes on recording to the same file, any
 * number of processes may append to one file, and whatever is buffered is written at exit().
 *
 * The file is a series of blocks, each appended by one write. Numbers are little-endian.
 *   block    "BPTRACE", the version (1 byte), the count of requests (4), the process id (4),
 *            then the requests
 *   request  the file's identity (8), the page number (6), log2 of the page size (1), flags (1)
 */
#ifndef BUFPOOL_TRACE_H
#define BUFPOOL_TRACE_H

#include "bufpool/bufpool.h"

#define TRACE_MAGIC "BPTRACE"
#define TRACE_MAGIC_SIZE 7
#define TRACE_VERSION 1
#define TRACE_HEADER_SIZE 16
#define TRACE_REQUEST_SIZE 16
#define TRACE_FLAG_REPEAT 1

/* Starts appending to `path`, creating it if need be, in place of any earlier file. Refuses a file
 * that holds anything but a trace. On failure the earlier recording goes on. */
bufpool_status trace_open(const char *path);

/* Costs one load while nothing is being recorded. `repeat` marks a request that is part of a use
 * already recorded, as BUFPOOL_REPEAT does. */
void trace_record(uint64_t file_identity, uint64_t page, size_t page_size, bool repeat);

/* Writes what is buffered. Call it when a database closes, as a process may end without exit().
 * A failed write ends the recording, leaving whole blocks, and is returned by these two. */
bufpool_status trace_flush(void);
bufpool_status trace_close(void);

#endif
