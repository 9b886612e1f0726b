#include "vfs/lower/unix_vfs.h"

#include <stdint.h>
#include <string.h>
#include <unistd.h>

/* A program may have put its own xOpen into "unix", so the variants are asked too. */
bool unix_is_vfs(const sqlite3_vfs *parent)
{
    const sqlite3_vfs *plain = sqlite3_vfs_find("unix");
    const sqlite3_vfs *variant = sqlite3_vfs_find("unix-none");
    return plain && parent->xOpen == plain->xOpen && strncmp(parent->zName, "unix", 4) == 0 &&
           (!variant || parent->xOpen == variant->xOpen);
}

/* SQLite offers no way to ask. This is how every version of its unix file begins. */
typedef struct unix_file {
    const sqlite3_io_methods *methods;
    sqlite3_vfs *vfs;
    const struct {
        dev_t device;
        uint64_t number;
        sqlite3_mutex *mutex;
    } * inode;
    int descriptor;
} unix_file;

int unix_file_descriptor(const sqlite3_vfs *parent, const sqlite3_file *file)
{
    const unix_file *known = (const unix_file *)file;
    return parent->szOsFile >= (int)sizeof *known && known->vfs == parent ? known->descriptor : -1;
}

/* Mutexes that do nothing are all one dummy pointer. Without threads there is no call to ask. */
static bool is_real(const sqlite3_mutex *mutex)
{
    return mutex && sqlite3_threadsafe() && mutex != sqlite3_mutex_alloc(SQLITE_MUTEX_STATIC_VFS1);
}

const void *unix_shared_inode(const sqlite3_vfs *parent, const sqlite3_file *file,
                              const struct stat *identity)
{
    const unix_file *known = (const unix_file *)file;
    return unix_file_descriptor(parent, file) >= 0 && known->inode &&
                   known->inode->device == identity->st_dev &&
                   known->inode->number == identity->st_ino && is_real(known->inode->mutex)
               ? known->inode
               : NULL;
}

/* With 64-bit offsets, the name `pread` stands for pread64. SQLite has both. */
extern void narrow_pread(void) __asm__("pread");
extern void narrow_pwrite(void) __asm__("pwrite");

#define FORMS 3 /* of a call. A build of SQLite uses the first that it has */

static const void *replacement(sqlite3_vfs *parent, const char *const names[FORMS],
                               const void *const own[FORMS])
{
    for (size_t i = 0; i < FORMS; i++) {
        const void *call = parent->xGetSystemCall(parent, names[i]);
        if (call)
            return call != own[0] && call != own[1] && call != own[2] ? call : NULL;
    }
    return NULL;
}

const void *unix_replaced_read(sqlite3_vfs *parent)
{
    return replacement(parent, (const char *[]){"pread", "pread64", "read"},
                       (const void *[]){pread, narrow_pread, read});
}

const void *unix_replaced_write(sqlite3_vfs *parent)
{
    return replacement(parent, (const char *[]){"pwrite", "pwrite64", "write"},
                       (const void *[]){pwrite, narrow_pwrite, write});
}
