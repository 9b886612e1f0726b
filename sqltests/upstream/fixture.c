/* Linked into SQLite's own test programs, and their children, to put bufpool under them.
 *
 * SUITE_WITHOUT        what to leave out, to find a failure's cause: "bufpool", or any of
 *                      "page-cache", "zero-copy", "merged-writes" and "vfs"
 * SUITE_SEGMENT_SIZE   makes every new database a segmented one
 * SUITE_COUNTERS       a file for the pool's counters when the first process ends
 */
#include "vfs/sqlite3_bufpool.h"

#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

typedef int open_method(sqlite3_vfs *, const char *, sqlite3_file *, int, int *);

static open_method *bufpool_open;
static char *counters_path;

static bool is_left_out(const char *part)
{
    const char *parts = getenv("SUITE_WITHOUT");
    return parts && strstr(parts, part);
}

/* Writes are merged only over a parent that has the unix VFS's name. */
static int stop_merging_writes(void)
{
    static sqlite3_vfs renamed;
    if (!renamed.zName) {
        renamed = *sqlite3_vfs_find("unix");
        renamed.zName = "renamed-unix";
    }
    sqlite3_vfs_register(&renamed, 0);
    return sqlite3_bufpool_config("parent", renamed.zName);
}

/* Creates the database as a URI with segment_size would. The open that follows detects it. */
static int create_segmented(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags)
{
    const char *parameters[] = {"segment_size", getenv("SUITE_SEGMENT_SIZE")};
    const char *uri_name = sqlite3_create_filename(name, "", "", 1, parameters);
    if (!uri_name)
        return SQLITE_NOMEM;
    int code = bufpool_open(vfs, uri_name, file, flags, &flags);
    if (file->pMethods)
        file->pMethods->xClose(file);
    memset(file, 0, (size_t)vfs->szOsFile);
    sqlite3_free_filename((char *)uri_name);

    /* A test may have put a journal in the database's way. */
    char beside[PATH_MAX], inside[PATH_MAX];
    snprintf(beside, sizeof beside, "%s-journal", name);
    snprintf(inside, sizeof inside, "%s/state-dbjournal", name);
    (void)rename(beside, inside);
    return code;
}

static int open_segmented(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags,
                          int *out_flags)
{
    struct stat status;
    /* A test of the longest possible path leaves no room for the names in a folder. */
    if (name && (flags & SQLITE_OPEN_MAIN_DB) && (flags & SQLITE_OPEN_CREATE) &&
        (int)strlen(name) < vfs->mxPathname - 32 && lstat(name, &status) != 0) {
        int code = create_segmented(vfs, name, file, flags);
        if (code != SQLITE_OK)
            return code;
    }
    return bufpool_open(vfs, name, file, flags, out_flags);
}

/* SQLITE_EXTRA_INIT: runs whenever SQLite starts, also after a test has shut it down. */
int fixture_after_initialize(const char *unused)
{
    (void)unused;
    if (is_left_out("bufpool"))
        return SQLITE_OK;
    int code = sqlite3_bufpool_install();
    if (code == SQLITE_OK && is_left_out("merged-writes"))
        code = stop_merging_writes();
    if (code == SQLITE_OK && is_left_out("zero-copy"))
        code = sqlite3_bufpool_config("zero_copy", "0");
    if (code == SQLITE_OK && is_left_out("vfs"))
        code = sqlite3_bufpool_config("default", "0");
    sqlite3_vfs *vfs = sqlite3_vfs_find("bufpool");
    if (vfs && getenv("SUITE_SEGMENT_SIZE") && vfs->xOpen != open_segmented) {
        bufpool_open = vfs->xOpen;
        vfs->xOpen = open_segmented;
    }
    return code;
}

static int write_row(void *output, int count, char **values, char **names)
{
    for (int i = 0; i < count; i++)
        fprintf(output, "%s %s\n", names[i], values[i]);
    return 0;
}

static void write_counters(void)
{
    FILE *output = fopen(counters_path, "w");
    if (!output)
        return;
    sqlite3 *db = NULL;
    /* The test shell's last act is to remove every automatic extension. */
    if (sqlite3_bufpool_install() == SQLITE_OK && sqlite3_open(":memory:", &db) == SQLITE_OK)
        sqlite3_exec(db, "SELECT hits, misses, evictions, pages_written FROM bufpool_stats",
                     write_row, output, NULL);
    sqlite3_close(db);
    fclose(output);
}

/* The page cache has to be there before SQLite first starts. */
__attribute__((constructor)) static void before_main(void)
{
    static const sqlite3_bufpool_host host = {sqlite3_config, sqlite3_auto_extension, sqlite3_open,
                                              sqlite3_close};
    if (is_left_out("bufpool") || is_left_out("page-cache"))
        return;
    if (sqlite3_bufpool_install_pcache(&host) != SQLITE_OK) {
        fprintf(stderr, "%s\n", sqlite3_bufpool_errmsg());
        exit(1);
    }
    const char *path = getenv("SUITE_COUNTERS");
    if (path) {
        counters_path = strdup(path);
        unsetenv("SUITE_COUNTERS");
        atexit(write_counters);
    }
}
