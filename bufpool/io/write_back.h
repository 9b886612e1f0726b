/* Writing dirty pages through the scheduler. Called with the pool lock, which is released during
 * the writes and to wait. */
#ifndef BUFPOOL_IO_WRITE_BACK_H
#define BUFPOOL_IO_WRITE_BACK_H

#include "bufpool/eviction/admission.h"

typedef struct write_back {
    admission *admission;
    victims *victims;
    pool_lock *lock;
    bufpool_scheduler *scheduler;
    uint64_t writes;
} write_back;

victim_writer write_back_victim;

/* Writes a resident page, even a clean one: its holder may have changed it. */
bufpool_status write_back_page(write_back *self, frame_group *group, bufpool_page_id id);

/* Writes the dirty pages; with `wait`, also those that others have latched or are writing. */
bufpool_status write_back_group(write_back *self, frame_group *group, bool wait);

/* Without the lock. */
bufpool_status write_back_frames(write_back *self, bufpool_frame **frames, size_t count,
                                 bufpool_store *store);
void write_back_count(write_back *self, size_t pages);

#endif
