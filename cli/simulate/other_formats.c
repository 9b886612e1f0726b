#include "cli/simulate/other_formats.h"

#include "cli/base/command.h"
#include "cli/base/file_format.h"
#include "cli/simulate/oracle_general.h"
#include "cli/simulate/quoting.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define SAMPLE_BYTES 1024

static const file_format by_magic[] = {
    {"a spreadsheet: save it as CSV", NULL, NULL, FILE_MAGIC(30, "[Content_Types].xml")},
    {"a Parquet file: export it as CSV", NULL, NULL, FILE_MAGIC(0, "PAR1\x15")},
    {"a database, not a trace: record one with 'bufpool trace'", NULL, NULL,
     FILE_MAGIC(0, "SQLite format 3\0")},
    {"UTF-32 text", "iconv -f UTF-32 -t UTF-8", NULL, FILE_MAGIC(0, "\xff\xfe\0\0")},
    {"UTF-32 text", "iconv -f UTF-32 -t UTF-8", NULL, FILE_MAGIC(0, "\0\0\xfe\xff")},
    {0},
};

static const file_format unmarked_utf16[] = {
    {.description = "UTF-16 text with no byte-order mark", .program = "iconv -f UTF-16LE -t UTF-8"},
    {.description = "UTF-16 text with no byte-order mark", .program = "iconv -f UTF-16BE -t UTF-8"},
};

static const file_format binary = {
    .description =
        "binary, and not from 'bufpool trace'. It may be an array of 64-bit page numbers "
        "(for 32 bits, change each 8 below to 4)",
    .program = "od -An -v -tu8 -w8"};

static const file_format not_text = {.description = "binary, and this --format is for text"};

static const file_format oracle_general = {
    .description =
        "in libCacheSim's binary format, it seems: read it with --format oracle-general"};

static bool is_control(uint8_t byte)
{
    return byte < ' ' && !isspace(byte);
}

/* `low` is the position of the low byte in each unit. */
static bool is_ascii_in_utf16(const uint8_t *bytes, size_t size, size_t low)
{
    for (size_t i = 0; i + 1 < size; i += 2)
        if (is_control(bytes[i + low]) || bytes[i + !low])
            return false;
    return true;
}

static const file_format *recognise(const uint8_t *bytes, size_t size, trace_format stated)
{
    /* First, since a record's time can be any magic number. */
    size_t sample = size < SAMPLE_BYTES ? size : SAMPLE_BYTES, controls = 0;
    if (oracle_general_recognise(bytes, sample))
        return stated == FORMAT_ORACLE_GENERAL ? NULL : &oracle_general;
    const file_format *known = file_format_among(by_magic, bytes, size);
    if (known || (known = file_format_packed(bytes, size)))
        return known;
    if (stated == FORMAT_ORACLE_GENERAL)
        return NULL;
    if (size < 2 || memcmp(bytes, "\xff\xfe", 2) == 0 || memcmp(bytes, "\xfe\xff", 2) == 0)
        return NULL;

    /* A tenth of random bytes are control characters. A stray one is better shown in its line. */
    for (size_t i = 0; i < sample; i++)
        controls += is_control(bytes[i]);
    if (controls < 2 || controls < sample / 25)
        return NULL;
    for (size_t low = 0; low < 2; low++)
        if (is_ascii_in_utf16(bytes, sample, low))
            return &unmarked_utf16[low];
    return stated > FORMAT_TEXT ? &not_text : &binary;
}

/* The commands that print the trace. */
static char *pipeline(const file_format *found, const char *path, bool gzipped)
{
    const char *filter = found->filter ? found->filter : found->program;
    if (!path)
        return text_format("... | %s%s", gzipped ? "gzip -dc | " : "", filter);
    char *word = quote_for_shell(path);
    const char *folder = *path == '-' ? "./" : "";
    char *commands = gzipped ? text_format("gzip -dc %s%s | %s", folder, word, filter)
                             : text_format("%s %s%s", found->program, folder, word);
    free(word);
    return commands;
}

bool other_format_refuse(const input *source, const uint8_t *bytes, size_t size,
                         trace_format stated, const char *reader)
{
    const file_format *found = recognise(bytes, size, stated);
    if (!found)
        return false;
    bool gzipped = input_is_gzipped(source);
    const char *verb = gzipped ? "is, inside its gzip," : "is";
    if (!found->program) {
        command_fail("%s %s %s", input_name(source), verb, found->description);
        return true;
    }
    char *commands = pipeline(found, input_path(source), gzipped);
    command_fail("%s %s %s. Read it with:\n  %s | %s", input_name(source), verb, found->description,
                 commands, reader);
    free(commands);
    return true;
}
