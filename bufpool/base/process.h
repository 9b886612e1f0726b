/* What the system says about this process. Every call here is optional: none is made in a sandbox.
 */
#ifndef BUFPOOL_BASE_PROCESS_H
#define BUFPOOL_BASE_PROCESS_H

#include <stdbool.h>
#include <stdint.h>

#define PROCESS_UNLIMITED UINT64_MAX

/* How many more bytes RLIMIT_AS and RLIMIT_DATA let the process map. */
uint64_t process_room(void);

/* Whether the main thread has called pthread_exit. Allocates nothing. */
bool process_main_has_ended(void);

#endif
