#include "vfs/segmented/file.h"
#include "bufpool/base/error.h"

#include <errno.h>

int segmented_result(bufpool_status status, int code)
{
    if (status == BUFPOOL_OK)
        return SQLITE_OK;
    /* After the open, only I/O errors and SQLITE_FULL make the pager distrust its cache. */
    bool opening = code == SQLITE_CANTOPEN;
    /* The unix VFS calls a quota or a file-size limit an I/O error. */
    if (status == BUFPOOL_DISK_FULL && error_number() != EFBIG && error_number() != EDQUOT)
        code = SQLITE_FULL;
    else if (status == BUFPOOL_NO_MEMORY)
        code = opening ? SQLITE_NOMEM : SQLITE_IOERR_NOMEM;
    else if (status == BUFPOOL_CORRUPT)
        code = opening ? SQLITE_CORRUPT : SQLITE_IOERR_CORRUPTFS;
    sqlite3_log(code, "bufpool: %s", bufpool_error_message());
    return code;
}

int segmented_release(segmented_file *file)
{
    const sqlite3_io_methods *parent = file->state_file->pMethods;
    int code = parent ? parent->xClose(file->state_file) : SQLITE_OK;
    sqlite3_free_filename((char *)file->names);
    folder_close(file->folder);
    return code;
}
