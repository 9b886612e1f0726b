#include "tests/support/shim_vfs.h"

#include <check.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

typedef struct shim_file {
    sqlite3_file base;
    sqlite3_io_methods methods;
    shim_vfs *shim;
    bool is_database, is_unlocked;
    pthread_t opener;
    const char *stored_name;
} shim_file;

static sqlite3_file *lower_file(sqlite3_file *file)
{
    return (sqlite3_file *)((shim_file *)file + 1);
}

#define PASS_ON(method, ...) lower_file(file)->pMethods->method(lower_file(file), ##__VA_ARGS__)

static void scramble(const shim_file *self, unsigned char *bytes, int length)
{
    for (int i = 0; self->shim->options.scrambles && i < length; i++)
        bytes[i] ^= 0x5a;
}

static int shim_read(sqlite3_file *file, void *out, int length, sqlite3_int64 offset)
{
    shim_file *self = (shim_file *)file;
    if (self->is_database) {
        if (self->shim->options.locks_pages && !self->is_unlocked && offset >= 4096)
            return SQLITE_AUTH;
        self->shim->reads++;
        self->shim->calls_from_other_threads += !pthread_equal(self->opener, pthread_self());
        if (self->shim->options.read_microseconds)
            self->shim->lower->xSleep(self->shim->lower, self->shim->options.read_microseconds);
    }
    int result = PASS_ON(xRead, out, length, offset);
    if (result == SQLITE_OK)
        scramble(self, out, length);
    return result;
}

static int shim_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    shim_file *self = (shim_file *)file;
    if (self->is_database) {
        self->shim->calls_from_other_threads += !pthread_equal(self->opener, pthread_self());
        if ((unsigned)length > self->shim->longest_write)
            self->shim->longest_write = (unsigned)length;
    }
    unsigned char *copy = malloc((size_t)length);
    if (!copy)
        return SQLITE_NOMEM;
    scramble(self, memcpy(copy, data, (size_t)length), length);
    int result = PASS_ON(xWrite, copy, length, offset);
    free(copy);
    return result;
}

static int shim_close(sqlite3_file *file)
{
    int result = PASS_ON(xClose);
    sqlite3_free_filename((char *)((shim_file *)file)->stored_name);
    return result;
}

static int shim_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    return PASS_ON(xTruncate, size);
}

static int shim_sync(sqlite3_file *file, int flags)
{
    return PASS_ON(xSync, flags);
}

static int shim_size(sqlite3_file *file, sqlite3_int64 *size)
{
    return PASS_ON(xFileSize, size);
}

static int shim_lock(sqlite3_file *file, int level)
{
    return PASS_ON(xLock, level);
}

static int shim_unlock(sqlite3_file *file, int level)
{
    int result = PASS_ON(xUnlock, level);
    return ((shim_file *)file)->shim->fails_to_unlock ? SQLITE_IOERR_UNLOCK : result;
}

static int shim_check_reserved(sqlite3_file *file, int *reserved)
{
    return PASS_ON(xCheckReservedLock, reserved);
}

static int shim_control(sqlite3_file *file, int operation, void *argument)
{
    shim_file *self = (shim_file *)file;
    if (operation == SQLITE_FCNTL_PRAGMA && strcmp(((char **)argument)[1], SHIM_UNLOCK_WORD) == 0)
        self->is_unlocked = true;
    if (operation == SHIM_UNLOCK_CONTROL) {
        self->is_unlocked = true;
        return SQLITE_OK;
    }
    return self->shim->options.keeps_file_controls ? SQLITE_NOTFOUND
                                                   : PASS_ON(xFileControl, operation, argument);
}

static int shim_sector_size(sqlite3_file *file)
{
    return PASS_ON(xSectorSize);
}

static int shim_characteristics(sqlite3_file *file)
{
    return PASS_ON(xDeviceCharacteristics);
}

static int shim_shm_map(sqlite3_file *file, int region, int size, int extend, volatile void **out)
{
    return PASS_ON(xShmMap, region, size, extend, out);
}

static int shim_shm_lock(sqlite3_file *file, int first, int count, int flags)
{
    return PASS_ON(xShmLock, first, count, flags);
}

static void shim_shm_barrier(sqlite3_file *file)
{
    PASS_ON(xShmBarrier);
}

static int shim_shm_unmap(sqlite3_file *file, int delete)
{
    return PASS_ON(xShmUnmap, delete);
}

bool shim_owns(const sqlite3_file *file)
{
    return file->pMethods->xRead == shim_read;
}

#define REMOTE_PREFIX "remote:"

static const char *local_name(const char *name)
{
    size_t length = strlen(REMOTE_PREFIX);
    return name && strncmp(name, REMOTE_PREFIX, length) == 0 ? name + length : name;
}

static int remote_full_pathname(sqlite3_vfs *vfs, const char *name, int size, char *out)
{
    (void)vfs;
    sqlite3_snprintf(size, out, REMOTE_PREFIX "%s", local_name(name));
    return SQLITE_OK;
}

static int remote_delete(sqlite3_vfs *vfs, const char *name, int sync_folder)
{
    sqlite3_vfs *lower = ((shim_vfs *)vfs)->lower;
    return lower->xDelete(lower, local_name(name), sync_folder);
}

static int remote_access(sqlite3_vfs *vfs, const char *name, int flags, int *answer)
{
    sqlite3_vfs *lower = ((shim_vfs *)vfs)->lower;
    ((shim_vfs *)vfs)->accesses++;
    return lower->xAccess(lower, local_name(name), flags, answer);
}

static int shim_open(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags,
                     int *out_flags)
{
    shim_vfs *shim = (shim_vfs *)vfs;
    shim_file *self = (shim_file *)file;
    *self = (shim_file){
        .methods = {1, shim_close, shim_read, shim_write, shim_truncate, shim_sync, shim_size,
                    shim_lock, shim_unlock, shim_check_reserved, shim_control, shim_sector_size,
                    shim_characteristics, NULL, NULL, NULL, NULL, NULL, NULL},
        .shim = shim,
        .is_database = flags & SQLITE_OPEN_MAIN_DB,
        .opener = pthread_self(),
    };
    if (!shim->options.no_shared_memory) {
        self->methods.iVersion = 2;
        self->methods.xShmMap = shim_shm_map;
        self->methods.xShmLock = shim_shm_lock;
        self->methods.xShmBarrier = shim_shm_barrier;
        self->methods.xShmUnmap = shim_shm_unmap;
    }
    self->is_unlocked = self->is_database && sqlite3_uri_boolean(name, SHIM_UNLOCK_WORD, 0);
    if (shim->options.finds_database && (flags & (SQLITE_OPEN_WAL | SQLITE_OPEN_MAIN_JOURNAL))) {
        ck_assert(shim_owns(sqlite3_database_file_object(name)));
        ((shim_file *)sqlite3_database_file_object(name))->shim->databases_found++;
    }
    const char *chosen = self->is_database ? sqlite3_uri_parameter(name, "stored_as") : NULL;
    if (shim->options.is_remote && name)
        name = self->stored_name =
            sqlite3_create_filename(chosen ? chosen : local_name(name), "", "", 0, NULL);
    if (self->is_database && shim->options.real_name)
        name = shim->options.real_name;
    lower_file(file)->pMethods = NULL;
    int result = shim->lower->xOpen(shim->lower, name, lower_file(file), flags, out_flags);
    file->pMethods = lower_file(file)->pMethods ? &self->methods : NULL;
    if (!file->pMethods)
        sqlite3_free_filename((char *)self->stored_name);
    return result;
}

shim_vfs *shim_register(const char *name, const char *lower, shim_options options)
{
    static shim_vfs shims[4];
    static size_t used;
    ck_assert_uint_lt(used, sizeof shims / sizeof *shims);
    shim_vfs *shim = &shims[used++];
    shim->lower = sqlite3_vfs_find(lower);
    ck_assert_ptr_nonnull(shim->lower);
    shim->options = options;
    /* The lower VFS's other methods do not use their first argument. */
    shim->base = *shim->lower;
    shim->base.zName = name;
    shim->base.szOsFile += (int)sizeof(shim_file);
    shim->base.xOpen = shim_open;
    if (options.is_remote) {
        shim->base.xFullPathname = remote_full_pathname;
        shim->base.xDelete = remote_delete;
        shim->base.xAccess = remote_access;
    }
    ck_assert_int_eq(sqlite3_vfs_register(&shim->base, 0), SQLITE_OK);
    return shim;
}
