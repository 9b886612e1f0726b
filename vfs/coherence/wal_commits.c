#include "vfs/coherence/wal_commits.h"
#include "bufpool/base/cancel.h"
#include "vfs/base/format.h"

static bool is_commit(sqlite3_file *wal, size_t page_size, uint64_t salt, uint32_t frame)
{
    unsigned char bytes[WAL_FRAME_HEADER_SIZE];
    uint32_t salts[2];
    if (wal->pMethods->xRead(wal, bytes, sizeof bytes, wal_frame_offset(frame, page_size)) !=
        SQLITE_OK)
        return false;
    memcpy(salts, bytes + 8, sizeof salts);
    return ((uint64_t)salts[0] << 32 | salts[1]) == salt && read_u32(bytes + 4) != 0;
}

/* Only the WAL file marks a commit, and each look costs a read. A commit writes its pages in
 * ascending order, so the frames where the order falls are tried first. */
bool wal_commits_found(wal_index *index, sqlite3_file *wal, size_t page_size,
                       const wal_header *header, uint32_t start, uint32_t commits)
{
    if (header->last_frame <= start || commits == 0 || commits > header->last_frame - start)
        return false;
    UNCANCELLABLE;      /* the caller holds a lock that others need */
    uint32_t found = 1; /* the last frame */
    for (int pass = 0; pass < 2; pass++) {
        for (uint32_t frame = start + 1; frame < header->last_frame && found < commits; frame++) {
            bool falls = wal_index_page(index, frame + 1) <= wal_index_page(index, frame);
            found += falls == (pass == 0) && is_commit(wal, page_size, header->salt, frame);
        }
    }
    return found == commits;
}
