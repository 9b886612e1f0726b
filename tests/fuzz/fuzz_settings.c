/* NAME=VALUE is refused with a message, or accepted every time. */
#include "tests/fuzz/fuzz.h"
#include "vfs/sqlite3_bufpool.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *name = text_of(data, size);
    char *value = strchr(name, '=');
    if (value)
        *value++ = '\0';
    /* The value of `trace` is a file to create, and is not parsed. */
    if (value && !strcasestr(name, "trace")) {
        int code = sqlite3_bufpool_config(name, value);
        require(code == SQLITE_OK || *sqlite3_bufpool_errmsg());
        require(sqlite3_bufpool_config(name, value) == code);
    }
    free(name);
    return 0;
}
