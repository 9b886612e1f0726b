#include "tests/durability/rounds.h"

#include "tests/durability/logbook.h"
#include "tests/support/suite.h"
#include "vfs/database/handle.h"

#include <unistd.h>

static const checkpoint_rounds *rounds_of(sqlite3 *db)
{
    database *handle;
    assert_quietly(sqlite3_file_control(db, "main", FCNTL_BUFPOOL_DATABASE, &handle) == SQLITE_OK);
    return &handle->rounds;
}

wal_header wal_state(sqlite3 *db)
{
    wal_header header = {0};
    wal_index index = {.first_region = rounds_of(db)->region};
    assert_quietly(!index.first_region || wal_index_header(&index, &header));
    return header;
}

sync_state syncer_state(sqlite3 *db)
{
    return rounds_of(db)->job.state;
}

void await_syncer(sqlite3 *db)
{
    while (sync_job_is_pending(&rounds_of(db)->job))
        usleep(100);
}

void touch_until_restart(sqlite3 *db)
{
    uint64_t salt = wal_state(db).salt;
    for (int commits = 0; wal_state(db).salt == salt; commits++) {
        ck_assert_int_lt(commits, 5);
        await_syncer(db);
        ck_assert_int_eq(logbook_touch(db), SQLITE_OK);
    }
}
