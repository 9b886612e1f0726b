/* The settings: one table row each, used for the environment, for C and for SQL. */
#ifndef VFS_PROCESS_SETTINGS_H
#define VFS_PROCESS_SETTINGS_H

#include "vfs/base/pool_size.h"

#include <limits.h>

typedef struct setting_value {
    bool is_number;
    int64_t number;
    char text[PATH_MAX];
} setting_value;

/* Both need lifetime_start to have been called. */
bufpool_status settings_set(const char *name, const char *value);
bufpool_status settings_get(const char *name, setting_value *value);

/* How the settings `default` and `parent` reach the VFS. */
typedef struct settings_vfs {
    /* Registers it, or registers it again. `parent` is as for `set_parent`, or NULL to keep it. */
    bufpool_status (*enroll)(const char *parent, bool make_default);
    /* Names the VFS that files are opened on from now on; "" is the one that was the default. */
    bufpool_status (*set_parent)(const char *name);
    const char *(*parent_name)(void);
} settings_vfs;

/* Registers the VFS as the settings ask, and keeps it in step with them from then on. */
bufpool_status settings_register_vfs(const settings_vfs *vfs);
/* When SQLite shuts down. The next registration chooses the parent anew. */
void settings_forget_vfs(void);

/* The lock also guards the pool's creation and end. */
void settings_lock(void);
void settings_unlock(void);

/* With the lock. BUFPOOL_SANDBOX says which system calls creating the pool may make, so it is read
 * before there is one, and the other variables after. */
bufpool_status settings_read_sandbox_variable(void);
bufpool_status settings_read_other_variables(void);
const char *settings_policy(void);

#endif
