#include "cli/base/size_warning.h"

#include "bufpool/base/memory_limit.h"
#include "bufpool/bufpool.h"
#include "cli/base/command.h"
#include "cli/base/table.h"

void size_warning(const char *size)
{
    /* A share does not parse here, and is never too much. */
    uint64_t bytes;
    if (bufpool_size_parse(size, &bytes) != BUFPOOL_OK)
        return;
    uint64_t limit = memory_limit();
    char asked[SIZE_TEXT_LENGTH], allowed[SIZE_TEXT_LENGTH];
    if (bytes > limit)
        command_fail("warning: a size of %s is more than the %s of memory that this process may "
                     "use; a share, such as 25%%, would fit",
                     size_text(bytes, asked), size_text(limit, allowed));
}
