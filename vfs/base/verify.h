/* The verifying build compares all that a handle serves with what its parent would have returned
 * (tests/verifying/). A release makes no code of these. */
#ifndef VFS_BASE_VERIFY_H
#define VFS_BASE_VERIFY_H

#include "bufpool/base/checks.h"
#include "vfs/base/sqlite.h"

void verify_bytes(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset);
void verify_loan(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset,
                 bool is_writer);
void verify_size(sqlite3_file *file, sqlite3_int64 size);

#define VERIFY_BYTES(...) (BUFPOOL_VERIFYING ? verify_bytes(__VA_ARGS__) : (void)0)
#define VERIFY_LOAN(...) (BUFPOOL_VERIFYING ? verify_loan(__VA_ARGS__) : (void)0)
#define VERIFY_SIZE(...) (BUFPOOL_VERIFYING ? verify_size(__VA_ARGS__) : (void)0)

#endif
