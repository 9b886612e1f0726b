#include "cli/simulate/other_formats.h"

#include "cli/base/command.h"
#include "cli/simulate/quoting.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define SAMPLE_BYTES 1024
#define MAGIC(offset, text) offset, text, sizeof(text) - 1

typedef struct format {
    const char *description;
    const char *program; /* given the file's name, it prints the trace; NULL if there is none */
    const char *filter;  /* the same for standard input, if it is not `program` */
    size_t offset;
    const char *magic;
    size_t magic_size;
} format;

static const format by_magic[] = {
    {"compressed with xz", "xz -dc", NULL, MAGIC(0, "\xfd\x37zXZ\0")},
    {"compressed with zstd", "zstd -dc", NULL, MAGIC(0, "\x28\xb5\x2f\xfd")},
    {"compressed with zstd", "zstd -dc", NULL, MAGIC(0, "\x50\x2a\x4d\x18")}, /* by pzstd */
    {"compressed with bzip2", "bzip2 -dc", NULL, MAGIC(0, "BZh")},
    {"compressed with lz4", "lz4 -dc", NULL, MAGIC(0, "\x04\x22\x4d\x18")},
    {"compressed with gzip", "gzip -dc", NULL, MAGIC(0, "\x1f\x8b")},
    {"a spreadsheet: save it as CSV", NULL, NULL, MAGIC(30, "[Content_Types].xml")},
    {"a zip archive", "unzip -p", "funzip", MAGIC(0, "PK\3\4")},
    {"a tar archive", "tar --force-local -xOf", "tar -xO", MAGIC(257, "ustar\0")},
    {"a tar archive", "tar --force-local -xOf", "tar -xO", MAGIC(257, "ustar  \0")},
    {"a Parquet file: export it as CSV", NULL, NULL, MAGIC(0, "PAR1\x15")},
    {"a database, not a trace: record one with 'bufpool trace'", NULL, NULL,
     MAGIC(0, "SQLite format 3\0")},
    {"UTF-32 text", "iconv -f UTF-32 -t UTF-8", NULL, MAGIC(0, "\xff\xfe\0\0")},
    {"UTF-32 text", "iconv -f UTF-32 -t UTF-8", NULL, MAGIC(0, "\0\0\xfe\xff")},
};

static const format unmarked_utf16[] = {
    {.description = "UTF-16 text with no byte-order mark", .program = "iconv -f UTF-16LE -t UTF-8"},
    {.description = "UTF-16 text with no byte-order mark", .program = "iconv -f UTF-16BE -t UTF-8"},
};

static const format binary = {
    .description =
        "binary, and not from 'bufpool trace'. It may be an array of 64-bit page numbers "
        "(for 32 bits, change each 8 below to 4)",
    .program = "od -An -v -tu8 -w8"};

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

static const format *recognise(const uint8_t *bytes, size_t size)
{
    for (const format *one = by_magic; one < by_magic + sizeof by_magic / sizeof *one; one++)
        if (size >= one->offset + one->magic_size &&
            memcmp(bytes + one->offset, one->magic, one->magic_size) == 0)
            return one;
    if (size < 2 || memcmp(bytes, "\xff\xfe", 2) == 0 || memcmp(bytes, "\xfe\xff", 2) == 0)
        return NULL;

    /* A tenth of random bytes are control characters. A stray one is better shown in its line. */
    size_t sample = size < SAMPLE_BYTES ? size : SAMPLE_BYTES, controls = 0;
    for (size_t i = 0; i < sample; i++)
        controls += is_control(bytes[i]);
    if (controls < 2 || controls < sample / 25)
        return NULL;
    for (size_t low = 0; low < 2; low++)
        if (is_ascii_in_utf16(bytes, sample, low))
            return &unmarked_utf16[low];
    return &binary;
}

/* The commands that print the trace. */
static char *pipeline(const format *found, const char *path, bool gzipped)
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

bool other_format_refuse(const input *source, const uint8_t *bytes, size_t size, const char *reader)
{
    const format *found = recognise(bytes, size);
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
