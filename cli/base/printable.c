#include "cli/base/printable.h"

#include "bufpool/base/utf8.h"

#include <stdbool.h>

size_t printable_length(const char *text)
{
    const unsigned char *bytes = (const unsigned char *)text;
    bool control = bytes[0] < ' ' || bytes[0] == 0x7F || (bytes[0] == 0xC2 && bytes[1] < 0xA0);
    return control ? 0 : utf8_length(text);
}

size_t printable_character(char *text)
{
    size_t length = printable_length(text);
    if (!length)
        *text = *text == '\t' ? ' ' : '?';
    return length ? length : 1;
}

char *printable_line(char *text)
{
    for (char *next = text; *next;)
        next += printable_character(next);
    return text;
}

char *printable_lines(char *text)
{
    for (char *next = text; *next;)
        next += *next == '\n' ? 1 : printable_character(next);
    return text;
}
