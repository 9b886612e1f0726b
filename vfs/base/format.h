/* The little that bufpool reads of SQLite's file formats. See sqlite.org/fileformat2.html. */
#ifndef VFS_BASE_FORMAT_H
#define VFS_BASE_FORMAT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define DATABASE_HEADER_SIZE 100
#define HEADER_RESERVED_BYTES 20
#define HEADER_CHANGE_COUNTER 24
#define JOURNAL_HEADER_SIZE 28
#define WAL_HEADER_SIZE 32
#define WAL_FRAME_HEADER_SIZE 24

/* The unix VFS refuses a write of 128 KiB or more. */
#define LONGEST_WRITE (124 * 1024)

static inline uint32_t read_u16(const unsigned char *bytes)
{
    return (uint32_t)bytes[0] << 8 | bytes[1];
}

static inline uint32_t read_u32(const unsigned char *bytes)
{
    return read_u16(bytes) << 16 | read_u16(bytes + 2);
}

static inline bool is_page_size(uint64_t size)
{
    return size >= 512 && size <= 65536 && (size & (size - 1)) == 0;
}

/* 0 if this is not the start of a database. */
static inline uint32_t header_page_size(const unsigned char *header)
{
    uint32_t size = read_u16(header + 16) == 1 ? 65536 : read_u16(header + 16);
    return memcmp(header, "SQLite format 3", 16) == 0 && is_page_size(size) ? size : 0;
}

static inline bool header_is_wal(const unsigned char *header)
{
    return header[18] > 1 || header[19] > 1;
}

/* Frames are numbered from 1. */
static inline int64_t wal_frame_offset(uint32_t frame, size_t page_size)
{
    return WAL_HEADER_SIZE + (int64_t)(frame - 1) * (int64_t)(page_size + WAL_FRAME_HEADER_SIZE);
}

/* The frame whose header starts at `offset`, or 0. */
static inline uint32_t wal_frame_at(int64_t offset, size_t page_size)
{
    int64_t frame_size = (int64_t)page_size + WAL_FRAME_HEADER_SIZE;
    offset -= WAL_HEADER_SIZE;
    return offset >= 0 && offset % frame_size == 0 ? (uint32_t)(offset / frame_size + 1) : 0;
}

#endif
