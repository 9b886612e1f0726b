#include "cli/simulate/text_trace.h"

#include "cli/base/command.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>

#define UTF8_MARK "\xef\xbb\xbf"
#define QUOTED_LENGTH 40

static bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* U+FF10 to U+FF19, as East Asian keyboards type them. */
static bool is_wide_digit(const char *text, const char *end)
{
    return end - text >= 3 && memcmp(text, "\xef\xbc\x90", 3) >= 0 &&
           memcmp(text, "\xef\xbc\x99", 3) <= 0;
}

static bool reject(const text_trace *self, const char *problem)
{
    char quoted[QUOTED_LENGTH + 1] = "";
    for (size_t i = 0; i < self->length && i < QUOTED_LENGTH; i++)
        quoted[i] = isprint((unsigned char)self->line[i]) ? self->line[i] : (char)'?';
    bool database = self->lines_done == 0 && strncmp(self->line, "SQLite format 3", 15) == 0;
    command_fail("%s, line %" PRIu64 ": '%s%s' %s", self->name, self->lines_done + 1, quoted,
                 self->length > QUOTED_LENGTH ? "..." : "",
                 database ? "starts a database, not a trace: record one with 'bufpool trace'"
                          : problem);
    return false;
}

/* Words before any digit make a header. A mistyped or negative number must not pass for one. */
static bool is_header(const char *text, const char *end)
{
    bool has_word = false;
    for (; text < end; text++) {
        unsigned char c = (unsigned char)*text;
        if ((c < ' ' && c != '\t') || (!has_word && (is_digit(*text) || is_wide_digit(text, end))))
            return false;
        has_word = has_word || isalpha(c) || c >= 0x80;
    }
    return has_word;
}

static bool parse_line(text_trace *self, requests *list)
{
    const char *text = self->line;
    const char *end = text + self->length;
    /* Files that were joined have marks in the middle, too. */
    while (end - text >= 3 && memcmp(text, UTF8_MARK, 3) == 0)
        text += 3;
    while (text < end && is_blank(*text))
        text++;
    while (text < end && is_blank(end[-1]))
        end--;
    if (text == end)
        return true;

    bool may_be_header = !self->past_header;
    self->past_header = true;
    if (may_be_header && is_header(text, end))
        return true;
    uint64_t page = 0;
    for (; text < end; text++) {
        if (!is_digit(*text))
            return reject(self, "is not a page number: expected one whole number a line");
        if (__builtin_mul_overflow(page, 10, &page) ||
            __builtin_add_overflow(page, *text - '0', &page))
            return reject(self, "is too large: a page number has at most 64 bits");
    }
    requests_add(list, page, false);
    return true;
}

static bool take_character(text_trace *self, char c, requests *list)
{
    bool ends_crlf = c == '\n' && self->after_return;
    self->after_return = c == '\r';
    if (ends_crlf)
        return true;
    if (c != '\n' && c != '\r') {
        self->line[self->length++] = c;
        return self->length <= TEXT_TRACE_LONGEST_LINE ||
               reject(self, "is not a page number: the line is over 1000 bytes long");
    }
    bool good = parse_line(self, list);
    self->lines_done++;
    self->length = 0;
    return good;
}

static bool take_utf16(text_trace *self, const uint8_t *bytes, size_t size, requests *list)
{
    size_t high = self->encoding == TEXT_UTF16_LITTLE;
    for (size_t i = 0; i + 1 < size; i += 2) {
        unsigned unit = (unsigned)bytes[i + high] << 8 | bytes[i + !high];
        /* Only ASCII matters: anything else is just a letter. */
        if (unit != 0xFEFF && !take_character(self, (char)(unit < 0x80 ? unit : 0xFF), list))
            return false;
    }
    return size % 2 == 0 || reject(self, "is cut short within a UTF-16 character");
}

bool text_trace_parse(text_trace *self, const uint8_t *bytes, size_t size, bool last,
                      requests *list)
{
    if (self->encoding == TEXT_UNKNOWN) {
        unsigned mark = size >= 2 ? (unsigned)bytes[0] << 8 | bytes[1] : 0;
        self->encoding = mark == 0xFFFE   ? TEXT_UTF16_LITTLE
                         : mark == 0xFEFF ? TEXT_UTF16_BIG
                                          : TEXT_BYTES;
    }
    bool good = true;
    if (self->encoding != TEXT_BYTES)
        good = take_utf16(self, bytes, size, list);
    else
        for (size_t i = 0; good && i < size; i++)
            good = take_character(self, (char)bytes[i], list);
    return good && (!last || parse_line(self, list));
}
