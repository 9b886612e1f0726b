#include "cli/simulate/fields.h"

#include <ctype.h>
#include <string.h>

static bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

span span_trimmed(span text)
{
    while (text.start < text.end && is_blank(*text.start))
        text.start++;
    while (text.start < text.end && is_blank(text.end[-1]))
        text.end--;
    return text;
}

char fields_separator(span line)
{
    static const char ranked[] = {'\t', ';', ',', '|', FIELDS_BLANKS};
    const char *best = &ranked[sizeof ranked - 1];
    line = span_trimmed(line);
    bool quoted = false, only_numbers = true;
    for (const char *next = line.start; next < line.end; next++) {
        if (*next == '#' && only_numbers && next > line.start && is_blank(next[-1]))
            break;
        only_numbers = only_numbers && (isdigit((unsigned char)*next) || is_blank(*next));
        quoted ^= *next == '"';
        const char *better = memchr(ranked, *next, (size_t)(best - ranked));
        if (better && !quoted)
            best = better;
    }
    return *best;
}

static bool separates(const fields *self, char c)
{
    return self->separator == FIELDS_BLANKS ? is_blank(c) : c == self->separator;
}

static const char *skip_padding(const fields *self, const char *next)
{
    while (next < self->rest.end && is_blank(*next) && !separates(self, *next))
        next++;
    return next;
}

/* Returns the closing quote, or `end`. */
static const char *find_closing_quote(const char *next, const char *end)
{
    while (next < end && (*next != '"' || (next + 1 < end && next[1] == '"')))
        next += *next == '"' ? 2 : 1;
    return next;
}

bool fields_next(fields *self, span *field)
{
    if (self->separator == FIELDS_BLANKS) {
        self->rest = span_trimmed(self->rest);
        self->ended |=
            self->rest.start == self->rest.end || (self->begun && *self->rest.start == '#');
    }
    if (self->ended || self->quotes != QUOTING_GOOD)
        return false;

    const char *next = field->start = skip_padding(self, self->rest.start), *end = self->rest.end;
    if (next < end && *next == '"') {
        *field = (span){next + 1, find_closing_quote(next + 1, end)};
        next = field->end < end ? skip_padding(self, field->end + 1) : end;
        self->quotes = field->end == end                       ? QUOTING_UNCLOSED
                       : next < end && !separates(self, *next) ? QUOTING_TEXT_AFTER
                                                               : QUOTING_GOOD;
    } else {
        while (next < end && !separates(self, *next))
            next++;
        field->end = next;
    }
    *field = span_trimmed(*field);
    self->begun = true;
    self->ended = next == end;
    self->rest.start = self->ended ? end : next + 1;
    return self->quotes == QUOTING_GOOD;
}
