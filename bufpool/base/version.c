/* The build passes in the contents of the VERSION file. */
#include "bufpool/bufpool.h"

const char *bufpool_version(void)
{
    return BUFPOOL_VERSION;
}
