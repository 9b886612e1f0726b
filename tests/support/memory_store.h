/* A store in memory, whose calls can be counted, made to fail and held at a gate.
 *
 * Pages are copied without a lock, so ThreadSanitizer sees two calls that overlap on one page. A
 * held read has already copied its pages; a held write has not. */
#ifndef TESTS_MEMORY_STORE_H
#define TESTS_MEMORY_STORE_H

#include "bufpool/bufpool.h"

#include <pthread.h>
#include <stdatomic.h>

#define ANY_PAGE BUFPOOL_INVALID_PAGE
#define STORE_LOG_LENGTH 256

typedef enum store_operation { STORE_READ, STORE_WRITE, STORE_OPERATIONS } store_operation;

typedef struct store_call {
    bufpool_page_id first;
    size_t count;
    pthread_t thread;
} store_call;

typedef struct store_side {
    _Atomic size_t calls, pages; /* all calls; the pages of those that worked */
    store_call log[STORE_LOG_LENGTH];
    _Atomic unsigned fail_every; /* if set, one call in this many fails with BUFPOOL_IO */
    _Atomic bufpool_status failure;
    _Atomic bufpool_page_id failing_page, gated_page;
    _Atomic bool gated;
} store_side;

typedef struct memory_store {
    bufpool_store base;
    bufpool_store_methods methods;
    size_t page_size, segments, segment_pages;
    unsigned char *bytes;
    _Atomic uint64_t *lengths; /* in pages */
    store_side side[STORE_OPERATIONS];
    _Atomic size_t syncs;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    size_t held;
} memory_store;

/* Each segment has room for `segment_pages`, and starts with `filled` pages at version 0. */
memory_store *memory_store_create(size_t page_size, size_t segments, size_t segment_pages,
                                  size_t filled);
void memory_store_destroy(memory_store *self);

void *memory_store_page(const memory_store *self, bufpool_page_id id);
uint64_t memory_store_version(const memory_store *self, bufpool_page_id id);

/* Calls that cover `page` fail from now on, with the message "injected". BUFPOOL_OK ends that. */
void memory_store_fail(memory_store *self, store_operation operation, bufpool_page_id page,
                       bufpool_status status);

/* Calls that cover `page` wait from now on, until they are released. */
void memory_store_hold(memory_store *self, store_operation operation, bufpool_page_id page);
void memory_store_await_held(memory_store *self, size_t calls);
void memory_store_release(memory_store *self);

/* For a forked child, which does not have the threads that are held. */
void memory_store_forget_held(memory_store *self);

/* Every word of a page depends on its id and version, so a torn or misplaced page is noticed. */
#define PAGE_DAMAGED UINT64_MAX
void page_fill(void *data, size_t size, bufpool_page_id id, uint64_t version);
uint64_t page_version(const void *data, size_t size, bufpool_page_id id);

#endif
