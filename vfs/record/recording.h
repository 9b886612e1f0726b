/* The file that `bufpool record` fills: SQL, with comment lines that name the connections.
 * docs/observe.md has the format. Any thread of any process may append to it. */
#ifndef VFS_RECORD_RECORDING_H
#define VFS_RECORD_RECORDING_H

#include "vfs/observe/ledger.h"

#include <sys/types.h>

/* Its absolute path. */
#define RECORDING_VARIABLE "BUFPOOL_RECORDING"

#define RECORDING_DIRECTIVE "-- bufpool: "
#define RECORDING_HEADER RECORDING_DIRECTIVE "recording 1\n"

/* A connection, as the file knows it. Start from all zeros. */
typedef struct recording_voice {
    char id[40];    /* empty until its first statement */
    unsigned forks; /* in a forked child it is another connection */
    off_t end;      /* of its last statement */
} recording_voice;

/* Whether the file begins with the header. */
bool recording_is_at(const char *path);

/* Lets this process and its forks record even after a change of user. */
void recording_keep(void);

/* Call once. Sets runtime.recording if the variable names a recording. */
void recording_start(void);

/* `database` is the path of the connection's main database, or empty. */
void recording_add(recording_voice *voice, const char *database, const char *statement);
void recording_close(recording_voice *voice);

/* Counts it for the command, which tells the user. `error` is an errno value, or 0. */
void recording_report(recording_trouble trouble, int error);

#endif
