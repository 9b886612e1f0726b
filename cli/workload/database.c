#include "cli/workload/database.h"

#include "cli/command.h"
#include "cli/workload/child.h"
#include "cli/workload/files.h"
#include "cli/workload/script.h"
#include "cli/workload/trial.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define BUSY_MILLISECONDS 10000

static const contender either_layout = {.vfs = true, .pool_bytes = 4 << 20};

typedef struct job {
    const char *path, *name, *target;
    uint64_t segment_size;
    bool keeps_layout;
    const workload *work;
    database_facts *facts;
} job;

static sqlite3 *open_target(const char *path, uint64_t segment_size)
{
    sqlite3_str *uri = sqlite3_str_new(NULL);
    sqlite3_str_appendall(uri, "file:");
    for (const char *next = path; *next; next++)
        sqlite3_str_appendf(uri, "%%%02X", (unsigned char)*next);
    if (segment_size)
        sqlite3_str_appendf(uri, "?segment_size=%llu", (unsigned long long)segment_size);
    char *text = must_have(sqlite3_str_finish(uri));

    sqlite3 *db;
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI;
    if (sqlite3_open_v2(text, &db, flags, NULL) != SQLITE_OK)
        die("cannot create %s: %s", path, sqlite3_errmsg(db));
    sqlite3_free(text);
    return db;
}

/* Of the one database that is open. */
static uint64_t open_segment_size(void)
{
    return ask_pool("SELECT max(segment_size) FROM bufpool_files");
}

static void back_up(void *context)
{
    const job *copy = context;
    contender_start(&either_layout);
    sqlite3 *source;
    if (sqlite3_open_v2(copy->path, &source, SQLITE_OPEN_READONLY, NULL) != SQLITE_OK)
        die("cannot open %s: %s", copy->path, sqlite3_errmsg(source));
    sqlite3_busy_timeout(source, BUSY_MILLISECONDS);

    sqlite3 *target =
        open_target(copy->target, copy->keeps_layout ? open_segment_size() : copy->segment_size);
    sqlite3_exec(target, "PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF", NULL, NULL, NULL);
    sqlite3_backup *backup = sqlite3_backup_init(target, "main", source, "main");
    int result = backup ? sqlite3_backup_step(backup, -1) : sqlite3_errcode(target);
    sqlite3_backup_finish(backup);
    if (result != SQLITE_DONE)
        die("cannot copy %s: %s", copy->path, sqlite3_errstr(result));
    sqlite3_close(target);
    sqlite3_close(source);
}

void database_convert(const char *from, const char *to, uint64_t segment_size)
{
    files_remove(to);
    child_run(back_up, &(job){.path = from, .target = to, .segment_size = segment_size});
}

static void inspect(void *context)
{
    const job *copy = context;
    contender_start(&either_layout);
    sqlite3 *db;
    sqlite3_stmt *facts;
    if (sqlite3_open_v2(copy->path, &db, SQLITE_OPEN_READWRITE, NULL) != SQLITE_OK ||
        sqlite3_prepare_v2(db,
                           "SELECT page_count * p.page_size, p.page_size,"
                           " (SELECT count(*) FROM sqlite_master)"
                           " FROM pragma_page_count, pragma_page_size p",
                           -1, &facts, NULL) != SQLITE_OK ||
        sqlite3_step(facts) != SQLITE_ROW)
        die("cannot read %s: %s", copy->name, sqlite3_errmsg(db));
    copy->facts->bytes = (uint64_t)sqlite3_column_int64(facts, 0);
    copy->facts->page_size = (uint64_t)sqlite3_column_int64(facts, 1);
    copy->facts->segment_size = open_segment_size();
    sqlite3_finalize(facts);
    copy->facts->written =
        copy->work->script ? script_may_write(copy->work, db) : copy->work->writes;
    sqlite3_close(db);
}

database_facts database_inspect(const char *path, const char *name, const workload *work)
{
    database_facts *facts = child_shared_memory(sizeof *facts);
    child_run(inspect, &(job){.path = path, .name = name, .work = work, .facts = facts});
    return *facts;
}

/* Refuses what is plainly no database before any of it is copied. */
static void check_kind(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        die("cannot open %s: %s", path, strerror(errno));
    if (S_ISDIR(status.st_mode)) {
        char *manifest = text_format("%s/manifest", path);
        if (access(manifest, R_OK) != 0)
            die("%s is a folder, but not a segmented database: %s: %s", path, manifest,
                strerror(errno));
        free(manifest);
        return;
    }
    if (!S_ISREG(status.st_mode))
        die("%s is not a database: it is not a regular file", path);

    static const char magic[] = "SQLite format 3";
    char header[sizeof magic] = "";
    FILE *file = fopen(path, "rb");
    if (!file)
        die("cannot open %s: %s", path, strerror(errno));
    if (fread(header, 1, sizeof header, file) > 0 && memcmp(header, magic, sizeof magic) != 0)
        die("%s is not a database: it does not start with SQLite's header", path);
    fclose(file);
}

/* Even a read-only connection creates files beside a WAL database, so the files are copied without
 * SQLite. Only a database that is being written, and so has those files, is read under a lock. */
void database_snapshot(const char *from, const char *to)
{
    check_kind(from);
    char *real = realpath(from, NULL);
    if (!real)
        die("cannot open %s: %s", from, strerror(errno));
    if (!files_copy(real, to)) {
        files_remove(to);
        child_run(back_up, &(job){.path = real, .target = to, .keeps_layout = true});
    }
    free(real);
}
