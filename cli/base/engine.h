/* Finds out whether a program or a library has SQLite or bufpool compiled into it. */
#ifndef CLI_BASE_ENGINE_H
#define CLI_BASE_ENGINE_H

#include <stdbool.h>

bool file_embeds_sqlite(const char *path);
bool file_embeds_bufpool(const char *path);

#endif
