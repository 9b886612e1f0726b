#include "bufpool/base/checks.h"

#include <stdio.h>
#include <stdlib.h>

void checks_fail(const char *rule, const char *condition, const char *file, int line)
{
    fprintf(stderr, "%s:%d: rule %s is broken: %s is false\n", file, line, rule, condition);
    abort();
}
