#include "cli/simulate/quoting.h"

#include "cli/base/command.h"
#include "cli/base/printable.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

char *quote_for_terminal(const char *text, size_t length, size_t most)
{
    char *shown = memcpy(must_have(calloc(1, length + sizeof "...")), text, length);
    size_t done = 0;
    while (done < length && done < most)
        done += printable_character(shown + done);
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
