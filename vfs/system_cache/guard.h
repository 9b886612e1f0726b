/* Copying from a mapping of a file without the crash (rule S2). If the file has been cut short or
 * cannot be read, the system sends SIGBUS, and our handler makes the copy fail instead. Every other
 * SIGBUS goes on to the handler that was there before. */
#ifndef VFS_SYSTEM_CACHE_GUARD_H
#define VFS_SYSTEM_CACHE_GUARD_H

#include <stdbool.h>
#include <stddef.h>

/* Whether a fault on this thread would reach our handler now. The first call installs it. A handler
 * that the host installs later is left alone, and the answer is then no. Two system calls. */
bool guard_is_ready(void);

/* Only soon after guard_is_ready on the same thread. False if there was a fault. */
bool guard_copy(void *to, const void *from, size_t length);

#endif
