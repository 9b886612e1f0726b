/* Whether threads and optional system calls are forbidden: see bufpool_sandbox_set(). */
#ifndef BUFPOOL_BASE_SANDBOX_H
#define BUFPOOL_BASE_SANDBOX_H

#include <stdbool.h>

bool sandbox_is_on(void);

#endif
