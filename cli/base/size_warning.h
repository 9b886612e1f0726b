#ifndef CLI_BASE_SIZE_WARNING_H
#define CLI_BASE_SIZE_WARNING_H

/* Prints a warning if a pool of this size is more than the process may use. NULL is no size. */
void size_warning(const char *size);

#endif
