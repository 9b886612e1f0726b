/* Cache files used as SQLite uses them: one that all threads share, and one for each thread. */
#include "tests/support/crowd.h"
#include "tests/support/rig.h"

#include <sched.h>

#define PAGE_SIZE 512
#define SHARED_PAGES 48
#define MANY_FRAMES 1024
#define MANY_PAGES 4000
#define PRIVATE_PAGES 12
#define LEAST_SIZE (8 * bufpool_frame_cost(PAGE_SIZE, 0))

/* The distance between the shared pages' ids. */
static bufpool_page_id spacing;

/* A page's version in the store, and the last one of which the pool has been told. */
static _Atomic uint64_t stored[MANY_PAGES], announced[MANY_PAGES];
static _Atomic uint64_t shared_pages_checked, private_pages_checked;

/* Sometimes slow after taking its copy, so that reads are in flight when they become stale. */
static bufpool_status read_pages(bufpool_store *store, bufpool_page_id first, void *const *pages,
                                 size_t count, size_t page_size)
{
    static _Atomic unsigned calls;
    (void)store;
    for (size_t i = 0; i < count; i++)
        page_fill(pages[i], page_size, first + i, stored[(first + i) / spacing]);
    unsigned call = atomic_fetch_add_explicit(&calls, 1, memory_order_relaxed);
    if (call % 16 == 0)
        sched_yield();
    return call % 29 ? BUFPOOL_OK : bufpool_error_set(BUFPOOL_IO, "injected");
}

static bufpool_store store = {&(const bufpool_store_methods){.read = read_pages}};

static void read_shared(member *self, size_t page)
{
    bufpool_page_id id = page * spacing;
    uint64_t least = announced[page];
    bufpool_frame *frame = bufpool_page_find(rig.file, id);
    if (frame) {
        bufpool_frame_touch(frame, random_below(&self->seed, BUFPOOL_REPEAT + 1));
    } else {
        bufpool_status status = bufpool_page_load(rig.file, &store, id, &frame);
        if (status == BUFPOOL_FULL || status == BUFPOOL_IO)
            return;
        assert_ok(status);
    }
    uint64_t version = page_version(bufpool_frame_data(frame), PAGE_SIZE, id);
    assert_quietly(version >= least && version <= stored[page]);
    assert_quietly(bufpool_frame_tag(frame) == 0 || bufpool_frame_tag(frame) == version);
    if (random_below(&self->seed, 32) == 0)
        sched_yield();
    assert_quietly(page_version(bufpool_frame_data(frame), PAGE_SIZE, id) == version);
    rig_unpin(frame);
    atomic_fetch_add_explicit(&shared_pages_checked, 1, memory_order_relaxed);
}

/* Each page has one writer. */
static size_t own_page_near(const member *self, size_t page)
{
    return page + self->index - page % CROWD_THREADS;
}

/* A discard may reach as far as `last`. */
static void write_shared(member *self, size_t page, bufpool_page_id last)
{
    bufpool_page_id id = page * spacing;
    uint64_t version = ++stored[page];
    uint64_t choice = random_below(&self->seed, 8);
    if (choice < 3) {
        bufpool_pages_discard(rig.file, id, choice ? id : last);
    } else {
        uint64_t data[PAGE_SIZE / sizeof(uint64_t)];
        page_fill(data, sizeof data, id, version);
        bufpool_frame *frame = NULL;
        bufpool_status status =
            bufpool_page_put(rig.file, id, data, version, choice == 3 ? &frame : NULL);
        assert_quietly(status == BUFPOOL_OK || status == BUFPOOL_FULL);
        if (frame)
            rig_unpin(frame);
    }
    announced[page] = version;
}

typedef struct private_cache {
    bufpool_file *file;
    size_t page_size;
    uint64_t versions[PRIVATE_PAGES]; /* 0 for a page that must be absent */
    bufpool_frame *pinned[PRIVATE_PAGES];
} private_cache;

static void check_private(const private_cache *cache, bufpool_page_id id)
{
    const bufpool_frame *frame = cache->pinned[id];
    assert_quietly(bufpool_frame_page(frame) == id);
    assert_quietly(page_version(bufpool_frame_data(frame), cache->page_size, 0) ==
                   cache->versions[id]);
    assert_quietly(*(uint64_t *)bufpool_frame_extra(frame) == cache->versions[id]);
    atomic_fetch_add_explicit(&private_pages_checked, 1, memory_order_relaxed);
}

static void pin_private(member *self, private_cache *cache, bufpool_page_id id)
{
    bufpool_frame **frame = &cache->pinned[id];
    *frame = bufpool_page_find(cache->file, id);
    if (*frame) {
        bufpool_frame_touch(*frame, BUFPOOL_LOOKUP);
        return;
    }
    assert_ok(bufpool_page_add(cache->file, id, BUFPOOL_ADD_OVERFLOW, frame));
    uint64_t version = cache->versions[id] = 1 + random_below(&self->seed, UINT32_MAX);
    page_fill(bufpool_frame_data(*frame), cache->page_size, 0, version);
    *(uint64_t *)bufpool_frame_extra(*frame) = version;
}

static void unpin_private(private_cache *cache, bufpool_page_id id)
{
    rig_unpin(cache->pinned[id]);
    cache->pinned[id] = NULL;
}

static void use_private(member *self, private_cache *cache)
{
    bufpool_page_id id = random_below(&self->seed, PRIVATE_PAGES);
    bufpool_page_id other = random_below(&self->seed, PRIVATE_PAGES);
    uint64_t choice = random_below(&self->seed, 32);
    if (!cache->pinned[id])
        pin_private(self, cache, id);
    check_private(cache, id);
    if (choice == 0)
        return;
    if (choice < 4 && !cache->pinned[other]) {
        bufpool_frame_rename(cache->pinned[id], other);
        cache->pinned[other] = cache->pinned[id];
        cache->versions[other] = cache->versions[id];
        cache->pinned[id] = NULL;
        cache->versions[id] = 0;
        id = other;
    } else if (choice < 7) {
        bufpool_pages_discard(cache->file, id, id);
        check_private(cache, id);
        cache->versions[id] = 0;
    }
    unpin_private(cache, id);
}

static void work(member *self)
{
    private_cache cache = {.page_size = (size_t)PAGE_SIZE << self->index % 2};
    cache.file = rig_add_file((bufpool_file_options){.page_size = cache.page_size,
                                                     .extra_size = 8 + 8 * (self->index % 3),
                                                     .unevictable = self->index == 0});
    bufpool_prefetcher *prefetcher;
    assert_ok(bufpool_prefetcher_create(rig.file, &store, &prefetcher));
    for (size_t step = 0; step < self->steps; step++) {
        uint64_t choice = random_below(&self->seed, 100);
        bufpool_page_id id = random_below(&self->seed, choice % 2 ? 8 : SHARED_PAGES);
        if (step == self->steps / 2 && self->index % 2)
            bufpool_file_mark_copies(cache.file);
        if (choice < 1) {
            crowd_disturb(rig.pool, LEAST_SIZE, &self->seed);
        } else if (choice < 6) {
            bufpool_page_id ids[] = {id, (id + 1) % SHARED_PAGES, (id + 9) % SHARED_PAGES};
            bufpool_prefetcher_request(prefetcher, ids, 3);
        } else if (choice < 25) {
            write_shared(self, own_page_near(self, id), BUFPOOL_INVALID_PAGE);
        } else if (choice < 50) {
            use_private(self, &cache);
        } else {
            read_shared(self, id);
        }
    }
    bufpool_prefetcher_destroy(prefetcher);
    for (bufpool_page_id id = 0; id < PRIVATE_PAGES; id++)
        if (cache.pinned[id])
            unpin_private(&cache, id);
    if (self->index < CROWD_THREADS / 2)
        assert_ok(bufpool_file_close(cache.file));
}

START_TEST(no_page_is_stale_torn_or_changed_under_a_pin)
{
    spacing = 1;
    assert_ok(bufpool_create(&(bufpool_options){.size = LEAST_SIZE, .partitions = _i}, &rig.pool));
    rig.file = rig_add_file((bufpool_file_options){.page_size = PAGE_SIZE});
    crowd_run(work, 7000, _i);
    assert_pool_at_rest(rig.pool);
    ck_assert_uint_gt(shared_pages_checked, 1000);
    ck_assert_uint_gt(private_pages_checked, 1000);
    ck_assert_uint_gt(rig_stats().prefetches, 0);
    rig_close();
}
END_TEST

/* A page is changed just after its miss. */
static void change_fresh_pages(member *self)
{
    for (size_t step = 0; step < self->steps; step++) {
        size_t page = random_below(&self->seed, step % 4 ? MANY_PAGES : SHARED_PAGES);
        read_shared(self, page);
        if (page == own_page_near(self, page)) {
            write_shared(self, page, (page + 1) * spacing - 1);
            read_shared(self, page);
        }
        if (random_below(&self->seed, 2))
            sched_yield();
    }
}

START_TEST(no_fresh_page_outlives_its_discard_or_put)
{
    /* So that a range of one page is long, and is discarded by the file's list of frames. */
    spacing = (bufpool_page_id)2 * MANY_FRAMES;
    uint64_t size = MANY_FRAMES * bufpool_frame_cost(PAGE_SIZE, 0);
    assert_ok(bufpool_create(&(bufpool_options){.size = size}, &rig.pool));
    rig.file = rig_add_file((bufpool_file_options){.page_size = PAGE_SIZE});
    crowd_run(change_fresh_pages, 4000, _i);
    assert_pool_at_rest(rig.pool);
    ck_assert_uint_gt(rig_stats().evictions, 0);
    rig_close();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, no_fresh_page_outlives_its_discard_or_put, 0, 2);
    tcase_add_loop_test(tests, no_page_is_stale_torn_or_changed_under_a_pin, 0, 3);
}
