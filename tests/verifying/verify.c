/* A read that fails proves nothing either way: tests make reads fail, and the pool may well have
 * the page. */
#include "vfs/base/verify.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void verify_bytes(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    void *truth = malloc((size_t)length);
    int result = truth ? file->pMethods->xRead(file, truth, length, offset) : SQLITE_NOMEM;
    if (result == SQLITE_IOERR_SHORT_READ ||
        (result == SQLITE_OK && memcmp(truth, data, (size_t)length) != 0)) {
        fprintf(stderr, "rule C1 is broken: the %d bytes served for offset %lld are %s\n", length,
                offset, result == SQLITE_OK ? "not the file's" : "past the file's end");
        abort();
    }
    free(truth);
}

/* A page that another's checkpoint has cut off may stay in the pool (rule C4). Only a writer that
 * has added the page anew asks for it, and it then uses its own copy. */
void verify_loan(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset,
                 bool is_writer)
{
    char byte;
    if (!is_writer || file->pMethods->xRead(file, &byte, 1, offset) != SQLITE_IOERR_SHORT_READ)
        verify_bytes(file, data, length, offset);
}

void verify_size(sqlite3_file *file, sqlite3_int64 size)
{
    sqlite3_int64 truth;
    if (file->pMethods->xFileSize(file, &truth) == SQLITE_OK && truth != size) {
        fprintf(stderr, "rule C12 is broken: the file has %lld bytes, not %lld\n", truth, size);
        abort();
    }
}
