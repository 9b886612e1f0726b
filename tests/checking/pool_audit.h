/* A checking build audits its pools now and then by itself. A test can ask for an audit too. */
#ifndef TESTS_CHECKING_POOL_AUDIT_H
#define TESTS_CHECKING_POOL_AUDIT_H

#include "bufpool/bufpool.h"

/* With the pool lock. Aborts if a list, the table, a tier or a count is wrong. */
void pool_audit(bufpool *pool);

#endif
