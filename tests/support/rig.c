#include "tests/support/rig.h"

#include "bufpool/policy/policy.h"

#include <stdlib.h>

struct rig rig;

int rig_policy_count(void)
{
    int count = 1;
    while (policy_name(count))
        count++;
    return count;
}

bufpool_file *rig_add_file(bufpool_file_options options)
{
    bufpool_file *file = NULL;
    options.page_size = options.page_size ? options.page_size : RIG_PAGE_SIZE;
    assert_ok(bufpool_file_open(rig.pool, &options, &file));
    return file;
}

static void open_pool(size_t frames, const char *policy)
{
    rig.store = memory_store_create(RIG_PAGE_SIZE, RIG_SEGMENTS, 2 * RIG_PAGES, RIG_PAGES);
    bufpool_options options = {.size = frames * RIG_PAGE_SIZE, .policy = policy};
    assert_ok(bufpool_create(&options, &rig.pool));
}

void rig_open(size_t frames, const char *policy)
{
    open_pool(frames, policy);
    rig.file = rig_add_file((bufpool_file_options){.store = &rig.store->base});
}

void rig_open_cache(size_t frames, const char *policy)
{
    open_pool(frames, policy);
    rig.file = rig_add_file((bufpool_file_options){0});
}

void rig_close(void)
{
    if (rig.store)
        memory_store_fail(rig.store, STORE_WRITE, ANY_PAGE, BUFPOOL_OK);
    assert_ok(bufpool_destroy(rig.pool));
    memory_store_destroy(rig.store);
    rig = (struct rig){0};
}

bufpool_frame *rig_pin(bufpool_page_id id, bufpool_latch latch)
{
    bufpool_frame *frame = NULL;
    assert_ok(bufpool_page_fetch(rig.file, id, latch, BUFPOOL_LOOKUP, &frame));
    return frame;
}

void rig_unpin(bufpool_frame *frame)
{
    assert_ok(bufpool_frame_unpin(frame, false));
}

uint64_t rig_frame_version(const bufpool_frame *frame)
{
    uint64_t version =
        page_version(bufpool_frame_data(frame), RIG_PAGE_SIZE, bufpool_frame_page(frame));
    assert_quietly(version != PAGE_DAMAGED);
    return version;
}

uint64_t rig_read(bufpool_page_id id)
{
    bufpool_frame *frame = rig_pin(id, BUFPOOL_SHARED);
    assert_quietly(bufpool_frame_page(frame) == id);
    uint64_t version = rig_frame_version(frame);
    rig_unpin(frame);
    return version;
}

static bufpool_status try_use(bufpool_page_id id, bufpool_latch latch, bufpool_access access)
{
    bufpool_frame *frame;
    bufpool_status status = bufpool_page_fetch(rig.file, id, latch, access, &frame);
    if (status != BUFPOOL_OK)
        return status;
    uint64_t version = rig_frame_version(frame);
    if (latch == BUFPOOL_EXCLUSIVE)
        page_fill(bufpool_frame_data(frame), RIG_PAGE_SIZE, id, version + 1);
    return bufpool_frame_unpin(frame, latch == BUFPOOL_EXCLUSIVE);
}

void rig_use(bufpool_page_id first, size_t count, bufpool_access access)
{
    for (size_t i = 0; i < count; i++)
        assert_ok(try_use(first + i, BUFPOOL_SHARED, access));
}

void rig_write(bufpool_page_id id, uint64_t version)
{
    bufpool_frame *frame = rig_pin(id, BUFPOOL_EXCLUSIVE);
    page_fill(bufpool_frame_data(frame), RIG_PAGE_SIZE, id, version);
    assert_ok(bufpool_frame_unpin(frame, true));
}

bufpool_status rig_try_read(bufpool_page_id id)
{
    return try_use(id, BUFPOOL_SHARED, BUFPOOL_LOOKUP);
}

bufpool_status rig_try_update(bufpool_page_id id)
{
    return try_use(id, BUFPOOL_EXCLUSIVE, BUFPOOL_LOOKUP);
}

void rig_put(bufpool_page_id id, uint64_t version)
{
    uint64_t data[RIG_PAGE_SIZE / sizeof(uint64_t)];
    page_fill(data, sizeof data, id, version);
    assert_ok(bufpool_page_put(rig.file, id, data, version, NULL));
}

bufpool_stats rig_stats(void)
{
    bufpool_stats stats;
    bufpool_stats_read(rig.pool, &stats);
    return stats;
}

static size_t search(bufpool_page_id first, size_t count, bufpool_frame_info *found)
{
    bufpool_frame_info *rows = NULL;
    size_t row_count = 0;
    size_t matches = 0;
    assert_ok(bufpool_frames_list(rig.pool, &rows, &row_count));
    for (size_t i = 0; i < row_count; i++) {
        if (rows[i].file == bufpool_file_number(rig.file) && rows[i].page - first < count) {
            *found = rows[i];
            matches++;
        }
    }
    free(rows);
    return matches;
}

size_t rig_count_resident(bufpool_page_id first, size_t count)
{
    bufpool_frame_info info;
    return search(first, count, &info);
}

bool rig_has(bufpool_page_id id)
{
    return rig_count_resident(id, 1) > 0;
}

bufpool_frame_info rig_info(bufpool_page_id id)
{
    bufpool_frame_info info = {0};
    ck_assert_uint_eq(search(id, 1, &info), 1);
    return info;
}
