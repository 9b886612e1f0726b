/* Records one connection's statements, in an order in which they can run one after another.
 *
 * A writer may wait for a lock long after it has started, so its statements are written when they
 * end, or just before they give up the write lock. Those that never got it are left out: they did
 * nothing, and the program may well try them again. A reader's are written as they start. */
#ifndef VFS_RECORD_RECORDER_H
#define VFS_RECORD_RECORDER_H

#include "vfs/base/sqlite.h"
#include "vfs/record/recording.h"

typedef struct recorder {
    sqlite3 *connection;
    char *database;
    recording_voice voice;
    bool is_writer;             /* in this transaction */
    char *held;                 /* the text that is not written yet */
    const sqlite3_stmt *source; /* its statement, which may be gone */
    unsigned held_forks;
    bool was_refused;
    bool saw_close;        /* so the trace hook was ours to the end */
    bool is_read_only;     /* as COMMIT and ROLLBACK are said to be */
    struct recorder *next; /* in its bucket */
} recorder;

/* NULL if out of memory. */
recorder *recorder_open(sqlite3 *connection);
void recorder_close(recorder *self);

/* NULL if it has none. */
recorder *recorder_of(const sqlite3 *connection);

/* For the program's own statements, as they start and end. */
void recorder_begin(recorder *self, sqlite3_stmt *statement);
void recorder_end(recorder *self, sqlite3_stmt *statement);

typedef enum lock_news {
    LOCK_REFUSED,
    WRITE_LOCK_TAKEN,
    WRITE_LOCK_ENDING,
    WRITE_LOCK_UNUSED /* ending with nothing written, maybe because the snapshot was too old */
} lock_news;

/* From the VFS, while a recording is on. `connection` may be NULL, or have no recorder. */
void recorder_hear(const sqlite3 *connection, lock_news news);

#endif
