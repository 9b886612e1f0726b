#include "vfs/prefetch/hot_list.h"
#include "bufpool/base/error.h"
#include "vfs/base/runtime.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAGIC "bufpool warm 1\n"

typedef struct list_header {
    char magic[sizeof MAGIC];
    uint32_t page_size; /* little-endian, like the page numbers that follow */
} list_header;

static bool name_list(const shared_file *shared, const char *suffix, char path[PATH_MAX])
{
    return snprintf(path, PATH_MAX, "%s%cwarm%s", shared->path, shared->segment_size ? '/' : '-',
                    suffix) < PATH_MAX;
}

/* Returns the list, positioned after its header, or NULL. Does not block on a pipe in its place. */
static FILE *open_list(const char *path, list_header *header)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOFOLLOW);
    FILE *list = descriptor < 0 ? NULL : fdopen(descriptor, "rb");
    if (list && fread(header, sizeof *header, 1, list) == 1 &&
        memcmp(header->magic, MAGIC, sizeof MAGIC) == 0)
        return list;
    if (list)
        fclose(list);
    else if (descriptor >= 0)
        close(descriptor);
    return NULL;
}

uint32_t *hot_list_read(const shared_file *shared, size_t page_size, size_t most, size_t *count)
{
    char path[PATH_MAX];
    list_header header;
    FILE *list = name_list(shared, "", path) ? open_list(path, &header) : NULL;
    uint32_t *pages =
        list && le32toh(header.page_size) == page_size ? malloc((most + 1) * sizeof *pages) : NULL;
    *count = pages ? fread(pages, sizeof *pages, most, list) : 0;
    for (size_t i = 0; i < *count; i++)
        pages[i] = le32toh(pages[i]);
    if (list)
        fclose(list);
    return pages;
}

/* An empty file is a list that a crash cut off. */
static bool may_replace(const char *path)
{
    struct stat status;
    list_header header;
    if (lstat(path, &status) != 0 || (S_ISREG(status.st_mode) && status.st_size == 0))
        return true;
    FILE *list = open_list(path, &header);
    if (list)
        fclose(list);
    return list;
}

static bufpool_status replace_list(const shared_file *shared, size_t page_size,
                                   const uint32_t *pages, size_t count)
{
    char path[PATH_MAX];
    char draft[PATH_MAX];
    if (!name_list(shared, "", path) || !name_list(shared, "-XXXXXX", draft))
        return error_from_errno(ENAMETOOLONG, "save the hot pages of", shared->path);
    if (!may_replace(path))
        return bufpool_error_set(BUFPOOL_EXISTS, "%s is in the way: it is not a list of hot pages",
                                 path);
    int descriptor = mkostemp(draft, O_CLOEXEC);
    if (descriptor < 0)
        return error_from_errno(errno, "create", draft);

    list_header header = {MAGIC, htole32((uint32_t)page_size)};
    fchmod(descriptor, shared->identity.st_mode & 0666);
    FILE *list = fdopen(descriptor, "wb");
    bool written = list && fwrite(&header, sizeof header, 1, list) == 1 &&
                   fwrite(pages, sizeof *pages, count, list) == count;
    written &= (list ? fclose(list) : close(descriptor)) == 0;
    if (written && rename(draft, path) == 0)
        return BUFPOOL_OK;
    bufpool_status status = error_from_errno(errno, "write", path);
    unlink(draft);
    return status;
}

bufpool_status hot_list_write(shared_file *shared, size_t *count)
{
    size_t page_size;
    const bufpool_file *file = shared_pages_file(shared->pages, &page_size);

    bufpool_frame_info *frames = NULL;
    size_t frame_count = 0;
    bufpool_status status =
        file ? bufpool_frames_list(runtime.pool, &frames, &frame_count) : BUFPOOL_OK;
    uint32_t *pages = malloc((frame_count + 1) * sizeof *pages);
    *count = 0;
    /* The listing ends with the policy's hottest pages, and then the transient ones. */
    for (size_t i = frame_count; pages && i-- > 0;)
        if (frames[i].file == bufpool_file_number(file) && strcmp(frames[i].queue, "spare") != 0)
            pages[(*count)++] = htole32((uint32_t)frames[i].page);
    if (!pages)
        status = error_no_memory();
    if (*count)
        status = replace_list(shared, page_size, pages, *count);
    free(pages);
    free(frames);
    return status;
}
