/* A database as files: one file or a segmented database's folder, with any journal or WAL. Nothing
 * here uses SQLite. A failure exits. */
#ifndef CLI_WORKLOAD_FILES_H
#define CLI_WORKLOAD_FILES_H

#include <stdbool.h>
#include <stdint.h>

typedef struct files_state {
    uint64_t bytes;
    uint64_t stamp; /* differs once a file has changed */
    bool has_data;  /* other than in a journal or WAL */
    bool has_wal, has_hot_journal;
} files_state;

files_state files_look(const char *database);

/* Waits until any change to a file will give it a later time than it has now. */
void files_await_tick(void);

/* Whether `path` leads to one of them. */
bool files_include(const char *database, const char *path);

/* Removes a file or a folder, if it exists. */
void remove_tree(const char *path);

void files_remove(const char *database);

/* Replaces `to`. Returns false if the database changed meanwhile, so that the copy may be torn. */
bool files_copy(const char *from, const char *to);

/* Writes the files to disk, so that no run pays for that. The operating system's cache then holds
 * them all, or if `cold` none. */
void files_settle(const char *database, bool cold);

#endif
