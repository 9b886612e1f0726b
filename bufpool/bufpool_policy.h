/* bufpool's replacement policies, for a cache of your own. This header is their manual.
 *
 * A policy ranks the frames of a cache, numbered from 0, and says which to empty next. It holds no
 * data and needs no pool. bufpool_policy_check() in bufpool.h lists the policies.
 *
 *     bufpool_policy *policy;
 *     size_t victim;
 *     bufpool_policy_create("lru-2", 64, &policy);
 *     bufpool_policy_access(policy, 0, 1001);            page 1001 is now in frame 0
 *     bufpool_policy_access(policy, 1, 1002);
 *     bufpool_policy_set_evictable(policy, 0, false);    frame 0 is pinned
 *     bufpool_policy_evict(policy, &victim);             victim is 1
 *     bufpool_policy_destroy(policy);
 *
 * Frames. A frame is empty until its first access, and again once it is evicted or removed.
 * Pages. A page is any 64-bit number. Some policies remember evicted pages by it.
 * Threads. A policy has no lock: calls on one policy must not overlap.
 * Errors. A failed call changes nothing, and leaves a message for bufpool_error_message(). A NULL
 *   pointer, or a frame that is not below the capacity, is BUFPOOL_INVALID.
 * Memory. Only creating and listing can fail for lack of it. A policy that cannot grow its record
 *   of evicted pages remembers fewer.
 */
#ifndef BUFPOOL_PUBLIC_POLICY_H
#define BUFPOOL_PUBLIC_POLICY_H

#include "bufpool.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct bufpool_policy bufpool_policy;

/* The name of each policy for an index from 0 up, then NULL. Never freed. */
BUFPOOL_API const char *bufpool_policy_name(size_t index);

/* `text` is NAME[:key=value,...]. `capacity` is the number of frames, from 1 to 2^31 - 1. */
BUFPOOL_API bufpool_status bufpool_policy_create(const char *text, size_t capacity,
                                                 bufpool_policy **out);

/* Does nothing with NULL. */
BUFPOOL_API void bufpool_policy_destroy(bufpool_policy *policy);

/* Records an access to `page` in `frame`. An empty frame takes the page, and starts evictable.
 * Fails with BUFPOOL_INVALID if the frame holds another page. */
BUFPOOL_API bufpool_status bufpool_policy_access(bufpool_policy *policy, size_t frame,
                                                 uint64_t page);

/* Pins a frame (false) or unpins it (true). Pins are not counted, and neither call is an access.
 * A pinned frame still records accesses. Fails with BUFPOOL_NOT_FOUND if the frame is empty. */
BUFPOOL_API bufpool_status bufpool_policy_set_evictable(bufpool_policy *policy, size_t frame,
                                                        bool evictable);

/* Chooses an evictable frame and empties it. Fails with BUFPOOL_FULL if there is none. */
BUFPOOL_API bufpool_status bufpool_policy_evict(bufpool_policy *policy, size_t *frame);

/* Empties a frame whatever its rank, and forgets its page. Succeeds if it is empty already. Fails
 * with BUFPOOL_PINNED if it is pinned. */
BUFPOOL_API bufpool_status bufpool_policy_remove(bufpool_policy *policy, size_t frame);

/* Counts the frames that are neither empty nor pinned. */
BUFPOOL_API bufpool_status bufpool_policy_evictable_count(const bufpool_policy *policy,
                                                          size_t *count);

typedef struct bufpool_policy_entry {
    size_t frame;
    uint64_t page;
    const char *queue; /* such as "fifo" or "lru"; never freed */
    bool evictable;
} bufpool_policy_entry;

/* Lists every frame that is not empty: the coldest queue first, and each queue from the end that
 * victims are taken from. Release `*entries` with free(). */
BUFPOOL_API bufpool_status bufpool_policy_list(const bufpool_policy *policy,
                                               bufpool_policy_entry **entries, size_t *count);

#ifdef __cplusplus
}
#endif

#endif
