/* Any bytes are safe to take for a B-tree page. The page is allocated to size, so that ASan sees
 * any read past it. */
#include "tests/fuzz/fuzz.h"
#include "vfs/prefetch/btree.h"

#define PAGE_SIZE 512

static void read_page(const unsigned char *bytes, uint32_t number)
{
    btree_page page = btree_page_open(bytes, PAGE_SIZE, number);
    require(page.cells < PAGE_SIZE / 2);
    row_range rows = btree_rows(&page);
    require(page.type == BTREE_TABLE_LEAF || rows.first > rows.last);
    for (uint32_t cell = 0; cell <= page.cells + 1; cell++) {
        int64_t row = cell;
        require(!btree_indexed_row(&page, cell, &row) || cell < page.cells);
        uint32_t child = btree_child_for_row(&page, row);
        require(!child || btree_find_child(&page, child) < btree_child_count(&page));
        require(!btree_first_overflow(&page, cell, PAGE_SIZE - 32) || cell < page.cells);
    }
}

/* The input's first half starts the page and the rest ends it, where SQLite keeps the cells. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    size = size < PAGE_SIZE ? size : PAGE_SIZE;
    unsigned char *bytes = calloc(1, PAGE_SIZE);
    require(bytes);
    memcpy(bytes, data, size / 2);
    memcpy(bytes + PAGE_SIZE - (size - size / 2), data + size / 2, size - size / 2);
    read_page(bytes, 2);
    read_page(bytes, 1);
    free(bytes);
    return 0;
}
