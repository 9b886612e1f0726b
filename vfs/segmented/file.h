/* An open segmented database. docs/format.md gives the rules that its parts keep. */
#ifndef VFS_SEGMENTED_FILE_H
#define VFS_SEGMENTED_FILE_H

#include "bufpool/store/folder.h"
#include "bufpool/store/manifest.h"
#include "bufpool/store/state_record.h"
#include "vfs/base/sqlite.h"

#include <sys/stat.h>

/* The parent takes a journal's permissions from the file named by what precedes its last dash. The
 * suffixes are not SQLite's own, so that stock SQLite, pointed at the state file, replays nothing.
 */
#define SEGMENTED_MANIFEST "manifest"
#define SEGMENTED_STATE "state"
#define SEGMENTED_JOURNAL SEGMENTED_STATE "-dbjournal"
#define SEGMENTED_WAL SEGMENTED_STATE "-dbwal"

/* The last step that SQLite took of those that come just before a sync, if it syncs at all. */
typedef enum segmented_step { STEP_NONE, STEP_TRUNCATED, STEP_COMMITTED } segmented_step;

typedef struct segmented_file {
    sqlite3_file base;
    sqlite3_file *state_file; /* the parent's handle, which also has the locks and shared memory */
    const char *names;        /* from sqlite3_create_filename: the state file, journal and WAL */
    segment_folder *folder;
    uint64_t segment_size;

    segment_state state; /* as last read or written */
    uint8_t state_bytes[STATE_BYTES];

    uint64_t length;        /* as last measured or changed */
    bool length_is_current; /* no lock has been taken or released since */
    bool swept;             /* what a power loss left beyond the end has been emptied */

    /* The segments changed in this transaction or checkpoint, and not synced. */
    uint8_t marks[STATE_MARKS / 8];
    bool has_marks; /* that the state file lacks */
    bool changing;  /* and the state has been read for it */
    bool checkpointing;
    segmented_step step;
    unsigned forks; /* the process's count at the last change */
    bool cut_off;   /* by SQLITE_FCNTL_NULL_IO */
} segmented_file;

static inline segmented_file *segmented_file_of(sqlite3_file *base)
{
    return (segmented_file *)base;
}

/* Logs the message of a failure, and returns its SQLite code, `code` if no other fits. */
int segmented_result(bufpool_status status, int code);

/* Closes and frees what opening made. */
int segmented_release(segmented_file *file);

#endif
