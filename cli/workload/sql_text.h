/* Finds the tokens and statements in SQL, without starting SQLite. */
#ifndef CLI_WORKLOAD_SQL_TEXT_H
#define CLI_WORKLOAD_SQL_TEXT_H

#include <stdbool.h>

typedef enum token_kind {
    TOKEN_END,
    TOKEN_COMMENT,
    TOKEN_WORD, /* or a number */
    TOKEN_QUOTED,
    TOKEN_UNCLOSED, /* a quote that runs to the end of the text */
    TOKEN_SYMBOL
} token_kind;

typedef struct token {
    token_kind kind;
    const char *start, *end;
    bool starts_line;
} token;

/* The first token at or after `text`. The second skips comments. */
token sql_token_or_comment(const char *text);
token sql_token(const char *text);

/* Whether the token is one of the upper-case words or symbols in a list such as "AS ( OR". */
bool token_is(token word, const char *list);

/* The token without its quotes. Free it. */
char *token_text(token word);

/* Whether a statement can start with this token. */
bool sql_starts_statement(token word);

typedef struct sql_dialect {
    bool no_semicolons; /* so a line that makes no sense as a continuation stands alone */
    /* Whether a token that starts a line is no part of any statement. */
    bool (*interrupts)(const struct sql_dialect *self, token word);
} sql_dialect;

typedef struct sql_extent {
    token last;       /* of the statement, not counting a semicolon */
    const char *rest; /* past `last.end`, unless the text ends there */
} sql_extent;

/* A statement ends at a semicolon, or before a line that can only be the start of another. */
sql_extent sql_statement(token first, const sql_dialect *dialect);

#endif
