/* A workload whose every byte follows from the number of transactions committed, so that any state
 * of the database can be judged. Its transactions grow, change and shrink it in turn, over several
 * 64 KiB segments and to more than the smallest pool holds. */
#ifndef TESTS_DURABILITY_LOGBOOK_H
#define TESTS_DURABILITY_LOGBOOK_H

#include <sqlite3.h>
#include <stdbool.h>

typedef struct logbook_setup {
    const char *journal_mode, *synchronous;
    bool segmented;
    bool stock; /* open with SQLite's own VFS */
} logbook_setup;

/* Whether BUFPOOL_TEST_LONG asks for the long runs. */
bool long_run(void);

/* Installs bufpool with its smallest pool, with or without the page cache. */
void install_small_pool(bool page_cache);

/* From now on this process checkpoints in the background, and its new databases have the smallest
 * pages, so that two transactions make an automatic checkpoint due. */
void logbook_use_background_checkpoints(void);

/* Whether this process's transactions write drafts of their rows first. They then spill the same
 * pages again and again, and more of them than the smallest pool can hold. */
void logbook_use_drafts(bool wanted);

/* A commit of one page that leaves the logbook as it is. Returns SQLite's result code. */
int logbook_touch(sqlite3 *db);

/* A URI that opens or creates the database. It lasts until the next call. */
const char *logbook_uri(const char *path, const logbook_setup *setup);

/* These return SQLite's result code. After a failed open `*db` must still be closed. */
int logbook_open(const char *path, const logbook_setup *setup, sqlite3 **db);
int logbook_configure(sqlite3 *db, const char *schema, const logbook_setup *setup);

/* Makes the changes of transaction `number`, the first being 1, in an open transaction. */
int logbook_change(sqlite3 *db, const char *schema, int number);

/* The whole of that transaction, which is rolled back on failure. */
int logbook_commit(sqlite3 *db, int number);

/* How many transactions the database holds. Fails the test, naming `context`, unless it holds just
 * what they wrote and passes SQLite's integrity check. */
int logbook_verify(sqlite3 *db, const char *schema, const char *context);

/* Fails the test unless the folder has full segments, at most one partial, then empty ones. */
void assert_segments_in_order(const char *folder, const char *context);

/* Leaves `folder` there and empty. */
void empty_folder(const char *folder);

#endif
