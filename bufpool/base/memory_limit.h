/* How much memory the process may use: the least of the machine's, and of the limits on its cgroup
 * and those above it, in version 1 or 2. A limit that cannot be read does not count. These take
 * some tens of system calls, and none in a sandbox. */
#ifndef BUFPOOL_BASE_MEMORY_LIMIT_H
#define BUFPOOL_BASE_MEMORY_LIMIT_H

#include <stdint.h>

#define MEMORY_LIMIT_UNKNOWN UINT64_MAX

/* MEMORY_LIMIT_UNKNOWN in a sandbox. */
uint64_t memory_limit(void);

/* How much more the system's cache could take in without dropping pages that are in use. The answer
 * may be a second old. 0 in a sandbox. */
uint64_t memory_limit_room(void);

#endif
