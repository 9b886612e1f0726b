/* Growth of the arrays that policies index by slot. */
#ifndef BUFPOOL_POLICY_ARRAY_H
#define BUFPOOL_POLICY_ARRAY_H

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

/* Growing by an eighth is still amortised, and wastes little of a pool's metadata allowance. */
static inline size_t array_grown_count(size_t count, size_t needed)
{
    size_t grown = count + count / 8 + 4;
    return grown > needed ? grown : needed;
}

/* `array` is the address of the array's pointer. On failure the array is untouched. */
static inline bool array_resize(void *array, size_t count, size_t element_size)
{
    void *elements;
    memcpy(&elements, array, sizeof elements);
    elements = reallocarray(elements, count, element_size);
    if (elements)
        memcpy(array, &elements, sizeof elements);
    return elements != NULL;
}

#endif
