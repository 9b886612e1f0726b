/* Misses that take no lock. While threads take turns at missing, each gets a batch of blank frames
 * at a time. It enters its pages in the table by itself, as FRAME_PENDING, and has them ranked when
 * it comes back for more. A thread that is alone never has a batch, so its policy is exact.
 *
 * Ranking a page moves a dozen cache lines between processors, which costs more than reading it. So
 * in a full pool, a page that the thread has not missed lately starts in the thread's window, as in
 * W-TinyLFU (Einziger, Friedman and Manes). Unless it is hit there, the thread reuses its frame. */
#ifndef BUFPOOL_EVICTION_BATCH_H
#define BUFPOOL_EVICTION_BATCH_H

#include "bufpool/eviction/victims.h"

#define BATCH_FRAMES 48
#define WINDOW_FRAMES 16

typedef struct batch {
    /* Its thread fills these under the pool lock. It, or a recall, takes one by exchange. */
    _Alignas(CACHE_LINE) _Atomic(bufpool_frame *) blanks[BATCH_FRAMES];
    size_t page_size, frame_cost, length;
    size_t next; /* the thread's own */

    bufpool_frame *pending[BATCH_FRAMES];
    _Atomic size_t published; /* written by the thread */
    size_t enlisted;          /* under the pool lock */

    /* Written by the thread. */
    struct {
        _Atomic(bufpool_frame *) frame;
        uint64_t untouched; /* its state if nobody has asked for it again */
    } window[WINDOW_FRAMES];
    size_t oldest, misses;
    _Atomic uint64_t reused;
    uint8_t *lately_missed; /* a fingerprint for each of about half a poolful of pages */
    size_t lately_count;
    bool pool_is_full;
} batch;

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
typedef struct batches {
    victims *victims;
    per_thread threads;
    /* Guarded by the pool lock. */
    _Alignas(CACHE_LINE) unsigned last_thread;
    unsigned contention;
} batches;

/* Without the lock: makes an absent page resident in a frame of the thread's batch. False if that
 * has none for it. Otherwise `*out` is NULL if the page turned out to be resident. */
bool batch_admit(batches *self, frame_group *group, bufpool_page_id page, uint64_t flags,
                 bufpool_frame **out);

/* Without the lock: whether it is worth trying for the lock, to refill before running out. */
bool batch_is_low(const batches *self);

/* The rest needs the pool lock. */

/* Notes that this thread has come for a miss. Returns its batch, made ready for the group, if it
 * should have one; then add blanks while it wants them. */
batch *batch_begin_refill(batches *self, const frame_group *group);
bool batch_wants_blank(batch *own);
void batch_add_blank(batch *own, bufpool_frame *blank);
void batch_end_refill(batch *own, bool pool_is_full);

/* Ranks every thread's pending pages. Recalling also frees their blanks, and says if it found any.
 */
void batches_enlist(batches *self);
bool batches_recall(batches *self);

/* Pages that were missed, read and evicted without ever being enlisted. */
uint64_t batches_reused(const batches *self);

size_t batches_memory_bytes(const batches *self);
void batches_destroy(batches *self);

#endif
