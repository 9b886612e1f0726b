/* Tells from a file's size and times that nobody else has written it, whether or not they took a
 * lock. A file has parts: one, or its segments. The stamp is the sum of the parts' fingerprints, so
 * our own write takes out what it finds before and adds what it leaves after. If somebody else
 * wrote that part earlier, the sum stays wrong until it is taken anew.
 *
 * The owner serialises calls on one stamp. */
#ifndef VFS_COHERENCE_FILE_TIMES_H
#define VFS_COHERENCE_FILE_TIMES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>

/* What a file system's times prove. */
typedef enum times_quality {
    /* Nothing. Network and FUSE file systems may cache them, and tmpfs does not see a write through
     * a mapping that has been read. */
    TIMES_UNKNOWN,
    TIMES_COARSE, /* that there was no write, if they were a clock tick old when read */
    TIMES_FINE    /* that there was no write: one that follows a stat gets a new time */
} times_quality;

/* Where to look. */
typedef struct times_source {
    int descriptor;        /* of the file, or of its folder of segments; -1 to go by `path` */
    const char *path;      /* used only without a descriptor */
    uint64_t segment_size; /* 0 for one file */
    times_quality quality;
} times_source;

/* Start from all zeros, which matches nothing. */
typedef struct times_stamp {
    uint64_t sum;
    bool is_proof;
    uint64_t *writing; /* a bit for each part that is left out of the sum */
    size_t words;
} times_stamp;

times_quality times_quality_of(int descriptor, const char *path);

/* Takes the stamp anew. True if the old one proves that the file has not changed. */
bool times_renew(times_stamp *stamp, const times_source *source);

/* Whether it proves that, and the file has not been deleted. */
bool times_still_hold(const times_stamp *stamp, const times_source *source);

/* Before our own first write to a part, and after the last to any. The first is false if it has
 * nothing to do. */
bool times_begin_write(times_stamp *stamp, const times_source *source, uint64_t part);
void times_end_writes(times_stamp *stamp, const times_source *source);

void times_free(times_stamp *stamp);

#endif
