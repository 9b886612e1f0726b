#include "cli/workload/player.h"

#include "cli/base/command.h"
#include "cli/workload/sql_text.h"
#include "cli/workload/text_file.h"
#include "vfs/sql/sql.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct parameter {
    const char *name;
    sqlite3_value *value;
} parameter;

/* What is kept for each of the session's connections. */
typedef struct lane {
    bool sized;          /* its cache */
    const step *blocked; /* by a lock, and to be tried again */
} lane;

typedef struct player {
    const workload *work;
    session *session;
    const char *database;
    uint64_t cache_bytes;     /* of all its caches together */
    uint64_t cache_kibibytes; /* of each */
    size_t next;
    unsigned turn;
    bool trusted;        /* the SQL being compiled is ours */
    bool checkpoints;    /* the current statement does */
    const char *refusal; /* why the current statement may not run */
    parameter *parameters;
    size_t parameter_count;
    lane lanes[];
} player;

char *player_file(const char *database, uint32_t file)
{
    if (file == SCRIPT_NO_FILE)
        return text_format(":memory:");
    return file ? text_format("%s.%u", database, file) : text_format("%s", database);
}

static bool is_among(const char *name, const char *list)
{
    return token_is((token){.start = name, .end = strchr(name, '\0')}, list);
}

/* Memory is the comparison's to set. Waiting for a lock is in vain, as this thread holds it. */
static bool is_ignored(const char *pragma, const char *value)
{
    return is_among(pragma, "CACHE_SIZE DEFAULT_CACHE_SIZE MMAP_SIZE SOFT_HEAP_LIMIT "
                            "HARD_HEAP_LIMIT BUSY_TIMEOUT") ||
           (!value && is_among(pragma, "CACHE_SPILL")); /* it returns the cache's size */
}

static int authorise(void *context, int action, const char *first, const char *second,
                     const char *schema, const char *trigger)
{
    (void)schema, (void)trigger;
    player *self = context;
    if (self->trusted)
        return SQLITE_OK;
    self->checkpoints |= action == SQLITE_PRAGMA && is_among(first, "WAL_CHECKPOINT");
    if (action == SQLITE_PRAGMA && is_ignored(first, second))
        return SQLITE_IGNORE;
    /* VACUUM attaches "", and VACUUM INTO its target. */
    if (action == SQLITE_ATTACH && (!first || *first)) {
        self->refusal = "a workload cannot attach or write another file, unless ATTACH names it "
                        "in quotes so that it can be copied";
        return SQLITE_DENY;
    }
    return SQLITE_OK;
}

/* The loader does not look in the working folder for a bare name. Free the result. */
static char *extension_file(const char *name, int length)
{
    const char *folder = memchr(name, '/', (size_t)length) ? "" : "./";
    for (int has_suffix = 0; has_suffix <= 1; has_suffix++) {
        char *path = text_format("%s%.*s%s", folder, length, name, has_suffix ? "" : ".so");
        struct stat status;
        if (stat(path, &status) == 0 && S_ISREG(status.st_mode))
            return path;
        free(path);
    }
    return text_format("%.*s", length, name);
}

static void load_extension(sqlite3 *db, const char *name)
{
    const char *colon = access(name, F_OK) == 0 ? NULL : strrchr(name, ':');
    char *file = extension_file(name, (int)(colon ? (size_t)(colon - name) : strlen(name)));
    const sqlite3_vfs *before = sqlite3_vfs_find("bufpool");
    char *message = NULL;
    sqlite3_db_config(db, SQLITE_DBCONFIG_ENABLE_LOAD_EXTENSION, 1, NULL);
    if (sqlite3_load_extension(db, file, colon ? colon + 1 : NULL, &message) != SQLITE_OK) {
        /* SQLite tells only of its last attempt, for which it has added ".so". */
        bool is_whole_name = strchr(file, '/') || strstr(file, ".so");
        if (is_whole_name && !dlopen(file, RTLD_NOW))
            message = dlerror();
        die("--load %s: %s", name, message ? message : sqlite3_errmsg(db));
    }
    if (sqlite3_vfs_find("bufpool") != before)
        die("--load %s: that is bufpool, which the default pager must run without", name);
    free(file);
}

void player_load_extensions(sqlite3 *db, const char *const *extensions)
{
    for (const char *const *name = extensions; *name; name++)
        load_extension(db, *name);
}

/* Without a size it only asks, so that every side does the same work. */
static bool size_cache(player *self, sqlite3 *db, const char *schema)
{
    char *sql = must_have(sqlite3_mprintf(self->cache_kibibytes ? "PRAGMA \"%w\".cache_size=-%llu"
                                                                : "PRAGMA \"%w\".cache_size",
                                          schema, (unsigned long long)self->cache_kibibytes));
    self->trusted = true;
    int result = sqlite3_exec(db, sql, NULL, NULL, NULL);
    self->trusted = false;
    sqlite3_free(sql);
    return result == SQLITE_OK;
}

static void size_attached_cache(player *self, sqlite3 *db)
{
    sqlite3_stmt *list = NULL;
    char *newest = NULL;
    sqlite3_prepare_v2(db, "PRAGMA database_list", -1, &list, NULL);
    while (sqlite3_step(list) == SQLITE_ROW) {
        free(newest);
        newest = text_format("%s", sqlite3_column_text(list, 1));
    }
    sqlite3_finalize(list);
    size_cache(self, db, newest ? newest : "main");
    free(newest);
}

static void open_lane(player *self, unsigned number, uint32_t file)
{
    connection *on = &self->session->connections[number];
    char *path = player_file(self->database, file);
    connection_open(on, self->session, path);
    free(path);
    /* A program may look at its pool, but that must fail as it does on the default pager. */
    if (sqlite3_vfs_find("bufpool"))
        sql_unregister(on->db);
    player_load_extensions(on->db, self->work->extensions);
    sqlite3_set_authorizer(on->db, authorise, self);
    self->lanes[number] = (lane){0};
}

static parameter *find_parameter(const player *self, const char *name)
{
    for (size_t i = 0; i < self->parameter_count; i++)
        if (strcmp(self->parameters[i].name, name) == 0)
            return &self->parameters[i];
    return NULL;
}

/* As in the shell, a value that is no expression is text. */
static void set_parameter(player *self, sqlite3 *db, const char *name)
{
    const char *text = name + strlen(name) + 1;
    char *sql = text_format("SELECT %s", text);
    sqlite3_stmt *statement;
    if (sqlite3_prepare_v2(db, sql, -1, &statement, NULL) != SQLITE_OK) {
        sqlite3_prepare_v2(db, "SELECT ?", -1, &statement, NULL);
        sqlite3_bind_text(statement, 1, text, -1, SQLITE_STATIC);
    }
    sqlite3_step(statement);
    parameter *known = find_parameter(self, name);
    if (!known) {
        self->parameters =
            must_have(reallocarray(self->parameters, self->parameter_count + 1, sizeof *known));
        known = &self->parameters[self->parameter_count++];
        *known = (parameter){.name = name};
    }
    sqlite3_value_free(known->value);
    known->value = must_have(sqlite3_value_dup(sqlite3_column_value(statement, 0)));
    sqlite3_finalize(statement);
    free(sql);
}

/* SQLite would take a missing value as NULL, and then read next to nothing. */
static int bind_parameters(player *self, sqlite3_stmt *statement)
{
    for (int i = sqlite3_bind_parameter_count(statement); i > 0; i--) {
        char numbered[sizeof "?-2147483648"];
        snprintf(numbered, sizeof numbered, "?%d", i);
        const char *name = sqlite3_bind_parameter_name(statement, i);
        const parameter *known = find_parameter(self, name ? name : numbered);
        if (!known) {
            self->refusal = "the statement has a parameter; write its value in its place, or give "
                            "it with .parameter set";
            return SQLITE_RANGE;
        }
        sqlite3_bind_value(statement, i, known->value);
    }
    return SQLITE_OK;
}

static int compile(player *self, sqlite3 *db, const step *next, sqlite3_stmt **statement)
{
    if (next->kind != STEP_ATTACH)
        return sqlite3_prepare_v2(db, next->text, -1, statement, NULL);
    char *path = player_file(self->database, next->file);
    char *sql = must_have(sqlite3_mprintf("ATTACH %Q %s", path, next->text));
    self->trusted = true;
    int result = sqlite3_prepare_v2(db, sql, -1, statement, NULL);
    self->trusted = false;
    sqlite3_free(sql);
    free(path);
    return result;
}

static uint32_t error_line(sqlite3 *db, const step *failed)
{
#if SQLITE_VERSION_NUMBER >= 3038000
    int offset = failed->kind == STEP_SQL ? sqlite3_error_offset(db) : 0;
    if (offset > 0 && strnlen(failed->text, (size_t)offset) == (size_t)offset)
        return failed->line + (uint32_t)text_line(failed->text, failed->text + offset) - 1;
#endif
    (void)db;
    return failed->line;
}

/* A recorded statement that meets a lock may have waited for it. It had ended by the time of its
 * connection's next step, and so has its last try then. Returns whether it succeeded. */
static bool execute(player *self, unsigned number, const step *next, bool may_wait)
{
    sqlite3 *db = self->session->connections[number].db;
    /* This reads the schema, so a lock can put it off. */
    if (!self->lanes[number].sized)
        self->lanes[number].sized = size_cache(self, db, "main");
    self->refusal = NULL;
    self->checkpoints = false;
    uint64_t digest = self->session->digest;
    sqlite3_stmt *statement;
    int result = compile(self, db, next, &statement);
    if (result == SQLITE_OK)
        result = bind_parameters(self, statement);
    if (result == SQLITE_OK && statement)
        result = session_step_all(self->session, statement, NULL);
    /* EXPLAIN gives the addresses of virtual tables, which differ between runs. How far a
     * checkpoint gets depends on when other processes' leases end. */
    if (sqlite3_stmt_isexplain(statement) == 1 ||
        (self->checkpoints && self->work->schedule->most_processes > 1))
        self->session->digest = digest;

    if (result == SQLITE_IOERR || result == SQLITE_NOMEM)
        die("%s:%u: %s", self->work->name, next->line, sqlite3_errmsg(db));
    self->session->failures.locks_met += result == SQLITE_BUSY;
    if (result == SQLITE_BUSY && may_wait)
        self->lanes[number].blocked = next;
    else if (result != SQLITE_OK)
        session_fail(self->session, error_line(db, next),
                     self->refusal ? self->refusal : sqlite3_errmsg(db));
    sqlite3_finalize(statement);
    if (result == SQLITE_OK && next->kind == STEP_ATTACH)
        size_attached_cache(self, db);
    return result == SQLITE_OK;
}

static void divide_memory(player *self, uint64_t caches)
{
    uint64_t kibibytes = self->cache_bytes / 1024 / caches;
    self->cache_kibibytes = self->cache_bytes && !kibibytes ? 1 : kibibytes;
}

void player_take_recorded_step(session *on, const step *next)
{
    player *self = on->player;
    if (next->kind == STEP_START)
        divide_memory(self, next->caches);
    if (next->kind == STEP_START || next->kind == STEP_EXIT)
        return;
    unsigned number = next->connection;
    const step *blocked = self->lanes[number].blocked;
    self->lanes[number].blocked = NULL;
    if (blocked)
        execute(self, number, blocked, false);
    if (next->kind == STEP_OPEN) {
        open_lane(self, number, next->file);
    } else if (next->kind == STEP_CLOSE) {
        connection_take_counters(&self->session->connections[number]);
        connection_close(&self->session->connections[number]);
    } else {
        execute(self, number, next, true);
    }
}

static void take_turn(player *self, const step *next)
{
    unsigned count = self->session->count;
    sqlite3 *db = self->session->connections[self->turn].db;
    if (next->kind == STEP_PARAMETER) {
        set_parameter(self, db, next->text);
        return;
    }
    /* Any connection may be the next to use an attached database. */
    bool succeeded = execute(self, self->turn, next, false);
    for (unsigned i = 1; i < count && succeeded && next->kind != STEP_SQL; i++)
        succeeded = execute(self, (self->turn + i) % count, next, false);
    if (sqlite3_get_autocommit(db))
        self->turn = (self->turn + 1) % count;
}

/* Takes the steps up to the next statement. */
static bool run_statement(const workload *work, session *on, uint64_t index)
{
    (void)index;
    player *self = on->player;
    const step *next;
    do {
        next = &work->schedule->steps[self->next++];
        if (next->kind != STEP_START)
            take_turn(self, next);
    } while (!step_is_statement(next));
    on->line = next->line;
    return true;
}

workload player_workload(const schedule *steps, const char *const *extensions)
{
    return (workload){.name = steps->name,
                      .operate = run_statement,
                      .operations = steps->statements,
                      .period = 1,
                      .connections = steps->most_open,
                      .schedule = steps,
                      .extensions = extensions};
}

/* The recorded connections may have been spread over many processes. */
static void allow_many_files(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

void player_start(const workload *work, session *on, const char *database, unsigned connections,
                  uint64_t cache_bytes)
{
    const schedule *list = work->schedule;
    player *self = must_have(calloc(1, sizeof *self + connections * sizeof(lane)));
    self->work = work;
    self->session = on;
    self->database = database;
    self->cache_bytes = cache_bytes;
    if (!list->recorded)
        divide_memory(self, (uint64_t)list->steps[0].caches * connections);
    allow_many_files();
    session_create(on, connections, PLAYER_SEED);
    on->player = self;
    for (unsigned i = 0; i < connections && !list->recorded; i++) {
        open_lane(self, i, 0);
        self->lanes[i].sized = size_cache(self, on->connections[i].db, "main");
    }
}

void player_finish(session *on)
{
    player *self = on->player;
    for (size_t i = 0; i < self->parameter_count; i++)
        sqlite3_value_free(self->parameters[i].value);
    session_close(on);
    free(self->parameters);
    free(self);
}

/* Some pragmas write although they count as read-only, also as tables, and so does FTS4's
 * optimize(). Many pragmas act when compiled. */
static int refuse_hidden_writes(void *context, int action, const char *first, const char *second,
                                const char *schema, const char *trigger)
{
    (void)context, (void)schema, (void)trigger;
    bool may_write = action == SQLITE_PRAGMA || action == SQLITE_ATTACH ||
                     (action == SQLITE_READ && is_among(first, "PRAGMA_OPTIMIZE")) ||
                     (action == SQLITE_FUNCTION && is_among(second, "OPTIMIZE"));
    return may_write ? SQLITE_DENY : SQLITE_OK;
}

bool player_may_write(const schedule *steps, sqlite3 *db)
{
    sqlite3_set_authorizer(db, refuse_hidden_writes, NULL);
    for (const step *next = steps->steps; next < steps->steps + steps->step_count; next++) {
        if (!step_is_statement(next))
            continue;
        sqlite3_stmt *statement;
        if (next->kind != STEP_SQL ||
            sqlite3_prepare_v2(db, next->text, -1, &statement, NULL) != SQLITE_OK)
            return true;
        bool reads = sqlite3_stmt_readonly(statement);
        sqlite3_finalize(statement);
        if (!reads)
            return true;
    }
    return false;
}
