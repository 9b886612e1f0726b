/* Preloaded, it has a program read its cgroup and its mounts from the folder $FAKE_PROC. */
#include <dlfcn.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

FILE *fopen64(const char *path, const char *mode)
{
    char fake[PATH_MAX];
    if (strcmp(path, "/proc/self/cgroup") == 0 || strcmp(path, "/proc/self/mountinfo") == 0) {
        snprintf(fake, sizeof fake, "%s%s", getenv("FAKE_PROC"), strrchr(path, '/'));
        path = fake;
    }
    __typeof__(fopen64) *next = dlsym(RTLD_NEXT, "fopen64");
    return next(path, mode);
}
