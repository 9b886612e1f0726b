/* Random calls, some with a failing store or allocator, against a naive model of the pool. The
 * model tells its policy of every pin and access at once, where the pool is lazy about both. */
#include "tests/support/allocation_faults.h"
#include "tests/support/reference_policy.h"
#include "tests/support/rig.h"

#include <stdlib.h>

#define FILES 2
#define FILE_PAGES 60
#define PAGES (FILES * FILE_PAGES)
#define NO_PAGE POLICY_NO_SLOT
#define SEEDS 4

static const char *const policies[] = {"lru",
                                       "clock",
                                       "clock:clear_pinned=1",
                                       "2q-simple",
                                       "2q",
                                       "lru-k",
                                       "lru-k:k=1",
                                       "lru-k:k=3,history=20",
                                       "lru-k:correlated=3,history=8"};
#define POLICIES (sizeof policies / sizeof *policies)

/* Two page sizes at one cost, so that the budget is a number of frames. */
static const size_t page_sizes[FILES] = {512, 1024};
static const size_t extra_sizes[FILES] = {520, 8};
#define FRAME_COST bufpool_frame_cost(page_sizes[0], extra_sizes[0])

typedef enum place { ABSENT, RANKED, SCANNED, UNWRITABLE } place;
typedef enum fault { NO_FAULT, READS_FAIL, WRITES_FAIL, ALLOCATION_FAILS, PAST_END } fault;

/* A page's index is also its slot and key in the model's policy. */
typedef struct page {
    place place;
    uint64_t since, version, stored_version;
    unsigned pins, holds; /* shared latches, and pins with no latch */
    bufpool_frame *frame; /* while it has holds */
    bool dirty, deallocated;
    bool blank; /* allocated again, and not written since */
} page;

static struct model {
    page pages[PAGES];
    reference_policy *policy;
    size_t capacity;
    uint64_t now;
    bufpool_stats counts;
    fault fault;
    bool out_of_memory; /* the call met the injected failure, and gave up */
} model;

static bufpool_file *files[FILES];
static memory_store *stores[FILES];
static uint64_t seed;
static size_t outcomes[BUFPOOL_BUSY + 1];
static size_t refusals, blanks_zeroed, pages_created;

/* ---- The model ---- */

static size_t count_in(place where)
{
    size_t count = 0;
    for (size_t i = 0; i < PAGES; i++)
        count += model.pages[i].place == where;
    return count;
}

static uint32_t oldest_in(place where)
{
    uint32_t oldest = NO_PAGE;
    for (uint32_t i = 0; i < PAGES; i++)
        if (model.pages[i].place == where &&
            (oldest == NO_PAGE || model.pages[i].since < model.pages[oldest].since))
            oldest = i;
    return oldest;
}

static void move(uint32_t index, place where)
{
    if (model.pages[index].place == RANKED)
        assert_ok(reference_policy_remove(model.policy, index));
    if (where == RANKED)
        reference_policy_admit(model.policy, index, index);
    model.pages[index].place = where;
    model.pages[index].since = ++model.now;
}

static bufpool_status save(uint32_t index)
{
    if (model.fault == WRITES_FAIL)
        return BUFPOOL_DISK_FULL;
    model.pages[index].stored_version = model.pages[index].version;
    model.pages[index].dirty = model.pages[index].blank = false;
    model.counts.writes++;
    return BUFPOOL_OK;
}

static uint32_t choose_victim(bool for_scan)
{
    size_t scanned_bytes = count_in(SCANNED) * FRAME_COST;
    if (scanned_bytes && scanned_bytes + for_scan > model.capacity * FRAME_COST / 32)
        return oldest_in(SCANNED);
    uint32_t victim = reference_policy_victim(model.policy);
    return victim != NO_PAGE ? victim : oldest_in(scanned_bytes ? SCANNED : UNWRITABLE);
}

static bufpool_status evict_down_to(size_t frames, bool for_scan)
{
    while (PAGES - count_in(ABSENT) > frames) {
        uint32_t victim = choose_victim(for_scan);
        if (victim == NO_PAGE)
            return BUFPOOL_FULL;
        if (model.pages[victim].dirty && save(victim) != BUFPOOL_OK) {
            move(victim, UNWRITABLE);
            return BUFPOOL_DISK_FULL;
        }
        if (model.pages[victim].place == RANKED)
            reference_policy_evict(model.policy, victim);
        model.pages[victim].place = ABSENT;
        model.counts.evictions++;
        if (count_in(UNWRITABLE))
            move(oldest_in(UNWRITABLE), RANKED);
    }
    return BUFPOOL_OK;
}

static bufpool_status admit(uint32_t index, bool scan)
{
    bufpool_status status = evict_down_to(model.capacity - 1, scan);
    if (status != BUFPOOL_OK)
        return status;
    move(index, scan ? SCANNED : RANKED);
    return BUFPOOL_OK;
}

static bufpool_status model_fetch(uint32_t index, bufpool_access access)
{
    const page *wanted = &model.pages[index];
    bool is_use = access == BUFPOOL_LOOKUP || access == BUFPOOL_INDEX;
    if (wanted->deallocated)
        return BUFPOOL_INVALID;
    if (wanted->place != ABSENT) {
        model.counts.hits++;
        if (is_use && wanted->place == RANKED)
            reference_policy_access(model.policy, index);
        else if (is_use)
            move(index, RANKED);
        return BUFPOOL_OK;
    }
    bufpool_status status = admit(index, access == BUFPOOL_SCAN);
    if (status != BUFPOOL_OK)
        return status;
    model.counts.misses++;
    if (model.fault == READS_FAIL) {
        move(index, ABSENT);
        return BUFPOOL_IO;
    }
    model.counts.reads += model.fault != PAST_END;
    return BUFPOOL_OK;
}

static unsigned all_pins(uint32_t index)
{
    return model.pages[index].pins + model.pages[index].holds;
}

static void set_pins(uint32_t index, unsigned pins)
{
    model.pages[index].pins = pins;
    reference_policy_set_evictable(model.policy, index, !all_pins(index));
}

static void set_holds(uint32_t index, unsigned holds)
{
    model.pages[index].holds = holds;
    set_pins(index, model.pages[index].pins);
}

/* ---- Steps: each makes one call to the pool, and the same to the model ---- */

static bufpool_file *file_of(uint32_t index)
{
    return files[index / FILE_PAGES];
}

static bufpool_page_id id_of(uint32_t index)
{
    return index % FILE_PAGES;
}

static void inject(fault kind)
{
    model.fault = kind;
    for (size_t i = 0; i < FILES; i++) {
        memory_store_fail(stores[i], STORE_READ, ANY_PAGE,
                          kind == READS_FAIL ? BUFPOOL_IO
                          : kind == PAST_END ? BUFPOOL_PAST_END
                                             : 0);
        memory_store_fail(stores[i], STORE_WRITE, ANY_PAGE,
                          kind == WRITES_FAIL ? BUFPOOL_DISK_FULL : 0);
    }
    if (kind == ALLOCATION_FAILS)
        allocation_fault_arm(0, ALL_BUT_POLICIES);
}

static void maybe_inject(void)
{
    inject(random_below(&seed, 8) ? NO_FAULT : 1 + random_below(&seed, 3));
}

static bufpool_status observe(bufpool_status status)
{
    bool refused = allocation_fault_disarm();
    refusals += refused;
    model.out_of_memory = refused && status == BUFPOOL_NO_MEMORY;
    outcomes[status]++;
    return status;
}

static void change(uint32_t index, bufpool_frame *frame)
{
    model.pages[index].dirty = true;
    page_fill(bufpool_frame_data(frame), page_sizes[index / FILE_PAGES], id_of(index),
              model.pages[index].version = ++model.now);
}

static void step_fetch(uint32_t index)
{
    bufpool_access access = random_below(&seed, 2) ? BUFPOOL_LOOKUP : random_below(&seed, 4);
    bool update = !model.pages[index].pins && random_below(&seed, 3) == 0;
    bufpool_frame *frame;
    maybe_inject();
    bufpool_status status = observe(bufpool_page_fetch(
        file_of(index), id_of(index), update ? BUFPOOL_EXCLUSIVE : BUFPOOL_SHARED, access, &frame));
    assert_status(status, model_fetch(index, access));
    if (status != BUFPOOL_OK)
        return;
    inject(NO_FAULT);
    if (update)
        change(index, frame);
    if (!update && model.pages[index].place == RANKED && random_below(&seed, 6) == 0)
        set_pins(index, model.pages[index].pins + 1);
    else
        assert_ok(bufpool_frame_unpin(frame, update));
}

static void step_unpin(uint32_t index)
{
    const page *pinned = &model.pages[index];
    bufpool_status expected = pinned->place == ABSENT ? BUFPOOL_NOT_FOUND
                              : pinned->pins          ? BUFPOOL_OK
                                                      : BUFPOOL_NOT_PINNED;
    assert_status(observe(bufpool_page_unpin(file_of(index), id_of(index), false)), expected);
    if (expected == BUFPOOL_OK) {
        set_pins(index, pinned->pins - 1);
        evict_down_to(model.capacity, false);
    }
}

static uint32_t pinned_page_from(uint32_t index)
{
    for (size_t i = 0; i < PAGES && !model.pages[index].pins; i++)
        index = (index + 1) % PAGES;
    return index;
}

static void step_fetch_or_create(uint32_t index)
{
    page *wanted = &model.pages[index];
    /* It would wait for this thread's own latch. */
    if (wanted->blank && wanted->pins)
        return;
    bufpool_access access = random_below(&seed, 4);
    bufpool_latch latch = wanted->pins ? BUFPOOL_SHARED : random_below(&seed, 2);
    if (random_below(&seed, 4))
        maybe_inject();
    else
        inject(PAST_END);
    bool is_created = model.fault == PAST_END && wanted->place == ABSENT;
    bufpool_frame *frame;
    bufpool_status status =
        observe(bufpool_page_fetch_or_create(file_of(index), id_of(index), latch, access, &frame));
    assert_status(status, model_fetch(index, access));
    if (status != BUFPOOL_OK)
        return;
    inject(NO_FAULT);
    if (is_created || (wanted->blank && !wanted->dirty)) {
        const unsigned char *bytes = bufpool_frame_data(frame);
        for (size_t i = 0; i < page_sizes[index / FILE_PAGES]; i++)
            assert_quietly(bytes[i] == 0);
        ++*(is_created ? &pages_created : &blanks_zeroed);
        change(index, frame);
    }
    wanted->blank = false;
    assert_ok(bufpool_frame_unpin(frame, false));
}

static void step_hold(uint32_t index)
{
    page *wanted = &model.pages[index];
    bufpool_access access = random_below(&seed, 2) ? BUFPOOL_LOOKUP : random_below(&seed, 4);
    bufpool_frame *frame;
    maybe_inject();
    bufpool_status status = observe(bufpool_page_pin(file_of(index), id_of(index), access, &frame));
    assert_status(status, model_fetch(index, access));
    if (status != BUFPOOL_OK)
        return;
    inject(NO_FAULT);
    assert_quietly(!wanted->holds || frame == wanted->frame);
    wanted->frame = frame;
    if (wanted->place == RANKED && random_below(&seed, 2))
        set_holds(index, wanted->holds + 1);
    else
        assert_ok(bufpool_frame_release(frame));
}

static uint32_t held_page_from(uint32_t index)
{
    for (size_t i = 0; i < PAGES && !model.pages[index].holds; i++)
        index = (index + 1) % PAGES;
    return index;
}

/* A fetched pin does not do for the calls that need a hold. */
static void use_without_hold(uint32_t index)
{
    bufpool_frame *frame = bufpool_page_find(file_of(index), id_of(index));
    if (!frame)
        return;
    assert_status(bufpool_frame_latch(frame, BUFPOOL_SHARED), BUFPOOL_NOT_PINNED);
    assert_status(bufpool_frame_try_latch(frame, BUFPOOL_SHARED), BUFPOOL_NOT_PINNED);
    assert_status(bufpool_frame_unlatch(frame, true), BUFPOOL_NOT_PINNED);
    assert_status(bufpool_frame_release(frame), BUFPOOL_NOT_PINNED);
    rig_unpin(frame);
}

/* A shared latch is kept, for a later step to release. */
static void step_latch(uint32_t index)
{
    const page *held = &model.pages[index];
    bufpool_latch latch = random_below(&seed, 3) ? BUFPOOL_EXCLUSIVE : BUFPOOL_SHARED;
    bool is_busy = latch == BUFPOOL_EXCLUSIVE && held->pins;
    bool tries = is_busy || random_below(&seed, 2);
    assert_status(
        observe((tries ? bufpool_frame_try_latch : bufpool_frame_latch)(held->frame, latch)),
        is_busy ? BUFPOOL_BUSY : BUFPOOL_OK);
    if (latch == BUFPOOL_SHARED) {
        set_pins(index, held->pins + 1);
    } else if (!is_busy) {
        assert_status(bufpool_frame_try_latch(held->frame, random_below(&seed, 2)), BUFPOOL_BUSY);
        bool changes = random_below(&seed, 2);
        if (changes)
            change(index, held->frame);
        assert_ok(bufpool_frame_unlatch(held->frame, changes));
    }
}

static void step_unlatch(uint32_t index)
{
    const page *held = &model.pages[index];
    assert_status(bufpool_frame_unlatch(held->frame, false),
                  held->pins ? BUFPOOL_OK : BUFPOOL_NOT_PINNED);
    if (held->pins)
        set_pins(index, held->pins - 1);
}

static void step_release(uint32_t index)
{
    assert_ok(bufpool_frame_release(model.pages[index].frame));
    set_holds(index, model.pages[index].holds - 1);
    evict_down_to(model.capacity, false);
}

static void step_use_hold(uint32_t index)
{
    uint64_t choice = random_below(&seed, 4);
    if (!model.pages[index].holds)
        use_without_hold(index);
    else if (choice < 2)
        step_latch(index);
    else if (choice < 3)
        step_unlatch(index);
    else
        step_release(index);
}

static void step_delete(uint32_t index)
{
    maybe_inject();
    bufpool_status status = observe(bufpool_page_delete(file_of(index), id_of(index)));
    if (model.out_of_memory)
        return;
    assert_status(status, all_pins(index) ? BUFPOOL_PINNED : BUFPOOL_OK);
    if (status == BUFPOOL_OK) {
        move(index, ABSENT);
        model.pages[index].deallocated = true;
        model.pages[index].dirty = false;
    }
}

/* Pages are allocated only where a number is free, so that the files keep their size. */
static uint32_t first_deallocated(uint32_t first)
{
    for (uint32_t index = first; index < first + FILE_PAGES; index++)
        if (model.pages[index].deallocated)
            return index;
    return NO_PAGE;
}

/* Until the page is written, a plain fetch gets what the store had. */
static void step_allocate(uint32_t first)
{
    uint32_t index = first_deallocated(first);
    if (index == NO_PAGE)
        return;
    bufpool_page_id id;
    assert_ok(bufpool_page_allocate(file_of(index), 0, &id));
    assert_quietly(id == id_of(index));
    model.pages[index].deallocated = false;
    model.pages[index].blank = true;
    model.pages[index].version = model.pages[index].stored_version;
}

static void step_new(uint32_t first)
{
    uint32_t index = first_deallocated(first);
    if (index == NO_PAGE)
        return;
    bufpool_page_id id;
    bufpool_frame *frame;
    maybe_inject();
    bufpool_status status = observe(bufpool_page_new(file_of(index), 0, &id, &frame));
    assert_status(status, admit(index, false));
    if (status != BUFPOOL_OK)
        return;
    assert_quietly(id == id_of(index));
    model.pages[index].deallocated = model.pages[index].blank = false;
    change(index, frame);
    assert_ok(bufpool_frame_unpin(frame, false));
}

static void step_flush_page(uint32_t index)
{
    maybe_inject();
    bufpool_status status = observe(bufpool_page_flush(file_of(index), id_of(index)));
    bufpool_status expected = model.pages[index].place == ABSENT ? BUFPOOL_NOT_FOUND : save(index);
    assert_status(status, expected);
    model.pages[index].dirty |= status == BUFPOOL_DISK_FULL;
}

static void step_flush_file(uint32_t first, bool evict)
{
    maybe_inject();
    bufpool_status status =
        observe((evict ? bufpool_file_evict : bufpool_file_flush)(file_of(first)));
    if (model.out_of_memory)
        return;
    bufpool_status expected = BUFPOOL_OK;
    bool pinned = false;
    for (uint32_t index = first; index < first + FILE_PAGES; index++) {
        pinned |= all_pins(index) > 0;
        if (model.pages[index].dirty)
            expected = save(index);
    }
    assert_status(status, expected == BUFPOOL_OK && evict && pinned ? BUFPOOL_PINNED : expected);
    for (uint32_t i = 0; evict && status == BUFPOOL_OK && i < FILE_PAGES; i++)
        move(first + i, ABSENT);
}

static void step_resize(void)
{
    model.capacity = 1 + random_below(&seed, random_below(&seed, 3) ? 12 : 80);
    assert_ok(bufpool_resize(rig.pool, model.capacity * FRAME_COST));
    reference_policy_set_capacity(model.policy, model.capacity);
    evict_down_to(model.capacity, false);
}

static void hand_over(void *successor, uint32_t index, const char *queue)
{
    (void)queue;
    reference_policy_admit(successor, index, index);
    reference_policy_set_evictable(successor, index, !all_pins(index));
}

static void step_renew_policy(const char *text)
{
    assert_ok(bufpool_policy_set(rig.pool, text));
    reference_policy *successor = reference_policy_create(text, model.capacity);
    reference_policy_list(model.policy, hand_over, successor);
    reference_policy_destroy(model.policy);
    model.policy = successor;
}

/* ---- Comparing ---- */

/* With calls that leave the pool's batch of hits alone, so that the batching is tested too. */
static void compare_pages(void)
{
    uint64_t dirty = 0;
    uint64_t pinned = 0;
    for (uint32_t index = 0; index < PAGES; index++) {
        const page *expected = &model.pages[index];
        const memory_store *store = stores[index / FILE_PAGES];
        bufpool_frame *frame = bufpool_page_find(file_of(index), id_of(index));
        assert_quietly(!frame == (expected->place == ABSENT));
        assert_quietly(*(uint64_t *)memory_store_page(store, id_of(index)) ==
                       expected->stored_version);
        if (frame) {
            assert_quietly(page_version(bufpool_frame_data(frame), store->page_size,
                                        id_of(index)) == expected->version);
            rig_unpin(frame);
        }
        dirty += expected->dirty;
        pinned += all_pins(index) > 0;
    }
    bufpool_stats stats = rig_stats();
    assert_quietly(stats.used_bytes == (PAGES - count_in(ABSENT)) * FRAME_COST);
    assert_quietly(stats.dirty_frames == dirty && stats.pinned_frames == pinned);
    assert_quietly(stats.hits == model.counts.hits && stats.misses == model.counts.misses);
    assert_quietly(stats.reads == model.counts.reads && stats.writes == model.counts.writes);
    assert_quietly(stats.evictions == model.counts.evictions);
}

static void compare_row(void *context, uint32_t index, const char *queue)
{
    const bufpool_frame_info *row = (*(bufpool_frame_info **)context)++;
    assert_quietly(row->file == bufpool_file_number(file_of(index)) && row->page == id_of(index));
    assert_quietly(strcmp(row->queue, queue) == 0 && row->pins == all_pins(index));
}

static void compare_order(void)
{
    bufpool_frame_info *rows = NULL;
    size_t count = 0;
    assert_ok(bufpool_frames_list(rig.pool, &rows, &count));
    assert_quietly(count == PAGES - count_in(ABSENT));
    bufpool_frame_info *next = rows;
    reference_policy_list(model.policy, compare_row, &next);
    free(rows);
}

static void take_step(const char *policy)
{
    uint32_t index = random_below(&seed, 1 + random_below(&seed, FILE_PAGES));
    uint32_t first = random_below(&seed, FILES) * FILE_PAGES;
    uint64_t choice = random_below(&seed, 1000);
    index += first;
    if (choice < 1)
        step_renew_policy(policy);
    else if (choice < 6)
        step_resize();
    else if (choice < 16)
        step_flush_file(first, choice < 9);
    else if (choice < 30)
        compare_order();
    else if (choice < 50)
        step_delete(index);
    else if (choice < 65)
        step_allocate(first);
    else if (choice < 90)
        step_new(first);
    else if (choice < 120)
        step_flush_page(index);
    else if (choice < 220)
        step_unpin(choice < 140 ? index : pinned_page_from(index));
    else if (choice < 260)
        step_hold(index);
    else if (choice < 380)
        step_use_hold(choice < 270 ? index : held_page_from(index));
    else if (choice < 480)
        step_fetch_or_create(index);
    else
        step_fetch(index);
    inject(NO_FAULT);
}

START_TEST(pool_agrees_with_its_model)
{
    const char *policy = policies[_i % POLICIES];
    const char *long_run = getenv("BUFPOOL_TEST_LONG");
    seed = _i;
    model = (struct model){.capacity = 10, .policy = reference_policy_create(policy, 10)};
    bufpool_options options = {.size = model.capacity * FRAME_COST, .policy = policy};
    assert_ok(bufpool_create(&options, &rig.pool));
    for (size_t i = 0; i < FILES; i++) {
        stores[i] = memory_store_create(page_sizes[i], 1, FILE_PAGES, FILE_PAGES);
        files[i] = rig_add_file((bufpool_file_options){
            .page_size = page_sizes[i], .extra_size = extra_sizes[i], .store = &stores[i]->base});
    }

    for (size_t steps = long_run && strcmp(long_run, "1") == 0 ? 200000 : 5000; steps; steps--) {
        take_step(policy);
        compare_pages();
    }
    ck_assert(outcomes[BUFPOOL_IO] && outcomes[BUFPOOL_DISK_FULL] && refusals);
    ck_assert(outcomes[BUFPOOL_BUSY] && blanks_zeroed && pages_created);

    while (model.pages[held_page_from(0)].holds)
        step_release(held_page_from(0));
    while (model.pages[pinned_page_from(0)].pins)
        step_unpin(pinned_page_from(0));
    rig_close();
    for (uint32_t index = 0; index < PAGES; index++)
        assert_quietly(model.pages[index].deallocated ||
                       memory_store_version(stores[index / FILE_PAGES], id_of(index)) ==
                           model.pages[index].version);
    for (size_t i = 0; i < FILES; i++)
        memory_store_destroy(stores[i]);
    reference_policy_destroy(model.policy);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, pool_agrees_with_its_model, 0, POLICIES * SEEDS);
}
