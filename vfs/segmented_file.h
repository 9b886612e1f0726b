/* What the parts of the segmented layout share. docs/format.md gives the rules that they keep. */
#ifndef VFS_SEGMENTED_FILE_H
#define VFS_SEGMENTED_FILE_H

#include "bufpool/store/folder.h"
#include "bufpool/store/manifest.h"
#include "bufpool/store/state_record.h"
#include "vfs/segmented.h"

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

/* segmented.c: the methods that match those of the state file. */
const sqlite3_io_methods *segmented_methods(const sqlite3_file *state_file);

/* Logs the message of a failure, and returns its SQLite code, `code` if no other fits. */
int segmented_result(bufpool_status status, int code);

/* segmented_open.c: closes and frees what opening made. */
int segmented_release(segmented_file *file);

/* segmented_create.c: makes the database in `folder`, unless it is there. */
bufpool_status segmented_create(segment_folder *folder, uint64_t segment_size);

/* Waits until no process is creating the database in `folder`. */
void segmented_await_creation(segment_folder *folder);

/* segmented_state.c. All but loading need the lock that allows writing the database. */
bufpool_status segmented_load_state(segmented_file *file);
bufpool_status segmented_refresh(segmented_file *file); /* the state, and a length that fits it */
bool segmented_is_marked(const segmented_file *file, uint64_t segment);
bufpool_status segmented_mark(segmented_file *file, uint64_t segment); /* before changing it */
void segmented_set_checkpointing(segmented_file *file, bool checkpointing);
bufpool_status segmented_announce_shrink(segmented_file *file, uint64_t length);
bufpool_status segmented_sync(segmented_file *file);

/* Notes in the state file what was left unsynced, for whoever syncs next. */
void segmented_hand_over(segmented_file *file);

/* segmented_length.c. Verifying and measuring set `length`, and need no lock. */
bufpool_status segmented_verify(segmented_file *file);
bufpool_status segmented_measure(segmented_file *file);
bufpool_status segmented_write(segmented_file *file, const void *data, size_t amount,
                               uint64_t offset);
bufpool_status segmented_truncate(segmented_file *file, uint64_t length);

#endif
