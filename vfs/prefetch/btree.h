/* Finds the page numbers and rowids in a B-tree page. They are only hints about what to read: the
 * bytes may be anything at all, so every position is checked, and the caller checks the numbers. */
#ifndef VFS_PREFETCH_BTREE_H
#define VFS_PREFETCH_BTREE_H

#include "vfs/base/format.h"

enum {
    BTREE_INDEX_INTERIOR = 2,
    BTREE_TABLE_INTERIOR = 5,
    BTREE_INDEX_LEAF = 10,
    BTREE_TABLE_LEAF = 13
};

typedef struct btree_page {
    const unsigned char *bytes, *header, *cell_pointers;
    size_t size;
    uint32_t cells; /* 0 if it is no B-tree page */
    unsigned type;
} btree_page;

static inline bool btree_type_is_interior(unsigned type)
{
    return type == BTREE_INDEX_INTERIOR || type == BTREE_TABLE_INTERIOR;
}

static inline bool btree_type_is_leaf(unsigned type)
{
    return type == BTREE_INDEX_LEAF || type == BTREE_TABLE_LEAF;
}

btree_page btree_page_open(const void *data, size_t size, uint32_t page);

/* 0 for a leaf. */
uint32_t btree_child_count(const btree_page *page);

/* The child's position, or the count of children if it is not among them. */
uint32_t btree_find_child(const btree_page *page, uint32_t child);

/* Both return 0 if there is none. `usable_size` leaves out the bytes reserved on each page. */
uint32_t btree_child(const btree_page *page, uint32_t position);
uint32_t btree_first_overflow(const btree_page *page, uint32_t cell, size_t usable_size);

/* The row that a cell of an index's leaf points to. False if the cell has no whole integer last. */
bool btree_indexed_row(const btree_page *page, uint32_t cell, int64_t *row);

/* The child of a table's interior page that would hold the row, or 0. */
uint32_t btree_child_for_row(const btree_page *page, int64_t row);

typedef struct row_range {
    int64_t first, last;
} row_range;

/* The rows of a table's leaf. Empty for any other page. */
row_range btree_rows(const btree_page *page);

#endif
