/* The figures of `bufpool top`, for other programs. Both write to standard output. */
#ifndef CLI_OBSERVE_EXPORT_H
#define CLI_OBSERVE_EXPORT_H

#include "cli/observe/services.h"

void export_json(const services *all);

/* Each process has its own series, since a sum would fall whenever a worker ends. */
void export_prometheus(const services *all);

#endif
