/* The segment-file store: page n of segment s is at n * page size in the folder's file s. */
#include "bufpool/base/error.h"
#include "bufpool/store/folder.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PAGES_A_CALL 256

typedef struct segment_store {
    bufpool_store base;
    segment_folder *folder;
} segment_store;

static segment_folder *folder_of(bufpool_store *store)
{
    return ((segment_store *)store)->folder;
}

static bufpool_status past_end(segment_folder *folder, bufpool_page_id id)
{
    return bufpool_error_set(BUFPOOL_PAST_END, "page %" PRIu64 " is past the end of %s/%u",
                             BUFPOOL_PAGE_NUMBER(id), folder_path(folder),
                             BUFPOOL_PAGE_SEGMENT(id));
}

static bufpool_status read_batch(segment_folder *folder, bufpool_page_id first, void *const *pages,
                                 struct iovec *parts, size_t count, size_t page_size)
{
    size_t bytes;
    bufpool_status status =
        folder_read(folder, BUFPOOL_PAGE_SEGMENT(first), BUFPOOL_PAGE_NUMBER(first) * page_size,
                    parts, count, &bytes);
    if (status != BUFPOOL_OK && status != BUFPOOL_NOT_FOUND)
        return status;
    size_t whole = bytes / page_size;
    size_t rest = bytes % page_size;
    if (rest)
        memset((char *)pages[whole++] + rest, 0, page_size - rest);
    return whole < count ? past_end(folder, first + whole) : BUFPOOL_OK;
}

static bufpool_status move_pages(bufpool_store *store, bool write, bufpool_page_id first,
                                 void *const *pages, size_t count, size_t page_size)
{
    segment_folder *folder = folder_of(store);
    if (!pages || page_size < BUFPOOL_MIN_PAGE_SIZE || page_size > BUFPOOL_MAX_PAGE_SIZE)
        return bufpool_error_set(BUFPOOL_INVALID, "no buffers, or a bad page size");
    /* The limit is the page number's 48 bits, or the largest file offset. */
    uint64_t end = BUFPOOL_PAGE_NUMBER(first) + count;
    if (first == BUFPOOL_INVALID_PAGE || end > UINT64_C(1) << 48 || end > INT64_MAX / page_size)
        return bufpool_error_set(BUFPOOL_INVALID, "invalid page id %#" PRIx64, first);

    bufpool_status status = BUFPOOL_OK;
    for (size_t done = 0; done < count && status == BUFPOOL_OK; done += PAGES_A_CALL) {
        struct iovec parts[PAGES_A_CALL];
        size_t batch = count - done < PAGES_A_CALL ? count - done : PAGES_A_CALL;
        for (size_t i = 0; i < batch; i++) {
            if (!pages[done + i])
                return bufpool_error_set(BUFPOOL_INVALID, "a page's buffer is NULL");
            parts[i] = (struct iovec){pages[done + i], page_size};
        }
        bufpool_page_id id = first + done;
        status = write ? folder_write(folder, BUFPOOL_PAGE_SEGMENT(id), true,
                                      BUFPOOL_PAGE_NUMBER(id) * page_size, parts, batch)
                       : read_batch(folder, id, pages + done, parts, batch, page_size);
    }
    return status;
}

static bufpool_status store_read(bufpool_store *store, bufpool_page_id first, void *const *pages,
                                 size_t count, size_t page_size)
{
    return move_pages(store, false, first, pages, count, page_size);
}

static bufpool_status store_write(bufpool_store *store, bufpool_page_id first, void *const *pages,
                                  size_t count, size_t page_size)
{
    return move_pages(store, true, first, pages, count, page_size);
}

static bufpool_status store_length(bufpool_store *store, uint16_t segment, uint64_t *bytes)
{
    bufpool_status status = folder_length(folder_of(store), segment, bytes);
    return status == BUFPOOL_NOT_FOUND ? BUFPOOL_OK : status;
}

static bufpool_status store_sync(bufpool_store *store)
{
    return folder_sync(folder_of(store));
}

static void store_close(bufpool_store *store)
{
    folder_close(folder_of(store));
    free(store);
}

static const bufpool_store_methods methods = {
    .read = store_read,
    .write = store_write,
    .length = store_length,
    .sync = store_sync,
    .close = store_close,
};

static bufpool_status missing_argument(void)
{
    return bufpool_error_set(BUFPOOL_INVALID, "no folder, or nowhere to put the store");
}

bufpool_status bufpool_store_open(const char *folder, bufpool_store **out)
{
    if (!folder || !out)
        return missing_argument();
    segment_store *store = calloc(1, sizeof *store);
    if (!store)
        return error_no_memory();
    bufpool_status status = folder_open(folder, &store->folder);
    if (status != BUFPOOL_OK) {
        free(store);
        return status;
    }
    store->base.methods = &methods;
    *out = &store->base;
    return BUFPOOL_OK;
}

bufpool_status bufpool_store_create(const char *folder, bufpool_store **out)
{
    if (!folder || !out)
        return missing_argument();
    if (mkdir(folder, 0777) != 0)
        return error_from_errno(errno, "create the folder", folder);
    bufpool_store *store = NULL;
    bufpool_status status = bufpool_store_open(folder, &store);
    if (store)
        status = folder_sync_parent(folder_of(store));
    if (status != BUFPOOL_OK) {
        bufpool_store_close(store);
        rmdir(folder);
        return status;
    }
    *out = store;
    return BUFPOOL_OK;
}

static bufpool_status require_segment(void *folder, const char *name, int segment)
{
    struct stat file;
    if (segment >= 0 && fstatat(folder_descriptor(folder), name, &file, 0) == 0 &&
        S_ISREG(file.st_mode))
        return BUFPOOL_OK;
    return bufpool_error_set(BUFPOOL_CORRUPT, "will not destroy %s: %s is not a segment",
                             folder_path(folder), name);
}

static bufpool_status remove_segment(void *folder, const char *name, int segment)
{
    if (segment >= 0 && unlinkat(folder_descriptor(folder), name, 0) != 0)
        return folder_error(folder, errno, "remove", name);
    return BUFPOOL_OK;
}

bufpool_status bufpool_store_destroy(const char *folder)
{
    if (!folder)
        return missing_argument();
    segment_folder *opened = NULL;
    bufpool_status status = folder_open(folder, &opened);
    if (status == BUFPOOL_OK)
        status = folder_list(opened, require_segment, opened);
    if (status == BUFPOOL_OK)
        status = folder_list(opened, remove_segment, opened);
    if (status == BUFPOOL_OK && rmdir(folder) != 0)
        status = error_from_errno(errno, "remove the folder", folder);
    folder_close(opened);
    return status;
}

void bufpool_store_close(bufpool_store *store)
{
    if (store && store->methods->close)
        store->methods->close(store);
}
