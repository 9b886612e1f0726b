/* An extension with a function, twice(), and under another entry point a collation, backwards. */
#include <sqlite3ext.h>
#include <string.h>

SQLITE_EXTENSION_INIT1

int sqlite3_extension_init(sqlite3 *db, char **error, const sqlite3_api_routines *api);
int add_collation(sqlite3 *db, char **error, const sqlite3_api_routines *api);

static void twice(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    sqlite3_result_int64(context, 2 * sqlite3_value_int64(values[0]));
}

static int backwards(void *context, int length, const void *text, int other_length,
                     const void *other)
{
    (void)context;
    int order = memcmp(other, text, (size_t)(length < other_length ? length : other_length));
    return order ? order : other_length - length;
}

int sqlite3_extension_init(sqlite3 *db, char **error, const sqlite3_api_routines *api)
{
    (void)error;
    SQLITE_EXTENSION_INIT2(api)
    return sqlite3_create_function(db, "twice", 1, SQLITE_UTF8, NULL, twice, NULL, NULL);
}

int add_collation(sqlite3 *db, char **error, const sqlite3_api_routines *api)
{
    (void)error;
    SQLITE_EXTENSION_INIT2(api)
    return sqlite3_create_collation(db, "backwards", SQLITE_UTF8, NULL, backwards);
}
