#include "vfs/sql/watch.h"
#include "vfs/database/handle.h"
#include "vfs/queue/busy_handler.h"
#include "vfs/record/recorder.h"
#include "vfs/record/statement.h"

#include <errno.h>

#define FIRST_WITH_DB_NAME 3039000

static void note_if_unpooled(sqlite3 *db, const char *schema)
{
    const char *path = sqlite3_db_filename(db, schema);
    const sqlite3_vfs *vfs = path && *path ? database_other_vfs(db, schema) : NULL;
    if (!vfs || strcmp(vfs->zName, "memdb") == 0)
        return;
    char note[128];
    sqlite3_snprintf(sizeof note, note, "it was opened on the VFS '%.64s', not on bufpool's",
                     vfs->zName);
    meters_note_unpooled(path, note);
}

static void note_attached(sqlite3 *db)
{
#if SQLITE_VERSION_NUMBER >= FIRST_WITH_DB_NAME
    for (int i = 2; sqlite3_libversion_number() >= FIRST_WITH_DB_NAME && sqlite3_db_name(db, i);
         i++)
        note_if_unpooled(db, sqlite3_db_name(db, i));
#else
    (void)db;
#endif
}

static bool is_attach(sqlite3_stmt *statement)
{
    return sqlite3_strnicmp(statement_start(sqlite3_sql(statement)), "ATTACH", 6) == 0;
}

/* It has no context: sqlite3_trace would hand that to the program, which may free it. */
static int on_event(unsigned event, void *context, void *subject, void *detail)
{
    (void)context;
    sqlite3 *db = event == SQLITE_TRACE_CLOSE ? subject : sqlite3_db_handle(subject);
    recorder *listener = runtime.recording ? recorder_of(db) : NULL;
    if (event == SQLITE_TRACE_PROFILE && is_attach(subject))
        note_attached(db);
    if (!listener)
        return 0;
    if (event == SQLITE_TRACE_CLOSE) {
        listener->saw_close = true;
    } else if (event == SQLITE_TRACE_PROFILE) {
        recorder_end(listener, subject);
    } else if (detail == sqlite3_sql(subject)) {
        /* A trigger, or a statement within another, comes with a comment in place of its text. */
        recorder_begin(listener, subject);
    }
    return 0;
}

static void end_recording(void *context)
{
    recorder *listener = context;
    if (!listener->saw_close)
        recording_report(TROUBLE_HOOK_TAKEN, 0);
    recorder_close(listener);
}

static void do_nothing(sqlite3_context *context, int count, sqlite3_value **arguments)
{
    (void)context, (void)count, (void)arguments;
}

static bool begin_recording(sqlite3 *db)
{
    recorder *listener = recorder_open(db);
    if (!listener)
        recording_report(TROUBLE_LOST, ENOMEM);
    /* Only a function's destructor is sure to be called at the close. */
    return listener &&
           sqlite3_create_function_v2(db, "bufpool_watch", 0, SQLITE_UTF8 | SQLITE_DIRECTONLY,
                                      listener, do_nothing, NULL, NULL, end_recording) == SQLITE_OK;
}

void watch_note_main(sqlite3 *db)
{
    if (publisher_is_on())
        note_if_unpooled(db, "main");
}

void watch_connection(sqlite3 *db)
{
    if (busy_handler_is_spare(db))
        return;
    watch_note_main(db);
    if ((!publisher_joined() && !runtime.recording) || !sqlite3_api->trace_v2)
        return;
    unsigned events = SQLITE_TRACE_PROFILE;
    if (runtime.recording && begin_recording(db))
        events |= SQLITE_TRACE_STMT | SQLITE_TRACE_CLOSE;
    sqlite3_trace_v2(db, events, on_event, NULL);
}
