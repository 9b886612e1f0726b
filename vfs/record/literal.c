#include "vfs/record/literal.h"
#include "bufpool/base/utf8.h"

#include <float.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define MANTISSA_BITS 52
#define LARGEST_STEP 62 /* the greatest power of two that an integer holds */

/* A whole number times powers of two, which needs no rounding. */
static void write_binary(FILE *out, double magnitude)
{
    uint64_t bits;
    memcpy(&bits, &magnitude, sizeof bits);
    uint64_t mantissa = bits & ((UINT64_C(1) << MANTISSA_BITS) - 1);
    int exponent = (int)(bits >> MANTISSA_BITS);
    if (exponent)
        mantissa |= UINT64_C(1) << MANTISSA_BITS;
    exponent = (exponent ? exponent : 1) - (DBL_MAX_EXP - 1) - MANTISSA_BITS;
    fprintf(out, "%llu*1.0", (unsigned long long)mantissa);
    for (int left = abs(exponent); left > 0; left -= LARGEST_STEP)
        fprintf(out, "%c%llu", exponent < 0 ? '/' : '*',
                1ULL << (left < LARGEST_STEP ? left : LARGEST_STEP));
}

/* SQLite does not round decimals correctly, so one that merely rounds to the number will not do. It
 * must lie well inside the range that does, and need no great power of ten. */
static bool find_decimal(double magnitude, char *text, size_t size)
{
    if (magnitude != 0 && (magnitude < 1e-9 || magnitude > 1e18))
        return false;
    for (int digits = DBL_DIG; digits <= DBL_DIG + 3; digits++) {
        snprintf(text, size, "%.*g", digits, magnitude);
        long double error = strtold(text, NULL) - magnitude;
        if (LDBL_MANT_DIG > DBL_MANT_DIG && (double)(magnitude + error * 1.125L) == magnitude)
            return true;
    }
    return false;
}

/* The program's locale may have another decimal point. */
static void write_decimal(FILE *out, const char *text)
{
    size_t whole = strspn(text, "0123456789");
    const char *rest = text + whole + strcspn(text + whole, "0123456789e");
    fprintf(out, "%.*s.%s%s", (int)whole, text, *rest && *rest != 'e' ? "" : "0", rest);
}

/* Brackets keep a minus from joining the one before it into a comment. */
static void write_real(FILE *out, double number)
{
    char text[48];
    bool is_negative = __builtin_signbit(number);
    double magnitude = is_negative ? -number : number;
    bool is_binary = magnitude <= DBL_MAX && !find_decimal(magnitude, text, sizeof text);
    fputs(is_negative ? "(-" : is_binary ? "(" : "", out);
    if (is_binary)
        write_binary(out, magnitude);
    else
        write_decimal(out, magnitude > DBL_MAX ? "9e999" : text);
    if (is_negative || is_binary)
        fputc(')', out);
}

static void write_hex(FILE *out, const unsigned char *bytes, size_t length)
{
    fputs("x'", out);
    for (size_t i = 0; i < length; i++) {
        putc_unlocked("0123456789abcdef"[bytes[i] >> 4], out);
        putc_unlocked("0123456789abcdef"[bytes[i] & 15], out);
    }
    fputc('\'', out);
}

static void write_blob(FILE *out, const unsigned char *bytes, size_t length)
{
    if (length > 1 && !bytes[0] && memcmp(bytes, bytes + 1, length - 1) == 0)
        fprintf(out, "zeroblob(%zu)", length);
    else
        write_hex(out, bytes, length);
}

void literal_write_quoted(FILE *out, const char *text, size_t length, int nul, int newline)
{
    fputc('\'', out);
    for (size_t i = 0; i < length; i++) {
        putc_unlocked(text[i] == '\0' ? nul : text[i] == '\n' ? newline : text[i], out);
        if (text[i] == '\'')
            putc_unlocked('\'', out);
    }
    fputc('\'', out);
}

static bool is_utf8(const char *text, size_t length)
{
    size_t at = 0;
    for (size_t step = 1; at < length && step; at += step)
        step = utf8_length(text + at);
    return at == length;
}

/* A printable character that the text lacks, or 0. */
static int stand_in_for_nul(const char *text, size_t length)
{
    int mark = '~';
    while (mark > '\'' && memchr(text, mark, length))
        mark--;
    return mark > '\'' ? mark : 0;
}

/* Hexadecimal comes last, since it means other text in a UTF-16 database. */
static void write_text(FILE *out, const char *text, size_t length)
{
    bool has_nul = memchr(text, '\0', length);
    int mark = has_nul ? stand_in_for_nul(text, length) : 0;
    if (!is_utf8(text, length) || (has_nul && !mark)) {
        fputc('(', out);
        write_hex(out, (const unsigned char *)text, length);
        fputs("||'')", out);
        return;
    }
    if (has_nul)
        fputs("replace(", out);
    literal_write_quoted(out, text, length, mark, '\n');
    if (has_nul)
        fprintf(out, ",'%c',char(0))", mark);
}

bool literal_write(FILE *out, sqlite3_value *value)
{
    int type = sqlite3_value_type(value);
    if (type == SQLITE_NULL) {
        fputs("NULL", out);
    } else if (type == SQLITE_INTEGER) {
        long long number = sqlite3_value_int64(value);
        fprintf(out, number < 0 ? "(%lld)" : "%lld", number);
    } else if (type == SQLITE_FLOAT) {
        write_real(out, sqlite3_value_double(value));
    } else if (type == SQLITE_TEXT) {
        const char *text = (const char *)sqlite3_value_text(value);
        if (!text)
            return false;
        write_text(out, text, (size_t)sqlite3_value_bytes(value));
    } else {
        size_t length = (size_t)sqlite3_value_bytes(value);
        const unsigned char *bytes = sqlite3_value_blob(value);
        if (length && !bytes)
            return false;
        write_blob(out, bytes, length);
    }
    return true;
}
