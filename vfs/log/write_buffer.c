#include "vfs/log/write_buffer.h"
#include "bufpool/base/checks.h"
#include "vfs/base/scratch.h"

static int write_file(const write_buffer *buffer, sqlite3_file *file, const void *data, int length,
                      sqlite3_int64 offset)
{
    uint64_t began = stopwatch_start(buffer->watch);
    int result = file->pMethods->xWrite(file, data, length, offset);
    stopwatch_stop(buffer->watch, TIME_WRITING, began);
    return result;
}

static int read_file(const write_buffer *buffer, sqlite3_file *file, void *out, int length,
                     sqlite3_int64 offset)
{
    uint64_t began = buffer->watch ? stopwatch_start_read(buffer->watch) : 0;
    int result = file->pMethods->xRead(file, out, length, offset);
    stopwatch_stop_read(buffer->watch, TIME_READING, began);
    return result;
}

int write_buffer_flush(write_buffer *buffer, sqlite3_file *file)
{
    while (write_buffer_is_pending(buffer)) {
        size_t length = buffer->length - buffer->written;
        length = length < LONGEST_WRITE ? length : LONGEST_WRITE;
        int result = write_file(buffer, file, buffer->bytes + buffer->written, (int)length,
                                buffer->offset + (sqlite3_int64)buffer->written);
        if (result != SQLITE_OK)
            return result;
        buffer->written += length;
    }
    return SQLITE_OK;
}

void write_buffer_clear(write_buffer *buffer)
{
    scratch_give(buffer->bytes);
    *buffer = (write_buffer){.watch = buffer->watch};
}

void write_buffer_cut(write_buffer *buffer, sqlite3_int64 end)
{
    if (end < write_buffer_end(buffer))
        buffer->length = end > buffer->offset ? (size_t)(end - buffer->offset) : 0;
    if (buffer->written > buffer->length)
        buffer->written = buffer->length;
    if (buffer->length == 0)
        write_buffer_clear(buffer);
}

bool write_buffer_continues(const write_buffer *buffer, sqlite3_int64 offset, size_t length)
{
    return write_buffer_is_pending(buffer) && offset == write_buffer_end(buffer) &&
           buffer->length + length <= SCRATCH_SIZE;
}

int write_buffer_reserve(write_buffer *buffer, sqlite3_file *file, sqlite3_int64 offset,
                         size_t length, bool *ready)
{
    *ready = write_buffer_continues(buffer, offset, length);
    if (*ready)
        return SQLITE_OK;
    int result = write_buffer_flush(buffer, file);
    if (result == SQLITE_OK) {
        *buffer = (write_buffer){buffer->bytes ? buffer->bytes : scratch_take(), .offset = offset,
                                 .watch = buffer->watch};
        *ready = buffer->bytes && length <= SCRATCH_SIZE;
    }
    return result;
}

void write_buffer_append(write_buffer *buffer, const void *data, size_t length)
{
    ASSERT(W1, buffer->bytes && buffer->length + length <= SCRATCH_SIZE);
    memcpy(buffer->bytes + buffer->length, data, length);
    buffer->length += length;
}

int write_buffer_read(const write_buffer *buffer, sqlite3_file *file, void *out, int length,
                      sqlite3_int64 offset)
{
    sqlite3_int64 end = offset + length;
    sqlite3_int64 buffer_end = write_buffer_is_pending(buffer) ? write_buffer_end(buffer) : 0;
    sqlite3_int64 from = offset > buffer->offset ? offset : buffer->offset;
    sqlite3_int64 to = end < buffer_end ? end : buffer_end;
    int result =
        from == offset && to == end ? SQLITE_OK : read_file(buffer, file, out, length, offset);
    if (result != SQLITE_OK && result != SQLITE_IOERR_SHORT_READ)
        return result;
    if (from < to)
        memcpy((char *)out + (from - offset), buffer->bytes + (from - buffer->offset),
               (size_t)(to - from));
    return end <= buffer_end ? SQLITE_OK : result;
}

int write_buffer_write_now(write_buffer *buffer, sqlite3_file *file, const void *data, int length,
                           sqlite3_int64 offset)
{
    int result = write_buffer_flush(buffer, file);
    if (result != SQLITE_OK)
        return result;
    write_buffer_clear(buffer);
    return write_file(buffer, file, data, length, offset);
}

int write_buffer_file_size(const write_buffer *buffer, sqlite3_file *file, sqlite3_int64 *size)
{
    int result = file->pMethods->xFileSize(file, size);
    if (result == SQLITE_OK && write_buffer_is_pending(buffer) && *size < write_buffer_end(buffer))
        *size = write_buffer_end(buffer);
    return result;
}

int write_buffer_truncate(write_buffer *buffer, sqlite3_file *file, sqlite3_int64 size)
{
    int result = file->pMethods->xTruncate(file, size);
    if (result == SQLITE_OK)
        write_buffer_cut(buffer, size);
    return result;
}
