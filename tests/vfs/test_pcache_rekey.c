/* Renumbering pages in the page cache, called as SQLite calls it. */
#include "tests/support/pooled.h"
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
    pcache_methods.xTruncate(cache, 3);
    ck_assert_int_eq(pcache_methods.xPagecount(cache), 1);
    pcache_methods.xDestroy(cache);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, rekey_discards_an_unpinned_page_in_its_way);
    tcase_add_test(tests, pinned_page_survives_an_old_sqlite_passing_through_its_key);
}
