/* Makes the copies that a comparison's runs start from. */
#include "cli/base/command.h"
#include "cli/compare/comparison.h"
#include "cli/compare/recorded.h"
#include "cli/workload/child.h"
#include "cli/workload/files.h"
#include "cli/workload/player.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static void copy_database(comparison *self)
{
    self->plain = self->pooled = text_format("%s/start.db", self->folder);
    if (!self->database)
        dataset_generate(self->work.data, self->generate_bytes, self->plain);
    else if (database_is_dump(self->database))
        database_restore(self->database, self->plain, self->extensions);
    else
        self->absent = !database_snapshot(self->database, self->plain);
    self->facts = database_inspect(self->plain, self->database ? self->database : self->plain);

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
static void copy_attached(const comparison *self, uint32_t file)
{
    const char *original = self->schedule.files[file];
    char *copy = player_file(self->plain, file);
    char *snapshot = text_format("%s/snapshot.db", self->folder);
    files_remove(snapshot);
    database_snapshot(original, snapshot);
    if (database_inspect(snapshot, original).segment_size)
        database_convert(snapshot, copy, 0);
    else if (rename(snapshot, copy) != 0)
        die("cannot make %s: %s", copy, strerror(errno));
    files_remove(snapshot);
    free(snapshot);
    free(copy);
}

static void fit_script(comparison *self)
{
    uint32_t main_file = SCRIPT_NO_FILE;
    if (self->script.recorded)
        main_file = recorded_file(&self->script, self->database, self->plain, self->recorded_as);
    schedule_make(&self->schedule, &self->script, self->database, main_file);
    if (self->schedule.statements == 0)
        die("%s has no statement for %s", self->schedule.name, self->database);
    self->work = player_workload(&self->schedule, self->extensions);
    for (uint32_t file = 1; file < self->schedule.file_count; file++)
        copy_attached(self, file);
}

void comparison_prepare(comparison *self)
{
    self->now = time(NULL);
    self->folder = child_with_scratch_folder(NULL);
    copy_database(self);
    if (self->database)
        fit_script(self);
    if (!self->connections)
        self->connections = self->work.connections;
    self->written = database_may_be_written(self->plain, &self->work);
}
