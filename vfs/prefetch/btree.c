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

uint32_t btree_child(const btree_page *page, uint32_t position)
{
    if (position >= btree_child_count(page))
        return 0;
    return position == page->cells ? read_u32(page->header + 8)
                                   : number_at(page, read_u16(page->cell_pointers + 2 * position));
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

uint32_t btree_first_overflow(const btree_page *page, uint32_t cell, size_t usable_size)
{
    if (cell >= page->cells || page->type == BTREE_TABLE_INTERIOR)
        return 0;
    size_t offset = read_u16(page->cell_pointers + 2 * cell);
    if (page->type == BTREE_INDEX_INTERIOR)
        offset += 4;
    uint64_t payload = read_varint(page, &offset);
    if (page->type == BTREE_TABLE_LEAF)
        read_varint(page, &offset);

    uint64_t most =
        page->type == BTREE_TABLE_LEAF ? usable_size - 35 : (usable_size - 12) * 64 / 255 - 23;
    uint64_t least = (usable_size - 12) * 32 / 255 - 23;
    if (payload <= most)
        return 0;
    uint64_t local = least + (payload - least) % (usable_size - 4);
    return number_at(page, offset + (local <= most ? local : least));
}
