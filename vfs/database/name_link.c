#include "vfs/database/name_link.h"
#include "vfs/files/shared_file.h"

#define BUCKETS 4093

/* Guarded by the lock of the list of shared files. */
static name_link *buckets[BUCKETS];

static name_link **bucket_of(const char *name)
{
    return &buckets[(uintptr_t)name % BUCKETS];
}

void name_link_add(name_link *link)
{
    shared_files_lock();
    link->next = *bucket_of(link->name);
    *bucket_of(link->name) = link;
    shared_files_unlock();
}

void name_link_remove(name_link *link)
{
    shared_files_lock();
    name_link **at = bucket_of(link->name);
    while (*at != link)
        at = &(*at)->next;
    *at = link->next;
    shared_files_unlock();
}

struct database *name_link_find(const char *name)
{
    shared_files_lock();
    const name_link *link = *bucket_of(name);
    while (link && link->name != name)
        link = link->next;
    struct database *database = link ? link->database : NULL;
    shared_files_unlock();
    return database;
}

void name_link_visit(void (*visit)(struct database *database, void *context), void *context)
{
    shared_files_lock();
    for (size_t i = 0; i < BUCKETS; i++)
        for (const name_link *link = buckets[i]; link; link = link->next)
            visit(link->database, context);
    shared_files_unlock();
}

struct database *name_link_main(sqlite3 *connection)
{
    const char *name = connection ? sqlite3_db_filename(connection, "main") : NULL;
    return name && *name ? name_link_find(sqlite3_filename_journal(name)) : NULL;
}
