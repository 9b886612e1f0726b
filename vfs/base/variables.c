#include "vfs/base/variables.h"

#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#define VARIABLE_PREFIX "BUFPOOL_"

static struct kept_variable {
    struct kept_variable *next;
    char text[]; /* NAME=VALUE. A copy, since servers write their titles over the original */
} * kept_variables;

void variables_keep(void)
{
    if (getauxval(AT_SECURE))
        return;
    for (char **entry = environ; entry && *entry; entry++) {
        if (strncmp(*entry, VARIABLE_PREFIX, strlen(VARIABLE_PREFIX)) != 0)
            continue;
        size_t size = strlen(*entry) + 1;
        struct kept_variable *copy = malloc(sizeof *copy + size);
        if (!copy)
            return;
        memcpy(copy->text, *entry, size);
        copy->next = kept_variables;
        kept_variables = copy;
    }
}

const char *variable_value(const char *name)
{
    const char *value = secure_getenv(name);
    size_t length = strlen(name);
    for (const struct kept_variable *kept = kept_variables; kept && !value; kept = kept->next)
        if (strncmp(kept->text, name, length) == 0 && kept->text[length] == '=')
            value = kept->text + length + 1;
    return value;
}
