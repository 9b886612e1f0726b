/* The saved numbers of a database's resident pages, hottest first: DATABASE-warm, or "warm" in a
 * segmented database's folder. docs/format.md has the layout. Nothing depends on its being right.
 */
#ifndef VFS_PREFETCH_HOT_LIST_H
#define VFS_PREFETCH_HOT_LIST_H

#include "vfs/files/shared_file.h"

/* Replaces the list, unless no page is resident. Never replaces a file that is no such list. */
bufpool_status hot_list_write(shared_file *shared, size_t *count);

/* Returns up to `most` page numbers, to be freed; none if the list is missing or unfit. */
uint32_t *hot_list_read(const shared_file *shared, size_t page_size, size_t most, size_t *count);

#endif
