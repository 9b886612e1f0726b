/* What policy.h, the rules behind it and their containers all use. */
#ifndef BUFPOOL_POLICY_TYPES_H
#define BUFPOOL_POLICY_TYPES_H

#include "bufpool/bufpool.h"

#define POLICY_NO_SLOT UINT32_MAX

typedef struct policy policy;
typedef bool policy_pin_test(const void *owner, uint32_t slot);
typedef void policy_visitor(void *context, uint32_t slot, const char *queue);

#endif
