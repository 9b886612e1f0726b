/* Status texts and each thread's last message. */
#include "bufpool/base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static _Thread_local char last_message[ERROR_MESSAGE_SIZE];
static _Thread_local int last_number;

const char *bufpool_status_text(bufpool_status status)
{
    static const char *const texts[] = {
        [BUFPOOL_OK] = "no error",
        [BUFPOOL_INVALID] = "invalid argument",
        [BUFPOOL_NO_MEMORY] = "out of memory",
        [BUFPOOL_FULL] = "pool full",
        [BUFPOOL_NOT_FOUND] = "not found",
        [BUFPOOL_PINNED] = "page is pinned",
        [BUFPOOL_NOT_PINNED] = "page is not pinned",
        [BUFPOOL_EXISTS] = "already exists",
        [BUFPOOL_PAST_END] = "page is past the end",
        [BUFPOOL_IO] = "I/O error",
        [BUFPOOL_DISK_FULL] = "disk full",
        [BUFPOOL_CORRUPT] = "damaged or foreign data",
        [BUFPOOL_BUSY] = "latch is taken",
    };
    return (size_t)status < sizeof texts / sizeof *texts ? texts[status] : "unknown status";
}

const char *bufpool_error_message(void)
{
    return last_message;
}

bufpool_status bufpool_error_set(bufpool_status status, const char *format, ...)
{
    /* Formatted aside, because an argument may be the previous message. */
    char message[ERROR_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    memcpy(last_message, message, strlen(message) + 1);
    last_number = 0;
    return status;
}

static bufpool_status status_of_errno(int number)
{
    switch (number) {
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return BUFPOOL_DISK_FULL;
    case ENOENT:
        return BUFPOOL_NOT_FOUND;
    case EEXIST:
        return BUFPOOL_EXISTS;
    case ENOMEM:
        return BUFPOOL_NO_MEMORY;
    default:
        return BUFPOOL_IO;
    }
}

bufpool_status error_from_errno(int number, const char *action, const char *path)
{
    errno = number;
    bufpool_status status =
        bufpool_error_set(status_of_errno(number), "cannot %s %s: %m", action, path);
    last_number = number;
    return status;
}

int error_number(void)
{
    return last_number;
}

bufpool_status error_page(bufpool_status status, const char *action, bufpool_page_id page)
{
    return bufpool_error_set(
        status, "cannot %s page %llu of segment %u: %s", action,
        (unsigned long long)BUFPOOL_PAGE_NUMBER(page), BUFPOOL_PAGE_SEGMENT(page),
        status == BUFPOOL_NOT_FOUND ? "it is not in the pool" : bufpool_status_text(status));
}

bufpool_status error_deallocated(bufpool_page_id page)
{
    return bufpool_error_set(BUFPOOL_INVALID, "page %llu of segment %u was deallocated",
                             (unsigned long long)BUFPOOL_PAGE_NUMBER(page),
                             BUFPOOL_PAGE_SEGMENT(page));
}

void first_error_note(first_error *error, bufpool_status status)
{
    if (status != BUFPOOL_OK && error->status == BUFPOOL_OK) {
        error->status = status;
        memcpy(error->message, last_message, sizeof last_message);
    }
}

bufpool_status first_error_report(const first_error *error)
{
    return error->status == BUFPOOL_OK ? BUFPOOL_OK
                                       : bufpool_error_set(error->status, "%s", error->message);
}
