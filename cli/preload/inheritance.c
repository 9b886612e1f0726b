/* A server's worker may clear its environment and change user before it starts SQLite, as PHP-FPM's
 * do. So all is secured as the program is loaded, in forms that a fork passes on and an exec does
 * not: a copy of the variables, a mapping of the counters, and descriptors of the files. */
#include "cli/preload/inheritance.h"

#include "bufpool/trace.h"
#include "cli/base/notice.h"
#include "vfs/base/variables.h"
#include "vfs/observe/publisher.h"
#include "vfs/record/recording.h"

#include <errno.h>

static atomic_bool was_refused;

__attribute__((constructor)) static void secure_inheritance(void)
{
    int saved = errno;
    variables_keep();
    was_refused = publisher_map_ledger() == EACCES;
    recording_keep();
    const char *trace = variable_value("BUFPOOL_TRACE");
    if (trace)
        trace_keep(trace);
    errno = saved;
}

void inheritance_report_loss(void)
{
    if (atomic_exchange(&was_refused, false))
        notice_print(program_invocation_name,
                     " was started as another user, or with fewer rights, than the bufpool "
                     "command, and is not counted or recorded");
}
