#include "vfs/record/recorder.h"
#include "vfs/base/runtime.h"
#include "vfs/files/shared_file.h"
#include "vfs/record/bindings.h"
#include "vfs/record/statement.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define BUCKETS 1021

/* Guarded by the lock of the list of shared files. */
static recorder *buckets[BUCKETS];

static recorder **bucket_of(const sqlite3 *connection)
{
    return &buckets[(uintptr_t)connection % BUCKETS];
}

recorder *recorder_open(sqlite3 *connection)
{
    const char *name = sqlite3_db_filename(connection, "main");
    size_t name_size = name ? strlen(name) + 1 : 1;
    recorder *self = calloc(1, sizeof *self + name_size);
    if (!self)
        return NULL;
    self->connection = connection;
    self->database = memcpy(self + 1, name ? name : "", name_size);
    bindings_locate(connection);
    shared_files_lock();
    self->next = *bucket_of(connection);
    *bucket_of(connection) = self;
    shared_files_unlock();
    return self;
}

/* What a forked child finds held is its parent's to write. */
static void release(recorder *self, bool has_run)
{
    if (self->held && has_run && self->held_forks == forks.generation)
        recording_add(&self->voice, self->database, self->held);
    free(self->held);
    self->held = NULL;
}

void recorder_close(recorder *self)
{
    release(self, !self->was_refused);
    recording_close(&self->voice);
    shared_files_lock();
    recorder **link = bucket_of(self->connection);
    while (*link != self)
        link = &(*link)->next;
    *link = self->next;
    shared_files_unlock();
    free(self);
}

void recorder_begin(recorder *self, sqlite3_stmt *statement)
{
    if (statement_is_internal(statement))
        return;
    release(self, !self->was_refused);
    self->is_read_only = sqlite3_stmt_readonly(statement);
    self->is_writer =
        !self->is_read_only || (self->is_writer && !sqlite3_get_autocommit(self->connection));
    self->held = statement_text(statement);
    self->held_forks = forks.generation;
    self->source = statement;
    self->was_refused = false;
    if (!self->held)
        recording_report(TROUBLE_LOST, ENOMEM);
    if (!self->is_writer)
        release(self, true);
}

/* One that SQLITE_BUSY has only suspended can be stepped again, which no hook hears of. Another
 * that was refused a lock has merely been unable to spill, or had nothing to write. */
void recorder_end(recorder *self, sqlite3_stmt *statement)
{
    if (statement == self->source && !(self->was_refused && sqlite3_stmt_busy(statement)))
        release(self, true);
}

recorder *recorder_of(const sqlite3 *connection)
{
    shared_files_lock();
    recorder *self = *bucket_of(connection);
    while (self && self->connection != connection)
        self = self->next;
    shared_files_unlock();
    return self;
}

void recorder_hear(const sqlite3 *connection, lock_news news)
{
    recorder *self = recorder_of(connection);
    if (self && (news == WRITE_LOCK_ENDING || (news == WRITE_LOCK_UNUSED && self->is_read_only)))
        release(self, !self->was_refused);
    else if (self)
        self->was_refused = news != WRITE_LOCK_TAKEN;
}
