/* Failure helpers for the library's own code. */
#ifndef BUFPOOL_ERROR_H
#define BUFPOOL_ERROR_H

#include "bufpool/bufpool.h"

#define ERROR_MESSAGE_SIZE 768

/* Fails with "cannot ACTION PATH: reason", and the status that fits the errno value. */
bufpool_status error_from_errno(int number, const char *action, const char *path);

static inline bufpool_status error_no_memory(void)
{
    bufpool_error_set(BUFPOOL_NO_MEMORY, "out of memory");
    return BUFPOOL_NO_MEMORY;
}

#endif
