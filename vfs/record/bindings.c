#include "vfs/record/bindings.h"
#include "bufpool/base/cancel.h"
#include "vfs/base/runtime.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdint.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#define UNUSUAL_NUMBER INT64_C(0x627566706f6f6c21)

/* More than a statement's struct, and a value's, have ever taken. */
#define STATEMENT_WORDS 64
#define VALUE_BYTES 256

/* Where a statement points to its array of values, and their size, which is 0 while unknown. */
static _Atomic size_t array_offset, value_size;

/* Through the kernel, as most of the words that are tried are no address. `memory` is -1 in a
 * process that has changed user, which may not open its own. Returns the bytes read. */
static size_t peek(int memory, uintptr_t address, void *out, size_t size)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    struct iovec from = {(void *)address, size}, to = {out, size};
    ssize_t length = memory >= 0 ? pread(memory, out, size, (off_t)address)
                                 : process_vm_readv(getpid(), &to, 1, &from, 1, 0);
    return length > 0 ? (size_t)length : 0;
}

/* The distance to the next number if `number` is at `address`, or else 0. */
static size_t distance_at(int memory, uintptr_t address, int64_t number)
{
    unsigned char bytes[VALUE_BYTES];
    size_t length = peek(memory, address, bytes, sizeof bytes);
    const unsigned char *first = memmem(bytes, length, &number, sizeof number);
    const unsigned char *second = memmem(bytes, length, &(int64_t){number + 1}, sizeof number);
    return first == bytes && second ? (size_t)(second - first) : 0;
}

/* Binds `number` and the next. Returns the set of the statement's words that point to them. */
static uint64_t probe(int memory, sqlite3 *connection, const char *sql, int64_t number,
                      size_t *distance)
{
    sqlite3_stmt *statement = NULL;
    uintptr_t words[STATEMENT_WORDS];
    size_t count = 0;
    if (sqlite3_prepare_v2(connection, sql, -1, &statement, NULL) == SQLITE_OK &&
        sqlite3_bind_int64(statement, 1, number) == SQLITE_OK &&
        sqlite3_bind_int64(statement, 2, number + 1) == SQLITE_OK)
        count = peek(memory, (uintptr_t)statement, words, sizeof words) / sizeof *words;
    uint64_t found = 0;
    for (size_t i = 0; i < count; i++) {
        size_t apart = distance_at(memory, words[i], number);
        if (apart) {
            found |= UINT64_C(1) << i;
            *distance = apart;
        }
    }
    sqlite3_finalize(statement);
    return found;
}

/* Other words can point there too. A few values share a block with the program, next to arrays that
 * may be empty, and many get a block of their own. Only the right word fits both. */
void bindings_locate(sqlite3 *connection)
{
    UNCANCELLABLE;
    if (value_size)
        return;
    int memory = open("/proc/self/mem", O_RDONLY | O_CLOEXEC);
    if (memory < 0 && (errno != EACCES || runtime.sandbox))
        return;
    size_t distance = 0;
    uint64_t found = probe(memory, connection, "SELECT ?1, ?2", UNUSUAL_NUMBER, &distance);
    found &= probe(memory, connection, "SELECT ?1, ?2, ?200", UNUSUAL_NUMBER + 2, &distance);
    if (__builtin_popcountll(found) == 1) {
        array_offset = (size_t)__builtin_ctzll(found) * sizeof(uintptr_t);
        value_size = distance;
    }
    /* An error that is left would fail the connection's opening. */
    sqlite3_exec(connection, "", NULL, NULL, NULL);
    if (memory >= 0)
        close(memory);
}

bool bindings_are_located(void)
{
    return value_size;
}

void bindings_forget(void)
{
    value_size = 0;
}

const sqlite3_value *bindings_value(sqlite3_stmt *statement, int index)
{
    const char *values;
    memcpy(&values, (const char *)statement + array_offset, sizeof values);
    return (const sqlite3_value *)(values + (size_t)(index - 1) * value_size);
}
