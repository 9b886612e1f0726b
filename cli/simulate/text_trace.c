#include "cli/simulate/text_trace.h"

#define MOST_LINES_IN_A_ROW 100
#define LOOK_AHEAD_BYTES 16384

static span row_so_far(const text_trace *self)
{
    return (span){self->row, self->row + self->length};
}

static bool reject(const text_trace *self, const char *problem)
{
    rows_reject(&self->reader, row_so_far(self), "%s", problem);
    return false;
}

static bool append(text_trace *self, char c)
{
    if (self->length == ROWS_LONGEST)
        return reject(self, "is too long: a row has at most 64 KiB");
    self->row[self->length++] = c;
    return true;
}

static bool end_line(text_trace *self, bool last, requests *list)
{
    row_status status = rows_take(&self->reader, row_so_far(self), list);
    if (status == ROW_UNFINISHED && last)
        return reject(self, "has a quote that is not closed");
    if (status == ROW_UNFINISHED)
        return ++self->line_ends < MOST_LINES_IN_A_ROW
                   ? append(self, '\n')
                   : reject(self, "has a quote that is not closed within 100 lines");
    self->reader.line_number += self->line_ends + 1;
    self->line_ends = 0;
    self->length = 0;
    return status == ROW_DONE;
}

static bool take_byte(text_trace *self, char c, requests *list)
{
    bool ends_crlf = c == '\n' && self->after_return;
    self->after_return = c == '\r';
    return ends_crlf || (c == '\n' || c == '\r' ? end_line(self, false, list) : append(self, c));
}

/* As UTF-8, so that a column can be named. The halves of a surrogate pair are not joined. */
static bool take_unit(text_trace *self, unsigned unit, requests *list)
{
    static const unsigned char leads[] = {0, 0xC0, 0xE0};
    int following = (unit >= 0x80) + (unit >= 0x800);
    bool good = take_byte(self, (char)(leads[following] | unit >> 6 * following), list);
    while (good && following--)
        good = append(self, (char)(0x80 | (unit >> 6 * following & 0x3F)));
    return good;
}

static bool take_utf16(text_trace *self, const uint8_t *bytes, size_t size, requests *list)
{
    size_t high = self->encoding == TEXT_UTF16_LITTLE;
    for (size_t i = 0; i + 1 < size; i += 2)
        if (!take_unit(self, (unsigned)bytes[i + high] << 8 | bytes[i + !high], list))
            return false;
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
        self->reader.line_number = 1;
    }
    bool good = true;
    if (self->encoding != TEXT_BYTES)
        good = take_utf16(self, bytes, size, list);
    else
        for (size_t i = 0; good && i < size; i++)
            good = take_byte(self, (char)bytes[i], list);
    return good && (!last || end_line(self, true, list));
}

bool text_trace_look_ahead(text_trace *self, const uint8_t *bytes, size_t size)
{
    size_t ahead = size < LOOK_AHEAD_BYTES ? size : LOOK_AHEAD_BYTES;
    self->reader.looks_ahead = true;
    bool good = text_trace_parse(self, bytes, ahead, false, NULL) &&
                (ahead < size || rows_take(&self->reader, row_so_far(self), NULL) != ROW_BAD);
    self->reader.looks_ahead = false;
    self->encoding = TEXT_UNKNOWN;
    self->after_return = false;
    self->line_ends = 0;
    self->length = 0;
    return good;
}
