#include "cli/engine.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

bool file_embeds_sqlite(const char *path)
{
    /* A format that only the engine has a use for, and that survives stripping. */
    static const char marker[] = "sqlite_autoindex_%s_%d";

    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return false;
    struct stat status;
    size_t size = fstat(descriptor, &status) == 0 ? (size_t)status.st_size : 0;
    void *bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
    close(descriptor);
    if (bytes == MAP_FAILED)
        return false;
    bool found = memmem(bytes, size, marker, sizeof marker) != NULL;
    munmap(bytes, size);
    return found;
}
