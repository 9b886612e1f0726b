/* A list of page requests. */
#ifndef CLI_SIMULATE_REQUESTS_H
#define CLI_SIMULATE_REQUESTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The optimum numbers requests in 32 bits. */
#define MOST_KEPT_REQUESTS UINT32_C(4000000000)

/* All zeros is an empty list. */
typedef struct requests {
    uint64_t *keys;
    bool *repeats;
    size_t count, room;
} requests;

void requests_add(requests *self, uint64_t key, bool repeat);
void requests_free(requests *self);

/* Reads a trace: ours, or text with one page number a line. After each batch has been added to
 * `list`, calls `consume`, if it is set, with the position of the batch. Unless `keep` is set, the
 * list is then emptied. On failure prints why and returns false. */
typedef void requests_consumer(void *context, const requests *list, size_t first);
bool requests_read(requests *list, const char *path, bool keep, requests_consumer *consume,
                   void *context);

#endif
