/* Installs this library's copy of bufpool, once a program turns out to use the shared SQLite. */
#include "cli/preload/attach.h"

#include "cli/base/engine.h"
#include "cli/preload/early_extension.h"
#include "cli/preload/inheritance.h"
#include "cli/preload/served.h"
#include "cli/preload/unreached.h"
#include "vfs/copy.h"

#include <stdatomic.h>
#include <stdio.h>

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

/* For a child whose ASAN_OPTIONS was replaced on the way. A program's own definition wins. */
__attribute__((visibility("default"))) const char *__asan_default_options(void)
{
    return ASAN_ALLOW_PRELOAD;
}

extern void __tsan_init(void) __attribute__((weak)), __msan_init(void) __attribute__((weak));

/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

/* These two see the pool's calls to libc, but not the atomic operations and stores between them.
 * They would report races and unset bytes that are not there, and fail the program. */
static const char *sanitizer_objection(void)
{
    if (__tsan_init)
        return "ThreadSanitizer would report false races";
    return __msan_init ? "MemorySanitizer would report false errors" : NULL;
}

/* The copy of bufpool that serves the shared SQLite. */
static const library_copy *_Atomic chosen;

/* Any call makes our own copy offer itself below. */
static void choose_copy(void)
{
    if (!chosen)
        (void)sqlite3_bufpool_has_pcache();
}

const library_copy *bufpool_preload_choose(const library_copy *candidate)
{
    const image *object = image_at(candidate);
    if (object != image_of_preload()) {
        /* A copy that was linked with a private SQLite is there to serve that one. */
        if (object && file_embeds_sqlite(image_file(object)))
            return candidate;
        served_note_own_calls();
        /* The program's copy may have been built with the sanitizer. */
        if (!sanitizer_objection())
            choose_copy();
    }
    const library_copy *first = NULL;
    return atomic_compare_exchange_strong(&chosen, &first, candidate) ? candidate : first;
}

static const char *check_version(const image *sqlite)
{
    static char refusal[80];
    /* Installing opens a connection, which this one crashes on until its own start is complete. */
    if (image_function(sqlite, "sqlite3mc_version"))
        return "it is SQLite3 Multiple Ciphers, whose VFS must be the top one";
    int (*number)(void) = IMAGE_FUNCTION(sqlite, sqlite3_libversion_number);
    const char *(*text)(void) = IMAGE_FUNCTION(sqlite, sqlite3_libversion);
    if (!number || !text || number() >= OLDEST_SQLITE)
        return NULL;
    snprintf(refusal, sizeof refusal, TOO_OLD_FORMAT, text());
    return refusal;
}

static int refuse_config(int option, ...)
{
    (void)option;
    return SQLITE_MISUSE;
}

/* SQLite has initialised a page cache by now, but has made no cache with it and still accepts
 * another. So the exchange includes the xShutdown and xInit calls that SQLite would have made. */
static int exchange_pcache(const sqlite3_bufpool_host *host, const sqlite3_pcache_methods2 *stock)
{
    sqlite3_pcache_methods2 ours;
    int result = chosen->install_pcache(host);
    if (result == SQLITE_OK)
        result = host->config(SQLITE_CONFIG_GETPCACHE2, &ours);
    if (result == SQLITE_OK)
        result = ours.xInit(ours.pArg);
    if (result == SQLITE_OK)
        stock->xShutdown(stock->pArg);
    else
        host->config(SQLITE_CONFIG_PCACHE2, stock);
    return result;
}

/* Returns why it failed, or NULL. */
static const char *install(const image *sqlite, bool *exchanged)
{
    sqlite3_bufpool_host host = {
        IMAGE_FUNCTION(sqlite, sqlite3_config), IMAGE_FUNCTION(sqlite, sqlite3_auto_extension),
        IMAGE_FUNCTION(sqlite, sqlite3_open), IMAGE_FUNCTION(sqlite, sqlite3_close)};
    sqlite3_pcache_methods2 current;
    if (!host.config || !host.auto_extension || !host.open || !host.close ||
        host.config(SQLITE_CONFIG_GETPCACHE2, &current) != SQLITE_OK)
        return "it lacks functions that bufpool needs";
    const char *failure = check_version(sqlite);
    if (!failure && !chosen)
        failure = sanitizer_objection();
    if (failure)
        return failure;
    choose_copy();
    if (!served_claim(sqlite, chosen))
        return "the pool already serves another libsqlite3";

    allow_early_extension(&host);
    int result = SQLITE_OK;
    if (image_at((const void *)current.xFetch) == sqlite) {
        result = exchange_pcache(&host, &current);
        *exchanged = result == SQLITE_OK;
    }
    host.config = refuse_config; /* the page cache is now ours, or else the program's own */
    if (result == SQLITE_OK)
        result = chosen->install_into(&host);
    return result == SQLITE_OK ? NULL : chosen->errmsg();
}

bool attach_to_sqlite(const image *sqlite)
{
    bool exchanged = false;
    const char *failure = install(sqlite, &exchanged);
    if (failure)
        report_unreachable(sqlite, failure);
    else
        inheritance_report_loss();
    return exchanged;
}
