#include "cli/simulate/quoting.h"

#include "bufpool/base/utf8.h"
#include "cli/base/command.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The bytes of the first character, or 0 if it is a control character or not UTF-8. */
static size_t printable_length(const char *text)
{
    const unsigned char *bytes = (const unsigned char *)text;
    bool control = bytes[0] < ' ' || bytes[0] == 0x7F || (bytes[0] == 0xC2 && bytes[1] < 0xA0);
    return control ? 0 : utf8_length(text);
}

char *quote_for_terminal(const char *text, size_t length, size_t most)
{
    char *shown = memcpy(must_have(calloc(1, length + sizeof "...")), text, length);
    size_t done = 0;
    while (done < length && done < most) {
        size_t step = printable_length(shown + done);
        if (!step)
            shown[done] = shown[done] == '\t' ? ' ' : '?';
        done += step ? step : 1;
    }
    if (done < length)
        memcpy(shown + done, "...", sizeof "...");
    return shown;
}

char *quote_for_shell(const char *text)
{
    bool bare = *text, printable = true;
    for (const char *next = text; printable && *next; next += printable_length(next)) {
        bare = bare && (isalnum((unsigned char)*next) || strchr("_-+,./:@", *next));
        printable = printable_length(next);
    }
    if (bare)
        return text_format("%s", text);

    char *word = must_have(malloc(4 * strlen(text) + sizeof "$''"));
    char *end = stpcpy(word, printable ? "'" : "$'");
    for (; *text; text++) {
        if (printable && *text == '\'')
            end = stpcpy(end, "'\\''");
        else if (printable || (isprint((unsigned char)*text) && !strchr("'\\", *text)))
            *end++ = *text;
        else
            end += snprintf(end, sizeof "\\000", "\\%03o", (unsigned char)*text);
    }
    memcpy(end, "'", sizeof "'");
    return word;
}
