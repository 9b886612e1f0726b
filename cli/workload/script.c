#include "cli/workload/script.h"

#include "cli/base/command.h"
#include "cli/workload/sql_text.h"
#include "cli/workload/text_file.h"

#include <ctype.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#define DIRECTIVE "-- bufpool: "
#define NO_CONNECTION UINT32_MAX
#define SHORTEST_COMMAND 3
#define NO_BREAK_SPACE "\xC2\xA0"
#define COLOUR_CODE "\x1B["

/* The sqlite3 shell's commands. The first kind only shape or direct output, and there is none. */
#define IGNORED_COMMANDS                                                                           \
    "bail binary changes crlf crnl databases dbinfo dump echo eqp excel explain fullschema "       \
    "headers help indexes indices lint log mode nullvalue once output print progress prompt "      \
    "scanstats schema separator sha3sum show stats tables timeout timer trace version vfsinfo "    \
    "vfslist vfsname width www"
#define OTHER_COMMANDS                                                                             \
    "archive backup cd clone connection dbconfig exit import limit load open parameter quit read " \
    "recover restore save shell system"

typedef struct reader {
    sql_dialect dialect; /* first, so that it leads to the reader */
    script script;
    size_t step_room;
    char *text;
    const char *counted; /* lines have been counted up to here */
    uint32_t line;
    void *files, *connections, *processes; /* trees of entries */
    uint32_t connection;
    bool in_logged_transaction;
    size_t plain_statements, wrapped_statements;
    uint32_t first_wrapped_line;
} reader;

typedef struct numbered {
    char *name;
    uint32_t number;
} numbered;

static int by_name(const void *left, const void *right)
{
    return strcmp(((const numbered *)left)->name, ((const numbered *)right)->name);
}

/* Takes `name` over. A new entry's number is UINT32_MAX. */
static numbered *entry_for(void **tree, char *name)
{
    numbered *fresh = must_have(malloc(sizeof *fresh));
    *fresh = (numbered){name, UINT32_MAX};
    numbered *found = *(numbered **)must_have(tsearch(fresh, tree, by_name));
    if (found != fresh) {
        free(name);
        free(fresh);
    }
    return found;
}

static void free_entry(void *old)
{
    free(((numbered *)old)->name);
    free(old);
}

#define refuse(self, format, ...)                                                                  \
    die("%s:%u: " format, (self)->script.name, (self)->line, __VA_ARGS__)

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static void count_lines_to(reader *self, const char *place)
{
    for (; self->counted < place; self->counted++)
        self->line += *self->counted == '\n';
}

static step *add_step(reader *self, step next)
{
    script *list = &self->script;
    if (list->step_count == self->step_room) {
        self->step_room = 2 * self->step_room + 1;
        list->steps = must_have(reallocarray(list->steps, self->step_room, sizeof next));
    }
    next.line = self->line;
    list->steps[list->step_count] = next;
    return &list->steps[list->step_count++];
}

/* Takes `path` over. */
static uint32_t file_number(reader *self, char *path)
{
    if (!*path || strcmp(path, ":memory:") == 0) {
        free(path);
        return SCRIPT_NO_FILE;
    }
    script *list = &self->script;
    numbered *file = entry_for(&self->files, path);
    if (file->number == SCRIPT_NO_FILE) {
        file->number = list->file_count++;
        list->files = must_have(reallocarray(list->files, list->file_count, sizeof *list->files));
        list->files[file->number] = must_have(strdup(file->name));
    }
    return file->number;
}

/* Turns a file: URI into its path, in place, or into "" if it is for memory. */
static char *without_uri(char *name)
{
    if (strncmp(name, "file:", strlen("file:")) != 0)
        return name;
    const char *in = name + strlen("file:");
    const char *options = strchrnul(in, '?');
    if (strstr(options, "mode=memory") || strstr(options, "vfs=memdb"))
        in = options;
    else if (strncmp(in, "//", 2) == 0)
        in = strchrnul(in + 2, '/');
    char *out = name;
    for (; *in && *in != '?' && *in != '#'; out++) {
        if (*in == '%' && isxdigit((unsigned char)in[1]) && isxdigit((unsigned char)in[2])) {
            *out = (char)strtol((char[]){in[1], in[2], '\0'}, NULL, 16);
            in += 3;
        } else {
            *out = *in++;
        }
    }
    *out = '\0';
    return name;
}

/* An ATTACH whose file is computed stays STEP_SQL, where it is refused. */
static step statement_step(reader *self, token first)
{
    step next = {token_is(first, "DETACH") ? STEP_DETACH : STEP_SQL, .connection = self->connection,
                 .text = first.start};
    if (!token_is(first, "ATTACH"))
        return next;
    token name = sql_token(first.end);
    if (token_is(name, "DATABASE"))
        name = sql_token(name.end);
    if (name.kind == TOKEN_QUOTED && token_is(sql_token(name.end), "AS")) {
        next.kind = STEP_ATTACH;
        next.file = file_number(self, without_uri(token_text(name)));
        next.text = name.end;
    }
    return next;
}

/* Before 4.2, Django logs the start of a transaction but not its end. */
static void end_logged_transaction(reader *self)
{
    if (self->in_logged_transaction)
        add_step(self, (step){STEP_SQL, .connection = self->connection, .text = "COMMIT"});
    self->in_logged_transaction = false;
}

/* These come with text that was copied from a web page or a terminal, and cannot be seen. */
static void refuse_invisible(const reader *self, token first)
{
    if (memmem(first.start, (size_t)(first.end - first.start), NO_BREAK_SPACE, 2))
        refuse(self, "%s", "a no-break space (U+00A0) is not a space to SQLite; replace it");
    if (starts_with(first.start, COLOUR_CODE))
        refuse(self, "%s",
               "the text has a terminal's colour codes; save it without them.\n" SCRIPT_LOG_ADVICE);
}

/* ORMs put a time, a level or a name before each statement, and usually its values apart. */
static bool wraps_sql(token first, const char *end)
{
    static const char *const verbs[] = {"SELECT ", "SELECT\n",    "INSERT INTO",
                                        "UPDATE ", "DELETE FROM", NULL};
    if (sql_starts_statement(first))
        return false;
    for (const char *next = first.start; next < end; next++)
        for (const char *const *verb = verbs; *verb; verb++)
            if (strncasecmp(next, *verb, strlen(*verb)) == 0)
                return true;
    return false;
}

static void note_shape(reader *self, token first, const char *end)
{
    self->plain_statements += sql_starts_statement(first);
    if (wraps_sql(first, end) && self->wrapped_statements++ == 0)
        self->first_wrapped_line = self->line;
}

static void refuse_foreign_log(const reader *self)
{
    if (self->wrapped_statements > self->plain_statements)
        die("%s:%u: there is other text around most statements, which cannot be "
            "replayed.\n" SCRIPT_LOG_ADVICE,
            self->script.name, self->first_wrapped_line);
}

/* Returns the rest of the text. */
static const char *read_statement(reader *self, token first)
{
    if (self->connection == NO_CONNECTION)
        refuse(self, "%s", "the statement belongs to no open connection");
    refuse_invisible(self, first);
    sql_extent extent = sql_statement(first, &self->dialect);
    note_shape(self, first, extent.last.end);
    /* A log may be cut short in its last line, but nothing may be swallowed. */
    if (extent.last.kind == TOKEN_UNCLOSED && !self->script.recorded &&
        sql_token(strchrnul(extent.last.start, '\n')).kind != TOKEN_END) {
        refuse_foreign_log(self);
        count_lines_to(self, extent.last.start);
        if (extent.last.start > first.start)
            refuse_invisible(self,
                             (token){.start = extent.last.start - 1, .end = extent.last.start});
        refuse(self, "a %c is never closed; look for a stray one here or above",
               *extent.last.start);
    }
    /* Django logs a migration's statement with "(params", and then as any other, with "args=". */
    const char *remark = extent.rest + strspn(extent.rest, "; ");
    if (starts_with(remark, "(params "))
        return strchrnul(remark, '\n');
    if (starts_with(remark, "args=") && token_is(first, "BEGIN")) {
        end_logged_transaction(self);
        self->in_logged_transaction = true;
    } else if (token_is(first, "COMMIT END ROLLBACK") && !token_is(sql_token(first.end), "TO")) {
        self->in_logged_transaction = false;
    }

    uint32_t line = self->line;
    count_lines_to(self, extent.rest);
    self->text[extent.last.end - self->text] = '\0';
    add_step(self, statement_step(self, first))->line = line;
    return extent.rest;
}

/* The next word of a line, as the shell splits it. Free it. */
static char *next_argument(const char **line)
{
    const char *start = *line + strspn(*line, " \t\r");
    bool quoted = *start == '\'' || *start == '"';
    const char *end = quoted ? strchrnul(start + 1, *start) : start + strcspn(start, " \t\r");
    *line = quoted && *end ? end + 1 : end;
    return must_have(strndup(start + quoted, (size_t)(end - start - quoted)));
}

/* A connection is named by its process's id, a dot and a place in the file. Those with no dot are
 * all one process's. */
static uint32_t process_number(reader *self, const char *connection)
{
    const char *dot = strchr(connection, '.');
    char *id = must_have(strndup(connection, dot ? (size_t)(dot - connection) : 0));
    numbered *process = entry_for(&self->processes, id);
    if (process->number == UINT32_MAX)
        process->number = self->script.process_count++;
    return process->number;
}

static void read_directive(reader *self, const char *line)
{
    char *verb = next_argument(&line);
    bool opens = strcmp(verb, "open") == 0;
    bool closes = strcmp(verb, "close") == 0;
    if (strcmp(verb, "recording") == 0 && strtol(line, NULL, 10) != 1)
        refuse(self, "%s", "this version of bufpool replays only recordings of format 1");
    if (opens || closes || strcmp(verb, "connection") == 0) {
        numbered *known = entry_for(&self->connections, next_argument(&line));
        if (opens) {
            token path = sql_token(line);
            if (path.kind != TOKEN_QUOTED)
                refuse(self, "%s", "expected a connection and its database's path in quotes");
            bool current = self->connection == known->number;
            known->number = self->script.connection_count++;
            if (current)
                self->connection = known->number;
            add_step(self, (step){STEP_OPEN, .connection = known->number,
                                  .file = file_number(self, token_text(path)),
                                  .process = process_number(self, known->name)});
        } else if (!closes) {
            self->connection = known->number;
        } else if (known->number != NO_CONNECTION) {
            add_step(self, (step){STEP_CLOSE, .connection = known->number});
            if (self->connection == known->number)
                self->connection = NO_CONNECTION;
            known->number = NO_CONNECTION;
        }
    }
    free(verb);
}

/* Whether the text after a dot is one of the commands, which may be abbreviated. */
static bool is_command(const char *text, const char *list)
{
    size_t length = strcspn(text, " \t\r\n;");
    for (const char *name = list; *name; name += strspn(name, " ")) {
        size_t whole = strcspn(name, " ");
        if ((length == whole || length >= SHORTEST_COMMAND) && strncmp(name, text, length) == 0)
            return true;
        name += whole;
    }
    return false;
}

/* `place` is the line's own room in the text. */
static void read_parameter(reader *self, const char *line, char *place)
{
    char *verb = next_argument(&line);
    char *name = next_argument(&line);
    char *value = next_argument(&line);
    if (strcmp(verb, "set") == 0 && *name) {
        stpcpy(stpcpy(place, name) + 1, value);
        add_step(self, (step){STEP_PARAMETER, .connection = self->connection, .text = place});
    } else if (strcmp(verb, "init") != 0 && strcmp(verb, "list") != 0) {
        refuse(self, "%s", "expected .parameter set NAME VALUE");
    }
    free(value);
    free(name);
    free(verb);
}

static void read_command(reader *self, const char *line, char *place)
{
    int length = 0;
    while (isalnum((unsigned char)line[length]))
        length++;
    if (is_command(line, "parameter") && !self->script.recorded)
        read_parameter(self, line + length, place);
    else if (is_command(line, "load"))
        refuse(self, "%s", "a workload cannot load code; give the extension with --load");
    else if (is_command(line, "read"))
        refuse(self, "%s", "a workload cannot .read another; join the files with cat");
    else if (!is_command(line, IGNORED_COMMANDS))
        refuse(self, ".%.*s is a command of the sqlite3 shell that a workload cannot use", length,
               line);
}

static bool interrupts(const sql_dialect *dialect, token word)
{
    if (((const reader *)dialect)->script.recorded)
        return starts_with(word.start, DIRECTIVE);
    if (*word.start == '#')
        return true;
    return *word.start == '.' && is_command(word.end, IGNORED_COMMANDS " " OTHER_COMMANDS);
}

/* Django's logger writes "(0.001) SELECT 1; args=(); alias=default". Returns the time's length. */
static size_t logged_time(const char *text)
{
    size_t digits = *text == '(' ? strspn(text + 1, "0123456789.") : 0;
    return digits && text[digits + 1] == ')' ? digits + 2 : 0;
}

/* Reads a directive or a dot command, and returns the rest of the text. */
static const char *read_line(reader *self, token first)
{
    const char *end = strchrnul(first.start, '\n');
    char *line = must_have(strndup(first.start, (size_t)(end - first.start)));
    if (*line == '.')
        read_command(self, line + 1, self->text + (first.start - self->text));
    else
        read_directive(self, line + strlen(DIRECTIVE));
    free(line);
    return end;
}

static void read_steps(reader *self)
{
    for (const char *rest = self->text;;) {
        token first = sql_token_or_comment(rest);
        count_lines_to(self, first.start);
        if (first.kind == TOKEN_END || (*first.start == '.' && is_command(first.end, "exit quit")))
            return;
        if (*first.start == '.' || (self->script.recorded && starts_with(first.start, DIRECTIVE)))
            rest = read_line(self, first);
        else if (first.kind == TOKEN_COMMENT || *first.start == ';')
            rest = first.end;
        else if (*first.start == '#' || starts_with(first.start, "args="))
            rest = strchrnul(first.start, '\n');
        else if (logged_time(first.start))
            rest = first.start + logged_time(first.start);
        else
            rest = read_statement(self, first);
    }
}

script script_load(const char *path)
{
    char *text = text_file_read(path);
    bool recorded = starts_with(sql_token_or_comment(text).start, DIRECTIVE "recording ");
    reader self = {.dialect = {.no_semicolons = !strstr(text, ";\n"), .interrupts = interrupts},
                   .script = {.name = path,
                              .recorded = recorded,
                              .connection_count = !recorded,
                              .process_count = !recorded},
                   .text = text,
                   .counted = text,
                   .line = 1,
                   .connection = recorded ? NO_CONNECTION : 0};
    read_steps(&self);
    end_logged_transaction(&self);
    refuse_foreign_log(&self);
    tdestroy(self.processes, free_entry);
    tdestroy(self.files, free_entry);
    tdestroy(self.connections, free_entry);
    for (size_t i = 0; i < self.script.step_count; i++)
        if (step_is_statement(&self.script.steps[i]))
            return self.script;
    die("%s has no SQL statement", path);
}

bool script_recognise(char *bytes, size_t size)
{
    /* In every encoding, the ASCII characters are what is left without zeros and high bytes. */
    size_t kept = 0;
    for (size_t i = 0; i < size; i++)
        if (bytes[i] && !(bytes[i] & 0x80))
            bytes[kept++] = bytes[i];
    if (kept == 0)
        return false;
    bytes[kept < size ? kept : size - 1] = '\0';
    token first = sql_token(bytes);
    while (*first.start == '#' || *first.start == '.')
        first = sql_token(strchrnul(first.start, '\n'));
    return sql_starts_statement(first);
}
