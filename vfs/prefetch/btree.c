#include "vfs/prefetch/btree.h"

btree_page btree_page_open(const void *data, size_t size, uint32_t number)
{
    btree_page page = {.bytes = data, .size = size};
    page.header = page.bytes + (number == 1 ? DATABASE_HEADER_SIZE : 0);
    page.type = page.header[0];
    bool interior = btree_type_is_interior(page.type);
    page.cell_pointers = page.header + (interior ? 12 : 8);
    uint32_t cells = read_u16(page.header + 3);
    if ((interior || btree_type_is_leaf(page.type)) &&
        (size_t)(page.cell_pointers - page.bytes) + 2 * (size_t)cells <= size)
        page.cells = cells;
    return page;
}

uint32_t btree_child_count(const btree_page *page)
{
    return btree_type_is_interior(page->type) ? page->cells + 1 : 0;
}

static uint32_t number_at(const btree_page *page, uint64_t offset)
{
    return offset + 4 <= page->size ? read_u32(page->bytes + offset) : 0;
}

static size_t cell_offset(const btree_page *page, uint32_t cell)
{
    return read_u16(page->cell_pointers + 2 * (size_t)cell);
}

uint32_t btree_child(const btree_page *page, uint32_t position)
{
    if (position >= btree_child_count(page))
        return 0;
    return position == page->cells ? read_u32(page->header + 8)
                                   : number_at(page, cell_offset(page, position));
}

uint32_t btree_find_child(const btree_page *page, uint32_t child)
{
    uint32_t count = btree_child_count(page);
    uint32_t position = 0;
    while (position < count && btree_child(page, position) != child)
        position++;
    return position;
}

static uint64_t read_varint(const btree_page *page, size_t *offset)
{
    uint64_t value = 0;
    for (int i = 0; i < 9 && *offset < page->size; i++) {
        unsigned byte = page->bytes[(*offset)++];
        value = i == 8 ? value << 8 | byte : value << 7 | (byte & 0x7f);
        if (byte < 0x80)
            break;
    }
    return value;
}

static uint64_t largest_local_payload(const btree_page *page, size_t usable_size)
{
    return page->type == BTREE_TABLE_LEAF ? usable_size - 35 : (usable_size - 12) * 64 / 255 - 23;
}

uint32_t btree_first_overflow(const btree_page *page, uint32_t cell, size_t usable_size)
{
    if (cell >= page->cells || page->type == BTREE_TABLE_INTERIOR)
        return 0;
    size_t offset = cell_offset(page, cell);
    if (page->type == BTREE_INDEX_INTERIOR)
        offset += 4;
    uint64_t payload = read_varint(page, &offset);
    if (page->type == BTREE_TABLE_LEAF)
        read_varint(page, &offset);

    uint64_t most = largest_local_payload(page, usable_size);
    uint64_t least = (usable_size - 12) * 32 / 255 - 23;
    if (payload <= most)
        return 0;
    uint64_t local = least + (payload - least) % (usable_size - 4);
    return number_at(page, offset + (local <= most ? local : least));
}

/* A record is the size of its header, a type for each column, and then the columns' values. An
 * integer's type is one byte, so both ends are found without walking the columns. */
bool btree_indexed_row(const btree_page *page, uint32_t cell, int64_t *row)
{
    enum { TYPE_ZERO = 8, TYPE_ONE = 9 };
    static const unsigned char widths[] = {0, 1, 2, 3, 4, 6, 8};
    if (cell >= page->cells || page->type != BTREE_INDEX_LEAF)
        return false;
    size_t offset = cell_offset(page, cell);
    uint64_t payload = read_varint(page, &offset);
    if (payload > largest_local_payload(page, page->size) || offset + payload > page->size)
        return false;
    const unsigned char *record = page->bytes + offset;
    uint64_t header = read_varint(page, &offset);
    if (header < 2 || header > payload)
        return false;
    unsigned type = record[header - 1];
    if (type == TYPE_ZERO || type == TYPE_ONE) {
        *row = type == TYPE_ONE;
        return true;
    }
    size_t width = type < sizeof widths ? widths[type] : 0;
    if (!width || header + width > payload)
        return false;
    uint64_t value = record[payload - width] & 0x80 ? UINT64_MAX : 0;
    for (const unsigned char *byte = record + payload - width; byte < record + payload; byte++)
        value = value << 8 | *byte;
    *row = (int64_t)value;
    return true;
}

static int64_t table_key(const btree_page *page, uint32_t cell)
{
    size_t offset = cell_offset(page, cell);
    if (page->type == BTREE_TABLE_INTERIOR)
        offset += 4;
    else
        read_varint(page, &offset);
    return (int64_t)read_varint(page, &offset);
}

uint32_t btree_child_for_row(const btree_page *page, int64_t row)
{
    if (page->type != BTREE_TABLE_INTERIOR)
        return 0;
    uint32_t low = 0;
    for (uint32_t high = page->cells; low < high;) {
        uint32_t middle = (low + high) / 2;
        if (table_key(page, middle) < row)
            low = middle + 1;
        else
            high = middle;
    }
    return btree_child(page, low);
}

row_range btree_rows(const btree_page *page)
{
    return page->type == BTREE_TABLE_LEAF && page->cells
               ? (row_range){table_key(page, 0), table_key(page, page->cells - 1)}
               : (row_range){1, 0};
}
