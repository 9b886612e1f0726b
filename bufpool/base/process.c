#include "bufpool/base/process.h"

#include "bufpool/base/cancel.h"
#include "bufpool/base/sandbox.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#define TEXT_SIZE 160

/* Fields of statm, which counts in the system's pages. */
enum { STATM_ALL = 0, STATM_DATA = 5 };

static bool read_start(const char *path, char text[TEXT_SIZE])
{
    UNCANCELLABLE;
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return false;
    ssize_t length = read(descriptor, text, TEXT_SIZE - 1);
    close(descriptor);
    text[length > 0 ? length : 0] = '\0';
    return length > 0;
}

static uint64_t room_under(int resource, int field)
{
    struct rlimit limit;
    if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY)
        return PROCESS_UNLIMITED;
    /* The thread's own file, since the process's reads as zeros once its main thread has ended. */
    char text[TEXT_SIZE];
    if (!read_start("/proc/thread-self/statm", text) && !read_start("/proc/self/statm", text))
        return limit.rlim_cur / 2;
    uint64_t used = 0;
    for (char *at = text; field >= 0; field--)
        used = strtoull(at, &at, 10) * (uint64_t)getpagesize();
    return limit.rlim_cur > used ? limit.rlim_cur - used : 0;
}

uint64_t process_room(void)
{
    if (sandbox_is_on())
        return PROCESS_UNLIMITED;
    uint64_t addresses = room_under(RLIMIT_AS, STATM_ALL);
    uint64_t data = room_under(RLIMIT_DATA, STATM_DATA);
    return addresses < data ? addresses : data;
}

bool process_main_has_ended(void)
{
    char text[TEXT_SIZE];
    if (sandbox_is_on() || !read_start("/proc/self/stat", text))
        return false;
    const char *name_end = strrchr(text, ')');
    return name_end && strncmp(name_end, ") Z", 3) == 0;
}
