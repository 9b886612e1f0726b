/* Preloaded, makes every sync take 5 ms, whatever the disk. */
#include <time.h>
#include <unistd.h>

int fsync(int descriptor)
{
    (void)descriptor;
    return nanosleep(&(struct timespec){.tv_nsec = 5000000}, NULL);
}

int fdatasync(int descriptor)
{
    return fsync(descriptor);
}
