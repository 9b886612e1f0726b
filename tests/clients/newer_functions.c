/* What Debian's Tcl driver needs from the library and an old SQLite lacks. */
#include <sqlite3.h>

sqlite3_int64 sqlite3_changes64(sqlite3 *db)
{
    return sqlite3_changes(db);
}

sqlite3_int64 sqlite3_total_changes64(sqlite3 *db)
{
    return sqlite3_total_changes(db);
}

int sqlite3_error_offset(sqlite3 *db)
{
    (void)db;
    return -1;
}
