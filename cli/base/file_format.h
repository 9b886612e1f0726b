/* Recognises, by their first bytes, files that only another program can read. */
#ifndef CLI_BASE_FILE_FORMAT_H
#define CLI_BASE_FILE_FORMAT_H

#include <stddef.h>

typedef struct file_format {
    const char *description; /* follows "the file is" */
    const char *program;     /* given the file's name, it prints the contents; NULL if none does */
    const char *filter;      /* the same for standard input, if it is not `program` */
    size_t offset;
    const char *magic;
    size_t magic_size;
} file_format;

/* The last three fields. */
#define FILE_MAGIC(offset, text) offset, text, sizeof(text) - 1

/* The first that fits, or NULL. `formats` ends with one that has no magic. */
const file_format *file_format_among(const file_format *formats, const void *bytes, size_t size);

/* The same, among compressed files and archives. */
const file_format *file_format_packed(const void *bytes, size_t size);

#endif
