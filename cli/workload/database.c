#include "cli/workload/database.h"

#include "cli/base/command.h"
#include "cli/base/file_format.h"
#include "cli/base/printable.h"
#include "cli/base/progress.h"
#include "cli/base/stored_database.h"
#include "cli/workload/child.h"
#include "cli/workload/files.h"
#include "cli/workload/player.h"
#include "cli/workload/sql_text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define RESTORE_CACHE_BYTES (64 << 20)

typedef struct job {
    const char *path, *name, *target;
    uint64_t segment_size;
    bool keeps_layout;
    const workload *work;
    const char *const *extensions;
    database_facts *facts;
    bool *written;
} job;

/* Takes the result of a stored_database call, which has already said why it failed. */
static sqlite3 *opened(sqlite3 *db)
{
    if (!db)
        exit(EXIT_FAILURE);
    return db;
}

/* While `db` is the only open database. */
static uint64_t segment_size_of(sqlite3 *db)
{
    return (uint64_t)stored_database_number(db, "SELECT max(segment_size) FROM bufpool_files");
}

static void back_up(void *context)
{
    const job *copy = context;
    sqlite3 *source = opened(stored_database_read(copy->path));
    uint64_t segment_size = copy->keeps_layout ? segment_size_of(source) : copy->segment_size;
    sqlite3 *target = opened(stored_database_create(copy->target, segment_size, copy->target));
    sqlite3_exec(target, "PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF", NULL, NULL, NULL);
    sqlite3_backup *backup = sqlite3_backup_init(target, "main", source, "main");
    int result = backup ? sqlite3_backup_step(backup, -1) : sqlite3_errcode(target);
    sqlite3_backup_finish(backup);
    if (result != SQLITE_DONE)
        die("cannot copy %s: %s", copy->path, stored_database_error(target));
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
    sqlite3 *db = opened(stored_database_create(copy->path, 0, copy->name));
    if (sqlite3_exec(db, "SELECT count(*) FROM sqlite_master", NULL, NULL, NULL) != SQLITE_OK)
        die("cannot read %s: %s", copy->name, stored_database_error(db));
    copy->facts->page_size = (uint64_t)stored_database_number(db, "PRAGMA page_size");
    copy->facts->bytes =
        copy->facts->page_size * (uint64_t)stored_database_number(db, "PRAGMA page_count");
    copy->facts->segment_size = segment_size_of(db);
    sqlite3_close(db);
}

database_facts database_inspect(const char *path, const char *name)
{
    database_facts *facts = child_shared_memory(sizeof *facts);
    child_run(inspect, &(job){.path = path, .name = name, .facts = facts});
    return *facts;
}

static void look_for_writes(void *context)
{
    const job *copy = context;
    sqlite3 *db = opened(stored_database_create(copy->path, 0, copy->path));
    *copy->written = player_may_write(copy->work->schedule, db);
    sqlite3_close(db);
}

bool database_may_be_written(const char *path, const workload *work)
{
    if (!work->schedule)
        return work->writes;
    bool *written = child_shared_memory(sizeof *written);
    child_run(look_for_writes, &(job){.path = path, .work = work, .written = written});
    return *written;
}

static void restore(void *context)
{
    const job *copy = context;
    static schedule steps;
    script dump = script_load(copy->path);
    if (dump.recorded)
        die("%s is a recording, not a database; the database comes first", copy->path);
    schedule_make(&steps, &dump, copy->target, SCRIPT_NO_FILE);
    if (steps.file_count > 1)
        die("%s cannot stand for a database, as it attaches another", copy->path);
    workload work = player_workload(&steps, copy->extensions);
    session on;
    player_start(&work, &on, copy->target, 1, RESTORE_CACHE_BYTES);
    session_configure(&on, "PRAGMA synchronous=OFF");
    for (uint64_t i = 0; i < work.operations; i++) {
        progress_show(copy->path, i, work.operations);
        work.operate(&work, &on, i);
        /* The shell's .schema lists the tables that SQLite makes by itself. */
        if (on.failures.count &&
            strstr(on.failures.first[0].message, "reserved for internal use: sqlite_"))
            on.failures.count = 0;
        if (on.failures.count)
            die("cannot make a database of %s:%u: %s", copy->path, on.failures.first[0].line,
                printable_line(on.failures.first[0].message));
    }
    if (!sqlite3_get_autocommit(on.connections->db) ||
        token_is(sql_token(steps.steps[steps.step_count - 1].text), "ROLLBACK"))
        die("cannot make a database of %s: it ends without a COMMIT", copy->path);
    player_finish(&on);
}

void database_restore(const char *dump, const char *to, const char *const *extensions)
{
    child_run(restore, &(job){.path = dump, .target = to, .extensions = extensions});
}

bool database_is_dump(const char *path)
{
    struct stat status;
    if (strcmp(path, "-") == 0 || (stat(path, &status) == 0 && S_ISFIFO(status.st_mode)))
        return true;
    FILE *file = fopen(path, "rb");
    if (!file)
        return false;
    char start[1 << 16];
    size_t size = fread(start, 1, sizeof start, file);
    fclose(file);
    /* Reading a packed file says how to unpack it. */
    return file_format_packed(start, size) || script_recognise(start, size);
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
        die("%s is not a database: %s", path,
            database_is_dump(path) ? "it is SQL or an archive, which cannot be attached"
                                   : "it starts with neither SQLite's header nor SQL");
    fclose(file);
}

/* Even a read-only connection creates files beside a WAL database, so the files are copied without
 * SQLite. Only a database that is being written, and so has those files, is read under a lock. */
bool database_snapshot(const char *from, const char *to)
{
    if (access(from, F_OK) != 0 && errno == ENOENT) {
        FILE *empty = fopen(to, "wx");
        if (!empty || fclose(empty) != 0)
            die("cannot create %s: %s", to, strerror(errno));
        return false;
    }
    check_kind(from);
    char *real = realpath(from, NULL);
    if (!real)
        die("cannot open %s: %s", from, strerror(errno));
    if (!files_copy(real, to)) {
        files_remove(to);
        child_run(back_up, &(job){.path = real, .target = to, .keeps_layout = true});
    }
    free(real);
    return true;
}
