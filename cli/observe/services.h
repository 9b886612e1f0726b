/* The user's running processes that publish, added up by service. The workers of one service have
 * the same name, and are linked by the databases that they have in common. */
#ifndef CLI_OBSERVE_SERVICES_H
#define CLI_OBSERVE_SERVICES_H

#include "cli/observe/figures.h"

typedef struct service {
    process_figures sum;
    const process_figures *workers; /* by their ids */
    size_t worker_count;
} service;

typedef struct services {
    figures members;
    service *list; /* the busiest first */
    size_t count;
    uint64_t time;
} services;

/* With `apart`, each process is a service of its own. `before` is an earlier sample, from which the
 * files' new requests are counted, or NULL. */
services services_sample(bool apart, const services *before);
void services_free(services *self);

#endif
