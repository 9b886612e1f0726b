/* The page cache, called as SQLite calls it (rules P1 to P5). */
#include "tests/support/pooled.h"
#include "vfs/base/pcache_link.h"
#include "vfs/pcache.h"

static sqlite3_pcache *cache;

static void create_cache(void)
{
    pooled_start("1M");
    cache = pcache_methods.xCreate(4096, 64, 1);
    pcache_methods.xCachesize(cache, 100);
}

static sqlite3_pcache_page *add(unsigned key, char content)
{
    sqlite3_pcache_page *page = pcache_methods.xFetch(cache, key, 2);
    *(char *)page->pBuf = content;
    return page;
}

static char content_at(unsigned key)
{
    const sqlite3_pcache_page *page = pcache_methods.xFetch(cache, key, 0);
    return *(page ? (const char *)page->pBuf : "-");
}

START_TEST(rekey_discards_an_unpinned_page_in_its_way)
{
    create_cache();
    pcache_methods.xUnpin(cache, add(9, 'o'), 0);
    sqlite3_pcache_page *moved = add(2, 'm');
    pcache_methods.xRekey(cache, moved, 2, 9);
    ck_assert_int_eq(content_at(2), '-');
    ck_assert_int_eq(content_at(9), 'm');
    ck_assert_int_eq(pcache_methods.xPagecount(cache), 1);
    pcache_methods.xDestroy(cache);
}
END_TEST

START_TEST(pinned_page_survives_an_old_sqlite_passing_through_its_key)
{
    create_cache();
    sqlite3_pcache_page *dirty = add(9, 'd'), *first = add(2, 'a'), *second = add(3, 'b');
    pcache_methods.xRekey(cache, second, 3, 9);
    pcache_methods.xRekey(cache, first, 2, 3);
    pcache_methods.xRekey(cache, second, 9, 2);
    ck_assert_int_eq(content_at(2), 'b');
    ck_assert_int_eq(content_at(3), 'a');
    ck_assert_int_eq(content_at(9), 'd');
    pcache_methods.xUnpin(cache, dirty, 0);
    ck_assert_int_eq(content_at(9), 'd');
    pcache_methods.xTruncate(cache, 3);
    ck_assert_int_eq(pcache_methods.xPagecount(cache), 1);
    pcache_methods.xDestroy(cache);
}
END_TEST

START_TEST(rekeyed_page_is_found_above_all_earlier_keys)
{
    create_cache();
    sqlite3_pcache_page *moved = add(2, 'm');
    pcache_methods.xRekey(cache, moved, 2, 9);
    ck_assert_int_eq(content_at(9), 'm');
    pcache_methods.xDestroy(cache);
}
END_TEST

START_TEST(rekeyed_page_leaves_no_short_cut_behind)
{
    create_cache();
    add(20, 'h');
    sqlite3_pcache_page *moved = add(2, 'm');
    pcache_methods.xRekey(cache, moved, 2, 9);
    pcache_methods.xUnpin(cache, moved, 1);
    sqlite3_pcache *other = pcache_methods.xCreate(4096, 64, 1);
    ck_assert_ptr_nonnull(pcache_methods.xFetch(other, 2, 2)); /* in the frame that was freed */
    ck_assert_int_eq(content_at(2), '-');
    pcache_methods.xDestroy(other);
    pcache_methods.xDestroy(cache);
}
END_TEST

START_TEST(page_that_is_fetched_often_is_unpinned_once)
{
    create_cache();
    sqlite3_pcache_page *page = add(2, 'a');
    add(2 + 256, 'b'); /* takes over the first one's short cut */
    ck_assert_ptr_eq(pcache_methods.xFetch(cache, 2, 1), page);
    pcache_methods.xUnpin(cache, page, 0);
    ck_assert_uint_eq(pooled_stats().pinned_frames, 1);
    ck_assert_int_eq(content_at(2), 'a');
    ck_assert_uint_eq(pooled_stats().pinned_frames, 2);
    pcache_methods.xDestroy(cache);
    ck_assert_uint_eq(pooled_stats().frames, 0);
}
END_TEST

START_TEST(truncation_frees_pinned_pages)
{
    static const unsigned firsts[] = {39 /* which are looked up */, 2 /* which are searched for */};
    create_cache();
    for (unsigned key = 1; key <= 40; key++)
        add(key, 'x');
    pcache_methods.xTruncate(cache, firsts[_i]);
    ck_assert_uint_eq(pooled_stats().frames, firsts[_i] - 1);
    ck_assert_int_eq(content_at(40), '-');
    pcache_methods.xDestroy(cache);
}
END_TEST

START_TEST(new_page_has_none_of_its_frames_former_extra_bytes)
{
    static const char zeros[64];
    create_cache();
    sqlite3_pcache_page *page = add(2, 'a');
    memset(page->pExtra, 0xff, sizeof zeros);
    pcache_methods.xUnpin(cache, page, 1);
    ck_assert_mem_eq(add(3, 'b')->pExtra, zeros, sizeof zeros);
    pcache_methods.xDestroy(cache);
}
END_TEST

START_TEST(only_cache_size_asks_for_a_spill)
{
    create_cache();
    pcache_methods.xCachesize(cache, 1000);
    unsigned key = 1;
    while (key < 2000 && pcache_methods.xFetch(cache, key, 1))
        key++;
    ck_assert_uint_eq(key - 1, 900);
    ck_assert_uint_gt(pooled_stats().overflow_bytes, 0);
    ck_assert_ptr_nonnull(pcache_methods.xFetch(cache, key, 2));
    pcache_methods.xDestroy(cache);
}
END_TEST

START_TEST(clean_pages_in_the_pool_do_not_put_off_a_spill)
{
    create_cache();
    pcache_methods.xCachesize(cache, 10);
    for (unsigned key = 1; key <= 50; key++)
        pcache_methods.xUnpin(cache, add(key, 'c'), 0);
    for (unsigned key = 1; key <= 10; key++)
        ck_assert_ptr_nonnull(pcache_methods.xFetch(cache, key, 1));
    ck_assert_ptr_null(pcache_methods.xFetch(cache, 11, 1));
    ck_assert_int_eq(pcache_methods.xPagecount(cache), 10);
    pcache_methods.xDestroy(cache);
}
END_TEST

START_TEST(heap_limits_count_pinned_pages)
{
    create_cache();
    const struct {
        sqlite3_int64 (*set)(sqlite3_int64 bytes);
        int create;
    } limits[] = {{sqlite3_soft_heap_limit64, 1}, {sqlite3_hard_heap_limit64, 2}};
    pcache_methods.xCachesize(cache, 1000);
    sqlite3_int64 used = sqlite3_memory_used();
    limits[_i].set(used + 100 * 4096);
    unsigned key = 1;
    while (key < 200 && pcache_methods.xFetch(cache, key, limits[_i].create))
        key++;
    ck_assert_uint_gt(key, 64);
    ck_assert_uint_lt(key, 128);
    pcache_methods.xDestroy(cache);
    ck_assert_int_eq(sqlite3_memory_used(), used);
}
END_TEST

START_TEST(buffer_that_the_vfs_filled_marks_only_its_own_cache)
{
    create_cache();
    sqlite3_pcache_page *page = add(2, 'a');
    const void *buffer = page->pBuf;
    pcache_note_buffer(buffer, 1);
    pcache_methods.xUnpin(cache, page, 1);
    page = add(3, 'b');
    ck_assert_ptr_eq(page->pBuf, buffer);
    pcache_methods.xUnpin(cache, page, 0);
    add(4, 'c');
    ck_assert_uint_eq(pooled_stats().misses, 1); /* adding a copy is not one */
    pcache_methods.xDestroy(cache);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, rekeyed_page_is_found_above_all_earlier_keys);
    tcase_add_test(tests, rekeyed_page_leaves_no_short_cut_behind);
    tcase_add_test(tests, page_that_is_fetched_often_is_unpinned_once);
    tcase_add_loop_test(tests, truncation_frees_pinned_pages, 0, 2);
    tcase_add_test(tests, new_page_has_none_of_its_frames_former_extra_bytes);
    tcase_add_test(tests, only_cache_size_asks_for_a_spill);
    tcase_add_test(tests, clean_pages_in_the_pool_do_not_put_off_a_spill);
    tcase_add_loop_test(tests, heap_limits_count_pinned_pages, 0, 2);
    tcase_add_test(tests, buffer_that_the_vfs_filled_marks_only_its_own_cache);
    tcase_add_test(tests, rekey_discards_an_unpinned_page_in_its_way);
    tcase_add_test(tests, pinned_page_survives_an_old_sqlite_passing_through_its_key);
}
