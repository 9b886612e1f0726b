/* The small SQL functions, and the registration of the whole SQL surface. */
#include "vfs/sql/sql.h"
#include "vfs/base/runtime.h"
#include "vfs/log/spills.h"
#include "vfs/observe/meter.h"
#include "vfs/observe/pool_report.h"
#include "vfs/process/settings.h"
#include "vfs/queue/write_queue.h"
#include "vfs/sql/parts.h"

#include <string.h>

static void config(sqlite3_context *context, int count, sqlite3_value **arguments)
{
    const char *name = (const char *)sqlite3_value_text(arguments[0]);
    const char *text = count == 2 ? (const char *)sqlite3_value_text(arguments[1]) : NULL;
    setting_value value;
    if (text && strlen(text) != (size_t)sqlite3_value_bytes(arguments[1]))
        sql_fail(context, "bufpool_config: the value contains a NUL character");
    else if ((count == 2 && settings_set(name, text) != BUFPOOL_OK) ||
             settings_get(name, &value) != BUFPOOL_OK)
        sql_fail(context, "bufpool_config: %s", bufpool_error_message());
    else if (value.is_number)
        sqlite3_result_int64(context, value.number);
    else
        sqlite3_result_text(context, value.text, -1, SQLITE_TRANSIENT);
}

static void reset(sqlite3_context *context, int count, sqlite3_value **arguments)
{
    (void)context, (void)count, (void)arguments;
    bufpool_stats_reset(runtime.pool);
    meters_reset();
    process_counts_reset();
    spills_reset_count();
    write_queue_reset_counts();
}

static void version(sqlite3_context *context, int count, sqlite3_value **arguments)
{
    (void)count, (void)arguments;
    sqlite3_result_text(context, bufpool_version(), -1, SQLITE_STATIC);
}

static int define_all(sqlite3 *db, bool is_wanted)
{
    static const struct {
        const char *name;
        int fewest, most, flags;
        void (*call)(sqlite3_context *, int, sqlite3_value **);
    } functions[] = {
        {"bufpool_version", 0, 0, SQLITE_INNOCUOUS, version},
        {"bufpool_config", 1, 1, 0, config},
        {"bufpool_config", 2, 2, SQLITE_DIRECTONLY, config},
        {"bufpool_reset", 0, 0, SQLITE_DIRECTONLY, reset},
        {"bufpool_prewarm", 0, 2, SQLITE_DIRECTONLY, sql_prewarm},
        {"bufpool_save_hot_pages", 0, 1, SQLITE_DIRECTONLY, sql_save_hot_pages},
        {"bufpool_load_hot_pages", 0, 1, SQLITE_DIRECTONLY, sql_load_hot_pages},
    };
    static const sql_table *const tables[] = {&sql_stats_table, &sql_advice_table, &sql_files_table,
                                              &sql_pages_table};

    int result = SQLITE_OK;
    for (size_t i = 0; i < sizeof functions / sizeof *functions; i++)
        for (int count = functions[i].fewest; count <= functions[i].most && result == SQLITE_OK;
             count++)
            result = sqlite3_create_function(db, functions[i].name, count,
                                             SQLITE_UTF8 | functions[i].flags, NULL,
                                             is_wanted ? functions[i].call : NULL, NULL, NULL);
    for (size_t i = 0; i < sizeof tables / sizeof tables[0] && result == SQLITE_OK; i++)
        result = is_wanted ? sql_register_table(db, tables[i])
                           : sqlite3_create_module(db, tables[i]->name, NULL, NULL);
    return result;
}

int sql_register(sqlite3 *db)
{
    int result = define_all(db, true);
    /* SELECT load_extension() cannot redefine a function, which means that all of this is there. */
    return result == SQLITE_BUSY ? SQLITE_OK : result;
}

void sql_unregister(sqlite3 *db)
{
    (void)define_all(db, false);
}
