/* One pool with one file on a memory store, and short ways to use them. */
#ifndef TESTS_RIG_H
#define TESTS_RIG_H

#include "bufpool/bufpool_policy.h"
#include "tests/support/memory_store.h"
#include "tests/support/suite.h"
#include "tests/support/task.h"

#include <string.h>

#define RIG_PAGE_SIZE ((size_t)4096)
#define RIG_SEGMENTS 2
#define RIG_PAGES 300 /* in each segment at the start, all at version 0 */

extern struct rig {
    bufpool *pool;
    bufpool_file *file;
    memory_store *store;
} rig;

/* How many policies policy_name() lists, adaptive ones included. */
int rig_policy_count(void);

void rig_open(size_t frames, const char *policy);

/* The same, but the file is a cache file. */
void rig_open_cache(size_t frames, const char *policy);

/* Fails the test if a page is still pinned. Use it as the test case's teardown. */
void rig_close(void);

bufpool_file *rig_add_file(bufpool_file_options options);

bufpool_frame *rig_pin(bufpool_page_id id, bufpool_latch latch);
void rig_unpin(bufpool_frame *frame);
uint64_t rig_frame_version(const bufpool_frame *frame);

/* These fetch, check and unpin. */
uint64_t rig_read(bufpool_page_id id);
void rig_use(bufpool_page_id first, size_t count, bufpool_access access);
void rig_write(bufpool_page_id id, uint64_t version);

/* For tasks. Updating adds one to the page's version. */
bufpool_status rig_try_read(bufpool_page_id id);
bufpool_status rig_try_update(bufpool_page_id id);

/* For a cache file. */
void rig_put(bufpool_page_id id, uint64_t version);

bufpool_stats rig_stats(void);
bool rig_has(bufpool_page_id id);
size_t rig_count_resident(bufpool_page_id first, size_t count);
bufpool_frame_info rig_info(bufpool_page_id id);

#define rig_reads (rig.store->side[STORE_READ])
#define rig_writes (rig.store->side[STORE_WRITE])

#define assert_message_has(text)                                                                   \
    ck_assert_msg(strstr(bufpool_error_message(), text), "the message is \"%s\"",                  \
                  bufpool_error_message())

#endif
