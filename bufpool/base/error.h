/* Failure helpers for the library's own code. */
#ifndef BUFPOOL_BASE_ERROR_H
#define BUFPOOL_BASE_ERROR_H

#include "bufpool/bufpool.h"

#define ERROR_MESSAGE_SIZE 768

/* Fails with "cannot ACTION PATH: reason", and the status that fits the errno value. */
bufpool_status error_from_errno(int number, const char *action, const char *path);

/* The errno value behind this thread's last failure, or 0. */
int error_number(void);

/* Fails with "cannot ACTION page N of segment S: " and the status's text. */
bufpool_status error_page(bufpool_status status, const char *action, bufpool_page_id page);

bufpool_status error_deallocated(bufpool_page_id page);

/* For work that goes on past a failure: keeps the first one, with its message. */
typedef struct first_error {
    bufpool_status status;
    char message[ERROR_MESSAGE_SIZE];
} first_error;

void first_error_note(first_error *error, bufpool_status status);
bufpool_status first_error_report(const first_error *error);

static inline bufpool_status error_no_memory(void)
{
    bufpool_error_set(BUFPOOL_NO_MEMORY, "out of memory");
    return BUFPOOL_NO_MEMORY;
}

#endif
