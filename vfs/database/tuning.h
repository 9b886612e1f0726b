/* A connection's own mmap_size and cache_size. Unless the user gave the pool a size, the first is
 * passed to the parent, which then really maps the file, and the second lets the pool grow. */
#ifndef VFS_DATABASE_TUNING_H
#define VFS_DATABASE_TUNING_H

#include "vfs/estimate/default_pager.h"
#include "vfs/files/shared_file.h"
#include "vfs/lower/lower_file.h"

/* The mmap_size that turns zero-copy on: one that no program would choose. SQLite then calls
 * xFetch. The handle takes no other notice of it, so nothing is mapped and it is never reported. */
#define ZERO_COPY_MMAP_SIZE 2147418111

#define TUNING_MAPPED_NOTE                                                                         \
    "it is mapped, as the program asked: give the pool a size to overrule that"

typedef struct tuning {
    sqlite3_int64 mapped;    /* how much of the file the parent may map */
    sqlite3_int64 mmap_size; /* as stock SQLite would report it */
    const lower_file *lower;
    shared_file *shared;
    default_pager *pager;
} tuning;

void tuning_init(tuning *self, const lower_file *lower, shared_file *shared, default_pager *pager);
void tuning_close(tuning *self);

/* False if the file's pages never go through the pool. Its mmap_size is then left as it is. */
bool tuning_is_pooled(const tuning *self);

/* As SQLITE_FCNTL_MMAP_SIZE. It cannot change while pages are lent that stock SQLite would have
 * mapped. */
void tuning_exchange_mmap_size(tuning *self, sqlite3_int64 *size, bool has_lent_pages);

/* For PRAGMA cache_size=`number`. `page_size` is 0 if it is not known yet. */
void tuning_note_cache_size(tuning *self, int number, size_t page_size);

/* For bufpool_files: what became of the program's settings, or NULL for none. Free it with
 * sqlite3_free. */
char *tuning_describe(unsigned outcomes);

#endif
