/* bufpool_files and bufpool_pages. */
#include "bufpool/base/clock.h"
#include "bufpool/base/sort.h"
#include "vfs/database/handle.h"
#include "vfs/lower/parents.h"
#include "vfs/lower/unix_vfs.h"
#include "vfs/sql/parts.h"

#include <stdlib.h>

#define ON_TOP_NOTE "the parent VFS works only as the top one, so bufpool steps aside for it"

typedef struct file_row {
    uint64_t number; /* 0 for a file on another VFS */
    char *path, *note;
    uint64_t segment_size, page_size, connections, resident;
    uint64_t pool_file;
    unsigned tuned;
    usage usage;
} file_row;

typedef struct row_key {
    uint64_t key;
    size_t row;
} row_key;

typedef struct snapshot {
    file_row *files;
    size_t file_count;
    row_key *index; /* of the shared files: by their own number, or the pool's for bufpool_pages */
    size_t index_count;
    bufpool_frame_info *frames;
} snapshot;

static void release(void *opaque)
{
    snapshot *self = opaque;
    for (size_t i = 0; i < self->file_count; i++) {
        free(self->files[i].path);
        free(self->files[i].note);
    }
    free(self->files);
    free(self->index);
    free(self->frames);
    free(self);
}

static int add_row(snapshot *self, file_row row, const char *path, const char *note)
{
    file_row *files = realloc(self->files, (self->file_count + 1) * sizeof *files);
    if (!files)
        return SQLITE_NOMEM;
    self->files = files;
    row.path = strdup(path);
    row.note = note ? strdup(note) : NULL;
    files[self->file_count++] = row;
    return row.path && (row.note || !note) ? SQLITE_OK : SQLITE_NOMEM;
}

static const char *note_on(const shared_file *shared)
{
    if (shared->connections && shared->mapping_connections == shared->connections)
        return TUNING_MAPPED_NOTE;
    if (shared->connections && shared->aside_connections == shared->connections)
        return shared->aside_reason;
    return shared_pages_note(shared->pages);
}

static int by_key(const void *one, const void *other)
{
    uint64_t a = ((const row_key *)one)->key, b = ((const row_key *)other)->key;
    return (a > b) - (a < b);
}

static int index_rows(snapshot *self, bool for_pages)
{
    self->index = calloc(self->file_count + 1, sizeof *self->index);
    if (!self->index)
        return SQLITE_NOMEM;
    self->index_count = self->file_count;
    for (size_t i = 0; i < self->index_count; i++)
        self->index[i] = (row_key){for_pages ? self->files[i].pool_file : self->files[i].number, i};
    sort_items(self->index, self->index_count, sizeof *self->index, by_key);
    return SQLITE_OK;
}

static file_row *find_row(const snapshot *self, uint64_t key)
{
    const row_key *found =
        bsearch(&(row_key){.key = key}, self->index, self->index_count, sizeof *found, by_key);
    return found ? &self->files[found->row] : NULL;
}

static void add_counts(void *self, const shared_file *shared, usage counts)
{
    file_row *row = find_row(self, shared->number);
    if (row)
        row->usage = usage_plus(row->usage, counts);
}

static int add_shared_files(snapshot *self, bool for_pages)
{
    int result = SQLITE_OK;
    shared_files_lock();
    for (shared_file *shared = shared_files_first(); shared && result == SQLITE_OK;
         shared = shared->next) {
        if (!shared->connections && !for_pages)
            continue;
        file_row row = {.number = shared->number,
                        .tuned = shared->tuned,
                        .segment_size = shared->segment_size,
                        .connections = shared->connections,
                        .usage = shared->closed_usage};
        size_t page_size;
        const bufpool_file *pages = shared_pages_file(shared->pages, &page_size);
        row.page_size = page_size;
        row.resident = pages ? bufpool_file_resident(pages) : 0;
        row.pool_file = pages ? bufpool_file_number(pages) : 0;
        result = add_row(self, row, shared->path, note_on(shared));
    }
    if (result == SQLITE_OK)
        result = index_rows(self, for_pages);
    if (result == SQLITE_OK && !for_pages)
        meters_visit(add_counts, self);
    shared_files_unlock();
    return result;
}

/* Above all the file of the connection that loaded the extension, which was opened too early. */
static int add_files_on_other_vfs(snapshot *self, sqlite3 *db)
{
    sqlite3_stmt *list = NULL;
    int result = sqlite3_prepare_v2(db, "PRAGMA database_list", -1, &list, NULL);
    while (result == SQLITE_OK && sqlite3_step(list) == SQLITE_ROW) {
        const char *schema = (const char *)sqlite3_column_text(list, 1);
        const char *path = (const char *)sqlite3_column_text(list, 2);
        sqlite3_vfs *vfs = schema && path && *path ? database_other_vfs(db, schema) : NULL;
        if (!vfs)
            continue;
        char note[256];
        sqlite3_snprintf(
            sizeof note, note,
            "it is open on the VFS '%.64s': open it again, now that "
            "bufpool is loaded, to use the pool%s",
            vfs->zName,
            unix_is_vfs(vfs) ? "" : ", naming that VFS in the setting parent and not in the URI");
        result = add_row(
            self, (file_row){.connections = 1}, path,
            strcmp(vfs->zName, "bufpool") == 0 || parent_must_be_on_top(vfs) ? ON_TOP_NOTE : note);
    }
    int finalized = sqlite3_finalize(list);
    return result == SQLITE_OK ? finalized : result;
}

static int take_files(sqlite3 *db, void **out, size_t *rows)
{
    snapshot *self = *out = calloc(1, sizeof *self);
    int result = self ? add_shared_files(self, false) : SQLITE_NOMEM;
    if (result == SQLITE_OK)
        result = add_files_on_other_vfs(self, db);
    *rows = result == SQLITE_OK ? self->file_count : 0;
    return result;
}

static void number_or_null(sqlite3_context *result, uint64_t number)
{
    if (number)
        sqlite3_result_int64(result, (sqlite3_int64)number);
}

static void files_column(const void *opaque, size_t position, int column, sqlite3_context *result)
{
    enum {
        FILE_NUMBER,
        PATH,
        LAYOUT,
        POOLED,
        NOTE,
        PAGE_SIZE,
        SEGMENT_SIZE,
        CONNECTIONS,
        RESIDENT,
        TUNING,
        REQUESTS,
        PAGES_READ,
        HIT_RATE,
        DEFAULT_PAGES_READ,
        DEFAULT_HIT_RATE,
        SYSTEM_CACHE_READS,
        PAGES_WRITTEN,
        LOG_PAGES_WRITTEN,
        OPENS,
        COMMITS,
        CHECKPOINTS,
        HELD_UP_CHECKPOINTS,
        FIRST_TIME
    };
    const file_row *row = &((const snapshot *)opaque)->files[position];
    const uint64_t numbers[] = {[CONNECTIONS] = row->connections,
                                [RESIDENT] = row->resident,
                                [REQUESTS] = row->usage.requests,
                                [PAGES_READ] = row->usage.reads,
                                [DEFAULT_PAGES_READ] = row->usage.default_reads,
                                [SYSTEM_CACHE_READS] = row->usage.system_reads,
                                [PAGES_WRITTEN] = row->usage.writes,
                                [LOG_PAGES_WRITTEN] = row->usage.log_writes,
                                [OPENS] = row->usage.opens,
                                [COMMITS] = row->usage.journal_commits + row->usage.wal_commits,
                                [CHECKPOINTS] = row->usage.checkpoints,
                                [HELD_UP_CHECKPOINTS] = row->usage.held_up_checkpoints};
    switch (column) {
    case FILE_NUMBER:
        number_or_null(result, row->number);
        break;
    case PATH:
    case NOTE:
        sqlite3_result_text(result, column == PATH ? row->path : row->note, -1, SQLITE_TRANSIENT);
        break;
    case LAYOUT:
        sqlite3_result_text(result, row->segment_size ? "segmented" : "plain", -1, SQLITE_STATIC);
        break;
    case TUNING:
        sqlite3_result_text(result, tuning_describe(row->tuned), -1, sqlite3_free);
        break;
    case POOLED:
        sqlite3_result_int(result, !row->note);
        break;
    case PAGE_SIZE:
    case SEGMENT_SIZE:
        number_or_null(result, column == PAGE_SIZE ? row->page_size : row->segment_size);
        break;
    case HIT_RATE:
    case DEFAULT_HIT_RATE:
        if (row->usage.requests)
            sqlite3_result_double(result, usage_hit_rate(row->usage.requests, numbers[column - 1]));
        break;
    default:
        if (column >= FIRST_TIME)
            sqlite3_result_double(result,
                                  (double)row->usage.time[column - FIRST_TIME] / (double)SECOND);
        else
            sqlite3_result_int64(result, (sqlite3_int64)numbers[column]);
    }
}

const sql_table sql_files_table = {
    "bufpool_files",
    "CREATE TABLE x(file INT, path TEXT, layout TEXT, pooled INT, note TEXT, page_size INT,"
    " segment_size INT, connections INT, resident_pages INT, tuning TEXT, file_requests INT,"
    " file_pages_read INT, file_hit_rate REAL, file_default_pages_read INT,"
    " file_default_hit_rate REAL, file_system_cache_reads INT, file_pages_written INT,"
    " file_log_pages_written INT, file_opens INT, file_commits INT, file_checkpoints INT,"
    " file_held_up_checkpoints INT, file_read_seconds REAL, file_write_seconds REAL,"
    " file_sync_seconds REAL, file_checkpoint_seconds REAL, file_busy_seconds REAL)",
    take_files, files_column, release};

static int take_pages(sqlite3 *db, void **out, size_t *rows)
{
    (void)db;
    snapshot *self = *out = calloc(1, sizeof *self);
    if (!self || bufpool_frames_list(runtime.pool, &self->frames, rows) != BUFPOOL_OK)
        return SQLITE_NOMEM;
    return add_shared_files(self, true);
}

static void pages_column(const void *opaque, size_t position, int column, sqlite3_context *result)
{
    enum { FRAME, FILE_NUMBER, PATH, KIND, PAGE, PAGE_SIZE, PINS, DIRTY, QUEUE, WAL_FRAME };
    const bufpool_frame_info *frame = &((const snapshot *)opaque)->frames[position];
    const file_row *file = find_row(opaque, frame->file); /* NULL for a private frame */
    const uint64_t numbers[] = {[FRAME] = frame->frame,
                                [PAGE] = frame->page,
                                [PAGE_SIZE] = frame->page_size,
                                [PINS] = frame->pins,
                                [DIRTY] = frame->dirty || (!file && frame->tag & HELD_TAG)};
    switch (column) {
    case FILE_NUMBER:
        number_or_null(result, file ? file->number : 0);
        break;
    case PATH:
        sqlite3_result_text(result, file ? file->path : NULL, -1, SQLITE_TRANSIENT);
        break;
    case KIND:
        sqlite3_result_text(result, file ? "shared" : "private", -1, SQLITE_STATIC);
        break;
    case QUEUE:
        sqlite3_result_text(result, frame->queue, -1, SQLITE_STATIC);
        break;
    case WAL_FRAME:
        number_or_null(result, file ? shared_pages_wal_frame(frame->tag) : 0);
        break;
    default:
        sqlite3_result_int64(result, (sqlite3_int64)numbers[column]);
    }
}

const sql_table sql_pages_table = {
    "bufpool_pages",
    "CREATE TABLE x(frame INT, file INT, path TEXT, kind TEXT, page INT, page_size INT, pins INT,"
    " dirty INT, queue TEXT, wal_frame INT)",
    take_pages, pages_column, release};
