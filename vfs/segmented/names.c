#include "vfs/segmented/names.h"
#include "vfs/segmented/file.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

const char *segmented_journal_name(sqlite3_file *file)
{
    return sqlite3_filename_journal(((segmented_file *)file)->names);
}

const char *segmented_wal_name(sqlite3_file *file)
{
    return sqlite3_filename_wal(((segmented_file *)file)->names);
}

bool segmented_has_manifest(const char *folder, size_t length)
{
    char path[PATH_MAX];
    return snprintf(path, sizeof path, "%.*s/" SEGMENTED_MANIFEST, (int)length, folder) <
               PATH_MAX &&
           access(path, F_OK) == 0;
}

/* If `name` is a segmented database's path plus `suffix`, makes the path of its file `inside`. */
static bool map_suffix(const char *name, const char *suffix, const char *inside,
                       char path[PATH_MAX])
{
    size_t length = strlen(name);
    if (length <= strlen(suffix) || length + sizeof SEGMENTED_JOURNAL >= PATH_MAX ||
        strcmp(name + length - strlen(suffix), suffix) != 0)
        return false;
    size_t stem = length - strlen(suffix);
    if (!segmented_has_manifest(name, stem))
        return false;
    snprintf(path, PATH_MAX, "%.*s/%s", (int)stem, name, inside);
    return true;
}

int segmented_map_name(const char *name, const char **mapped)
{
    char path[PATH_MAX];
    *mapped = NULL;
    if (!map_suffix(name, "-journal", SEGMENTED_JOURNAL, path) &&
        !map_suffix(name, "-wal", SEGMENTED_WAL, path))
        return SQLITE_OK;
    *mapped = sqlite3_create_filename(path, "", "", 0, NULL);
    return *mapped ? SQLITE_OK : SQLITE_IOERR_NOMEM;
}

/* Follows the parent's file in memory. The file's methods are the parent's, but for one. */
typedef struct super_journal {
    sqlite3_io_methods methods;
    int (*parent_write)(sqlite3_file *, const void *, int, sqlite3_int64);
    sqlite3_int64 added; /* by how much the names written so far were lengthened */
} super_journal;

/* SQLite appends each journal's name, with its terminator, in one call. */
static int write_journal_name(sqlite3_file *file, const void *data, int amount,
                              sqlite3_int64 offset)
{
    super_journal *journal = (super_journal *)file->pMethods;
    const char *name = data;
    char path[PATH_MAX];
    offset += journal->added;
    if (amount > 0 && !name[amount - 1] && map_suffix(name, "-journal", SEGMENTED_JOURNAL, path)) {
        int length = (int)strlen(path) + 1;
        journal->added += length - amount;
        return journal->parent_write(file, path, length, offset);
    }
    return journal->parent_write(file, data, amount, offset);
}

int segmented_open_super_journal(sqlite3_vfs *parent, const char *name, sqlite3_file *file,
                                 int flags, int *out_flags)
{
    _Static_assert(sizeof(super_journal) + 8 <= sizeof(segmented_file),
                   "the room that is asked for");
    int code = parent->xOpen(parent, name, file, flags, out_flags);
    if (code != SQLITE_OK || !(flags & SQLITE_OPEN_CREATE))
        return code;
    super_journal *journal = (super_journal *)((char *)file + (parent->szOsFile + 7) / 8 * 8);
    *journal = (super_journal){.parent_write = file->pMethods->xWrite};
    memcpy(&journal->methods, file->pMethods, offsetof(sqlite3_io_methods, xShmMap));
    journal->methods.iVersion = 1;
    journal->methods.xWrite = write_journal_name;
    file->pMethods = &journal->methods;
    return SQLITE_OK;
}
