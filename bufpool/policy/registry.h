/* The table of policies, and the parser of NAME[:key=value,...]. */
#ifndef BUFPOOL_POLICY_REGISTRY_H
#define BUFPOOL_POLICY_REGISTRY_H

#include "bufpool/policy/types.h"

/* The name of each policy in turn, then NULL. */
const char *policy_name(size_t index);

/* The same names, in the order in which they are offered to users. */
const char *policy_presented_name(size_t index);

#endif
