#include "cli/workload/text_file.h"

#include "bufpool/base/utf8.h"
#include "cli/base/command.h"
#include "cli/base/file_format.h"
#include "cli/workload/sql_text.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* Lines are counted in 32 bits. */
#define MOST_GIBIBYTES (sizeof(size_t) > 4 ? 4 : 1)
#define MAX_BYTES ((size_t)MOST_GIBIBYTES << 30)
#define DUMP_START "PRAGMA foreign_keys=OFF;\nBEGIN TRANSACTION;\n"
#define RECORDING_START "-- bufpool: recording "
#define DOS_END_OF_FILE '\x1a'

typedef struct buffer {
    char *bytes; /* with a zero after the last */
    size_t size;
} buffer;

size_t text_line(const char *text, const char *place)
{
    size_t line = 1;
    for (; text < place; text++)
        line += *text == '\n';
    return line;
}

/* No encoding that we read has so many zeros in a row, but a hole in a file does. */
static bool is_plainly_not_text(buffer start, size_t looked_at)
{
    static const char zeros[8];
    return strcmp(start.bytes, "SQLite format 3") == 0 ||
           file_format_packed(start.bytes, start.size) ||
           memmem(start.bytes + looked_at, start.size - looked_at, zeros, sizeof zeros);
}

/* Stops early at what the caller is sure to refuse. */
static buffer read_whole(const char *path)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rb");
    struct stat status;
    if (!file || fstat(fileno(file), &status) != 0)
        die("cannot read %s: %s", path, strerror(errno));

    buffer whole = {NULL, 0};
    for (size_t room = 1 << 16;; room = room < MAX_BYTES ? 2 * room : room + 1) {
        size_t earlier = whole.size;
        whole.bytes = must_have(realloc(whole.bytes, room + 1));
        whole.size += fread(whole.bytes + whole.size, 1, room - whole.size, file);
        whole.bytes[whole.size] = '\0';
        if (ferror(file))
            die("cannot read %s: %s", path, strerror(errno));
        if (whole.size > MAX_BYTES || (uint64_t)status.st_size > MAX_BYTES)
            die("%s is larger than the limit of %d GiB for a file of SQL", path, MOST_GIBIBYTES);
        if (feof(file) || is_plainly_not_text(whole, earlier))
            break;
    }
    fclose(file);
    return whole;
}

/* SQL starts with an ASCII character, so without a byte-order mark the zeros give it away. */
static const char *wide_encoding(buffer raw)
{
    const unsigned char *first = (const unsigned char *)raw.bytes;
    if (raw.size < 4)
        return raw.size == 2 && first[0] == 0xFF && first[1] == 0xFE ? "UTF-16LE" : NULL;
    if (!first[0] && !first[1])
        return first[3] ? "UTF-32BE" : NULL;
    if ((first[0] == 0xFF && first[1] == 0xFE) || !first[1])
        return first[2] || first[3] ? "UTF-16LE" : "UTF-32LE";
    return (first[0] == 0xFE && first[1] == 0xFF) || !first[0] ? "UTF-16BE" : NULL;
}

static buffer to_utf8(buffer raw, const char *encoding, const char *path)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        die("cannot convert %s from %s: %s", path, encoding, strerror(errno));
    size_t room = raw.size / 2 * 3;
    char *text = must_have(malloc(room + 1));
    char *in = raw.bytes;
    char *out = text;
    if (iconv(converter, &in, &raw.size, &out, &room) == (size_t)-1)
        die("%s:%zu: not valid %s", path, text_line(text, out), encoding);
    iconv_close(converter);
    free(raw.bytes);
    *out = '\0';
    return (buffer){text, (size_t)(out - text)};
}

/* Any CR that is not of the file's own kind of line end may be part of a string. */
static void normalise(buffer *text)
{
    const char *in = text->bytes;
    const char *end = in + text->size;
    const char *line_feed = memchr(in, '\n', text->size);
    bool has_pairs = line_feed && line_feed > in && line_feed[-1] == '\r';
    while (strncmp(in, "\xEF\xBB\xBF", 3) == 0)
        in += 3;
    if (in < end && end[-1] == DOS_END_OF_FILE)
        end--;

    char *out = text->bytes;
    for (; in < end; in++) {
        if (*in == '\r' && !line_feed)
            *out++ = '\n';
        else if (!has_pairs || *in != '\r' || in[1] != '\n')
            *out++ = *in;
    }
    *out = '\0';
    text->size = (size_t)(out - text->bytes);
}

/* A dump and a recording have text as SQLite had it, valid or not. */
static bool is_verbatim(const char *text)
{
    return strncmp(text, RECORDING_START, strlen(RECORDING_START)) == 0 ||
           strncmp(sql_token(text).start, DUMP_START, strlen(DUMP_START)) == 0;
}

char *text_file_read(const char *path)
{
    buffer text = read_whole(path);
    if (strcmp(text.bytes, "SQLite format 3") == 0)
        die("%s is a database, not a file of SQL; the database comes first", path);
    const file_format *packed = file_format_packed(text.bytes, text.size);
    if (packed)
        die("%s is %s: unpack it, or pipe its SQL from '%s'", path, packed->description,
            packed->program);
    const char *encoding = wide_encoding(text);
    if (encoding)
        text = to_utf8(text, encoding, path);
    normalise(&text);

    bool verbatim = text.size > 0 && is_verbatim(text.bytes);
    for (const char *next = text.bytes; next < text.bytes + text.size;) {
        size_t length = verbatim ? 1 : utf8_length(next);
        if (!*next || !length)
            die("%s:%zu: byte 0x%02X is not UTF-8 text; save the file as UTF-8 or UTF-16", path,
                text_line(text.bytes, next), (unsigned char)*next);
        next += length;
    }
    return text.bytes;
}
