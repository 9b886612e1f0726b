/* Which page is in which frame, and the memory that this takes. Called with the pool lock. */
#ifndef BUFPOOL_FRAMES_RESIDENTS_H
#define BUFPOOL_FRAMES_RESIDENTS_H

#include "bufpool/frames/memory.h"
#include "bufpool/frames/table.h"
#include "bufpool/store/space.h"

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
struct bufpool_file {
    /* Fixed. */
    bufpool *pool;
    uint64_t number;
    bufpool_store *store;
    size_t page_size, extra_size, frame_cost;
    bool unevictable;

    /* Guarded by the pool lock, and written by residents.c. */
    _Alignas(CACHE_LINE) _Atomic size_t resident; /* may be read without the lock */
    frame_list frames;                            /* in the order of their arrival */
    size_t detached, frames_in_io;
    bufpool_page_id page_limit; /* no resident page has an id as high */
    uint32_t next_in_walk;
    bool is_walked;

    atomic_bool is_passing; /* its owner keeps it small, whatever the pool's size */

    /* Guarded by the pool lock, and written by the public calls. */
    bool copies; /* its pages are copies of pages that the pool holds elsewhere */
    page_space space;
    bufpool_file *previous, *next;
    size_t flushes; /* of the whole pool, that are at this file and keep it from closing */
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
typedef struct residents {
    page_table table;
    frame_slots slots;
    _Alignas(CACHE_LINE) page_memory memory;
    pool_lock *lock;
    uint64_t size; /* what the evictable frames may take */
    uint64_t used_bytes, unevictable_bytes;
    size_t evictable_frames;
    size_t frames_in_io; /* being written back or read ahead, so soon evictable again */
    void *idle_extra;    /* a victim's extra bytes, kept for the page that takes its place */
    size_t idle_extra_size;
} residents;

bool residents_init(residents *self, pool_lock *lock, size_t expected_frames);
void residents_destroy(residents *self);

/* Evicts nothing, and gives nothing back. */
void residents_set_size(residents *self, uint64_t size);

/* The page's name for policies and the advisor. */
static inline uint64_t page_key(const bufpool_file *file, bufpool_page_id page)
{
    return page + file->number * UINT64_C(0x9e3779b97f4a7c15);
}

static inline uint64_t frame_key(const bufpool_frame *frame)
{
    return page_key(frame_file(frame), frame_page(frame));
}

static inline bufpool_frame *residents_find(residents *self, const bufpool_file *file,
                                            bufpool_page_id page)
{
    ASSERT_POOL_LOCKED(F2, self->lock);
    return table_search(&self->table, file, page).frame;
}

/* Gives an absent page a free slot and memory, in or over the size. NULL without memory. */
bufpool_frame *residents_add(residents *self, bufpool_file *file, bufpool_page_id page,
                             frame_purpose purpose);

/* For a frame whose state has just ceased to be resident. A detached one is released later. */
void residents_remove(residents *self, bufpool_frame *frame, bool detached);
void residents_release(residents *self, bufpool_frame *frame, bool detached);

/* No other frame may have the new id. */
void residents_rename(residents *self, bufpool_frame *frame, bufpool_page_id page);

/* Moves the page of a frame that was claimed with frame_try_reload to a free slot, and returns its
 * new frame. The caller frees the old one and its slot. */
bufpool_frame *residents_move(residents *self, bufpool_frame *former);

/* A walk through one file's frames. It lets other threads have the lock meanwhile, and still visits
 * every frame that was there when it began and has stayed (rule F6). It may visit later ones too.
 * A file has one walk at a time, so beginning may wait, and a walk must be taken to its end. */
typedef struct file_walk {
    residents *residents;
    bufpool_file *file;
    size_t most_frames, visited;
    bool has_yielded;
} file_walk;

file_walk residents_walk(residents *self, bufpool_file *file);

/* NULL at the end. The caller may free the frame. */
bufpool_frame *file_walk_next(file_walk *walk);

/* After all pages from `first` on have gone, with the lock held throughout. */
void residents_lower_limit(bufpool_file *file, bufpool_page_id first);

void residents_begin_io(residents *self, bufpool_file *file);
void residents_end_io(residents *self, bufpool_file *file);

/* In a forked child, where no I/O is in flight and no walk goes on. */
void residents_recover(residents *self, bufpool_file *file);

size_t residents_metadata_bytes(const residents *self);

#endif
