/* A user's file of SQL, log or recording, as a list of steps. Nothing here starts SQLite. */
#ifndef CLI_WORKLOAD_SCRIPT_H
#define CLI_WORKLOAD_SCRIPT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SCRIPT_NO_FILE UINT32_MAX /* a database in memory, or a temporary one */

/* Ends a message about statements that cannot be read or run. */
#define SCRIPT_LOG_ADVICE                                                                          \
    "If this is an ORM's log, record the program instead: bufpool record -o workload.sql -- "      \
    "PROGRAM"

typedef enum step_kind {
    STEP_SQL,
    STEP_ATTACH, /* the text is what follows the file's name */
    STEP_DETACH,
    STEP_PARAMETER, /* the text is its name, a zero and its value */
    STEP_OPEN,
    STEP_CLOSE,
    STEP_START, /* of a process; only a schedule has these two */
    STEP_EXIT
} step_kind;

typedef struct step {
    step_kind kind;
    uint32_t line;
    uint32_t connection; /* in a recording, where each STEP_OPEN has a new number; otherwise 0 */
    uint32_t file;       /* that is opened or attached */
    const char *text;
    uint32_t process; /* of a script's STEP_OPEN, and of every step of a schedule */
    uint32_t caches;  /* of a STEP_START: the most that the process has at once */
} step;

typedef struct script {
    const char *name;
    bool recorded; /* by `bufpool record` */
    step *steps;
    size_t step_count;
    char **files; /* paths, as the script has them */
    uint32_t file_count, connection_count, process_count;
} script;

static inline bool step_is_statement(const step *self)
{
    return self->kind == STEP_SQL || self->kind == STEP_ATTACH || self->kind == STEP_DETACH;
}

/* Exits if the file cannot be read, or has no statement or a command that cannot be followed. */
script script_load(const char *path);

/* Whether a file that starts with these bytes is meant as SQL. It changes them. */
bool script_recognise(char *bytes, size_t size);

#endif
