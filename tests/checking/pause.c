#include "tests/checking/pause.h"

#include "bufpool/base/checks.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define MOST_PAUSES 64

/* No lock: it would order the threads that pass by, and hide their races from ThreadSanitizer. */
static struct {
    const char *point;
    pause_action *_Atomic action;
} pauses[MOST_PAUSES];
static atomic_uint pause_count;

void pause_at(const char *point, pause_action *action)
{
    unsigned next = pause_count;
    if (next == MOST_PAUSES)
        abort();
    pauses[next].point = point;
    pauses[next].action = action;
    pause_count = next + 1;
}

bool pauses_were_reached(void)
{
    for (unsigned i = 0; i < pause_count; i++)
        if (pauses[i].action)
            return false;
    return true;
}

void checks_pause(const char *point)
{
    for (unsigned i = 0, count = pause_count; i < count; i++) {
        pause_action *action =
            strcmp(pauses[i].point, point) == 0 ? atomic_exchange(&pauses[i].action, NULL) : NULL;
        if (action) {
            action();
            return;
        }
    }
}
