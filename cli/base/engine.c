#include "cli/base/engine.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* Whether the file has `marker`, less its last character, as the end of a string. That character
 * keeps the markers in this file from being found. */
static bool has_string(const char *path, const char *marker)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return false;
    struct stat status;
    size_t size = fstat(descriptor, &status) == 0 ? (size_t)status.st_size : 0;
    void *bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
    close(descriptor);
    if (bytes == MAP_FAILED)
        return false;
    size_t length = strlen(marker) - 1;
    const char *end = (const char *)bytes + size;
    const char *found = memmem(bytes, size - 1, marker, length);
    while (found && found[length] != '\0')
        found = memmem(found + 1, (size_t)(end - found) - 2, marker, length);
    munmap(bytes, size);
    return found != NULL;
}

bool file_embeds_sqlite(const char *path)
{
    /* A format that only the engine has a use for, and that survives stripping. */
    return has_string(path, "sqlite_autoindex_%s_%d#");
}

bool file_embeds_bufpool(const char *path)
{
    return has_string(path, "bufpool-parent-probe#");
}
