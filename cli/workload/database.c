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
    bool keeps_layout, is_thorough;
    const workload *work;
    const char *const *extensions;
    database_facts *facts;
    bool *answer;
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
    const char *damage = stored_database_damage(db, false);
    if (damage)
        die("cannot read %s: %s", copy->name, damage);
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

sqlite3 *database_peek(const char *path)
{
    char *real = realpath(path, NULL);
    if (!real)
        die("cannot open %s: %s", path, strerror(errno));
    sqlite3 *db = stored_database_peek(real, files_look(real).has_wal);
    free(real);
    return db;
}

static bool is_folder(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

static bool needs_recovery(const char *path, files_state state)
{
    return state.has_hot_journal || (state.has_wal && (is_folder(path) || !state.has_data));
}

/* No lock is held, so a writer can make a sound database look damaged. Damage counts only if it is
 * found a second time, with no change to the files meanwhile. */
static void examine(void *context)
{
    const job *look = context;
    files_state before = files_look(look->path);
    for (int attempt = 0; attempt < 2; attempt++) {
        if (needs_recovery(look->path, before))
            return;
        sqlite3 *db = database_peek(look->path);
        const char *damage = stored_database_damage(db, look->is_thorough);
        sqlite3_close(db);
        *look->answer = !damage;
        if (!damage || files_look(look->path).stamp != before.stamp)
            return;
        if (attempt == 1)
            die("cannot read %s: %s", look->name, damage);
        files_await_tick();
    }
}

static bool is_sound(const char *path, const char *name, bool is_thorough)
{
    char *real = realpath(path, NULL);
    bool *answer = child_shared_memory(sizeof *answer);
    if (real)
        child_run(examine,
                  &(job){.path = real, .name = name, .is_thorough = is_thorough, .answer = answer});
    free(real);
    return *answer;
}

bool database_verify(const char *path, const char *name)
{
    return is_sound(path, name, true);
}

static void look_for_writes(void *context)
{
    const job *copy = context;
    sqlite3 *db = database_peek(copy->path);
    *copy->answer = player_may_write(copy->work->schedule, db);
    sqlite3_close(db);
}

bool database_may_be_written(const char *path, const workload *work)
{
    if (!work->schedule)
        return work->writes;
    bool *written = child_shared_memory(sizeof *written);
    child_run(look_for_writes, &(job){.path = path, .work = work, .answer = written});
    return *written;
}

/* A dump that was cut short has no COMMIT, and one that met errors ends with a ROLLBACK. */
static bool is_complete(const schedule *dump)
{
    if (token_is(sql_token(dump->steps[dump->step_count - 1].text), "ROLLBACK"))
        return false;
    for (size_t i = dump->step_count; i-- > 0;) {
        if (!step_is_statement(&dump->steps[i]))
            continue;
        token first = sql_token(dump->steps[i].text);
        if (token_is(first, "BEGIN COMMIT END ROLLBACK"))
            return !token_is(first, "BEGIN");
    }
    return true;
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
    if (!is_complete(&steps))
        die("cannot make a database of %s: it ends without a COMMIT", copy->path);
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
    if (!sqlite3_get_autocommit(on.connections->db))
        die("cannot make a database of %s: it ends without a COMMIT", copy->path);
    player_finish(&on);
}

void database_restore(const char *dump, const char *to, const char *const *extensions)
{
    child_run(restore, &(job){.path = dump, .target = to, .extensions = extensions});
}

static bool is_dump(const char *path)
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
            is_dump(path) ? "it is SQL or an archive, which cannot be attached"
                          : "it starts with neither SQLite's header nor SQL");
    fclose(file);
}

static bool is_absent(const char *path)
{
    return access(path, F_OK) != 0 && errno == ENOENT;
}

database_survey database_survey_attached(const char *path)
{
    if (is_absent(path))
        return (database_survey){.is_absent = true};
    check_kind(path);
    char *real = realpath(path, NULL);
    database_survey found = {.bytes = files_look(real ? real : path).bytes,
                             .is_segmented = is_folder(path),
                             .is_readable = is_sound(path, path, false)};
    free(real);
    return found;
}

database_survey database_survey_main(const char *path)
{
    return is_dump(path) ? (database_survey){.is_dump = true} : database_survey_attached(path);
}

/* Even a read-only connection creates files beside a WAL database, so the files are copied without
 * SQLite. Only a database that is being written, and so has those files, is read under a lock. */
void database_snapshot(const char *from, const char *to)
{
    if (is_absent(from)) {
        FILE *empty = fopen(to, "wx");
        if (!empty || fclose(empty) != 0)
            die("cannot create %s: %s", to, strerror(errno));
        return;
    }
    char *real = realpath(from, NULL);
    if (!real)
        die("cannot open %s: %s", from, strerror(errno));
    if (!files_copy(real, to)) {
        files_remove(to);
        child_run(back_up, &(job){.path = real, .target = to, .keeps_layout = true});
    }
    free(real);
}
