/* Checks a comparison's inputs and outputs, and then makes the copies that its runs start from. */
#include "cli/base/command.h"
#include "cli/base/output.h"
#include "cli/compare/comparison.h"
#include "cli/compare/recorded.h"
#include "cli/workload/child.h"
#include "cli/workload/files.h"
#include "cli/workload/player.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static void require(bool holds)
{
    if (!holds)
        exit(EXIT_FAILURE);
}

/* Does what every run does first, so that what would fail them all fails now. */
static void try_start(void *extensions)
{
    contender_start(&(contender){0});
    sqlite3 *db;
    sqlite3_open(":memory:", &db);
    if (extensions)
        player_load_extensions(db, extensions);
    sqlite3_close(db);
}

/* The starting copy, its twin in the other layout, and the one that a run may change. */
static unsigned copy_count(const comparison *self, bool is_segmented)
{
    return 1 + (is_segmented || self->segment_size) + (is_segmented && self->segment_size) +
           self->written;
}

/* For the copies that are still to be made. Each attached database has two. */
static void require_room(const comparison *self, const database_survey *source, unsigned made,
                         uint64_t attached_bytes)
{
    uint64_t bytes;
    if (__builtin_mul_overflow(source->bytes, copy_count(self, source->is_segmented) - made,
                               &bytes) ||
        __builtin_add_overflow(bytes, 2 * attached_bytes, &bytes))
        bytes = UINT64_MAX;
    char *scratch = text_format("%s", self->folder);
    require(output_fits_segments(self->database ? self->database : self->work.name, source->bytes,
                                 self->segment_size));
    require(output_has_room(dirname(scratch), bytes, "the copies (TMPDIR says where they go)"));
    free(scratch);
}

/* What cannot be verified where it lies is verified on its first copy. */
static database_facts snapshot(const char *original, const char *copy, bool was_verified)
{
    database_snapshot(original, copy);
    database_facts facts = database_inspect(copy, original);
    if (!was_verified)
        database_verify(copy, original);
    return facts;
}

static void make_start(comparison *self, database_survey *source, bool was_verified)
{
    self->plain = self->pooled = text_format("%s/start.db", self->folder);
    if (self->database && !source->is_dump) {
        self->facts = snapshot(self->database, self->plain, was_verified);
    } else {
        if (self->database)
            database_restore(self->database, self->plain, self->extensions);
        else
            dataset_generate(self->work.data, self->generate_bytes, self->plain);
        self->facts = database_inspect(self->plain, self->database ? self->database : self->plain);
    }
    source->bytes = self->facts.bytes;
}

static void make_other_layout(comparison *self)
{
    if (self->facts.segment_size) {
        self->plain = text_format("%s/plain.db", self->folder);
        database_convert(self->pooled, self->plain, 0);
    }
    if (self->pcache_only) {
        self->pooled = self->plain;
    } else if (self->segment_size) {
        self->pooled = text_format("%s/segmented.db", self->folder);
        database_convert(self->plain, self->pooled, self->segment_size);
    } else {
        self->segment_size = self->facts.segment_size;
    }
}

/* It is plain on every side. */
static void copy_attached(const comparison *self, uint32_t file, bool was_verified)
{
    char *copy = player_file(self->plain, file);
    char *first = text_format("%s/snapshot.db", self->folder);
    files_remove(first);
    if (snapshot(self->schedule.files[file], first, was_verified).segment_size)
        database_convert(first, copy, 0);
    else if (rename(first, copy) != 0)
        die("cannot make %s: %s", copy, strerror(errno));
    files_remove(first);
    free(first);
    free(copy);
}

/* `readable` is the database or a copy of it. Returns the size of the attached databases. */
static uint64_t fit_script(comparison *self, const char *readable)
{
    uint32_t main_file = SCRIPT_NO_FILE;
    if (self->script.recorded)
        main_file = recorded_file(&self->script, self->database, readable, self->recorded_as);
    schedule_make(&self->schedule, &self->script, self->database, main_file);
    if (self->schedule.statements == 0)
        die("%s has no statement for %s", self->schedule.name, self->database);
    self->work = player_workload(&self->schedule, self->extensions);
    uint64_t bytes = 0;
    for (uint32_t file = 1; file < self->schedule.file_count; file++)
        bytes += database_survey_attached(self->schedule.files[file]).bytes;
    return bytes;
}

static bool is_input(const comparison *self, const char *path)
{
    if (self->database &&
        (files_include(self->database, path) || files_include(self->work.name, path)))
        return true;
    for (uint32_t file = 0; file < self->schedule.file_count; file++)
        if (self->schedule.files[file] && files_include(self->schedule.files[file], path))
            return true;
    return false;
}

static void check_save_folder(const comparison *self)
{
    struct stat status;
    bool is_new = mkdir(self->save_folder, 0777) == 0;
    if (!is_new && errno != EEXIST)
        die("cannot make %s: %s", self->save_folder, strerror(errno));
    for (const char *const *kind = (const char *[]){"db", "sql", NULL}; *kind; kind++) {
        char *path = text_format("%s/%s.%s", self->save_folder, self->work.name, *kind);
        if (lstat(path, &status) == 0)
            die("cannot create %s: %s", path, strerror(EEXIST));
        require(output_is_writable(path));
        free(path);
    }
    bool has_room = output_has_room(self->save_folder, self->generate_bytes, "the database");
    if (!has_room && is_new)
        rmdir(self->save_folder);
    require(has_room);
}

/* The quick checks come first, then those that read a whole database, and then the copies. */
void comparison_prepare(comparison *self)
{
    self->now = time(NULL);
    self->folder = child_with_scratch_folder(NULL);
    require(!self->html || output_is_writable(self->html));
    child_run(try_start, self->extensions);
    database_survey source = {.bytes = self->generate_bytes};
    if (self->database)
        source = database_survey_main(self->database);
    self->absent = source.is_absent;

    /* A recording is matched to the database by its tables, which only a copy may be able to show.
     */
    if (self->script.recorded && !source.is_readable) {
        require_room(self, &source, 0, 0);
        make_start(self, &source, false);
    }
    uint64_t attached_bytes =
        self->database ? fit_script(self, self->plain ? self->plain : self->database) : 0;
    if (self->html && is_input(self, self->html))
        exit(command_misused("--html: %s is an input, and would be overwritten", self->html));
    bool knows_writes = source.is_readable || !self->database;
    self->written = knows_writes && database_may_be_written(self->database, &self->work);
    require_room(self, &source, self->plain != NULL, attached_bytes);
    if (self->save_folder)
        check_save_folder(self);

    bool verified[SCHEDULE_MAX_FILES];
    verified[0] = source.is_readable && database_verify(self->database, self->database);
    for (uint32_t file = 1; file < self->schedule.file_count; file++)
        verified[file] = database_verify(self->schedule.files[file], self->schedule.files[file]);

    if (!self->plain)
        make_start(self, &source, verified[0]);
    if (!knows_writes)
        self->written = database_may_be_written(self->plain, &self->work);
    require_room(self, &source, 1, attached_bytes);
    make_other_layout(self);
    for (uint32_t file = 1; file < self->schedule.file_count; file++)
        copy_attached(self, file, verified[file]);
    if (!self->connections)
        self->connections = self->work.connections;
}
