#include "cli/workload/sql_text.h"

#include "cli/base/command.h"

#include <ctype.h>
#include <sqlite3.h>
#include <string.h>

#define QUERY_VERBS "SELECT VALUES"
#define WRITE_VERBS "INSERT REPLACE UPDATE DELETE"
/* SQLite also takes these as names. */
#define UNRESERVED_VERBS                                                                           \
    "ANALYZE ATTACH BEGIN DETACH END EXPLAIN PRAGMA REINDEX RELEASE ROLLBACK SAVEPOINT VACUUM "    \
    "WITH"
#define WORDS_BEFORE_A_NAME                                                                        \
    "ADD ALL AND AS BETWEEN BY CASE COLLATE COLUMN CONSTRAINT DISTINCT ELSE EXISTS FROM HAVING "   \
    "IN INDEX INTO IS JOIN LIKE LIMIT NOT ON OR REFERENCES RETURNING SAVEPOINT SELECT SET TABLE "  \
    "THEN TO UPDATE WHEN WHERE"

static bool in_word(char letter)
{
    return isalnum((unsigned char)letter) || letter == '_' || letter == '$' || (letter & 0x80);
}

/* NULL if it is never closed. */
static const char *quote_end(const char *start)
{
    int closer = *start == '[' ? ']' : *start;
    const char *end = strchr(start + 1, closer);
    while (end && closer != ']' && end[1] == closer)
        end = strchr(end + 2, closer);
    return end ? end + 1 : NULL;
}

token sql_token_or_comment(const char *text)
{
    const char *start = text + strspn(text, " \t\n\f\r");
    token next = {TOKEN_SYMBOL, start, start + 1, memchr(text, '\n', (size_t)(start - text))};
    if (!*start) {
        next.kind = TOKEN_END;
        next.end = start;
    } else if (start[0] == '-' && start[1] == '-') {
        next.kind = TOKEN_COMMENT;
        next.end = strchrnul(start, '\n');
    } else if (start[0] == '/' && start[1] == '*') {
        const char *end = strstr(start + 2, "*/");
        next.kind = TOKEN_COMMENT;
        next.end = end ? end + 2 : strchr(start, '\0');
    } else if (strchr("'\"`[", *start)) {
        const char *end = quote_end(start);
        next.kind = end ? TOKEN_QUOTED : TOKEN_UNCLOSED;
        next.end = end ? end : strchr(start, '\0');
    } else if (in_word(*start)) {
        next.kind = TOKEN_WORD;
        while (in_word(*next.end))
            next.end++;
    }
    return next;
}

token sql_token(const char *text)
{
    token next = sql_token_or_comment(text);
    while (next.kind == TOKEN_COMMENT)
        next = sql_token_or_comment(next.end);
    return next;
}

bool token_is(token word, const char *list)
{
    size_t length = (size_t)(word.end - word.start);
    while (*list) {
        const char *end = strchrnul(list, ' ');
        if ((size_t)(end - list) == length && strncasecmp(list, word.start, length) == 0)
            return true;
        list = *end ? end + 1 : end;
    }
    return false;
}

char *token_text(token word)
{
    bool quoted = word.kind == TOKEN_QUOTED;
    char *text = must_have(strndup(word.start, (size_t)(word.end - word.start)));
    char *out = text;
    for (const char *in = word.start + quoted; in < word.end - quoted; in++) {
        *out++ = *in;
        if (quoted && *in == *word.start && *in != '[')
            in++;
    }
    *out = '\0';
    return text;
}

bool sql_starts_statement(token word)
{
    if (token_is(word, "REPLACE"))
        return token_is(sql_token(word.end), "INTO");
    if (token_is(word, "ALTER DROP"))
        return token_is(sql_token(word.end), "TABLE INDEX VIEW TRIGGER");
    return token_is(word, QUERY_VERBS " " WRITE_VERBS " CREATE COMMIT " UNRESERVED_VERBS);
}

/* What a statement must still have before it can end. */
typedef enum awaited {
    AWAITS_VERB,      /* at its start, and after EXPLAIN */
    AWAITS_OBJECT,    /* after CREATE */
    AWAITS_MAIN_VERB, /* after WITH */
    AWAITS_ROWS,      /* after INSERT */
    AWAITS_BODY,      /* of a trigger */
    AWAITS_END_OF_BODY,
    AWAITS_NOTHING
} awaited;

typedef struct progress {
    awaited awaits;
    token verb, last;
    int open_brackets, open_cases;
} progress;

static awaited after_verb(token verb)
{
    if (token_is(verb, "EXPLAIN QUERY PLAN"))
        return AWAITS_VERB;
    if (token_is(verb, "CREATE"))
        return AWAITS_OBJECT;
    if (token_is(verb, "WITH"))
        return AWAITS_MAIN_VERB;
    return token_is(verb, "INSERT REPLACE") ? AWAITS_ROWS : AWAITS_NOTHING;
}

static awaited awaited_after(const progress *so_far, token word)
{
    switch (so_far->awaits) {
    case AWAITS_VERB:
        return after_verb(word);
    case AWAITS_OBJECT:
        if (token_is(word, "TEMP TEMPORARY"))
            return AWAITS_OBJECT;
        return token_is(word, "TRIGGER") ? AWAITS_BODY : AWAITS_NOTHING;
    case AWAITS_MAIN_VERB:
        return token_is(word, QUERY_VERBS " " WRITE_VERBS) ? after_verb(word) : AWAITS_MAIN_VERB;
    case AWAITS_ROWS:
        return token_is(word, QUERY_VERBS) ? AWAITS_NOTHING : AWAITS_ROWS;
    case AWAITS_BODY:
        return token_is(word, "BEGIN") ? AWAITS_END_OF_BODY : AWAITS_BODY;
    case AWAITS_END_OF_BODY:
        return token_is(word, "END") && token_is(so_far->last, ";") ? AWAITS_NOTHING
                                                                    : AWAITS_END_OF_BODY;
    default:
        return token_is(word, "WITH") && token_is(so_far->last, "AS") ? AWAITS_MAIN_VERB
                                                                      : AWAITS_NOTHING;
    }
}

static void advance(progress *so_far, token word)
{
    if (so_far->awaits == AWAITS_VERB)
        so_far->verb = word;
    if (so_far->open_brackets == 0)
        so_far->awaits = awaited_after(so_far, word);
    if (*word.start == '(')
        so_far->open_brackets++;
    else if (*word.start == ')' && so_far->open_brackets > 0)
        so_far->open_brackets--;
    else if (token_is(word, "CASE"))
        so_far->open_cases++;
    else if (so_far->open_cases > 0 && token_is(word, "END"))
        so_far->open_cases--;
    so_far->last = word;
}

static bool is_keyword(token word)
{
    return word.kind == TOKEN_WORD &&
           sqlite3_keyword_check(word.start, (int)(word.end - word.start));
}

static bool ends_with_operator(const progress *so_far)
{
    token last = so_far->last;
    bool may_return_all = !token_is(so_far->verb, "SELECT");
    return last.kind == TOKEN_SYMBOL && !token_is(last, may_return_all ? ") ? *" : ") ?");
}

/* Whether `verb`, which could start a statement, can also be the next word of this one. */
static bool continues(const progress *so_far, token verb)
{
    token last = so_far->last;
    if (so_far->awaits == AWAITS_VERB || so_far->awaits == AWAITS_BODY ||
        so_far->awaits == AWAITS_END_OF_BODY)
        return true;
    /* Its value can be a keyword, such as ON. */
    if (token_is(so_far->verb, "PRAGMA"))
        return ends_with_operator(so_far);
    if (token_is(verb, QUERY_VERBS))
        return so_far->awaits != AWAITS_NOTHING ||
               token_is(last, "( AS UNION ALL INTERSECT EXCEPT") ||
               (so_far->open_brackets > 0 && token_is(last, ")"));
    if (token_is(verb, WRITE_VERBS))
        return so_far->awaits == AWAITS_MAIN_VERB || token_is(last, "ON DO OR");
    if (!token_is(verb, UNRESERVED_VERBS))
        return false;
    return so_far->awaits != AWAITS_NOTHING || so_far->open_brackets > 0 ||
           so_far->open_cases > 0 || ends_with_operator(so_far) ||
           token_is(last, WORDS_BEFORE_A_NAME) ||
           (last.start == so_far->verb.start && token_is(last, "RELEASE")) ||
           token_is(sql_token(verb.end), ", . = AS FROM WHERE ON JOIN SET");
}

/* A name straight after a whole operand is an alias, and no operand can follow that. */
static bool is_stray(const progress *so_far, token word)
{
    if (word.kind != TOKEN_WORD || is_keyword(word) || so_far->open_brackets > 0 ||
        token_is(so_far->verb, "ALTER"))
        return false;
    if (token_is(so_far->verb, "BEGIN COMMIT END PRAGMA") && !token_is(so_far->last, "PRAGMA = ."))
        return true;
    token next = sql_token(word.end);
    return !is_keyword(so_far->last) && !ends_with_operator(so_far) && next.kind != TOKEN_END &&
           !is_keyword(next) && !token_is(next, ", ( ;");
}

static bool starts_another(const progress *so_far, token word, const sql_dialect *dialect)
{
    if (sql_starts_statement(word))
        return !continues(so_far, word);
    return dialect->no_semicolons && is_stray(so_far, word);
}

sql_extent sql_statement(token first, const sql_dialect *dialect)
{
    progress so_far = {.awaits = AWAITS_VERB};
    advance(&so_far, first);
    bool new_line = false;
    for (token next = first;;) {
        next = sql_token_or_comment(next.end);
        new_line |= next.starts_line;
        if (next.kind == TOKEN_END || (next.starts_line && dialect->interrupts(dialect, next)))
            return (sql_extent){so_far.last, next.start};
        if (next.kind == TOKEN_COMMENT)
            continue;
        if (*next.start == ';' && so_far.awaits != AWAITS_END_OF_BODY)
            return (sql_extent){so_far.last, next.end};
        if (new_line && starts_another(&so_far, next, dialect))
            return (sql_extent){so_far.last, next.start};
        advance(&so_far, next);
        new_line = false;
    }
}
