/* bufpool for programs that link it: the VFS, the page cache and the SQL tables.
 *
 *     sqlite3_bufpool_config("size", "256M");   optional; BUFPOOL_SIZE works too
 *     if (sqlite3_bufpool_install() != SQLITE_OK)
 *         fprintf(stderr, "%s\n", sqlite3_bufpool_errmsg());
 *
 * There is one pool in a process, and it serves one copy of SQLite. Under `bufpool run` these
 * functions act on the pool that the program has been given.
 */
#ifndef SQLITE3_BUFPOOL_H
#define SQLITE3_BUFPOOL_H

#include <sqlite3.h>

#ifdef __cplusplus
extern "C" {
#endif

#define SQLITE3_BUFPOOL_API __attribute__((visibility("default")))

/* Registers the VFS as the default, and the SQL tables on every later connection. If SQLite has not
 * started yet it also installs the page cache. It starts SQLite, so make your own sqlite3_config
 * calls first. Calling it again is harmless, and is needed after sqlite3_shutdown. */
SQLITE3_BUFPOOL_API int sqlite3_bufpool_install(void);

/* 1 if SQLite uses bufpool's page cache, else 0. */
SQLITE3_BUFPOOL_API int sqlite3_bufpool_has_pcache(void);

/* Changes a setting, as the SQL function bufpool_config does, before or after installing. */
SQLITE3_BUFPOOL_API int sqlite3_bufpool_config(const char *name, const char *value);

/* Why this thread's last sqlite3_bufpool_* call failed. */
SQLITE3_BUFPOOL_API const char *sqlite3_bufpool_errmsg(void);

/* The entry point of the loadable extension. */
SQLITE3_BUFPOOL_API int sqlite3_bufpool_init(sqlite3 *db, char **message,
                                             const sqlite3_api_routines *api);

/* For a caller that found SQLite with dlopen: the functions that installing needs. */
typedef struct sqlite3_bufpool_host {
    int (*config)(int, ...);               /* sqlite3_config */
    int (*auto_extension)(void (*)(void)); /* sqlite3_auto_extension */
    int (*open)(const char *, sqlite3 **); /* sqlite3_open */
    int (*close)(sqlite3 *);               /* sqlite3_close */
} sqlite3_bufpool_host;

/* As sqlite3_bufpool_install, for that copy of SQLite. */
SQLITE3_BUFPOOL_API int sqlite3_bufpool_install_into(const sqlite3_bufpool_host *host);

/* Its first half: installs only the page cache, and does not start SQLite. Returns SQLITE_MISUSE
 * if SQLite has started with another. */
SQLITE3_BUFPOOL_API int sqlite3_bufpool_install_pcache(const sqlite3_bufpool_host *host);

#ifdef __cplusplus
}
#endif

#endif
