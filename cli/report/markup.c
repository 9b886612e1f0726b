#include "cli/report/markup.h"

#include "bufpool/base/utf8.h"

#include <string.h>

void markup_text(FILE *out, const char *text)
{
    while (*text) {
        size_t length = utf8_length(text);
        if (!length || ((unsigned char)*text < ' ' && *text != '\n'))
            fputs("&#xFFFD;", out);
        else if (strchr("<>&\"'", *text))
            fprintf(out, "&#%d;", *text);
        else
            fwrite(text, 1, length, out);
        text += length ? length : 1;
    }
}
