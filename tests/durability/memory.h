/* Lets a test refuse memory, to SQLite's allocator and to bufpool alike. */
#ifndef TESTS_DURABILITY_MEMORY_H
#define TESTS_DURABILITY_MEMORY_H

#include <stdbool.h>

/* Call before SQLite starts. `refuse` is asked, from any thread, about each allocation. */
void memory_watch(bool (*refuse)(void));

#endif
