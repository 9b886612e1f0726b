/* bufpool: a concurrent buffer manager. This header is its manual.
 *
 * A pool keeps pages of any number of files in frames, within one byte budget. A caller pins a
 * page, uses its bytes and unpins it; a replacement policy chooses among the unpinned frames when
 * room is needed. examples/counter.c is a whole program.
 *
 * Threads. Every call is thread-safe, except that nothing may use a pool, file, store or scheduler
 * while it is being destroyed or closed. A pin may be released by another thread than took it.
 * A shared hit takes no lock, and on a clean page writes nothing that other threads read. With one
 * thread a policy decides exactly by its rule. When threads contend, it is shown all their misses,
 * and only some of their hits.
 *
 * Latches. A page has many shared latches, or one exclusive. New readers wait behind a waiting
 * writer, for up to a second, unless their thread has the latch already: shared latches nest. (A
 * thread that holds many latches, or whose latches others release, may pass a writer that still
 * waits for other readers.) There is no deadlock detection: take several latches in a fixed order,
 * and do not fetch a page that you hold exclusively.
 *
 * Workers. They start on demand, block every signal, and end when idle for 0.4 s. A store's methods
 * and a request's callback may run on one, with 256 KiB of stack. If none can be started,
 * read-ahead is skipped and the pool's other I/O is done by its caller.
 *
 * Cancellation. A thread is not cancelled inside a call, even in a store's read or write, but at
 * its next cancellation point afterwards. Asynchronous cancellation is not supported.
 *
 * Memory. It is mapped as pages arrive. Under RLIMIT_AS or RLIMIT_DATA the pool keeps to a quarter
 * of the room that the rest of the process leaves, and looks again after each 2 MiB of new pages.
 * When memory is refused it shrinks to a quarter, and grows again once there is room. Neither takes
 * it below 256 KiB, or keeps pinned pages from filling the budget. A page is refused with
 * BUFPOOL_NO_MEMORY only when no other can be evicted.
 *
 * Fork. A child has no worker threads and may inherit held locks. To use a pool in a child, call
 * the bufpool_fork_* functions from pthread_atfork handlers. bufpool_fork_prepare() waits for the
 * pool, so a program whose signal handlers fork uses bufpool_fork_try_prepare() instead.
 *
 * Errors. A failed call returns a status and leaves a message for bufpool_error_message(). The
 * library never exits, aborts or prints.
 *
 * Durability. Flushing hands pages to the store; only bufpool_file_sync() makes them durable.
 */
#ifndef BUFPOOL_H
#define BUFPOOL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BUFPOOL_API __attribute__((visibility("default")))

/* ---- Errors and version -------------------------------------------------------------------- */

typedef enum bufpool_status {
    BUFPOOL_OK = 0,
    BUFPOOL_INVALID,    /* a bad argument, page id or setting */
    BUFPOOL_NO_MEMORY,  /* the system refused memory or a thread */
    BUFPOOL_FULL,       /* every frame is pinned */
    BUFPOOL_NOT_FOUND,  /* the page is not in the pool, or the file does not exist */
    BUFPOOL_PINNED,     /* the page is pinned */
    BUFPOOL_NOT_PINNED, /* the page has no pin to release */
    BUFPOOL_EXISTS,     /* the file is already there */
    BUFPOOL_PAST_END,   /* the page lies beyond the end of its segment */
    BUFPOOL_IO,         /* the system reported an I/O error */
    BUFPOOL_DISK_FULL,  /* no space, or a quota or file-size limit was reached */
    BUFPOOL_CORRUPT,    /* stored data is damaged, or in a format that is not ours */
    BUFPOOL_BUSY        /* the latch cannot be had without waiting */
} bufpool_status;

/* A fixed description of a status. */
BUFPOOL_API const char *bufpool_status_text(bufpool_status status);

/* Why this thread's last failed call failed. Valid until the thread's next call. */
BUFPOOL_API const char *bufpool_error_message(void);

/* Sets this thread's message and returns `status`. For authors of stores. */
BUFPOOL_API bufpool_status bufpool_error_set(bufpool_status status, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* The library's version, as "MAJOR.MINOR.PATCH". */
BUFPOOL_API const char *bufpool_version(void);

/* Parses "65536", "512K", "64M", "1.5G" or "1T". Units are powers of 1024, in either case, and may
 * end in "B" or "iB". Fails with BUFPOOL_INVALID. */
BUFPOOL_API bufpool_status bufpool_size_parse(const char *text, uint64_t *bytes);

/* ---- Page ids ------------------------------------------------------------------------------ */

/* A 16-bit segment above a 48-bit page number within it. */
typedef uint64_t bufpool_page_id;

#define BUFPOOL_PAGE_ID(segment, page) (((uint64_t)(segment) << 48) | (uint64_t)(page))
#define BUFPOOL_PAGE_SEGMENT(id) ((uint16_t)((id) >> 48))
#define BUFPOOL_PAGE_NUMBER(id) ((id) & ((UINT64_C(1) << 48) - 1))
#define BUFPOOL_INVALID_PAGE UINT64_MAX

/* A page size is a power of two in this range. */
#define BUFPOOL_MIN_PAGE_SIZE 512
#define BUFPOOL_MAX_PAGE_SIZE 65536

/* ---- Stores: where pages live -------------------------------------------------------------- */

typedef struct bufpool_store bufpool_store;

/* Methods are called from any thread, several at once, with no pool lock held. */
typedef struct bufpool_store_methods {
    /* Move `count` neighbouring pages of one segment, starting at `first`. A partial last page is
     * filled with zeros; a page wholly past the end is BUFPOOL_PAST_END. */
    bufpool_status (*read)(bufpool_store *store, bufpool_page_id first, void *const *pages,
                           size_t count, size_t page_size);
    bufpool_status (*write)(bufpool_store *store, bufpool_page_id first, void *const *pages,
                            size_t count, size_t page_size);
    /* A segment's length in bytes: 0 if it does not exist. Needed to allocate pages. */
    bufpool_status (*length)(bufpool_store *store, uint16_t segment, uint64_t *bytes);
    /* Makes completed writes durable. May be NULL. */
    bufpool_status (*sync)(bufpool_store *store);
    /* Frees the store. May be NULL. */
    void (*close)(bufpool_store *store);
    /* Set if the store may be used only by the thread that asked for the I/O. */
    bool caller_only;
} bufpool_store_methods;

/* Make this the first member of your own store. */
struct bufpool_store {
    const bufpool_store_methods *methods;
};

/* The segment-file store is a folder with one file for each segment, named by its number. Page n
 * is at n * page size. However many segments there are, few descriptors stay open.
 * Creating fails with BUFPOOL_EXISTS, opening and destroying with BUFPOOL_NOT_FOUND. Destroying
 * refuses a folder that holds anything but segments. */
BUFPOOL_API bufpool_status bufpool_store_create(const char *folder, bufpool_store **out);
BUFPOOL_API bufpool_status bufpool_store_open(const char *folder, bufpool_store **out);
BUFPOOL_API bufpool_status bufpool_store_destroy(const char *folder);
BUFPOOL_API void bufpool_store_close(bufpool_store *store);

/* ---- The pool ------------------------------------------------------------------------------ */

typedef struct bufpool bufpool;
typedef struct bufpool_file bufpool_file;
typedef struct bufpool_frame bufpool_frame;

#define BUFPOOL_MAX_SIZE (UINT64_C(1) << 40)

/* Zero or NULL selects a field's default. */
typedef struct bufpool_options {
    uint64_t size;       /* the budget in bytes, up to BUFPOOL_MAX_SIZE; required */
    const char *policy;  /* see bufpool_policy_check(); default BUFPOOL_DEFAULT_POLICY */
    unsigned partitions; /* a power of two up to 1024; unused */
    unsigned workers;    /* the most I/O threads, started on demand: up to 256; default 16 */
} bufpool_options;

#define BUFPOOL_DEFAULT_POLICY "auto"

BUFPOOL_API bufpool_status bufpool_create(const bufpool_options *options, bufpool **out);

/* Writes every dirty page, closes every file and frees the pool. With a pinned page or a failed
 * write it returns the error, and the pool stays usable with nothing lost. */
BUFPOOL_API bufpool_status bufpool_destroy(bufpool *pool);

/* What a frame takes from the budget: its page and its extra bytes. Pages under 4 KiB also pay for
 * the pool's own bookkeeping, which for larger pages is under 5% and is not charged. */
BUFPOOL_API size_t bufpool_frame_cost(size_t page_size, size_t extra_size);

/* Changes the budget while the pool is in use. Shrinking evicts, and returns memory and metadata to
 * the system, in short steps between which other threads go on. Pinned pages stay, as overflow,
 * until they are unpinned. After a failed write the new budget stands and the page stays. */
BUFPOOL_API bufpool_status bufpool_resize(bufpool *pool, uint64_t size);

/* Returns to the system the memory that no frame uses, beyond `keep_bytes`. Evicts nothing, and is
 * cheap when there is none. */
BUFPOOL_API void bufpool_release_idle(bufpool *pool, uint64_t keep_bytes);

/* Ends and joins the idle workers now. They start again on demand. */
BUFPOOL_API void bufpool_stop_workers(bufpool *pool);

/* For a process that may make only listed system calls. While this is on, no pool or scheduler
 * starts a thread: read-ahead is skipped, bufpool_scheduler_submit() fails, and other I/O is done
 * by its caller. Apart from its stores, a pool then makes only the calls of malloc and of mutexes
 * (mmap, munmap, mremap, mprotect, brk, futex), so it can return memory only in whole mappings.
 * It may be set before any pool exists. Call bufpool_stop_workers() for pools that already do. */
BUFPOOL_API void bufpool_sandbox_set(bool on);

/* Checks a policy, written NAME[:key=value,...]. The message of a failure lists the choices.
 *   lru        the least recently used page goes first
 *   clock      the first page whose reference bit the hand finds clear; with clear_pinned=1 the
 *              hand clears the bits of pinned pages too
 *   2q-simple  a FIFO of pages fetched once, emptied before an LRU of the others
 *   2q         Johnson and Shasha's full 2Q
 *   lru-k      the page whose K-th latest access is oldest; options k, correlated and history
 *   lru-2      lru-k with K = 2 that remembers about a poolful of evicted pages
 *   auto       adapts to the workload while it runs */
BUFPOOL_API bufpool_status bufpool_policy_check(const char *policy);

/* Changes the policy while the pool is in use. Pages stay; their history does not. */
BUFPOOL_API bufpool_status bufpool_policy_set(bufpool *pool, const char *policy);

/* Writes every page that is dirty at the call. Goes on past a failure, and returns the first. */
BUFPOOL_API bufpool_status bufpool_flush(bufpool *pool);

/* For pthread_atfork. In the child, pages that other threads had pinned stay pinned, pages
 * that were being read are absent, and dirty pages are dirty in both processes: open files anew. */
BUFPOOL_API void bufpool_fork_prepare(bufpool *pool);
BUFPOOL_API void bufpool_fork_parent(bufpool *pool);
BUFPOOL_API void bufpool_fork_child(bufpool *pool);

/* Prepares only if that needs no waiting. In a child whose parent did not prepare, true means that
 * no thread was changing the pool, and bufpool_fork_child() may follow. */
BUFPOOL_API bool bufpool_fork_try_prepare(bufpool *pool);

/* ---- Files --------------------------------------------------------------------------------- */

typedef struct bufpool_file_options {
    size_t page_size;     /* required */
    bufpool_store *store; /* the caller's, which must outlive the file; NULL for a cache file */
    size_t extra_size;    /* bytes of the caller's own beside each page, up to 4096 */
    bool unevictable;     /* pages stay until discarded, and are counted apart from the budget */
} bufpool_file_options;

BUFPOOL_API bufpool_status bufpool_file_open(bufpool *pool, const bufpool_file_options *options,
                                             bufpool_file **out);

/* Evicts the file, then frees it. On failure the file stays open. */
BUFPOOL_API bufpool_status bufpool_file_close(bufpool_file *file);

/* Writes the file's dirty pages, sorted and merged. Syncing also makes them durable. */
BUFPOOL_API bufpool_status bufpool_file_flush(bufpool_file *file);
BUFPOOL_API bufpool_status bufpool_file_sync(bufpool_file *file);

/* Writes and drops all of the file's pages. With a pinned page: BUFPOOL_PINNED, nothing lost. */
BUFPOOL_API bufpool_status bufpool_file_evict(bufpool_file *file);

/* Drops the file's clean, unpinned pages, whatever else is pinned. An unevictable file keeps all.
 */
BUFPOOL_API void bufpool_file_trim(bufpool_file *file);

/* A number that no other file of this pool has had, as in bufpool_frame_info. */
BUFPOOL_API uint64_t bufpool_file_number(const bufpool_file *file);

/* How many of the file's pages are in the pool. */
BUFPOOL_API size_t bufpool_file_resident(const bufpool_file *file);

/* ---- Pages --------------------------------------------------------------------------------- */

/* The most pins that one page can have. One more fails with BUFPOOL_PINNED. */
#define BUFPOOL_MAX_PINS 1048575

typedef enum bufpool_latch { BUFPOOL_SHARED, BUFPOOL_EXCLUSIVE } bufpool_latch;

typedef enum bufpool_access {
    BUFPOOL_LOOKUP, /* a use of the page */
    BUFPOOL_INDEX,  /* a use on the way to another page; ranked like a lookup */
    BUFPOOL_SCAN,   /* not to be used again soon: scanned pages are evicted before all others, once
                       they fill 1/32 of the pool, and a scan does not make a page hotter */
    BUFPOOL_REPEAT  /* part of a use that was already reported: a hit does not reach the policy */
} bufpool_access;

/* Takes the lowest deallocated number of the segment, or else the next at its end. The page has no
 * contents until it is written. Deallocated numbers are remembered while the file is open. */
BUFPOOL_API bufpool_status bufpool_page_allocate(bufpool_file *file, uint16_t segment,
                                                 bufpool_page_id *id);

/* Allocates an id, and returns its frame zeroed, dirty, pinned and latched exclusively. */
BUFPOOL_API bufpool_status bufpool_page_new(bufpool_file *file, uint16_t segment,
                                            bufpool_page_id *id, bufpool_frame **out);

/* Returns the frame pinned and latched, reading the page if it is absent. Waits for the latch.
 * Takes free memory before evicting, and writes a dirty victim first. Fails with BUFPOOL_FULL if
 * every frame is pinned, BUFPOOL_INVALID for a deallocated id, or the store's error. A victim whose
 * write fails stays, and the next call tries another. */
BUFPOOL_API bufpool_status bufpool_page_fetch(bufpool_file *file, bufpool_page_id id,
                                              bufpool_latch latch, bufpool_access access,
                                              bufpool_frame **out);

/* As bufpool_page_fetch, but a page with no contents comes back zeroed and dirty: one past the end
 * of its segment or absent from a cache file, or one whose number was allocated again and not yet
 * written. The last kind is first latched exclusively, even for a reader. Allocation goes on after
 * the id. */
BUFPOOL_API bufpool_status bufpool_page_fetch_or_create(bufpool_file *file, bufpool_page_id id,
                                                        bufpool_latch latch, bufpool_access access,
                                                        bufpool_frame **out);

/* As bufpool_page_fetch, but takes no latch and waits for none. The page stays in its frame until
 * bufpool_frame_release(); use its bytes only between latching and unlatching. Trying fails with
 * BUFPOOL_BUSY where latching would wait. All four fail with BUFPOOL_NOT_PINNED if the frame has no
 * such pin, and unlatching if it has no latch. */
BUFPOOL_API bufpool_status bufpool_page_pin(bufpool_file *file, bufpool_page_id id,
                                            bufpool_access access, bufpool_frame **out);
BUFPOOL_API bufpool_status bufpool_frame_latch(bufpool_frame *frame, bufpool_latch latch);
BUFPOOL_API bufpool_status bufpool_frame_try_latch(bufpool_frame *frame, bufpool_latch latch);
BUFPOOL_API bufpool_status bufpool_frame_unlatch(bufpool_frame *frame, bool dirty);
BUFPOOL_API bufpool_status bufpool_frame_release(bufpool_frame *frame);

/* Releases one fetched pin and its latch. Change a page only under an exclusive latch, and say so
 * with `dirty`; a later clean unpin does not undo that. Fails with BUFPOOL_NOT_FOUND or
 * BUFPOOL_NOT_PINNED. The second form saves the search. */
BUFPOOL_API bufpool_status bufpool_page_unpin(bufpool_file *file, bufpool_page_id id, bool dirty);
BUFPOOL_API bufpool_status bufpool_frame_unpin(bufpool_frame *frame, bool dirty);

/* Writes the page, pinned or not, and marks it clean. Waits for an exclusive latch that another
 * thread took, even one that was handed to the caller; so do the flushes of a file and of the pool.
 * After a failed write the page stays dirty and resident. Absent: BUFPOOL_NOT_FOUND. */
BUFPOOL_API bufpool_status bufpool_page_flush(bufpool_file *file, bufpool_page_id id);

/* Frees the page's frame, if it has one, and deallocates its id. Fails with BUFPOOL_PINNED. */
BUFPOOL_API bufpool_status bufpool_page_delete(bufpool_file *file, bufpool_page_id id);

/* Valid while the frame is pinned. An unpinned page may move to another frame, but its data and
 * extra bytes stay where they are. The data is aligned to the smaller of its size and 4 KiB, and
 * reading up to 64 KiB past its end does not fault. */
BUFPOOL_API void *bufpool_frame_data(const bufpool_frame *frame);
BUFPOOL_API void *bufpool_frame_extra(const bufpool_frame *frame);
BUFPOOL_API bufpool_page_id bufpool_frame_page(const bufpool_frame *frame);

/* ---- Cache files ---------------------------------------------------------------------------
 * For a caller that owns the truth about its pages and uses the pool as a cache, as SQLite does.
 * A cache file has no store, so a page that is evicted is gone. Calls that need I/O name a store.
 * All pins here are shared. */

/* Pins the page if it is resident, or returns NULL. Counts nothing and tells the policy nothing. */
BUFPOOL_API bufpool_frame *bufpool_page_find(bufpool_file *file, bufpool_page_id id);

/* Counts a hit on a pinned frame, and reports the access to the policy. */
BUFPOOL_API void bufpool_frame_touch(bufpool_frame *frame, bufpool_access access);

/* Counts a miss, and a page read, for a page that the caller read by itself. */
BUFPOOL_API void bufpool_file_count_read(bufpool_file *file, bufpool_page_id id);

/* Counts pages that the caller wrote by itself. */
BUFPOOL_API void bufpool_file_count_writes(bufpool_file *file, size_t pages);

/* Always false: the pool lets every miss in. */
BUFPOOL_API bool bufpool_file_decline_miss(bufpool_file *file);

/* Pins the page, reading it from `store` as a miss if it is absent. A hit is not counted. */
BUFPOOL_API bufpool_status bufpool_page_load(bufpool_file *file, bufpool_store *store,
                                             bufpool_page_id id, bufpool_frame **out);

enum {
    BUFPOOL_ADD_OVERFLOW = 1, /* go over the budget rather than fail, until pages are unpinned */
    BUFPOOL_ADD_UNCOUNTED = 2 /* the page is new, so adding it is not a miss */
};

/* Pins a frame for a page that the caller knows to be absent, and alone uses. Its bytes and extra
 * bytes are undefined. `options` is any of BUFPOOL_ADD_*. Pinned pages that were added with
 * BUFPOOL_ADD_OVERFLOW take at most three quarters of the budget from the other pages. What they
 * need beyond that is overflow. */
BUFPOOL_API bufpool_status bufpool_page_add(bufpool_file *file, bufpool_page_id id,
                                            unsigned options, bufpool_frame **out);

/* Makes a copy of `data` the page's contents, with the given tag. Whoever has the old contents
 * pinned keeps them. With `out` the frame is returned pinned. On failure the page is absent. */
BUFPOOL_API bufpool_status bufpool_page_put(bufpool_file *file, bufpool_page_id id,
                                            const void *data, uint64_t tag, bufpool_frame **out);

/* A word of the caller's that describes a pinned frame's contents; 0 for a page that was read. */
BUFPOOL_API uint64_t bufpool_frame_tag(const bufpool_frame *frame);
BUFPOOL_API void bufpool_frame_set_tag(bufpool_frame *frame, uint64_t tag);

/* Gives a pinned frame, which the caller alone uses, another id. A page with that id is
 * discarded. */
BUFPOOL_API void bufpool_frame_rename(bufpool_frame *frame, bufpool_page_id id);

/* Drops pages `first` to `last`, dirty or not. A pinned frame leaves the page table at once and is
 * freed by its last unpin. Other threads go on meanwhile. Once the call has returned, no page that
 * was resident or being read when it began is served again. */
BUFPOOL_API void bufpool_pages_discard(bufpool_file *file, bufpool_page_id first,
                                       bufpool_page_id last);

/* Writes pinned frames of one file to `store`, sorted and merged, through the scheduler. Sorts
 * `frames` by page. */
BUFPOOL_API bufpool_status bufpool_frames_write(bufpool_frame **frames, size_t count,
                                                bufpool_store *store);

/* Declares the file's pages to be copies of pages that the pool holds elsewhere. From then on they
 * are evicted like scanned pages, and adding one is not a miss. */
BUFPOOL_API void bufpool_file_mark_copies(bufpool_file *file);

/* ---- Read-ahead ---------------------------------------------------------------------------- */

typedef struct bufpool_prefetcher bufpool_prefetcher;

/* A prefetcher reads pages of `file` from `store` in the background, for one thread at a time. */
BUFPOOL_API bufpool_status bufpool_prefetcher_create(bufpool_file *file, bufpool_store *store,
                                                     bufpool_prefetcher **out);

/* Starts reading those of the pages that are absent, and returns how many that is. It is a hint:
 * pages are skipped when there is no room, and a failed read leaves its page absent. A page counts
 * as a miss when it is read, and is ranked as scanned until its first use, which is not a hit. */
BUFPOOL_API size_t bufpool_prefetcher_request(bufpool_prefetcher *prefetcher,
                                              const bufpool_page_id *ids, size_t count);

/* How many pages can wait for their first use without pushing each other out. */
BUFPOOL_API size_t bufpool_prefetcher_window(const bufpool_prefetcher *prefetcher);

/* Both wait until no read is in flight. Destroy a prefetcher before closing its file. */
BUFPOOL_API void bufpool_prefetcher_wait(bufpool_prefetcher *prefetcher);
BUFPOOL_API void bufpool_prefetcher_destroy(bufpool_prefetcher *prefetcher);

/* ---- Statistics ---------------------------------------------------------------------------- */

typedef struct bufpool_stats {
    char policy[128];
    uint64_t size_bytes;        /* the budget */
    uint64_t used_bytes;        /* by frames, overflow included */
    uint64_t overflow_bytes;    /* of those, beyond the budget */
    uint64_t unevictable_bytes; /* by unevictable files, apart from the budget */
    uint64_t metadata_bytes;    /* frame headers, page table, policy and its history, advisor */
    uint64_t frames, pinned_frames, dirty_frames;
    /* Since the last reset. Accesses are hits plus misses. */
    uint64_t accesses, hits, misses, reads, writes, evictions;
    uint64_t prefetches, prefetches_unused, discards;
} bufpool_stats;

BUFPOOL_API void bufpool_stats_read(bufpool *pool, bufpool_stats *stats);
BUFPOOL_API void bufpool_stats_reset(bufpool *pool);

typedef struct bufpool_frame_info {
    uint64_t file; /* as bufpool_file_number() */
    bufpool_page_id page;
    uint64_t tag;
    const char *queue; /* the policy's queue, "spare", "unwritable" or "unevictable"; never freed */
    uint32_t frame, page_size, pins;
    bool dirty;
} bufpool_frame_info;

/* Lists the resident pages: the policy's queue by queue, each starting with its next victim, then
 * the others. Free the list with free(). */
BUFPOOL_API bufpool_status bufpool_frames_list(bufpool *pool, bufpool_frame_info **list,
                                               size_t *count);

/* The advisor estimates, from a sample of the requests since the last reset, change of policy or
 * resize by more than an eighth, the hit rate at 1/8, 1/4, ... 8 times the pool's size. It is off
 * until enabled. */
#define BUFPOOL_ADVICE_SIZES 7

typedef struct bufpool_advice {
    double scale;
    uint64_t size_bytes;
    uint64_t samples; /* requests behind the estimate; with none, hit_rate means nothing */
    double hit_rate;
} bufpool_advice;

BUFPOOL_API bufpool_status bufpool_advice_enable(bufpool *pool, bool enabled);
BUFPOOL_API void bufpool_advice_read(bufpool *pool, bufpool_advice advice[BUFPOOL_ADVICE_SIZES]);

/* ---- The disk scheduler --------------------------------------------------------------------
 * Every pool has one, and it can be used alone. Requests for different pages run in parallel,
 * requests for one page run in the order given, and neighbours merge into one call. */

typedef struct bufpool_scheduler bufpool_scheduler;
typedef struct bufpool_request bufpool_request;

/* The caller's memory, which must stay put until the request is complete. */
struct bufpool_request {
    bufpool_store *store;
    bufpool_page_id page;
    void *data;
    size_t page_size;
    bool write;
    bufpool_status status; /* the result */
    /* If set, called on completion by the thread that did the I/O, with the message of a failure
     * in bufpool_error_message(). It may free the request, which must not be waited for. */
    void (*done)(bufpool_request *request);
    void *context;

    struct { /* the scheduler's own */
        bufpool_request *previous, *next, *same_bucket, *same_page;
        char *message;
        int phase;
    } queued;
};

BUFPOOL_API bufpool_status bufpool_scheduler_create(unsigned workers, bufpool_scheduler **out);

/* Finishes what is queued, then frees the scheduler. */
BUFPOOL_API void bufpool_scheduler_destroy(bufpool_scheduler *scheduler);

/* Queues requests for the workers: all of them, or on failure none. */
BUFPOOL_API bufpool_status bufpool_scheduler_submit(bufpool_scheduler *scheduler,
                                                    bufpool_request *requests, size_t count);

/* Waits for a submitted request that has no `done`, and returns its result. Call it once. */
BUFPOOL_API bufpool_status bufpool_scheduler_wait(bufpool_scheduler *scheduler,
                                                  bufpool_request *request);

/* Submits and waits, working on the requests meanwhile, so that a single call to the store costs
 * no thread switch. The only way to use a caller_only store. Returns the first failure. */
BUFPOOL_API bufpool_status bufpool_scheduler_run(bufpool_scheduler *scheduler,
                                                 bufpool_request *requests, size_t count);

#ifdef __cplusplus
}
#endif

#endif
