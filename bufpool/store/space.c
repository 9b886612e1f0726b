/* Which page numbers of each segment are in use. */
#include "bufpool/pool.h"

#include <stdlib.h>
#include <string.h>

struct segment_space {
    bool known;
    uint64_t end;          /* the first number that was never allocated */
    uint64_t *deallocated; /* a bit for each number below `end` */
    size_t words;
    size_t first_word; /* no bit is set before it */
};

static struct segment_space *space_of(const bufpool_file *file, uint16_t segment)
{
    return segment < file->space_count && file->spaces[segment].known ? &file->spaces[segment]
                                                                      : NULL;
}

/* Grows an array of zeros to at least `needed` items. */
static void *extend(void *items, size_t *count, size_t needed, size_t item_size)
{
    if (needed <= *count)
        return items;
    size_t grown = needed > *count * 2 ? needed : *count * 2;
    char *bytes = realloc(items, grown * item_size);
    if (bytes) {
        memset(bytes + *count * item_size, 0, (grown - *count) * item_size);
        *count = grown;
    }
    return bytes;
}

bufpool_status space_prepare(bufpool_file *file, uint16_t segment)
{
    pool_lock(file->pool);
    bool known = space_of(file, segment);
    pool_unlock(file->pool);
    if (known)
        return BUFPOOL_OK;

    UNCANCELLABLE;
    uint64_t bytes = 0;
    if (file->store && !file->store->methods->length)
        return bufpool_error_set(BUFPOOL_INVALID, "the store cannot tell a segment's length");
    bufpool_status status =
        file->store ? file->store->methods->length(file->store, segment, &bytes) : BUFPOOL_OK;
    if (status != BUFPOOL_OK)
        return status;

    pool_lock(file->pool);
    struct segment_space *spaces =
        extend(file->spaces, &file->space_count, (size_t)segment + 1, sizeof *spaces);
    if (spaces) {
        file->spaces = spaces;
        if (!spaces[segment].known)
            spaces[segment].end = (bytes + file->page_size - 1) / file->page_size;
        spaces[segment].known = true;
    }
    pool_unlock(file->pool);
    return spaces ? BUFPOOL_OK : error_no_memory();
}

static uint64_t take_number(struct segment_space *space)
{
    for (; space->first_word < space->words; space->first_word++) {
        uint64_t *word = &space->deallocated[space->first_word];
        if (*word) {
            uint64_t number = space->first_word * 64 + (uint64_t)__builtin_ctzll(*word);
            *word &= *word - 1;
            return number;
        }
    }
    return space->end++;
}

bufpool_status bufpool_page_allocate(bufpool_file *file, uint16_t segment, bufpool_page_id *id)
{
    if (!file || !id)
        return bufpool_error_set(BUFPOOL_INVALID, "allocating needs a file and a place for an id");
    bufpool_status status = space_prepare(file, segment);
    if (status != BUFPOOL_OK)
        return status;
    pool_lock(file->pool);
    uint64_t number = take_number(&file->spaces[segment]);
    pool_unlock(file->pool);
    if (number >= BUFPOOL_PAGE_NUMBER(BUFPOOL_INVALID_PAGE))
        return bufpool_error_set(BUFPOOL_DISK_FULL, "segment %u has no page number left", segment);
    *id = BUFPOOL_PAGE_ID(segment, number);
    return BUFPOOL_OK;
}

/* NULL if the page's number was never allocated. */
static struct segment_space *space_holding(const bufpool_file *file, bufpool_page_id page)
{
    struct segment_space *space = space_of(file, BUFPOOL_PAGE_SEGMENT(page));
    return space && BUFPOOL_PAGE_NUMBER(page) < space->end ? space : NULL;
}

bufpool_status space_reserve(bufpool_file *file, bufpool_page_id page)
{
    struct segment_space *space = space_holding(file, page);
    if (!space)
        return BUFPOOL_OK;
    size_t words = (size_t)(BUFPOOL_PAGE_NUMBER(page) / 64) + 1;
    uint64_t *bits = extend(space->deallocated, &space->words, words, sizeof *bits);
    if (!bits)
        return error_no_memory();
    space->deallocated = bits;
    return BUFPOOL_OK;
}

bufpool_status space_deallocate(bufpool_file *file, bufpool_page_id page)
{
    struct segment_space *space = space_holding(file, page);
    bufpool_status status = space_reserve(file, page);
    if (!space || status != BUFPOOL_OK)
        return status;
    uint64_t number = BUFPOOL_PAGE_NUMBER(page);
    size_t word = (size_t)(number / 64);
    space->deallocated[word] |= UINT64_C(1) << (number % 64);
    if (word < space->first_word)
        space->first_word = word;
    return BUFPOOL_OK;
}

bool space_is_deallocated(const bufpool_file *file, bufpool_page_id page)
{
    const struct segment_space *space = space_of(file, BUFPOOL_PAGE_SEGMENT(page));
    uint64_t number = BUFPOOL_PAGE_NUMBER(page);
    return space && number / 64 < space->words &&
           (space->deallocated[number / 64] >> (number % 64) & 1);
}

void space_destroy(bufpool_file *file)
{
    for (size_t i = 0; i < file->space_count; i++)
        free(file->spaces[i].deallocated);
    free(file->spaces);
}
