#ifndef BENCH_CHOSEN_H
#define BENCH_CHOSEN_H

#include "cli/base/command.h"

#include <fnmatch.h>
#include <stdlib.h>

/* Whether the name matches one of the comma-separated patterns. No patterns match everything. */
static inline bool is_chosen(const char *name, const char *patterns)
{
    size_t count;
    char **list = split_list(patterns ? patterns : "*", &count);
    bool found = false;
    for (size_t i = 0; i < count; i++)
        found = found || fnmatch(list[i], name, 0) == 0;
    free(list);
    return found;
}

#endif
