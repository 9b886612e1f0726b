/* Workloads on a table of 200-byte rows with one secondary index, and on a log beside it. */
#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/workload/workload.h"

#include <stdlib.h>

#define BYTES_PER_ROW 228 /* of the file, index included */
#define ROWS_PER_CATEGORY 50
#define CATEGORIES_PER_RANGE 4
#define ROWS_PER_SHORT_RANGE 20
#define CATEGORIES_PER_LONG_RANGE 100
#define READS_BETWEEN_SCANS 20000
#define READS_BETWEEN_MOVES 25000
#define QUERIES_BETWEEN_COMMITS 20
#define ROWS_PER_COMMIT 10
#define RANGES_PER_REQUEST 10
#define REQUESTS_PER_WRITE 20
#define PROCESSES 4
#define PRICE_LIMIT 100000 /* above every generated price */
/* A prime above any row count, so that multiplying by it permutes the rows. */
#define SCATTER UINT64_C(2654435761)

static int64_t scatter(int64_t number, int64_t rows)
{
    return (int64_t)((uint64_t)(number + 1) * SCATTER % (uint64_t)rows);
}

static void insert_item(connection *on, int64_t id, int64_t rows)
{
    int64_t category = draw_below(&on->session->seed, rows / ROWS_PER_CATEGORY);
    int64_t price = draw_below(&on->session->seed, PRICE_LIMIT);
    query(on, "INSERT INTO items VALUES (?1, ?2, ?3, printf('%.190c', 'x') || ?3)", id, category,
          price);
}

static void fill(connection *on, int64_t rows, bool shuffled)
{
    query(on, "CREATE TABLE items(id INTEGER PRIMARY KEY, category INTEGER NOT NULL,"
              " price INTEGER NOT NULL, description TEXT NOT NULL)");
    query(on, "CREATE TABLE events(id INTEGER PRIMARY KEY, item INTEGER, description TEXT)");
    int64_t *ids = must_have(calloc((size_t)rows, sizeof *ids));
    for (int64_t i = 0; i < rows; i++) {
        int64_t place = shuffled ? draw_below(&on->session->seed, i + 1) : i;
        ids[i] = ids[place];
        ids[place] = i;
    }
    for (int64_t i = 0; i < rows; i++) {
        progress_show("generating the database", (uint64_t)i, (uint64_t)rows);
        insert_item(on, ids[i], rows);
    }
    free(ids);
    query(on, "CREATE INDEX items_by_category ON items(category)");
}

static void fill_in_order(connection *on, uint64_t bytes)
{
    fill(on, (int64_t)(bytes / BYTES_PER_ROW), false);
}

/* Pages that split at random end up about nine tenths full. */
static void fill_shuffled(connection *on, uint64_t bytes)
{
    fill(on, (int64_t)(bytes / BYTES_PER_ROW * 9 / 10), true);
}

#define COUNT_ROWS "SELECT max(id) + 1 FROM items"
#define READ_ALL "SELECT sum(price) FROM items; SELECT count(*) FROM items WHERE category >= 0"

static const dataset items_dataset = {"items", fill_in_order, COUNT_ROWS, READ_ALL};
static const dataset shuffled_dataset = {"shuffled", fill_shuffled, COUNT_ROWS, READ_ALL};

static connection *in_turn(session *on, uint64_t index)
{
    return &on->connections[index % on->count];
}

static void read_row(connection *on, int64_t id)
{
    query(on, "SELECT price, description FROM items WHERE id = ?", id);
}

static void scan_rows(connection *on, int64_t first, int64_t count)
{
    query(on, "SELECT sum(price) FROM items WHERE id >= ? AND id < ?", first, first + count);
}

static void read_range(connection *on, int64_t categories)
{
    int64_t first = draw_below(&on->session->seed, on->session->rows / ROWS_PER_CATEGORY);
    query(on, "SELECT sum(price) FROM items WHERE category >= ? AND category < ?", first,
          first + categories);
}

static bool zipf_read(const workload *self, session *on, uint64_t index)
{
    (void)self;
    read_row(in_turn(on, index), scatter(zipf_draw(&on->ranks, &on->seed), on->rows));
    return true;
}

static bool zipf_read_or_scan(const workload *self, session *on, uint64_t index)
{
    if (index % self->period != READS_BETWEEN_SCANS)
        return zipf_read(self, on, index);
    int64_t eighth = on->rows / 8;
    scan_rows(in_turn(on, index), (int64_t)(index / self->period % 8) * eighth, eighth);
    return true;
}

static bool loop(const workload *self, session *on, uint64_t index)
{
    (void)self;
    scan_rows(in_turn(on, index), 0, on->pool_rows * 6 / 5);
    return true;
}

static bool read_moving_set(const workload *self, session *on, uint64_t index)
{
    int64_t hot_rows = (on->pool_rows < on->rows ? on->pool_rows : on->rows) / 2 + 1;
    int64_t first = (int64_t)(index / self->period) * hot_rows;
    int64_t spread = draw_below(&on->seed, 10) ? hot_rows : on->rows;
    read_row(in_turn(on, index), (first + draw_below(&on->seed, spread)) % on->rows);
    return true;
}

static void raise_price(connection *on)
{
    query(on, "UPDATE items SET price = price + 1 WHERE id = ?",
          draw_below(&on->session->seed, on->session->rows));
}

/* The last connection is the writer. */
static bool read_range_or_write(const workload *self, session *on, uint64_t index)
{
    unsigned readers = on->count > 1 ? on->count - 1 : 1;
    if (index % self->period != QUERIES_BETWEEN_COMMITS)
        read_range(&on->connections[(index - index / self->period) % readers],
                   CATEGORIES_PER_RANGE);
    else
        raise_price(&on->connections[on->count - 1]);
    return true;
}

static bool read_ranges(const workload *self, session *on, uint64_t index)
{
    (void)self;
    read_range(in_turn(on, index), CATEGORIES_PER_RANGE);
    return true;
}

static bool read_long_range(const workload *self, session *on, uint64_t index)
{
    (void)self;
    read_range(in_turn(on, index), CATEGORIES_PER_LONG_RANGE);
    return true;
}

static bool read_short_range(const workload *self, session *on, uint64_t index)
{
    (void)self;
    query(in_turn(on, index),
          "SELECT sum(price) FROM (SELECT price FROM items WHERE category >= ?"
          " ORDER BY category LIMIT ?)",
          draw_below(&on->seed, on->rows / ROWS_PER_CATEGORY), (int64_t)ROWS_PER_SHORT_RANGE);
    return true;
}

static bool serve_request(const workload *self, session *on, uint64_t index)
{
    for (unsigned i = 0; i < RANGES_PER_REQUEST; i++)
        read_short_range(self, on, i);
    if (index % self->period == self->period - 1)
        raise_price(on->connections);
    return true;
}

/* Processes interleave differently in every run. So their writes add multiples of PRICE_LIMIT to a
 * price, and their reads return what is below it. Writes commute, and SUM_OF_MARKS misses one that
 * was lost, as by a write over a stale page. */
#define TEXT_OF(number) #number
#define NUMBER_TEXT(macro) TEXT_OF(macro)
#define SUM_OF_MARKS "SELECT sum(price / " NUMBER_TEXT(PRICE_LIMIT) " * (id + 1)) FROM items"

static void mark_rows(connection *on, int count)
{
    query(on, "BEGIN IMMEDIATE");
    for (int i = 0; i < count; i++) {
        int64_t id = draw_below(&on->session->seed, on->session->rows);
        query(on, "UPDATE items SET price = price + ? WHERE id = ?", PRICE_LIMIT, id);
        on->session->written += id + 1;
    }
    query(on, "COMMIT");
}

static bool read_range_or_mark(session *on, uint64_t index, int rows)
{
    if (index % (QUERIES_BETWEEN_COMMITS + 1) == QUERIES_BETWEEN_COMMITS) {
        mark_rows(in_turn(on, index), rows);
        return true;
    }
    int64_t first = draw_below(&on->seed, on->rows / ROWS_PER_CATEGORY);
    query(in_turn(on, index),
          "SELECT sum(price % ?) FROM items WHERE category >= ? AND category < ?", PRICE_LIMIT,
          first, first + CATEGORIES_PER_RANGE);
    return true;
}

static bool read_or_mark_one(const workload *self, session *on, uint64_t index)
{
    (void)self;
    return read_range_or_mark(on, index, 1);
}

static bool read_or_mark_ten(const workload *self, session *on, uint64_t index)
{
    (void)self;
    return read_range_or_mark(on, index, ROWS_PER_COMMIT);
}

/* As serve_request, for several processes. */
static bool serve_marking_request(const workload *self, session *on, uint64_t index)
{
    for (unsigned i = 0; i < RANGES_PER_REQUEST; i++)
        query(in_turn(on, i),
              "SELECT sum(price % ?) FROM (SELECT price FROM items WHERE category >= ?"
              " ORDER BY category LIMIT ?)",
              PRICE_LIMIT, draw_below(&on->seed, on->rows / ROWS_PER_CATEGORY),
              ROWS_PER_SHORT_RANGE);
    if (index % self->period == self->period - 1)
        mark_rows(on->connections, 1);
    return true;
}

/* These two return no rows, so every row is looked for afterwards in what they wrote. */
#define SUM_OF_INDEXED_ROWS                                                                        \
    "SELECT sum(id + 1) FROM items INDEXED BY items_by_description WHERE description > 'x'"
#define SUM_OF_WHOLE_ROWS "SELECT sum(id + 1) FROM items WHERE substr(description, 191) = price"

static bool build_index(const workload *self, session *on, uint64_t index)
{
    (void)self;
    query(in_turn(on, index), "CREATE INDEX items_by_description ON items(description)");
    on->written = on->rows * (on->rows + 1) / 2;
    return true;
}

static bool vacuum(const workload *self, session *on, uint64_t index)
{
    (void)self;
    query(in_turn(on, index), "VACUUM");
    on->written = on->rows * (on->rows + 1) / 2;
    return true;
}

static bool scan_eighth(const workload *self, session *on, uint64_t index)
{
    (void)self;
    scan_rows(in_turn(on, index), 0, on->rows / 8);
    return true;
}

static bool scan_table(const workload *self, session *on, uint64_t index)
{
    (void)self;
    scan_rows(in_turn(on, index), 0, on->rows);
    return true;
}

static bool commit_rows(const workload *self, session *on, uint64_t index)
{
    (void)self;
    connection *writer = in_turn(on, index);
    query(writer, "BEGIN IMMEDIATE");
    for (int64_t i = 0; i < ROWS_PER_COMMIT; i++)
        insert_item(writer, on->rows + (int64_t)index * ROWS_PER_COMMIT + i, on->rows);
    query(writer, "COMMIT");
    return true;
}

static bool append_rows(const workload *self, session *on, uint64_t index)
{
    (void)self;
    connection *writer = in_turn(on, index);
    query(writer, "BEGIN IMMEDIATE");
    for (int i = 0; i < ROWS_PER_COMMIT; i++)
        query(writer, "INSERT INTO events VALUES (NULL, ?, printf('%.190c', 'e'))",
              draw_below(&on->seed, on->rows));
    query(writer, "COMMIT");
    return true;
}

const workload zipf_workload = {
    .name = "zipf",
    .summary = "Zipf point reads",
    .data = &items_dataset,
    .operate = zipf_read,
    .operations = 100000,
    .period = 1,
    .connections = 1,
};

const workload zipf_scan_workload = {
    .name = "zipf-scan",
    .summary = "Zipf point reads with periodic scans",
    .data = &items_dataset,
    .operate = zipf_read_or_scan,
    .operations = 5 * (READS_BETWEEN_SCANS + 1),
    .period = READS_BETWEEN_SCANS + 1,
    .connections = 1,
};

const workload loop_workload = {
    .name = "loop",
    .summary = "a loop a little larger than the pool",
    .data = &items_dataset,
    .operate = loop,
    .operations = 40,
    .period = 1,
    .connections = 1,
};

const workload moving_workload = {
    .name = "moving",
    .summary = "point reads in a moving hot set",
    .data = &items_dataset,
    .operate = read_moving_set,
    .operations = 4 * READS_BETWEEN_MOVES,
    .period = READS_BETWEEN_MOVES,
    .connections = 1,
};

const workload readers_workload = {
    .name = "readers",
    .summary = "eight readers of index ranges, and a writer",
    .data = &items_dataset,
    .operate = read_range_or_write,
    .operations = 100 * (QUERIES_BETWEEN_COMMITS + 1),
    .period = QUERIES_BETWEEN_COMMITS + 1,
    .connections = 9,
    .writes = true,
};

const workload ranges_workload = {
    .name = "ranges",
    .summary = "index range reads",
    .data = &items_dataset,
    .operate = read_ranges,
    .operations = 2000,
    .period = 1,
    .connections = 1,
};

const workload short_ranges_workload = {
    .name = "short-ranges",
    .summary = "index range reads of 20 rows",
    .data = &items_dataset,
    .operate = read_short_range,
    .operations = 20000,
    .period = 1,
    .connections = 1,
};

const workload long_range_workload = {
    .name = "long-range",
    .summary = "one index range of about 5,000 rows",
    .data = &items_dataset,
    .operate = read_long_range,
    .operations = 1,
    .period = 1,
    .connections = 1,
};

const workload requests_workload = {
    .name = "requests",
    .summary = "a new connection for each request of ten short ranges",
    .data = &items_dataset,
    .operate = serve_request,
    .operations = 100 * REQUESTS_PER_WRITE,
    .period = REQUESTS_PER_WRITE,
    .connections = 1,
    .reconnects = true,
    .writes = true,
};

const workload processes_workload = {
    .name = "processes",
    .summary = "four processes that read ranges and commit one row",
    .data = &items_dataset,
    .operate = read_or_mark_one,
    .operations = 150 * (QUERIES_BETWEEN_COMMITS + 1),
    .period = QUERIES_BETWEEN_COMMITS + 1,
    .connections = 1,
    .processes = PROCESSES,
    .writes = true,
    .sum_written = SUM_OF_MARKS,
};

const workload processes_10_workload = {
    .name = "processes-10",
    .summary = "four processes that read ranges and commit ten rows",
    .data = &items_dataset,
    .operate = read_or_mark_ten,
    .operations = 150 * (QUERIES_BETWEEN_COMMITS + 1),
    .period = QUERIES_BETWEEN_COMMITS + 1,
    .connections = 1,
    .processes = PROCESSES,
    .writes = true,
    .sum_written = SUM_OF_MARKS,
};

const workload scan_workload = {
    .name = "scan",
    .summary = "repeated scans of an eighth of the table",
    .data = &items_dataset,
    .operate = scan_eighth,
    .operations = 60,
    .period = 1,
    .connections = 1,
};

const workload shuffled_scan_workload = {
    .name = "shuffled-scan",
    .summary = "one scan of a table that was filled in random order",
    .data = &shuffled_dataset,
    .operate = scan_table,
    .operations = 1,
    .period = 1,
    .connections = 1,
};

const workload appends_workload = {
    .name = "appends",
    .summary = "commits of ten new rows to a table with no index",
    .data = &items_dataset,
    .operate = append_rows,
    .operations = 5000,
    .period = 1,
    .connections = 1,
    .writes = true,
};

const workload commits_workload = {
    .name = "commits",
    .summary = "commits of ten new rows to an indexed table",
    .data = &items_dataset,
    .operate = commit_rows,
    .operations = 2000,
    .period = 1,
    .connections = 1,
    .writes = true,
};

const workload sixteen_processes_workload = {
    .name = "sixteen-processes",
    .summary = "sixteen processes that read ranges and commit one row",
    .data = &items_dataset,
    .operate = read_or_mark_one,
    .operations = 30 * (QUERIES_BETWEEN_COMMITS + 1),
    .period = QUERIES_BETWEEN_COMMITS + 1,
    .connections = 1,
    .processes = 16,
    .writes = true,
    .sum_written = SUM_OF_MARKS,
};

const workload process_requests_workload = {
    .name = "process-requests",
    .summary = "four processes with a new connection for each request",
    .data = &items_dataset,
    .operate = serve_marking_request,
    .operations = 30 * REQUESTS_PER_WRITE,
    .period = REQUESTS_PER_WRITE,
    .connections = 1,
    .processes = PROCESSES,
    .reconnects = true,
    .writes = true,
    .sum_written = SUM_OF_MARKS,
};

const workload ordered_scan_workload = {
    .name = "ordered-scan",
    .summary = "one scan of a table that was filled in order",
    .data = &items_dataset,
    .operate = scan_table,
    .operations = 1,
    .period = 1,
    .connections = 1,
};

const workload index_build_workload = {
    .name = "index-build",
    .summary = "one new index, about as large as its table",
    .data = &items_dataset,
    .operate = build_index,
    .operations = 1,
    .period = 1,
    .connections = 1,
    .writes = true,
    .sum_written = SUM_OF_INDEXED_ROWS,
};

const workload vacuum_workload = {
    .name = "vacuum",
    .summary = "one VACUUM",
    .data = &items_dataset,
    .operate = vacuum,
    .operations = 1,
    .period = 1,
    .connections = 1,
    .writes = true,
    .sum_written = SUM_OF_WHOLE_ROWS,
};
