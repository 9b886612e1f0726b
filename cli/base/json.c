#include "cli/base/json.h"

#include "bufpool/base/utf8.h"

void json_string(FILE *out, const char *text)
{
    fputc('"', out);
    while (*text) {
        size_t length = utf8_length(text);
        unsigned char first = (unsigned char)*text;
        if (length == 0)
            fputs("\\ufffd", out);
        else if (first == '"' || first == '\\')
            fprintf(out, "\\%c", first);
        else if (first < ' ' || first == '<')
            fprintf(out, "\\u%04x", first);
        else
            fwrite(text, 1, length, out);
        text += length ? length : 1;
    }
    fputc('"', out);
}
