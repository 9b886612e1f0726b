#include "vfs/lower/lower_file.h"
#include "vfs/base/runtime.h"
#include "vfs/lower/unix_vfs.h"
#include "vfs/segmented/segmented.h"

#include <string.h>

static bool is_same_inode(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

static const char *identify_by_name(lower_file *lower, struct stat *identity)
{
    *identity = (struct stat){.st_mode = S_IRUSR | S_IWUSR};
    /* There, one name can stand for a database of each connection's own. */
    if (strcmp(lower->parent->zName, "memdb") == 0)
        return "it is in memory already, and has no local file";
    int moved = 0;
    if (!lower->is_unix)
        lower_control(lower, SQLITE_FCNTL_HAS_MOVED, &moved);
    if (lower->is_unix || (moved && lower->may_be_remote))
        return "the parent VFS keeps no local file by which to identify it";
    lower->is_remote = lower->may_be_remote;
    return lower->is_remote ? NULL
                            : "the parent VFS keeps no local file: if its locks exclude other "
                              "writers, set remote=1 (BUFPOOL_REMOTE) and open it again";
}

/* Returns NULL, or why the file cannot be pooled. `before` is what the name led to before opening,
 * if anything: without a descriptor, only that shows that it was not replaced meanwhile. */
static const char *identify(lower_file *lower, const struct stat *before, struct stat *identity)
{
    if (lower->segmented)
        return segmented_identify(lower->file, identity) ? NULL : "its folder cannot be identified";
    if (stat(lower->name, identity) != 0 || !S_ISREG(identity->st_mode))
        return identify_by_name(lower, identity);
    int descriptor = lower->is_unix ? unix_file_descriptor(lower->parent, lower->file) : -1;
    struct stat opened;
    if (descriptor >= 0 && fstat(descriptor, &opened) == 0) {
        if (!is_same_inode(&opened, identity))
            return "the parent VFS opened another file than the one that has its name";
        lower->descriptor = descriptor;
    }
    int moved = 0;
    if (lower->descriptor < 0)
        lower_control(lower, SQLITE_FCNTL_HAS_MOVED, &moved);
    if (moved || (lower->descriptor < 0 && before && !is_same_inode(before, identity)))
        return "it was replaced while it was being opened";
    return NULL;
}

int lower_open(lower_file *lower, sqlite3_vfs *parent, const char *name, sqlite3_file *file,
               int flags, int *out_flags, struct stat *identity, const char **unidentified)
{
    *lower = (lower_file){.file = file,
                          .parent = parent,
                          .name = name,
                          .descriptor = -1,
                          .is_unix = unix_is_vfs(parent)};
    lower->segmented = segmented_claims(name, lower->is_unix);
    lower->may_be_remote = runtime.remote && !lower->is_unix;
    /* Segments never pass through the parent, so it could not encrypt or replicate them. */
    if (lower->segmented && !lower->is_unix) {
        sqlite3_log(SQLITE_CANTOPEN, "bufpool: %s is segmented, so its parent VFS cannot be '%s'",
                    name, parent->zName);
        return SQLITE_CANTOPEN;
    }
    struct stat before;
    bool existed = !lower->is_unix && stat(name, &before) == 0;
    int result = lower->segmented ? segmented_open(parent, name, file, flags, out_flags)
                                  : parent->xOpen(parent, name, file, flags, out_flags);
    if (result == SQLITE_OK)
        *unidentified = identify(lower, existed ? &before : NULL, identity);
    if (result == SQLITE_OK && lower->is_unix)
        lower->guard = close_guard_of(identity);
    return result;
}

int lower_close(lower_file *lower)
{
    return lower->file->pMethods ? close_guard_close(lower->guard, lower->file) : SQLITE_OK;
}

char *lower_parameters(const lower_file *lower)
{
    char *text = sqlite3_mprintf("");
    const char *key;
    for (int i = 0; text && (key = sqlite3_uri_key(lower->name, i)); i++) {
        if (strcmp(key, "vfs") == 0 || strcmp(key, "mode") == 0 || strcmp(key, "cache") == 0)
            continue;
        /* The value follows its key. A search would miss the second of a repeated key. */
        char *longer = sqlite3_mprintf("%s%Q=%Q", text, key, key + strlen(key) + 1);
        sqlite3_free(text);
        text = longer;
    }
    return text;
}

int lower_cut_off(lower_file *lower)
{
    int result = lower_control(lower, SQLITE_FCNTL_NULL_IO, NULL);
    if (result == SQLITE_OK) {
        lower->descriptor = -1;
        lower->cut_off = true;
    }
    return result;
}
