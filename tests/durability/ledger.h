/* A workload whose every byte follows from the number of transactions committed, so that any state
 * of the database can be judged. Its transactions grow, change and shrink it in turn, over several
 * 64 KiB segments and to more than the smallest pool holds. */
#ifndef TESTS_DURABILITY_LEDGER_H
#define TESTS_DURABILITY_LEDGER_H

#include <sqlite3.h>
#include <stdbool.h>

typedef struct ledger_setup {
    const char *journal_mode, *synchronous;
    bool segmented;
    bool stock; /* open with SQLite's own VFS */
} ledger_setup;

/* Whether BUFPOOL_TEST_LONG asks for the long runs. */
bool long_run(void);

/* Installs bufpool with its smallest pool, with or without the page cache. */
void install_small_pool(bool page_cache);

/* From now on this process checkpoints in the background, and its new databases have the smallest
 * pages, so that two transactions make an automatic checkpoint due. */
void ledger_use_background_checkpoints(void);

/* A commit of one page that leaves the ledger as it is. Returns SQLite's result code. */
int ledger_touch(sqlite3 *db);

/* A URI that opens or creates the database. It lasts until the next call. */
const char *ledger_uri(const char *path, const ledger_setup *setup);

/* These return SQLite's result code. After a failed open `*db` must still be closed. */
int ledger_open(const char *path, const ledger_setup *setup, sqlite3 **db);
int ledger_configure(sqlite3 *db, const char *schema, const ledger_setup *setup);

/* Makes the changes of transaction `number`, the first being 1, in an open transaction. */
int ledger_change(sqlite3 *db, const char *schema, int number);

/* The whole of that transaction, which is rolled back on failure. */
int ledger_commit(sqlite3 *db, int number);

/* How many transactions the database holds. Fails the test, naming `context`, unless it holds just
 * what they wrote and passes SQLite's integrity check. */
int ledger_verify(sqlite3 *db, const char *schema, const char *context);

/* Fails the test unless the folder has full segments, at most one partial, then empty ones. */
void assert_segments_in_order(const char *folder, const char *context);

/* Leaves `folder` there and empty. */
void empty_folder(const char *folder);

#endif
