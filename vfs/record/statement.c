#include "vfs/record/statement.h"
#include "vfs/record/bindings.h"
#include "vfs/record/literal.h"
#include "vfs/record/recording.h"

#include <stdlib.h>
#include <string.h>

#define SPACES " \t\n\f\r"

static bool is_word_character(char character)
{
    unsigned byte = (unsigned char)character;
    return byte >= 0x80 || byte - '0' < 10 || (byte | 0x20) - 'a' < 26 || byte == '_' ||
           byte == '$';
}

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static bool is_blank(const char *token)
{
    return strchr(SPACES ";", *token) || starts_with(token, "--") || starts_with(token, "/*");
}

static bool is_parameter(const char *token)
{
    return strchr("?:@$#", *token);
}

static const char *after(const char *text, const char *end)
{
    const char *found = strstr(text, end);
    return found ? found + strlen(end) : text + strlen(text);
}

/* A name may be Tcl's, as in $space::array(key). */
static const char *parameter_end(const char *token)
{
    const char *next = token + 1;
    if (*token == '?')
        return next + strspn(next, "0123456789");
    while (is_word_character(*next) || starts_with(next, "::"))
        next += *next == ':' ? 2 : 1;
    return *next == '(' ? after(next, ")") : next;
}

/* Of text that SQLite has accepted. A doubled quote just makes two tokens. */
static const char *token_end(const char *token)
{
    if (starts_with(token, "--"))
        return strchrnul(token, '\n');
    if (starts_with(token, "/*"))
        return after(token + 2, "*/");
    if (strchr("'\"`[", *token))
        return after(token + 1, *token == '[' ? "]" : (char[]){*token, '\0'});
    if (is_parameter(token))
        return parameter_end(token);
    const char *next = token + 1;
    while (is_word_character(*token) && is_word_character(*next))
        next++;
    return next;
}

const char *statement_start(const char *sql)
{
    while (*sql && is_blank(sql))
        sql = token_end(sql);
    return sql;
}

/* What has been passed of a statement. */
typedef struct passage {
    sqlite3_stmt *statement;
    int highest_index;
    bool has_terms;   /* of ORDER BY or GROUP BY, where a number names a column */
    bool starts_term; /* the next word may */
} passage;

/* 0 if out of memory. */
static int parameter_index(passage *self, const char *token, const char *end)
{
    int index = self->highest_index + 1;
    if (*token != '?') {
        char *name = strndup(token, (size_t)(end - token));
        index = name ? sqlite3_bind_parameter_index(self->statement, name) : 0;
        free(name);
    } else if (end > token + 1) {
        index = (int)strtol(token + 1, NULL, 10);
    }
    if (index > self->highest_index)
        self->highest_index = index;
    return index <= sqlite3_bind_parameter_count(self->statement) ? index : 0;
}

static bool write_parameter(FILE *out, passage *self, const char *token, const char *end)
{
    int index = parameter_index(self, token, end);
    if (!index)
        return false;
    sqlite3_value *value = sqlite3_value_dup(bindings_value(self->statement, index));
    bool needs_sum = value && self->starts_term && sqlite3_value_type(value) == SQLITE_INTEGER;
    if (is_word_character(token[-1]) || token[-1] == '\'')
        fputc(' ', out);
    fputs(needs_sum ? "(0+" : "", out);
    bool is_written = value && literal_write(out, value);
    fputs(needs_sum ? ")" : "", out);
    if (is_word_character(*end) || *end == '\'')
        fputc(' ', out);
    sqlite3_value_free(value);
    return is_written;
}

/* Leaves out what follows the last word, as an open comment would swallow the semicolon. */
static bool write_tokens(FILE *out, sqlite3_stmt *statement, const char *sql, bool has_parameters)
{
    passage passed = {.statement = statement};
    const char *token = statement_start(sql);
    for (const char *word = token, *end; *word; token = end) {
        end = token_end(token);
        if (has_parameters && is_parameter(token)) {
            if (!write_parameter(out, &passed, token, end))
                return false;
        } else if (!starts_with(token, RECORDING_DIRECTIVE)) {
            fwrite(token, 1, (size_t)(end - token), out);
        }
        if (token != word)
            continue;
        bool is_by = end == word + 2 && sqlite3_strnicmp(word, "BY", 2) == 0;
        passed.has_terms |= is_by;
        passed.starts_term = is_by || (passed.has_terms && *word == ',');
        word = statement_start(end);
    }
    return fputs(";\n", out) >= 0;
}

char *statement_text(sqlite3_stmt *statement)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return NULL;
    bool has_parameters = sqlite3_bind_parameter_count(statement) > 0;
    bool is_whole;
    if (has_parameters && !bindings_are_located()) {
        char *rounded = sqlite3_expanded_sql(statement);
        is_whole = rounded && write_tokens(out, statement, rounded, false);
        sqlite3_free(rounded);
        recording_report(TROUBLE_ROUNDED, 0);
    } else {
        is_whole = write_tokens(out, statement, sqlite3_sql(statement), has_parameters);
    }
    is_whole &= !ferror(out);
    if (fclose(out) == 0 && is_whole)
        return text;
    free(text);
    return NULL;
}

/* For what follows 'schema'. in the statements of FTS3, FTS4, FTS5 and R*Tree. */
static bool names_shadow_table(const char *name)
{
    static const char *const endings[] = {"_config'",   "_content'", "_data'",   "_docsize'",
                                          "_idx'",      "_node'",    "_parent'", "_rowid'",
                                          "_segments'", "_segdir'",  "_stat'"};
    if (*name != '\'')
        return starts_with(name, "data_version") || starts_with(name, "page_size") ||
               starts_with(name, "sqlite_stat1");
    size_t length = (size_t)(token_end(name) - name);
    for (size_t i = 0; i < sizeof endings / sizeof *endings; i++)
        if (length > strlen(endings[i]) &&
            starts_with(name + length - strlen(endings[i]), endings[i]))
            return true;
    return false;
}

static bool is_another_running(sqlite3_stmt *statement)
{
    sqlite3 *connection = sqlite3_db_handle(statement);
    for (sqlite3_stmt *other = NULL; (other = sqlite3_next_stmt(connection, other));)
        if (other != statement && sqlite3_stmt_busy(other) && !sqlite3_stmt_readonly(other))
            return true;
    return false;
}

bool statement_is_internal(sqlite3_stmt *statement)
{
    for (const char *token = sqlite3_sql(statement), *end; *token; token = end) {
        end = token_end(token);
        if (*token == '\'' && *end == '.' && names_shadow_table(end + 1))
            return sqlite3_stmt_readonly(statement) || is_another_running(statement);
    }
    return false;
}
