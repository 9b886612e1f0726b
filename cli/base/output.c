#include "cli/base/output.h"

#include "bufpool/store/folder.h"
#include "cli/base/command.h"
#include "cli/base/table.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* An existing file is not opened, since closing a named pipe would end its reader. */
static int error_in_writing(const char *path)
{
    int descriptor = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (descriptor >= 0) {
        close(descriptor);
        unlink(path);
        return 0;
    }
    if (errno != EEXIST)
        return errno;
    struct stat status;
    if (stat(path, &status) != 0)
        return errno == ENOENT ? 0 : errno; /* a link to a file that is still to be made */
    if (S_ISDIR(status.st_mode))
        return EISDIR;
    return access(path, W_OK) == 0 ? 0 : errno;
}

bool output_is_writable(const char *path)
{
    int error = error_in_writing(path);
    if (error)
        command_fail("cannot write %s: %s", path, strerror(error));
    return !error;
}

bool output_has_room(const char *folder, uint64_t bytes, const char *what)
{
    /* Some file systems, such as those over a network, give no figures. */
    struct statvfs system;
    if (statvfs(folder, &system) != 0 || system.f_blocks == 0)
        return true;
    uint64_t available = (uint64_t)system.f_bavail * system.f_frsize;
    char needed_text[SIZE_TEXT_LENGTH], available_text[SIZE_TEXT_LENGTH];
    if (bytes > available)
        command_fail("not enough space in %s for %s: %s needed, and %s free", folder, what,
                     size_text(bytes, needed_text), size_text(available, available_text));
    return bytes <= available;
}

bool output_fits_segments(const char *name, uint64_t bytes, uint64_t segment_size)
{
    bool fits = !segment_size || bytes <= FOLDER_SEGMENTS * segment_size;
    if (!fits)
        command_fail("%s would need more than %d segments: give a larger --segment-size", name,
                     FOLDER_SEGMENTS);
    return fits;
}
