/* Parses sizes such as "64M", and shares such as "25%". Independent of the locale. */
#include "bufpool/base/size.h"

#include "bufpool/base/memory_limit.h"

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

typedef struct decimal {
    bool is_valid;
    uint64_t whole, millionths;
} decimal;

/* Consumes a number, and the blanks around it. */
static decimal parse_decimal(const char **text)
{
    const char *cursor = skip_blanks(*text);
    decimal number = {.is_valid = is_digit(*cursor)};
    for (; is_digit(*cursor); cursor++)
        number.whole = number.whole > LARGEST_SIZE / 10
                           ? LARGEST_SIZE
                           : number.whole * 10 + (uint64_t)(*cursor - '0');
    if (*cursor == '.' && is_digit(cursor[1])) {
        cursor++;
        for (uint64_t place = FRACTION_SCALE / 10; is_digit(*cursor); cursor++, place /= 10)
            number.millionths += place * (uint64_t)(*cursor - '0');
    }
    *text = skip_blanks(cursor);
    return number;
}

bufpool_status bufpool_size_parse(const char *text, uint64_t *bytes)
{
    if (!text || !bytes)
        return bufpool_error_set(BUFPOOL_INVALID, "no size was given");

    const char *cursor = text;
    decimal number = parse_decimal(&cursor);
    uint64_t unit = parse_unit(&cursor);
    if (!number.is_valid || *skip_blanks(cursor) || (unit == 1 && number.millionths))
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "invalid size '%.64s': expected a number of bytes, or a number "
                                 "with K, M, G or T, such as 64M",
                                 text);
    if (number.whole >= LARGEST_SIZE / unit)
        return bufpool_error_set(BUFPOOL_INVALID, "size '%.64s' is too large", text);
    *bytes = number.whole * unit + number.millionths * unit / FRACTION_SCALE;
    return BUFPOOL_OK;
}

bufpool_status size_or_share_parse(const char *text, uint64_t *bytes)
{
    if (!strchr(text, '%'))
        return bufpool_size_parse(text, bytes);

    const uint64_t all = UINT64_C(100) * FRACTION_SCALE;
    const char *cursor = text;
    decimal percent = parse_decimal(&cursor);
    bool is_share = percent.is_valid && *cursor == '%' && !*skip_blanks(cursor + 1);
    uint64_t share = percent.whole <= 100 ? percent.whole * FRACTION_SCALE + percent.millionths : 0;
    if (!is_share || share == 0 || share > all)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "invalid size '%.64s': expected a share of the memory that is "
                                 "above 0%% and at most 100%%, such as 25%%",
                                 text);
    uint64_t limit = memory_limit();
    if (limit == MEMORY_LIMIT_UNKNOWN)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "size '%.64s' is a share of the memory, which cannot be measured "
                                 "in a sandbox: give a size such as 64M",
                                 text);
    *bytes = limit / all * share + limit % all * share / all;
    return BUFPOOL_OK;
}
