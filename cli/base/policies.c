#include "cli/base/policies.h"

#include "bufpool/policy/policy.h"
#include "cli/base/command.h"

#include <stdlib.h>

static char *join(const char *name_at(size_t index))
{
    char *list = text_format("%s", name_at(0));
    for (size_t i = 1; name_at(i); i++) {
        char *longer = text_format("%s,%s", list, name_at(i));
        free(list);
        list = longer;
    }
    return list;
}

char *policies_registered(void)
{
    return join(policy_name);
}

char *policies_presented(void)
{
    return join(policy_presented_name);
}
