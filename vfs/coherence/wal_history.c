#include "vfs/coherence/wal_history.h"
#include "bufpool/base/cancel.h"
#include "vfs/base/format.h"

#include <endian.h>
#include <stdlib.h>

#define MOST_RECORDED 65536
#define KEPT_CAPACITY 2048
#define READS_ALWAYS_WORTHWHILE 64

void wal_history_free(wal_history *self)
{
    free(self->pages);
    self->pages = NULL;
    self->start = self->count = self->capacity = 0;
}

static bool has_room(wal_history *self)
{
    if (self->count < self->capacity)
        return true;
    uint32_t capacity = self->capacity ? self->capacity * 2 : 64;
    uint32_t *pages =
        capacity <= MOST_RECORDED ? realloc(self->pages, capacity * sizeof *pages) : NULL;
    if (pages) {
        self->pages = pages;
        self->capacity = capacity;
    }
    return pages;
}

void wal_history_record(wal_history *self, wal_index *index, const wal_header *header, bool anew)
{
    if (anew || header->backfill >= self->start + self->count) {
        if (self->capacity > KEPT_CAPACITY)
            wal_history_free(self);
        self->start = header->backfill;
        self->count = 0;
    }
    uint32_t before = self->count;
    for (uint32_t page; self->start + self->count < header->last_frame && has_room(self) &&
                        (page = wal_index_page(index, self->start + self->count + 1));)
        self->pages[self->count++] = page;
    /* A restart meanwhile would have overwritten the page numbers. */
    if (wal_index_salt(index) != header->salt)
        self->count = before;
}

typedef struct frame_header {
    uint32_t page; /* 0 if the frame cannot be read, or has another salt */
    bool is_commit;
} frame_header;

static frame_header read_frame(const wal_reader *wal, uint64_t salt, uint32_t frame)
{
    unsigned char bytes[WAL_FRAME_HEADER_SIZE];
    uint32_t salts[2];
    if (wal->file->pMethods->xRead(wal->file, bytes, sizeof bytes,
                                   wal_frame_offset(frame, wal->page_size)) != SQLITE_OK)
        return (frame_header){0};
    memcpy(salts, bytes + 8, sizeof salts);
    return wal_index_pair(salts, 0) == salt
               ? (frame_header){read_u32(bytes), read_u32(bytes + 4) != 0}
               : (frame_header){0};
}

/* Only the WAL file marks a commit, and each look costs a read. A commit writes its pages in
 * ascending order, so the frames where the order falls are tried first. */
static bool has_commits(const wal_reader *wal, const wal_header *now, uint32_t start,
                        uint32_t commits)
{
    if (now->last_frame <= start || commits == 0 || commits > now->last_frame - start)
        return false;
    uint32_t found = 1; /* the last frame */
    for (int pass = 0; pass < 2; pass++) {
        for (uint32_t frame = start + 1; frame < now->last_frame && found < commits; frame++) {
            bool falls = wal_index_page(wal->index, frame + 1) <= wal_index_page(wal->index, frame);
            found += falls == (pass == 0) && read_frame(wal, now->salt, frame).is_commit;
        }
    }
    return found == commits;
}

/* Without power-safe overwrite, a commit's last frame is repeated up to the end of a sector. */
static bool may_be_padding(const wal_reader *wal, uint32_t frame)
{
    unsigned char *pages = malloc(2 * wal->page_size);
    bool read = pages != NULL;
    for (uint32_t i = 0; read && i < 2; i++)
        read =
            wal->file->pMethods->xRead(wal->file, pages + i * wal->page_size, (int)wal->page_size,
                                       wal_frame_offset(frame - i, wal->page_size) +
                                           WAL_FRAME_HEADER_SIZE) == SQLITE_OK;
    bool differs = read && memcmp(pages, pages + wal->page_size, wal->page_size) != 0;
    free(pages);
    return !differs;
}

/* A walk along one life of the WAL, which never counts too many commits. */
typedef struct walk {
    uint64_t salt;
    uint32_t frame, commits;
    frame_header header;
} walk;

static bool step(const wal_reader *wal, walk *along)
{
    frame_header before = along->header;
    along->header = read_frame(wal, along->salt, ++along->frame);
    bool repeats = before.is_commit && before.page == along->header.page;
    along->commits += along->header.is_commit && !(repeats && may_be_padding(wal, along->frame));
    return along->header.page;
}

static uint32_t first_salt(const wal_header *header)
{
    return be32toh((uint32_t)(header->salt >> 32));
}

/* Frames that we missed are usually still in the file under the old salt, beyond the new ones. */
static bool follow_restart(const wal_history *self, const wal_reader *wal, const wal_header *old,
                           const wal_header *now, size_t most_reads)
{
    uint32_t commits = now->changes - old->changes;
    if (first_salt(now) != first_salt(old) + 1 || now->last_frame > most_reads)
        return false;
    walk fresh = {.salt = now->salt};
    while (fresh.frame < now->last_frame)
        if (!step(wal, &fresh))
            return false;

    walk tail = {.salt = old->salt, .frame = old->backfill};
    for (; tail.frame < self->start + self->count; tail.frame++) {
        uint32_t page = self->pages[tail.frame - self->start];
        bufpool_pages_discard(wal->pages, page, page);
    }
    for (size_t reads = 0;
         tail.frame < old->last_frame || fresh.commits + tail.commits < commits;) {
        if (++reads > most_reads || !step(wal, &tail))
            return false;
        bufpool_pages_discard(wal->pages, tail.header.page, tail.header.page);
        if (tail.frame <= old->last_frame)
            tail.commits = 0;
    }
    return fresh.commits + tail.commits == commits;
}

bool wal_history_explains(const wal_history *self, const wal_reader *wal, const wal_header *old,
                          const wal_header *now)
{
    UNCANCELLABLE; /* the caller holds a lock that others need */
    /* Finding a commit costs a read, as does loading a page again. */
    size_t most_reads = bufpool_file_resident(wal->pages) + READS_ALWAYS_WORTHWHILE;
    uint32_t commits = now->changes - old->changes;
    if (commits > most_reads)
        return false;
    return now->salt == old->salt ? has_commits(wal, now, old->last_frame, commits)
                                  : follow_restart(self, wal, old, now, most_reads);
}
