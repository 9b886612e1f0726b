/* A folder of segment files, each named by its number in decimal. Every call but closing is
 * thread-safe, and every failure's message names the file. */
#ifndef BUFPOOL_STORE_FOLDER_H
#define BUFPOOL_STORE_FOLDER_H

#include "bufpool/bufpool.h"
#include "bufpool/store/descriptors.h"

#include <sys/stat.h>
#include <sys/uio.h>

#define FOLDER_SEGMENTS 65536

typedef struct segment_folder segment_folder;

bufpool_status folder_open(const char *path, segment_folder **out);
void folder_close(segment_folder *folder);

/* Before first use of a segment: open them for reading only; give new ones this file's permissions
 * and, when running as root, its owner. */
void folder_set_read_only(segment_folder *folder);
void folder_set_model(segment_folder *folder, const struct stat *model);

const char *folder_path(const segment_folder *folder);
int folder_descriptor(const segment_folder *folder);

/* Fails with "cannot ACTION FOLDER/NAME: reason". */
bufpool_status folder_error(const segment_folder *folder, int number, const char *action,
                            const char *name);

/* Calls `visit` for each entry until one fails. `segment` is -1 if the name is not a segment's. */
typedef bufpool_status folder_visitor(void *context, const char *name, int segment);
bufpool_status folder_list(segment_folder *folder, folder_visitor *visit, void *context);

/* Lends a segment's descriptor, for descriptors_release. Every call below that does not create the
 * segment fails with BUFPOOL_NOT_FOUND when it is missing. */
bufpool_status folder_borrow(segment_folder *folder, uint16_t segment, bool create,
                             descriptor_loan *loan);

/* Both use up `parts`. Reading stops early only at the segment's end. */
bufpool_status folder_read(segment_folder *folder, uint16_t segment, uint64_t offset,
                           struct iovec *parts, size_t count, size_t *bytes_read);
bufpool_status folder_write(segment_folder *folder, uint16_t segment, bool create, uint64_t offset,
                            struct iovec *parts, size_t count);

bufpool_status folder_length(segment_folder *folder, uint16_t segment, uint64_t *bytes);

/* Creates the segment if need be. */
bufpool_status folder_set_length(segment_folder *folder, uint16_t segment, uint64_t bytes);

/* Makes durable every segment changed through `folder`, whether or not its descriptor has been
 * closed since, and the folder's entries if a segment was created. A failure leaves them due. */
bufpool_status folder_sync(segment_folder *folder);

/* Adds to what the next sync covers, for changes made by someone else. */
void folder_mark_segment(segment_folder *folder, uint16_t segment);
void folder_mark_entries(segment_folder *folder);

/* Makes durable the folder's own entry in its parent. */
bufpool_status folder_sync_parent(segment_folder *folder);

#endif
