/* Merges consecutive writes to a file. What a failed flush could not write stays, so a write that
 * was reported as done is never dropped in silence (rule W5). */
#ifndef VFS_LOG_WRITE_BUFFER_H
#define VFS_LOG_WRITE_BUFFER_H

#include "vfs/base/sqlite.h"
#include "vfs/estimate/stopwatch.h"

#include <stdbool.h>
#include <stddef.h>

typedef struct write_buffer {
    unsigned char *bytes; /* NULL while it is empty */
    sqlite3_int64 offset; /* of bytes[0] in the file */
    size_t length;        /* written bytes stay until the next append, for whoever wants them */
    size_t written;
    stopwatch *watch; /* times reads and writes of the file, unless it is NULL */
} write_buffer;

/* Whether these bytes would join the pending ones, with no flush. */
bool write_buffer_continues(const write_buffer *buffer, sqlite3_int64 offset, size_t length);

/* Prepares for appends of `length` bytes in all at `offset`, flushing first if they do not follow
 * on or do not fit. Sets `*ready` to false if there is no memory for them. */
int write_buffer_reserve(write_buffer *buffer, sqlite3_file *file, sqlite3_int64 offset,
                         size_t length, bool *ready);
void write_buffer_append(write_buffer *buffer, const void *data, size_t length);

int write_buffer_flush(write_buffer *buffer, sqlite3_file *file);
void write_buffer_clear(write_buffer *buffer);

/* Drops the bytes from `end` on. */
void write_buffer_cut(write_buffer *buffer, sqlite3_int64 end);

/* As xRead, xWrite, xFileSize and xTruncate, with the buffered bytes taken into account. */
int write_buffer_read(const write_buffer *buffer, sqlite3_file *file, void *out, int length,
                      sqlite3_int64 offset);
int write_buffer_write_now(write_buffer *buffer, sqlite3_file *file, const void *data, int length,
                           sqlite3_int64 offset);
int write_buffer_file_size(const write_buffer *buffer, sqlite3_file *file, sqlite3_int64 *size);
int write_buffer_truncate(write_buffer *buffer, sqlite3_file *file, sqlite3_int64 size);

static inline bool write_buffer_is_pending(const write_buffer *buffer)
{
    return buffer->written < buffer->length;
}

static inline sqlite3_int64 write_buffer_end(const write_buffer *buffer)
{
    return buffer->offset + (sqlite3_int64)buffer->length;
}

#endif
