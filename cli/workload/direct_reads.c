/* A miss reads into the page that the cache has just handed out. Any other read is direct. */
#include "cli/workload/direct_reads.h"

#include "cli/base/command.h"
#include "cli/workload/child.h"

#include <sqlite3.h>
#include <stdlib.h>

#define FIRST_TO_READ_DIRECTLY_BY_DEFAULT 3045000
/* Reads below this are of the header: page 1 is never an overflow page. */
#define SMALLEST_PAGE_SIZE 512

static sqlite3_pcache_methods2 stock_cache;
static sqlite3_vfs stock_vfs;
static const sqlite3_io_methods *stock_methods;
static sqlite3_io_methods counting_methods;

static const void *latest_page;
static uint64_t count;

bool direct_reads_possible(void)
{
    return sqlite3_libversion_number() >= FIRST_TO_READ_DIRECTLY_BY_DEFAULT ||
           sqlite3_compileoption_used("DIRECT_OVERFLOW_READ");
}

static sqlite3_pcache_page *fetch_page(sqlite3_pcache *cache, unsigned key, int create)
{
    sqlite3_pcache_page *page = stock_cache.xFetch(cache, key, create);
    latest_page = page ? page->pBuf : NULL;
    return page;
}

static int read_file(sqlite3_file *file, void *out, int length, sqlite3_int64 offset)
{
    if (offset >= SMALLEST_PAGE_SIZE && out != latest_page)
        count++;
    return stock_methods->xRead(file, out, length, offset);
}

static int open_file(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags, int *out)
{
    int result = stock_vfs.xOpen(vfs, name, file, flags, out);
    if (result != SQLITE_OK || !(flags & SQLITE_OPEN_MAIN_DB))
        return result;
    if (!stock_methods) {
        stock_methods = file->pMethods;
        counting_methods = *stock_methods;
        counting_methods.xRead = read_file;
    }
    if (file->pMethods == stock_methods)
        file->pMethods = &counting_methods;
    return result;
}

void direct_reads_watch(void)
{
    sqlite3_config(SQLITE_CONFIG_GETPCACHE2, &stock_cache);
    sqlite3_pcache_methods2 cache = stock_cache;
    cache.xFetch = fetch_page;
    if (sqlite3_config(SQLITE_CONFIG_PCACHE2, &cache) != SQLITE_OK)
        die("cannot count page requests: SQLite has already started");
    sqlite3_vfs *vfs = sqlite3_vfs_find(NULL);
    stock_vfs = *vfs;
    vfs->xOpen = open_file;
}

uint64_t direct_reads_count(void)
{
    return count;
}
