#include "vfs/observe/ledger.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

/* The number is the layout's version. */
#define LEDGER_NAME "bufpool-ledger-3"

/* Clear of the standard streams, and of the numbers that scripts redirect. */
#define LOWEST_DESCRIPTOR 10

int ledger_create(void)
{
    /* Growing a file past this limit raises a signal. */
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < LEDGER_SIZE) {
        errno = EFBIG;
        return -1;
    }
    int first = memfd_create(LEDGER_NAME, MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (first < 0)
        return -1;
    bool is_ready = fchmod(first, S_IRUSR | S_IWUSR) == 0 && ftruncate(first, LEDGER_SIZE) == 0 &&
                    fcntl(first, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW) == 0;
    int descriptor = is_ready ? fcntl(first, F_DUPFD_CLOEXEC, LOWEST_DESCRIPTOR) : -1;
    int error = errno;
    close(first);
    errno = error;
    return descriptor;
}

int ledger_open(const char *path, int flags)
{
    static const char expected[] = "/memfd:" LEDGER_NAME " (deleted)";
    char target[sizeof expected];
    struct stat file;
    ssize_t length = readlink(path, target, sizeof target);
    if (length < 0)
        return -1;
    if (length != sizeof expected - 1 || memcmp(target, expected, sizeof expected - 1) != 0 ||
        stat(path, &file) != 0 || file.st_size != LEDGER_SIZE) {
        errno = EINVAL;
        return -1;
    }
    return open(path, flags | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
}

ledger_header *ledger_map(int descriptor)
{
    void *memory = mmap(NULL, LEDGER_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

void ledger_unmap(ledger_header *ledger)
{
    munmap(ledger, LEDGER_SIZE);
}

void *ledger_append(ledger_header *ledger, size_t size)
{
    size = (size + LEDGER_ALIGNMENT - 1) / LEDGER_ALIGNMENT * LEDGER_ALIGNMENT;
    uint64_t start = atomic_fetch_add(&ledger->used, size);
    if (start > LEDGER_SIZE || sizeof *ledger + start + size > LEDGER_SIZE)
        return NULL;
    ledger_record *record = (ledger_record *)((char *)(ledger + 1) + start);
    record->size = (uint32_t)size;
    return record;
}
