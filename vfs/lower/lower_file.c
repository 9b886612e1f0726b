#include "vfs/lower/lower_file.h"
#include "vfs/lower/unix_vfs.h"
#include "vfs/segmented/segmented.h"

static bool is_same_inode(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

/* Returns NULL, or why the file cannot be pooled. `before` is what the name led to before opening,
 * if anything: without a descriptor, only that shows that it was not replaced meanwhile. */
static const char *identify(lower_file *lower, const struct stat *before, struct stat *identity)
{
    if (lower->segmented)
        return segmented_identify(lower->file, identity) ? NULL : "its folder cannot be identified";
    if (stat(lower->name, identity) != 0 || !S_ISREG(identity->st_mode))
        return "the parent VFS keeps no local file by which to identify it";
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
                          .segmented = segmented_claims(name),
                          .is_unix = unix_is_vfs(parent)};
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
    return result;
}

int lower_close(lower_file *lower)
{
    return lower->file->pMethods ? lower->file->pMethods->xClose(lower->file) : SQLITE_OK;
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
