#include "cli/simulate/rows.h"

#include "cli/base/command.h"
#include "cli/simulate/quoting.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define UTF8_MARK "\xef\xbb\xbf"
#define SHOWN_BYTES 40
#define MOST_LISTED_COLUMNS 100

static size_t length_of(span text)
{
    return (size_t)(text.end - text.start);
}

static char *shown(span text)
{
    return quote_for_terminal(text.start, length_of(text), SHOWN_BYTES);
}

row_status rows_reject(const rows *self, span line, const char *format, ...)
{
    char *problem, *start = shown(line);
    va_list values;
    va_start(values, format);
    int length = vasprintf(&problem, format, values);
    va_end(values);
    problem = must_have(length < 0 ? NULL : problem);
    command_fail("%s, line %" PRIu64 ": '%s' %s", self->file_name, self->line_number, start,
                 problem);
    free(problem);
    free(start);
    return ROW_BAD;
}

/* A data frame writes whole numbers so once its column has had a gap. More zeros than one could be
 * thousands. */
static span without_point_zero(span text)
{
    if (length_of(text) > 2 && memcmp(text.end - 2, ".0", 2) == 0)
        text.end -= 2;
    return text;
}

static bool is_number(span text)
{
    text = without_point_zero(text);
    const char *next = text.start;
    while (next < text.end && *next >= '0' && *next <= '9')
        next++;
    return next == text.end && next > text.start;
}

/* U+FF10 to U+FF19, as East Asian keyboards type them. */
static bool is_wide_digit(const char *text, const char *end)
{
    return end - text >= 3 && memcmp(text, "\xef\xbc\x90", 3) >= 0 &&
           memcmp(text, "\xef\xbc\x99", 3) <= 0;
}

/* A word comes before any digit. A mistyped or negative number must not pass for a name. */
static bool is_name(span text)
{
    bool has_word = false;
    for (const char *next = text.start; next < text.end; next++) {
        unsigned char c = (unsigned char)*next;
        if ((c < ' ' && !isspace(c)) ||
            (!has_word && (isdigit(c) || is_wide_digit(next, text.end))))
            return false;
        has_word = has_word || isalpha(c) || c >= 0x80;
    }
    return has_word;
}

typedef struct row {
    size_t count, filled; /* of fields; `filled` leaves out the empty ones at the end */
    span chosen;
    bool has_number;
    quoting quotes;
} row;

static row split(span line, char separator, size_t column)
{
    fields each = {.rest = line, .separator = separator};
    row found = {.chosen = {line.end, line.end}};
    for (span field; fields_next(&each, &field);) {
        if (++found.count == column)
            found.chosen = field;
        if (field.start < field.end)
            found.filled = found.count;
        found.has_number = found.has_number || is_number(field);
    }
    found.quotes = each.quotes;
    return found;
}

static span header_of(const rows *self)
{
    return (span){self->header, self->header + self->header_length};
}

static void keep_header(rows *self, span line, bool commented)
{
    self->header_kind = commented ? HEADER_COMMENT : HEADER_FOUND;
    self->header_length = length_of(line);
    memcpy(self->header, line.start, self->header_length);
}

/* For the first row. A header is the better guide, as it has no free text. */
static char likely_separator(const rows *self, span line)
{
    char of_header = fields_separator(header_of(self));
    if (self->header_kind == HEADER_FOUND && of_header != FIELDS_BLANKS &&
        memchr(line.start, of_header, length_of(line)))
        return of_header;
    return fields_separator(line);
}

/* Ends the message with the line's columns, by the header's names if it has one for each. */
static row_status reject_with_columns(const rows *self, span line, const char *problem)
{
    char separator = likely_separator(self, line);
    row names = split(header_of(self), separator, 0);
    bool named = !names.has_number && names.count == split(line, separator, 0).count;
    fields each = {.rest = named ? header_of(self) : line, .separator = separator};
    char *list = text_format("%s. The columns are:", problem);
    size_t number = 0;
    for (span field; number < MOST_LISTED_COLUMNS && fields_next(&each, &field);) {
        char *name = shown(field), *longer = text_format("%s\n  %zu  %s", list, ++number, name);
        free(name);
        free(list);
        list = longer;
    }
    rows_reject(self, line, "%s", list);
    free(list);
    return ROW_BAD;
}

static bool spells(span field, const char *name, bool any_case)
{
    for (const char *next = field.start; next < field.end; next++, name++) {
        if (*next == '"' && next + 1 < field.end && next[1] == '"')
            next++;
        if (!*name || (any_case ? tolower((unsigned char)*next) != tolower((unsigned char)*name)
                                : *next != *name))
            return false;
    }
    return !*name;
}

static void take_as_model(rows *self, char separator, row model, size_t column)
{
    self->separator = separator;
    self->column = column;
    self->least_fields = model.filled;
    self->most_fields = model.count;
    self->model_line_number = self->line_number;
}

/* Returns how many of the header's columns have the name. Case counts only if it decides. */
static size_t find_column(rows *self, span header)
{
    if (spells(span_trimmed(header), self->choice.name, true)) {
        take_as_model(self, FIELDS_BLANKS, (row){.count = 1, .filled = 1}, 1);
        return 1;
    }
    char separator = fields_separator(header);
    size_t matches = 0;
    for (int any_case = 0; any_case <= 1 && !matches; any_case++) {
        fields each = {.rest = header, .separator = separator};
        span field;
        for (size_t number = 1; fields_next(&each, &field); number++) {
            if (spells(field, self->choice.name, any_case)) {
                matches++;
                take_as_model(self, separator, split(header, separator, 0), number);
            }
        }
    }
    return matches;
}

static row_status take_page(const rows *self, span line, row found, requests *list)
{
    if (found.quotes != QUOTING_GOOD)
        return rows_reject(self, line, "has text after a closing quote");
    if (found.filled > self->most_fields || found.count < self->least_fields)
        return rows_reject(self, line, "has %zu column%s, where line %" PRIu64 " has %zu",
                           found.count, found.count == 1 ? "" : "s", self->model_line_number,
                           self->most_fields);
    if (!is_number(found.chosen) && self->most_fields == 1)
        return rows_reject(self, line, "is not a page number: expected one whole number a line");
    if (!is_number(found.chosen)) {
        char *value = shown(found.chosen);
        rows_reject(self, line, "has '%s' in column %zu: expected a page number, in decimal digits",
                    value, self->column);
        free(value);
        return ROW_BAD;
    }
    uint64_t page = 0;
    span digits = without_point_zero(found.chosen);
    for (const char *digit = digits.start; digit < digits.end; digit++)
        if (__builtin_mul_overflow(page, 10, &page) ||
            __builtin_add_overflow(page, *digit - '0', &page))
            return rows_reject(self, found.chosen,
                               "is too large: a page number has at most 64 bits");
    requests_add(list, page, false);
    return ROW_DONE;
}

/* The header is this line or, if this is a row, the comment before it. Other lines of words before
 * it are titles. */
static row_status start_by_name(rows *self, span line, row found, requests *list)
{
    size_t matches = find_column(self, line);
    bool is_header = matches || !found.has_number;
    if (is_header)
        keep_header(self, line, false);
    else
        matches = find_column(self, header_of(self));
    if (matches <= 1 && is_header)
        return ROW_DONE;
    if (matches == 1) {
        self->model_line_number--;
        return take_page(self, line, split(line, self->separator, self->column), list);
    }
    char *name = quote_for_terminal(self->choice.name, strlen(self->choice.name), SHOWN_BYTES);
    char *problem = text_format(matches ? "has several columns named '%s': give a number"
                                : self->header_kind == HEADER_FOUND
                                    ? "has no column named '%s'"
                                    : "has no header that names '%s': give a number",
                                name);
    reject_with_columns(self, line, problem);
    free(problem);
    free(name);
    return ROW_BAD;
}

static row_status start_by_number(rows *self, span line, row found, requests *list)
{
    size_t number = self->choice.number;
    bool only_names = !found.has_number && (found.count < number || is_name(found.chosen));
    if (self->header_kind != HEADER_FOUND && is_name(line) && (!number || only_names)) {
        keep_header(self, line, false);
        return ROW_DONE;
    }
    if (!number && found.filled > 1)
        return reject_with_columns(self, line,
                                   "is not one page number: choose a column with --column");
    if (number > found.count && found.quotes == QUOTING_GOOD)
        return reject_with_columns(self, line, "has too few columns for --column");
    take_as_model(self, likely_separator(self, line), found, number ? number : 1);
    return take_page(self, line, found, list);
}

/* Files that were joined have a header, and a byte-order mark, in the middle too. */
static bool repeats_header(const rows *self, span line)
{
    return self->header_kind == HEADER_FOUND && length_of(line) == self->header_length &&
           memcmp(line.start, self->header, self->header_length) == 0;
}

/* A row that starts with a spreadsheet's error value must not vanish. */
static bool is_comment(span text)
{
    static const char *const errors[] = {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"};
    if (*text.start != '#')
        return false;
    for (size_t i = 0; i < sizeof errors / sizeof *errors; i++)
        if (length_of(text) >= strlen(errors[i]) &&
            !memcmp(text.start, errors[i], strlen(errors[i])))
            return false;
    return true;
}

row_status rows_take(rows *self, span line, requests *list)
{
    while (length_of(line) >= 3 && memcmp(line.start, UTF8_MARK, 3) == 0)
        line.start += 3;
    span text = span_trimmed(line);
    /* The LIRS traces mark their checkpoints with a '*'. */
    if (!length_of(text) || (length_of(text) == 1 && *text.start == '*'))
        return ROW_DONE;
    /* Excel's hint at the separator. */
    if (self->line_number == 1 && length_of(text) <= 5 && length_of(text) >= 4 &&
        memcmp(text.start, "sep=", 4) == 0)
        return ROW_DONE;
    if (is_comment(text)) {
        while (text.start < text.end && *text.start == '#')
            text.start++;
        if (!self->separator && self->header_kind != HEADER_FOUND && length_of(text))
            keep_header(self, text, true);
        return ROW_DONE;
    }

    size_t first_choice = self->choice.number ? self->choice.number : 1;
    row found = self->separator ? split(line, self->separator, self->column)
                                : split(line, likely_separator(self, line), first_choice);
    if (found.quotes == QUOTING_UNCLOSED)
        return ROW_UNFINISHED;
    if ((!found.filled && found.quotes == QUOTING_GOOD) || repeats_header(self, line))
        return ROW_DONE;
    if (self->separator)
        return take_page(self, line, found, list);
    return self->choice.name ? start_by_name(self, line, found, list)
                             : start_by_number(self, line, found, list);
}
