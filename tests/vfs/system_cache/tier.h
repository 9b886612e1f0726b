/* For the tests of the system's cache: a database too large for one transaction's free frames. */
#ifndef TESTS_VFS_SYSTEM_CACHE_TIER_H
#define TESTS_VFS_SYSTEM_CACHE_TIER_H

#include "tests/support/outsider.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define BIG_ROWS 4000 /* one a page */
#define FREE_PAGES 512
#define SCAN_BIG "SELECT sum(n) FROM big"
#define MEBIBYTE (1 << 20)

/* Read-ahead is off, so that a busy machine does not pass for a slow disk. */
static inline const char *create_big(const char *journal_mode, bool segmented)
{
    const char *name = outsider_start(journal_mode, segmented);
    outsider_run("CREATE TABLE big(id INTEGER PRIMARY KEY, n, pad);"
                 "WITH ids(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM ids WHERE i < 4000)"
                 "INSERT INTO big SELECT i, 1, zeroblob(3000) FROM ids");
    outsider_close();
    pooled_set("read_ahead", "0");
    return name;
}

static inline bool big_is_mapped(void)
{
    char line[4400], path[4200];
    snprintf(path, sizeof path, "%s", scratch_path("db"));
    FILE *maps = fopen("/proc/self/maps", "r");
    bool found = false;
    while (maps && !found && fgets(line, sizeof line, maps))
        found = strstr(line, path) && !strstr(line, "-shm");
    assert_quietly(maps && fclose(maps) == 0);
    return found;
}

static inline long status_kibibytes(const char *label)
{
    char line[256];
    long found = -1;
    FILE *status = fopen("/proc/self/status", "r");
    while (status && fgets(line, sizeof line, status))
        if (strncmp(line, label, strlen(label)) == 0)
            found = strtol(line + strlen(label), NULL, 10);
    assert_quietly(status && fclose(status) == 0 && found >= 0);
    return found;
}

#endif
