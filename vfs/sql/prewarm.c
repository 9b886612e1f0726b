/* bufpool_prewarm, bufpool_save_hot_pages and bufpool_load_hot_pages. */
#include "vfs/database/read.h"
#include "vfs/prefetch/hot_list.h"
#include "vfs/sql/parts.h"

/* A schema with a read transaction open, which lasts until `reading` is finalized. */
typedef struct target {
    sqlite3_context *context;
    sqlite3 *connection;
    const char *schema;
    database *db;
    sqlite3_stmt *reading;
    uint32_t pages;
} target;

static const char *text_argument(int count, sqlite3_value **arguments, int position)
{
    return position < count ? (const char *)sqlite3_value_text(arguments[position]) : NULL;
}

/* Returns the statement on its first row, or reports the failure and returns NULL. */
static sqlite3_stmt *query(const target *self, const char *format, const char *name)
{
    char *sql = sqlite3_mprintf(format, self->schema, name);
    sqlite3_stmt *statement = NULL;
    int result =
        sql ? sqlite3_prepare_v2(self->connection, sql, -1, &statement, NULL) : SQLITE_NOMEM;
    sqlite3_free(sql);
    if (result == SQLITE_OK && (result = sqlite3_step(statement)) == SQLITE_ROW)
        return statement;
    sql_fail(self->context, "%s", sqlite3_errmsg(self->connection));
    sqlite3_result_error_code(self->context, result);
    sqlite3_finalize(statement);
    return NULL;
}

static bool open_target(target *self, sqlite3_context *context, const char *schema)
{
    *self = (target){.context = context,
                     .connection = sqlite3_context_db_handle(context),
                     .schema = schema ? schema : "main"};
    self->reading = query(self, "PRAGMA \"%w\".page_count", NULL);
    if (!self->reading)
        return false;
    self->pages = (uint32_t)sqlite3_column_int64(self->reading, 0);
    sqlite3_file_control(self->connection, self->schema, FCNTL_BUFPOOL_DATABASE, &self->db);
    if (self->db && !self->db->lower.bypass_reason)
        return true;
    sql_fail(context, "the database %Q is not in the pool: see bufpool_files", self->schema);
    sqlite3_finalize(self->reading);
    return false;
}

static void finish(target *self, int result, size_t pages)
{
    if (result == SQLITE_OK)
        sqlite3_result_int64(self->context, (sqlite3_int64)pages);
    else
        sqlite3_result_error_code(self->context, result);
    sqlite3_finalize(self->reading);
}

/* 0 after reporting a failure. */
static uint32_t root_page(const target *self, const char *name)
{
    sqlite3_stmt *statement =
        query(self, "SELECT max(rootpage) FROM \"%w\".sqlite_master WHERE name = %Q COLLATE NOCASE",
              name);
    if (!statement)
        return 0;
    uint32_t root = (uint32_t)sqlite3_column_int64(statement, 0);
    sqlite3_finalize(statement);
    if (!root)
        sql_fail(self->context, "no stored table or index is named %Q in %Q", name, self->schema);
    return root;
}

void sql_prewarm(sqlite3_context *context, int count, sqlite3_value **arguments)
{
    target self;
    const char *name = text_argument(count, arguments, 0);
    if (!open_target(&self, context, text_argument(count, arguments, 1)))
        return;
    uint32_t root = name ? root_page(&self, name) : 0;
    if (name && !root) {
        sqlite3_finalize(self.reading);
        return;
    }
    size_t pages;
    int result = root ? warm_btree(database_warm_source(self.db), root, self.pages, &pages)
                      : warm_database(database_warm_source(self.db), self.pages, &pages);
    finish(&self, result, pages);
}

void sql_load_hot_pages(sqlite3_context *context, int count, sqlite3_value **arguments)
{
    target self;
    if (!open_target(&self, context, text_argument(count, arguments, 0)))
        return;
    size_t pages;
    int result = warm_saved_pages(database_warm_source(self.db), &pages);
    finish(&self, result, pages);
}

void sql_save_hot_pages(sqlite3_context *context, int count, sqlite3_value **arguments)
{
    target self;
    if (!open_target(&self, context, text_argument(count, arguments, 0)))
        return;
    size_t pages;
    if (hot_list_write(self.db->shared, &pages) == BUFPOOL_OK)
        sqlite3_result_int64(context, (sqlite3_int64)pages);
    else
        sql_fail(context, "%s", bufpool_error_message());
    sqlite3_finalize(self.reading);
}
