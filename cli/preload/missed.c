#include "cli/preload/missed.h"

#include "cli/preload/attach.h"
#include "cli/preload/served.h"

#include <sqlite3.h>

void report_if_missed(const image *object, bool is_apart)
{
    if (!is_shared_sqlite(object) || served_is(object))
        return;
    sqlite3_int64 (*highwater)(int) = IMAGE_FUNCTION(object, sqlite3_memory_highwater);
    /* Such a namespace has a libc of its own, whose errno and fork the pool would not share. */
    if (is_apart)
        report_unreachable(object, "dlmopen put it in a namespace of its own");
    else if (highwater && highwater(0) > 0)
        report_unreachable(object, "it started unseen");
}

static void report_namespace(const image *first, bool is_apart)
{
    for (const image *object = first; object; object = object->l_next)
        report_if_missed(object, is_apart);
}

/* The loader unloads nothing once it runs destructors, so its lists need no lock. */
__attribute__((destructor)) static void report_all_missed(void)
{
    report_namespace(image_of_program(), false);
#if __GLIBC_PREREQ(2, 35)
    const struct r_debug_extended *space = image_namespaces();
    if (space && space->base.r_version >= 2)
        for (space = space->r_next; space; space = space->r_next)
            report_namespace(space->base.r_map, true);
#endif
}
