/* Working copies of databases. Each call uses SQLite in a child, and exits on a failure. */
#ifndef CLI_WORKLOAD_DATABASE_H
#define CLI_WORKLOAD_DATABASE_H

#include "cli/workload/workload.h"

typedef struct database_facts {
    uint64_t bytes, page_size;
    uint64_t segment_size; /* 0 for a plain database */
} database_facts;

/* Makes a consistent copy in either layout, and changes nothing at `from`, not even by recovery or
 * a checkpoint. If nothing is there, the copy is a new database and the result is false. */
bool database_snapshot(const char *from, const char *to);

/* Whether the path holds SQL that would make a database. A pipe, or "-", is taken to. */
bool database_is_dump(const char *path);

/* Makes a database by running that SQL, all of which must succeed. */
void database_restore(const char *dump, const char *to, const char *const *extensions);

/* Opens a copy, which folds any WAL or hot journal into it. Errors call it `name`. */
database_facts database_inspect(const char *path, const char *name);

bool database_may_be_written(const char *path, const workload *work);

/* Copies page by page into a segmented database, or into a plain one if `segment_size` is 0. */
void database_convert(const char *from, const char *to, uint64_t segment_size);

#endif
