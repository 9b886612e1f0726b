/* The pool's reads and writes for a handle. They go through the parent's own handle, which need not
 * be thread-safe, and leave SQLite's result code in the handle. */
#include "vfs/database.h"
#include "vfs/scratch.h"

static database *owner_of(bufpool_store *store)
{
    return (database *)((char *)store - offsetof(database, store));
}

static bufpool_status finish(database *db, int result, const char *action, bufpool_page_id page)
{
    db->store_result = result;
    if (result == SQLITE_OK)
        return BUFPOOL_OK;
    if (result == SQLITE_IOERR_SHORT_READ)
        return BUFPOOL_PAST_END;
    sqlite3_log(result, "bufpool: cannot %s page %llu of %s", action, (unsigned long long)page,
                db->shared->path);
    return result == SQLITE_FULL ? BUFPOOL_DISK_FULL : BUFPOOL_IO;
}

static sqlite3_int64 offset_of(bufpool_page_id page, size_t page_size)
{
    return ((sqlite3_int64)page - 1) * (sqlite3_int64)page_size;
}

/* A partial page is not kept: SQLite must get its short read. */
static bufpool_status read_pages(bufpool_store *store, bufpool_page_id first, void *const *pages,
                                 size_t count, size_t page_size)
{
    database *db = owner_of(store);
    int result = SQLITE_OK;
    for (size_t i = 0; i < count && result == SQLITE_OK; i++)
        result = db->lower->pMethods->xRead(db->lower, pages[i], (int)page_size,
                                            offset_of(first + i, page_size));
    return finish(db, result, "read", first);
}

static bufpool_status write_pages(bufpool_store *store, bufpool_page_id first, void *const *pages,
                                  size_t count, size_t page_size)
{
    database *db = owner_of(store);
    /* The flush has failed already, and stock SQLite would not go on either. */
    if (db->store_result != SQLITE_OK)
        return BUFPOOL_IO;
    unsigned char *gathered = count > 1 ? scratch_take() : NULL;
    size_t most = gathered ? LONGEST_WRITE / page_size : 1;

    int result = SQLITE_OK;
    for (size_t at = 0, run; at < count && result == SQLITE_OK; at += run) {
        run = count - at < most ? count - at : most;
        for (size_t i = 0; run > 1 && i < run; i++)
            memcpy(gathered + i * page_size, pages[at + i], page_size);
        result =
            db->lower->pMethods->xWrite(db->lower, run > 1 ? gathered : pages[at],
                                        (int)(run * page_size), offset_of(first + at, page_size));
    }
    scratch_give(gathered);
    return finish(db, result, "write", first);
}

const bufpool_store_methods database_store_methods = {
    .read = read_pages, .write = write_pages, .caller_only = true};
