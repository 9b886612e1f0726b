#include "vfs/queue/busy_handler.h"

#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#define OLDEST_VERSION 3036000 /* in which two names can share a database in memory */
#define MOST_WORDS 1024
#define CALLS_WATCHED 4
#define SPARE_PREFIX "/bufpool-0x"

/* The two places, counted in ints, as two halves; or one of these. */
enum { NOT_LOOKED_FOR, NOT_FOUND };
static _Atomic uint32_t places;

/* The words of a connection that have had each expected value so far. */
typedef struct search {
    sqlite3 *spare;
    bool is_ruled_out[MOST_WORDS];
} search;

static int word_at(const sqlite3 *connection, size_t place)
{
    int word;
    memcpy(&word, (const char *)connection + place * sizeof word, sizeof word);
    return word;
}

/* Returns the first place that is left, or 0. */
static uint32_t expect(search *self, int value)
{
    uint32_t first = 0;
    size_t words = sqlite3_msize(self->spare) / sizeof value;
    for (size_t place = words < MOST_WORDS ? words : MOST_WORDS; place-- > 1;) {
        self->is_ruled_out[place] |= word_at(self->spare, place) != value;
        if (!self->is_ruled_out[place])
            first = (uint32_t)place;
    }
    return first;
}

static int watch_call(void *context, int calls)
{
    expect(context, calls);
    return calls < CALLS_WATCHED;
}

/* The connection has one database under two names, and so finds its own lock in the way. */
static uint32_t find_places(sqlite3 *spare, const char *name)
{
    search timeout = {.spare = spare}, calls = {.spare = spare};
    for (int value = 54321; value < 54323; value++) {
        sqlite3_busy_timeout(spare, value);
        expect(&timeout, value);
    }
    sqlite3_busy_handler(spare, watch_call, &calls);
    uint32_t timeout_place = expect(&timeout, 0);
    char sql[128];
    snprintf(sql, sizeof sql, "ATTACH '%s' AS again; BEGIN IMMEDIATE", name);
    uint32_t calls_place =
        (sqlite3_exec(spare, sql, NULL, NULL, NULL) & 0xff) == SQLITE_BUSY ? expect(&calls, -1) : 0;
    sqlite3_busy_handler(spare, NULL, NULL);
    return timeout_place && calls_place ? timeout_place << 16 | calls_place : NOT_FOUND;
}

static uint32_t look_for_places(void)
{
    uint32_t found = NOT_FOUND;
    sqlite3 *spare = NULL;
    char name[64];
    snprintf(name, sizeof name, "file:" SPARE_PREFIX "%zx?vfs=memdb", (size_t)(uintptr_t)&spare);
    if (sqlite3_libversion_number() >= OLDEST_VERSION &&
        sqlite3_open_v2(name, &spare,
                        SQLITE_OPEN_READWRITE | SQLITE_OPEN_URI | SQLITE_OPEN_PRIVATECACHE,
                        NULL) == SQLITE_OK)
        found = find_places(spare, name);
    sqlite3_close(spare);
    if (found == NOT_FOUND)
        sqlite3_log(SQLITE_WARNING, "bufpool: cannot find this SQLite's busy handler, so writers "
                                    "do not queue");
    return found;
}

busy_handler busy_handler_of(sqlite3 *connection)
{
    /* Meanwhile others, and this thread within the program's auto-extensions, go without. */
    uint32_t found = NOT_LOOKED_FOR;
    if (places == NOT_LOOKED_FOR && atomic_compare_exchange_strong(&places, &found, NOT_FOUND))
        places = look_for_places();
    found = places;
    return found <= NOT_FOUND ? (busy_handler){0}
                              : (busy_handler){word_at(connection, found >> 16),
                                               word_at(connection, found & UINT16_MAX)};
}

bool busy_handler_is_spare(sqlite3 *connection)
{
    const char *name = sqlite3_db_filename(connection, "main");
    return name && strncmp(name, SPARE_PREFIX, strlen(SPARE_PREFIX)) == 0;
}

void busy_handler_forget(void)
{
    places = NOT_LOOKED_FOR;
}
