/* A file that many processes append to, each under a lock: a trace, or a recording.
 *
 * It is opened anew for each turn, since the host might close a descriptor that was kept, and open
 * a database under the same number. A process that has changed user can no longer open it, and
 * falls back on a descriptor from before, which is checked at each turn. */
#ifndef BUFPOOL_BASE_JOINT_FILE_H
#define BUFPOOL_BASE_JOINT_FILE_H

#include <stdbool.h>

typedef struct joint_file {
    int descriptor;
    bool is_kept;
} joint_file;

/* Keeps a descriptor to fall back on, for this process and those that it forks, until exec. Does
 * nothing unless the process is root's. For up to two files, before there are other threads. */
void joint_file_keep(const char *path, int flags);

/* Opens the file and waits for its lock. Returns an errno value; after 0, end the turn with one of
 * the two calls below. Cancellation must be disabled. */
int joint_file_take(joint_file *self, const char *path, int flags);
void joint_file_release(const joint_file *self);

/* Leaves it open. For a file that may be a database, whose closing would drop SQLite's locks. */
void joint_file_unlock(const joint_file *self);

#endif
