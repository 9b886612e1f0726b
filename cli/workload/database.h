/* Working copies of databases. Each call uses SQLite in a child, and exits on a failure. */
#ifndef CLI_WORKLOAD_DATABASE_H
#define CLI_WORKLOAD_DATABASE_H

#include "cli/workload/workload.h"

typedef struct database_facts {
    uint64_t bytes, page_size;
    uint64_t segment_size; /* 0 for a plain database */
} database_facts;

/* What a quick look at a user's database shows. Nothing is copied or changed. */
typedef struct database_survey {
    uint64_t bytes; /* of its files; 0 for a dump */
    bool is_dump;   /* SQL that would make a database. A pipe, or "-", is taken to be. */
    bool is_absent, is_segmented;
    bool is_readable; /* where it lies, by database_peek */
} database_survey;

/* These refuse what is no database, is cut short or has a damaged schema. */
database_survey database_survey_main(const char *path);
database_survey database_survey_attached(const char *path);

/* Reads the whole database, and refuses it if it is damaged. Errors call it `name`. Returns false
 * if only a copy can tell, as it needs recovery or is being written. */
bool database_verify(const char *path, const char *name);

/* For use in a child: opens a readable database, or a copy, only to compile statements. */
sqlite3 *database_peek(const char *path);

/* Makes a consistent copy in either layout, and changes nothing at `from`, not even by recovery or
 * a checkpoint. If nothing is there, the copy is a new database. */
void database_snapshot(const char *from, const char *to);

/* Makes a database by running that SQL, all of which must succeed. */
void database_restore(const char *dump, const char *to, const char *const *extensions);

/* Opens a copy, which folds any WAL or hot journal into it. Errors call it `name`. */
database_facts database_inspect(const char *path, const char *name);

bool database_may_be_written(const char *path, const workload *work);

/* Copies page by page into a segmented database, or into a plain one if `segment_size` is 0. */
void database_convert(const char *from, const char *to, uint64_t segment_size);

#endif
