#include "cli/simulate/rows.h"

#include "bufpool/policy/key_index.h"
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
#define MSR_PAGE_BYTES 4096

/* The columns that are read, from 1, and how many a row has. */
enum { ARC_BLOCK = 1, ARC_COUNT, ARC_COLUMNS = 4 };
enum { MSR_HOST = 2, MSR_DISK, MSR_TYPE, MSR_OFFSET, MSR_SIZE, MSR_COLUMNS };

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
    size_t numbers;
    span chosen, first[MSR_SIZE];
    quoting quotes;
} row;

static row split(span line, char separator, size_t column)
{
    fields each = {.rest = line, .separator = separator};
    row found = {.chosen = {line.end, line.end}};
    for (span field; fields_next(&each, &field);) {
        if (found.count < MSR_SIZE)
            found.first[found.count] = field;
        if (++found.count == column)
            found.chosen = field;
        if (field.start < field.end)
            found.filled = found.count;
        found.numbers += is_number(field);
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
    bool named = !names.numbers && names.count == split(line, separator, 0).count;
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

/* These print what is wrong, and return false. */
static bool read_number(const rows *self, span line, span field, size_t column, const char *meaning,
                        uint64_t *number)
{
    if (!is_number(field)) {
        char *value = shown(field);
        rows_reject(self, line, "has '%s' in column %zu: expected %s, in decimal digits", value,
                    column, meaning);
        free(value);
        return false;
    }
    *number = 0;
    span digits = without_point_zero(field);
    for (const char *digit = digits.start; digit < digits.end; digit++) {
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, *digit - '0', number)) {
            rows_reject(self, field, "is too large: %s has at most 64 bits", meaning);
            return false;
        }
    }
    return true;
}

static bool read_column(const rows *self, span line, const row *found, size_t column,
                        const char *meaning, uint64_t *number)
{
    return read_number(self, line, found->first[column - 1], column, meaning, number);
}

/* Requests each page that `length` units from `start` touch. */
static row_status take_run(const rows *self, span line, uint64_t device, uint64_t start,
                           uint64_t length, uint64_t units_in_page, requests *list)
{
    uint64_t last;
    if (length == 0)
        return ROW_DONE;
    if (__builtin_add_overflow(start, length - 1, &last))
        return rows_reject(self, line, "ends past the largest 64-bit number");
    uint64_t first_page = start / units_in_page, pages = last / units_in_page - first_page + 1;
    if (pages > ROWS_MOST_PAGES)
        return rows_reject(self, line, "asks for %" PRIu64 " pages, and the limit for a row is %d",
                           pages, ROWS_MOST_PAGES);
    requests_add_run(list, device + first_page, pages);
    return ROW_DONE;
}

static row_status take_arc_row(const rows *self, span line, const row *found, requests *list)
{
    uint64_t block, count;
    if (found->count < ARC_COUNT || found->filled > ARC_COLUMNS)
        return rows_reject(self, line,
                           "is not a row of --format arc, which has a first block, a count of "
                           "blocks, and up to two more columns");
    if (!read_column(self, line, found, ARC_BLOCK, "a block number", &block) ||
        !read_column(self, line, found, ARC_COUNT, "a count of blocks", &count))
        return ROW_BAD;
    return take_run(self, line, 0, block, count, 1, list);
}

static bool is_msr_row(const row *found)
{
    return found->count >= MSR_COLUMNS && (spells(found->first[MSR_TYPE - 1], "read", true) ||
                                           spells(found->first[MSR_TYPE - 1], "write", true));
}

/* Each disk of each host has pages of its own. */
static row_status take_msr_row(const rows *self, span line, const row *found, requests *list)
{
    uint64_t disk, offset, size;
    if (!is_msr_row(found))
        return rows_reject(self, line,
                           "is not a row of --format msr, which has a time, a host, a disk, Read "
                           "or Write, an offset, a size and a response time");
    if (!read_column(self, line, found, MSR_DISK, "a disk number", &disk) ||
        !read_column(self, line, found, MSR_OFFSET, "an offset", &offset) ||
        !read_column(self, line, found, MSR_SIZE, "a size", &size))
        return ROW_BAD;
    uint64_t device = key_hash(disk + 1);
    span host = found->first[MSR_HOST - 1];
    for (const char *next = host.start; next < host.end; next++)
        device = key_hash(device + (uint64_t)tolower((unsigned char)*next));
    return take_run(self, line, device, offset, size, MSR_PAGE_BYTES, list);
}

static row_status take_row(const rows *self, span line, row found, requests *list)
{
    if (found.quotes != QUOTING_GOOD)
        return rows_reject(self, line, "has text after a closing quote");
    if (found.filled > self->most_fields || found.count < self->least_fields)
        return rows_reject(self, line, "has %zu column%s, where line %" PRIu64 " has %zu",
                           found.count, found.count == 1 ? "" : "s", self->model_line_number,
                           self->most_fields);
    if (self->format == FORMAT_ARC)
        return take_arc_row(self, line, &found, list);
    if (self->format == FORMAT_MSR)
        return take_msr_row(self, line, &found, list);
    if (!is_number(found.chosen) && self->most_fields == 1)
        return rows_reject(self, line, "is not a page number: expected one whole number a line");
    uint64_t page;
    if (!read_number(self, line, found.chosen, self->column, "a page number", &page))
        return ROW_BAD;
    requests_add(list, page, false);
    return ROW_DONE;
}

/* Advice, if no format was stated and the row is like one in which no column is the page. */
static const char *likeness(const rows *self, const row *found, char separator)
{
    if (self->format != FORMAT_UNSTATED)
        return NULL;
    if (is_msr_row(found))
        return "looks like an MSR trace, whose rows are ranges of bytes: read it with --format msr";
    /* Two numbers are too common a shape to doubt a user who has chosen one. */
    size_t least = self->choice.name || self->choice.number ? ARC_COLUMNS : ARC_COUNT;
    if (separator == FIELDS_BLANKS && found->numbers == found->count && found->count >= least &&
        found->count <= ARC_COLUMNS)
        return "looks like an ARC trace, whose rows are runs of blocks: read it with --format arc";
    return NULL;
}

/* The header is this line or, if this is a row, the comment before it. Other lines of words before
 * it are titles. */
static row_status start_by_name(rows *self, span line, row found, requests *list)
{
    size_t matches = find_column(self, line);
    bool is_header = matches || !found.numbers;
    if (is_header)
        keep_header(self, line, false);
    else
        matches = find_column(self, header_of(self));
    if (matches <= 1 && is_header)
        return ROW_DONE;
    if (matches == 1) {
        self->model_line_number--;
        return take_row(self, line, split(line, self->separator, self->column), list);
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

static row_status ask_for_column(const rows *self, span line)
{
    if (!self->likeness)
        return reject_with_columns(self, line,
                                   "is not one page number: choose a column with --column");
    char *problem =
        text_format("%s. If it is not one, choose a column with --column", self->likeness);
    reject_with_columns(self, line, problem);
    free(problem);
    return ROW_BAD;
}

/* An offset and a size are both numbers, so only a header can show that they have been moved. */
static bool contradicts_msr(span header)
{
    row names = split(header, fields_separator(header), 0);
    for (size_t column = 1; column <= MSR_SIZE && column <= names.count; column++) {
        span name = names.first[column - 1];
        if ((spells(name, "offset", true) && column != MSR_OFFSET) ||
            (spells(name, "size", true) && column != MSR_SIZE))
            return true;
    }
    return false;
}

static row_status start_by_number(rows *self, span line, row found, requests *list)
{
    size_t number = self->choice.number;
    bool only_names = !found.numbers && (found.count < number || is_name(found.chosen));
    bool may_be_header = self->format == FORMAT_MSR ? !is_msr_row(&found) : !number || only_names;
    if (self->header_kind != HEADER_FOUND && is_name(line) && may_be_header) {
        if (self->format == FORMAT_MSR && contradicts_msr(line))
            return rows_reject(self, line,
                               "has its columns in another order than --format msr, where the "
                               "fifth is the offset and the sixth the size");
        keep_header(self, line, false);
        return ROW_DONE;
    }
    if (!number && found.filled > 1 && self->format <= FORMAT_TEXT)
        return ask_for_column(self, line);
    if (number > found.count && found.quotes == QUOTING_GOOD)
        return reject_with_columns(self, line, "has too few columns for --column");
    take_as_model(self, likely_separator(self, line), found, number ? number : 1);
    return take_row(self, line, found, list);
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

/* In a single column, a missing first value must not pass for the header. */
static bool is_missing_value(span text)
{
    static const char *const words[] = {"nan", "na", "n/a", "null", "none", "inf", "infinity"};
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        if (spells(text, words[i], true))
            return true;
    return text.start < text.end && *text.start == '#';
}

static row_status look_ahead(rows *self, span line)
{
    line_shape shape = {.line_number = self->line_number, .separator = fields_separator(line)};
    row found = split(line, shape.separator, 1);
    if (found.quotes == QUOTING_UNCLOSED && !self->titles.ended)
        return ROW_UNFINISHED;
    shape.count = found.count;
    shape.filled = found.filled;
    shape.has_number = found.numbers;
    for (const char *next = line.start; next < line.end; next++)
        shape.has_letter |= isalpha((unsigned char)*next) || *next & 0x80;
    self->titles.ended |= found.filled == 1 && is_missing_value(found.chosen);
    if (found.filled)
        titles_look_at(&self->titles, shape);
    return ROW_DONE;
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
    if (!self->separator && length_of(text) <= 5 && length_of(text) >= 4 &&
        memcmp(text.start, "sep=", 4) == 0)
        return ROW_DONE;
    if (self->looks_ahead)
        return is_comment(text) ? ROW_DONE : look_ahead(self, line);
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
    if (self->line_number < self->titles.header_line_number)
        return ROW_DONE;
    if (!self->has_row && found.numbers) {
        self->has_row = true;
        self->likeness = likeness(self, &found, likely_separator(self, line));
    }
    if (self->separator)
        return take_row(self, line, found, list);
    return self->choice.name ? start_by_name(self, line, found, list)
                             : start_by_number(self, line, found, list);
}
