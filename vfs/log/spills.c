#include "vfs/log/spills.h"
#include "bufpool/base/checks.h"
#include "bufpool/cache.h"
#include "vfs/base/runtime.h"

#include <stdlib.h>
#include <string.h>

#define UNNOTED_SPILLS 32 /* so that a small transaction costs nothing */
#define IDLE_BYTES_KEPT (UINT64_C(4) << 20)

/* Holding a page costs a copy, which is wasted if it is evicted before it is spilled again. So
 * without room, only one newcomer in this many takes another's place. */
#define NEWCOMERS_PER_EVICTION 8

static _Atomic uint64_t all_held_bytes, all_saved_writes;

static uint64_t page_at(const spill_target *target, sqlite3_int64 offset)
{
    return (size_t)offset < target->first ? 0 : ((uint64_t)offset - target->first) / target->stride;
}

static sqlite3_int64 offset_of(const spills *self, uint64_t page)
{
    uint64_t offset = self->target.first + page * self->target.stride;
    return (sqlite3_int64)offset;
}

/* Our own pin keeps the frame in place. */
static bufpool_frame *find(const spills *self, uint64_t page)
{
    bufpool_frame *frame = self->count ? bufpool_page_find(self->file, page) : NULL;
    if (frame)
        bufpool_frame_unpin(frame, false);
    return frame;
}

bool spills_have(const spills *self, sqlite3_int64 offset)
{
    return self->count && find(self, page_at(&self->target, offset));
}

size_t spills_overlay(const spills *self, void *out, size_t length, sqlite3_int64 offset)
{
    sqlite3_int64 end = offset + (sqlite3_int64)length;
    size_t copied = 0;
    for (uint64_t page = page_at(&self->target, offset); offset_of(self, page) < end; page++) {
        sqlite3_int64 start = offset_of(self, page);
        sqlite3_int64 stop = start + (sqlite3_int64)self->target.page_size;
        sqlite3_int64 from = start > offset ? start : offset, to = stop < end ? stop : end;
        const bufpool_frame *frame = from < to ? find(self, page) : NULL;
        if (frame) {
            memcpy((char *)out + (from - offset),
                   (char *)bufpool_frame_data(frame) + (from - start), (size_t)(to - from));
            copied += (size_t)(to - from);
        }
    }
    return copied;
}

/* The page has left the policy. The last slot takes its place. */
static void let_go(spills *self, uint32_t slot)
{
    bufpool_frame *frame = self->frames[slot];
    bufpool_pages_discard(self->file, bufpool_frame_page(frame), bufpool_frame_page(frame));
    bufpool_frame_unpin(frame, false);
    all_held_bytes -= self->target.page_size;
    if (slot == --self->count)
        return;
    self->frames[slot] = self->frames[self->count];
    bufpool_frame_set_tag(self->frames[slot], HELD_TAG | slot);
    policy_renumber(self->ranking, self->count, slot);
}

static void drop(spills *self, uint32_t slot)
{
    policy_remove(self->ranking, slot);
    let_go(self, slot);
}

static int write_out(spills *self, const bufpool_frame *frame)
{
    const spill_target *target = &self->target;
    int result = target->write(target->context, bufpool_frame_data(frame), (int)target->page_size,
                               offset_of(self, bufpool_frame_page(frame)));
    self->saved_writes -= result == SQLITE_OK;
    return result;
}

static int evict(spills *self)
{
    uint32_t slot = policy_victim(self->ranking);
    int result = write_out(self, self->frames[slot]);
    if (result == SQLITE_OK) {
        policy_evict(self->ranking, slot);
        let_go(self, slot);
    }
    return result;
}

/* The bits are in the file's order, and each held page has one. */
int spills_flush(spills *self)
{
    for (uint64_t page = 0; self->count; page++) {
        ASSERT(W8, page / 8 < self->spilled_size);
        const bufpool_frame *frame =
            self->spilled[page / 8] >> page % 8 & 1 ? find(self, page) : NULL;
        int result = frame ? write_out(self, frame) : SQLITE_OK;
        if (result != SQLITE_OK)
            return result;
        if (frame) {
            drop(self, (uint32_t)bufpool_frame_tag(frame));
            if (!self->count)
                PAUSE_POINT("held pages have been written");
        }
    }
    return SQLITE_OK;
}

/* Notes a spill, and says whether the page has had one before. */
static bool is_spilled_again(spills *self, uint64_t page, spill_kind kind)
{
    if (++self->offers <= UNNOTED_SPILLS)
        return false;
    if (page / 8 >= self->spilled_size) {
        uint64_t size = page / 4 + 1024;
        unsigned char *bits = calloc(size, 1);
        if (!bits)
            return false;
        if (self->spilled)
            memcpy(bits, self->spilled, self->spilled_size);
        free(self->spilled);
        self->spilled = bits;
        self->spilled_size = size;
    }
    bool was_spilled = self->spilled[page / 8] >> page % 8 & 1;
    self->spilled[page / 8] |= (unsigned char)(1U << page % 8);
    return was_spilled || kind == SPILL_AGAIN;
}

/* Rule W10. With our page cache, the connection's other changed pages are in the pool too. */
static uint64_t most_held_bytes(const spills *self, size_t page_size)
{
    const pager_link *cache = self->pager->link;
    uint64_t share = cache_size(runtime.pool) / 4 * 3;
    uint64_t taken = cache ? (uint64_t)(unsigned)cache->cache_size * page_size : 0;
    return share > taken ? share - taken : 0;
}

/* False if out of memory. */
static bool have_slot(spills *self, const spill_target *target, uint64_t most_pages)
{
    bufpool_file_options options = {.page_size = target->page_size};
    self->target = *target;
    if (!self->file && bufpool_file_open(runtime.pool, &options, &self->file) != BUFPOOL_OK)
        return false;
    if (!self->ranking && cache_new_policy(runtime.pool, most_pages, &self->ranking) != BUFPOOL_OK)
        return false;
    if (self->count < self->room)
        return true;
    uint32_t room = self->room * 2 + 64;
    bufpool_frame **frames = realloc(self->frames, room * sizeof(bufpool_frame *));
    if (frames)
        self->frames = frames;
    if (frames && policy_reserve(self->ranking, room) == BUFPOOL_OK)
        self->room = room;
    return self->count < self->room;
}

/* Sets `*frame` unless the page must go to the file. */
static int admit(spills *self, const spill_target *target, uint64_t page, bufpool_frame **frame)
{
    uint64_t most = most_held_bytes(self, target->page_size);
    bool is_full = all_held_bytes + target->page_size > most;
    usage_count(&default_pager_counts(self->pager)->unheld_spills, is_full);
    if (self->count && is_full && ++self->refusals % NEWCOMERS_PER_EVICTION == 0) {
        policy_announce(self->ranking, page);
        int result = evict(self);
        if (result != SQLITE_OK)
            return result;
    }
    if (all_held_bytes + target->page_size > most ||
        !have_slot(self, target, most / target->page_size) ||
        bufpool_page_add(self->file, page, BUFPOOL_ADD_UNCOUNTED, frame) != BUFPOOL_OK)
        return SQLITE_OK;
    all_held_bytes += target->page_size;
    bufpool_frame_set_tag(*frame, HELD_TAG | self->count);
    policy_admit(self->ranking, self->count, page);
    self->frames[self->count++] = *frame;
    return SQLITE_OK;
}

int spills_offer(spills *self, const spill_target *target, const void *data, sqlite3_int64 offset,
                 spill_kind kind, bool *is_held)
{
    *is_held = false;
    if (self->file &&
        (target->page_size != self->target.page_size || target->context != self->target.context))
        return spills_flush(self);
    /* Each spill gives a page back to a pool that has shrunk. */
    bool is_over = self->count && all_held_bytes > most_held_bytes(self, target->page_size);
    int result = is_over ? evict(self) : SQLITE_OK;
    if (result != SQLITE_OK)
        return result;
    uint64_t page = page_at(target, offset);
    bufpool_frame *frame = find(self, page);
    usage_count(&default_pager_counts(self->pager)->absorbed_spills, frame != NULL);
    if (frame)
        policy_access(self->ranking, (uint32_t)bufpool_frame_tag(frame));
    else if (kind != SPILL_NEVER_HELD && runtime.hold_spills && is_spilled_again(self, page, kind))
        result = admit(self, target, page, &frame);
    if (frame) {
        memcpy(bufpool_frame_data(frame), data, target->page_size);
        self->saved_writes++;
        *is_held = true;
    }
    return result;
}

/* The bits of what is cut off go too, or a page might be held beyond the file's end. */
int spills_truncate(spills *self, sqlite3_int64 size, int (*truncate)(void *, sqlite3_int64),
                    void *context)
{
    uint64_t end = self->count ? page_at(&self->target, size) : 0;
    bool cuts_a_page = self->count && offset_of(self, end) < size;
    int result = cuts_a_page ? spills_flush(self) : SQLITE_OK;
    if (result == SQLITE_OK)
        result = truncate(context, size);
    if (result != SQLITE_OK)
        return result;
    for (uint32_t slot = self->count; slot-- > 0;)
        if (bufpool_frame_page(self->frames[slot]) >= end)
            drop(self, slot);
    for (uint64_t page = end; page / 8 < self->spilled_size; page++)
        self->spilled[page / 8] &= (unsigned char)~(1U << page % 8);
    return SQLITE_OK;
}

void spills_end_transaction(spills *self)
{
    if (!self->offers)
        return;
    while (self->count)
        let_go(self, self->count - 1);
    if (self->file) {
        all_saved_writes += self->saved_writes;
        bufpool_file_close(self->file);
        bufpool_release_idle(runtime.pool, IDLE_BYTES_KEPT);
    }
    policy_destroy(self->ranking);
    free(self->frames);
    free(self->spilled);
    *self = (spills){.pager = self->pager};
}

uint64_t spills_saved_writes(void)
{
    return all_saved_writes;
}

void spills_reset_count(void)
{
    all_saved_writes = 0;
}
