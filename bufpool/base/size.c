/* Parses sizes such as "64M". Independent of the locale. */
#include "bufpool/bufpool.h"

#include <string.h>

#define LARGEST_SIZE (UINT64_C(1) << 62)
#define FRACTION_SCALE 1000000

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t\r\n");
}

/* Consumes a unit, if there is one, and returns its size. */
static uint64_t parse_unit(const char **cursor)
{
    static const char letters[] = "KkMmGgTt";
    const char *letter = **cursor ? strchr(letters, **cursor) : NULL;
    if (letter) {
        ++*cursor;
        if ((**cursor | 0x20) == 'i' && ((*cursor)[1] | 0x20) == 'b')
            ++*cursor;
    }
    if ((**cursor | 0x20) == 'b')
        ++*cursor;
    return letter ? UINT64_C(1) << (10 * (1 + (letter - letters) / 2)) : 1;
}

bufpool_status bufpool_size_parse(const char *text, uint64_t *bytes)
{
    if (!text || !bytes)
        return bufpool_error_set(BUFPOOL_INVALID, "no size was given");

    const char *cursor = skip_blanks(text);
    bool valid = is_digit(*cursor);
    uint64_t whole = 0;
    uint64_t millionths = 0;
    for (; is_digit(*cursor); cursor++)
        whole = whole > LARGEST_SIZE / 10 ? LARGEST_SIZE : whole * 10 + (uint64_t)(*cursor - '0');
    if (*cursor == '.' && is_digit(cursor[1])) {
        cursor++;
        for (uint64_t place = FRACTION_SCALE / 10; is_digit(*cursor); cursor++, place /= 10)
            millionths += place * (uint64_t)(*cursor - '0');
    }
    cursor = skip_blanks(cursor);
    uint64_t unit = parse_unit(&cursor);

    if (!valid || *skip_blanks(cursor) || (unit == 1 && millionths))
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "invalid size '%.64s': expected a number of bytes, or a number "
                                 "with K, M, G or T, such as 64M",
                                 text);
    if (whole >= LARGEST_SIZE / unit)
        return bufpool_error_set(BUFPOOL_INVALID, "size '%.64s' is too large", text);
    *bytes = whole * unit + millionths * unit / FRACTION_SCALE;
    return BUFPOOL_OK;
}
