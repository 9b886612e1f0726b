#include "cli/preload/unreached.h"

#include "cli/base/engine.h"
#include "cli/base/notice.h"
#include "cli/preload/served.h"

#include <errno.h>
#include <stdatomic.h>

#define MOST_NOTICES 16

void report_unreachable(const image *sqlite, const char *reason)
{
    static _Atomic uint64_t reported[MOST_NOTICES];
    uint64_t hash = image_path_hash(sqlite);
    for (size_t i = 0; i < MOST_NOTICES; i++) {
        uint64_t earlier = 0;
        if (atomic_compare_exchange_strong(&reported[i], &earlier, hash))
            notice_unreachable(*sqlite->l_name ? sqlite->l_name : program_invocation_name, reason);
        if (earlier == 0 || earlier == hash)
            return;
    }
}

/* Searching every library's file would slow each program's start. Few but SQLite need all these. */
static bool may_embed_sqlite(const image *object)
{
    return image_imports(object, "fchmod") && image_imports(object, "getcwd") &&
           image_imports(object, "rmdir") && image_imports(object, "geteuid") &&
           (image_imports(object, "utime") || image_imports(object, "utimes"));
}

void report_if_private(const image *object)
{
    const char *file = image_file(object);
    if (may_embed_sqlite(object) && file_embeds_sqlite(file) && !file_embeds_bufpool(file))
        report_unreachable(object, "it is a private copy, not the shared libsqlite3");
}

void report_if_missed(const image *object, bool is_apart)
{
    if (!is_shared_sqlite(object))
        return;
    /* Such a namespace has a libc of its own, whose errno and fork the pool would not share. */
    if (is_apart)
        report_unreachable(object, "dlmopen put it in a namespace of its own");
    else if (!served_is(object) && sqlite_was_used(object))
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
#if defined(__GLIBC__) && __GLIBC_MINOR__ >= 35
    const struct r_debug_extended *space = image_namespaces();
    if (space && space->base.r_version >= 2)
        for (space = space->r_next; space; space = space->r_next)
            report_namespace(space->base.r_map, true);
#endif
}
