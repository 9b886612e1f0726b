/* Asks, before long work, whether its result can be written. Each prints why not. */
#ifndef CLI_BASE_OUTPUT_H
#define CLI_BASE_OUTPUT_H

#include <stdbool.h>
#include <stdint.h>

/* Whether the file can be made or replaced. It is left as it is. */
bool output_is_writable(const char *path);

/* Whether the folder's file system has that much free. `what` needs it, such as "the copy". */
bool output_has_room(const char *folder, uint64_t bytes, const char *what);

/* Whether a database of that size fits in one folder of segments. A plain one has a size of 0. */
bool output_fits_segments(const char *name, uint64_t bytes, uint64_t segment_size);

#endif
