/* Another process on the test's database, which acts only when it is told to. It is stock SQLite,
 * or has a pool of its own if the database is segmented. */
#ifndef TESTS_OUTSIDER_H
#define TESTS_OUTSIDER_H

#include "tests/support/pooled.h"

#define OUTSIDER_ROWS 200
#define COUNT_NEW_WORDS "SELECT count(*) FROM t WHERE word GLOB 'new-*'"
#define RENEW_WORDS "UPDATE t SET word = 'new' || substr(word, 4)"

/* Call it before this process uses SQLite. The outsider creates "db", where t(id, word, n, pad) has
 * one row a page and the words old-00001 and so on, and closes it. Returns a name for pooled_open.
 */
const char *outsider_start(const char *journal_mode, bool segmented);

/* These open its connection if need be. It has no busy timeout. */
void outsider_run(const char *sql);
int64_t outsider_number(const char *sql); /* the first value, or minus SQLite's error code */

void outsider_close(void);

/* With SIGKILL. The next call gets a new process. */
void outsider_kill(void);

/* Runs a function there. */
int64_t outsider_call(int64_t (*function)(void));

/* The same, without waiting for it. */
void outsider_begin(int64_t (*function)(void));
bool outsider_is_done(void);
int64_t outsider_result(void);

/* Starts a checkpoint of a plain file, and returns when it has written that many pages. It then
 * waits to be killed or resumed. */
void outsider_pause_checkpoint(int pages);
void outsider_resume(void);

/* In the outsider: has the call return 1, and waits in the same way. */
void outsider_wait_for_resume(void);

#endif
