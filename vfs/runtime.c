/* The settings: one table row each, used for the environment, for C and for SQL. */
#include "vfs/runtime.h"
#include "bufpool/base/mutex.h"
#include "bufpool/trace.h"
#include "vfs/scratch.h"
#include "vfs/shared_file.h"
#include "vfs/vfs.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define DEFAULT_SIZE (UINT64_C(64) << 20)
#define SMALLEST_SIZE (UINT64_C(128) << 10)
#define RESTING_BYTES (UINT64_C(4) << 20) /* spares the next connection some page faults */

runtime_state runtime = {.size = DEFAULT_SIZE,
                         .is_default = 1,
                         .zero_copy = 1,
                         .read_ahead = READ_AHEAD_AUTO,
                         .advice = 1};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

/* Written under `lock`. */
static atomic_bool started;

/* Guarded by `lock`. */
static bool configured, registered;
static char policy_text[128] = BUFPOOL_DEFAULT_POLICY;
static char parent_name[128];
static char trace_path[PATH_MAX];

static bufpool_status parse_switch(const char *text, atomic_int *value)
{
    static const char *const words[] = {"0", "1", "off", "on", "no", "yes", "false", "true"};
    for (size_t i = 0; i < sizeof words / sizeof *words; i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *value = (int)(i % 2);
            return BUFPOOL_OK;
        }
    }
    return bufpool_error_set(BUFPOOL_INVALID, "invalid value '%.64s': expected 0 or 1", text);
}

static bufpool_status set_size(const char *text)
{
    uint64_t size;
    bufpool_status status = bufpool_size_parse(text, &size);
    if (status != BUFPOOL_OK)
        return status;
    if (size < SMALLEST_SIZE || size > BUFPOOL_MAX_SIZE)
        return bufpool_error_set(BUFPOOL_INVALID, "size '%.64s' is too %s: expected 128K to 1T",
                                 text, size < SMALLEST_SIZE ? "small" : "large");
    status = bufpool_resize(runtime.pool, size);
    if (status == BUFPOOL_OK)
        runtime.size = size;
    return status;
}

static void get_size(setting_value *value)
{
    value->is_number = true;
    value->number = (int64_t)runtime.size;
}

static bufpool_status set_policy(const char *text)
{
    bufpool_status status = bufpool_policy_set(runtime.pool, text);
    if (status == BUFPOOL_OK)
        snprintf(policy_text, sizeof policy_text, "%s", text);
    return status;
}

static void get_policy(setting_value *value)
{
    memcpy(value->text, policy_text, sizeof policy_text);
}

static bufpool_status set_sandbox(const char *text)
{
    bufpool_status status = parse_switch(text, &runtime.sandbox);
    bufpool_sandbox_set(runtime.sandbox);
    if (runtime.sandbox && runtime.pool)
        bufpool_stop_workers(runtime.pool);
    return status;
}

static bufpool_status set_default(const char *text)
{
    bufpool_status status = parse_switch(text, &runtime.is_default);
    return status == BUFPOOL_OK && registered ? vfs_register(NULL, runtime.is_default) : status;
}

static bufpool_status set_parent(const char *text)
{
    if (strlen(text) >= sizeof parent_name)
        return bufpool_error_set(BUFPOOL_INVALID, "no VFS is named '%.64s...'", text);
    bufpool_status status = registered ? vfs_set_parent(text) : BUFPOOL_OK;
    if (status == BUFPOOL_OK)
        memcpy(parent_name, text, strlen(text) + 1);
    return status;
}

static void get_parent(setting_value *value)
{
    snprintf(value->text, sizeof value->text, "%s", registered ? vfs_parent()->zName : parent_name);
}

static bufpool_status set_read_ahead(const char *text)
{
    if (strcasecmp(text, "always") == 0 || strcmp(text, "2") == 0)
        runtime.read_ahead = READ_AHEAD_ALWAYS;
    else if (parse_switch(text, &runtime.read_ahead) != BUFPOOL_OK)
        return bufpool_error_set(BUFPOOL_INVALID, "invalid value '%.64s': expected 0, 1 or always",
                                 text);
    return BUFPOOL_OK;
}

static bufpool_status set_advice(const char *text)
{
    bufpool_status status = parse_switch(text, &runtime.advice);
    return status == BUFPOOL_OK && started ? bufpool_advice_enable(runtime.pool, runtime.advice)
                                           : status;
}

static bufpool_status set_trace(const char *text)
{
    if (strlen(text) >= sizeof trace_path)
        return bufpool_error_set(BUFPOOL_INVALID, "the path '%.64s...' is too long", text);
    bufpool_status status = *text ? trace_open(text) : trace_close();
    if (status == BUFPOOL_OK || !*text) {
        memcpy(trace_path, text, strlen(text) + 1);
        runtime.tracing = *text != '\0';
    }
    return status;
}

static void get_trace(setting_value *value)
{
    memcpy(value->text, trace_path, sizeof trace_path);
}

/* A setting without `set` or `get` is the plain switch at `number`. */
static const struct setting {
    const char *name, *variable;
    bufpool_status (*set)(const char *text);
    void (*get)(setting_value *value);
    atomic_int *number;
} settings[] = {
    {"sandbox", "BUFPOOL_SANDBOX", set_sandbox, NULL, &runtime.sandbox},
    {"size", "BUFPOOL_SIZE", set_size, get_size, NULL},
    {"policy", "BUFPOOL_POLICY", set_policy, get_policy, NULL},
    {"default", "BUFPOOL_DEFAULT", set_default, NULL, &runtime.is_default},
    {"parent", "BUFPOOL_PARENT", set_parent, get_parent, NULL},
    {"zero_copy", "BUFPOOL_ZERO_COPY", NULL, NULL, &runtime.zero_copy},
    {"read_ahead", "BUFPOOL_READ_AHEAD", set_read_ahead, NULL, &runtime.read_ahead},
    {"warm_start", "BUFPOOL_WARM_START", NULL, NULL, &runtime.warm_start},
    {"advice", "BUFPOOL_ADVICE", set_advice, NULL, &runtime.advice},
    {"trace", "BUFPOOL_TRACE", set_trace, get_trace, NULL},
};

#define SETTING_COUNT (sizeof settings / sizeof *settings)

/* `label` is the name by which the user knows the setting. */
static bufpool_status apply(const struct setting *setting, const char *label, const char *text)
{
    bufpool_status status = setting->set ? setting->set(text) : parse_switch(text, setting->number);
    return status == BUFPOOL_OK
               ? status
               : bufpool_error_set(status, "%s: %s", label, bufpool_error_message());
}

static atomic_bool held_for_fork;
static _Thread_local pid_t forking_from;

/* The settings' lock is not taken: its holder may be waiting for a lock that another module's fork
 * handler has. The child just gets a new one. */
static void before_fork(void)
{
    shared_files_lock();
    if (runtime.pool)
        bufpool_fork_prepare(runtime.pool);
    held_for_fork = true;
    forking_from = getpid();
}

static void let_go(void)
{
    if (!atomic_exchange(&held_for_fork, false))
        return;
    if (runtime.pool)
        bufpool_fork_parent(runtime.pool);
    shared_files_unlock();
}

static void after_fork_in_parent(void)
{
    forking_from = 0;
    let_go();
}

/* If the locks were let go early and some thread was inside the pool, the child takes a new one. */
static void after_fork_in_child(void)
{
    if (!forking_from)
        return;
    forking_from = 0;
    runtime.forks++;
    bufpool *pool = runtime.pool;
    bool is_whole =
        atomic_exchange(&held_for_fork, false) || !pool || bufpool_fork_try_prepare(pool);
    shared_files_disown();
    pthread_mutex_init(&lock, NULL);
    if (pool && is_whole)
        bufpool_fork_child(pool);
    if (is_whole)
        return;
    started = false;
    runtime.pool = NULL;
    if (runtime_start() != BUFPOOL_OK && !runtime.pool)
        runtime.pool = pool;
}

/* The host's handlers that were registered before ours run while we hold the locks. */
static void on_stall(bool overdue)
{
    if (!overdue && !held_for_fork)
        return;
    if (forking_from && forking_from != getpid())
        after_fork_in_child();
    else if (forking_from || overdue)
        let_go();
}

/* A fork holds this lock from one handler to the next, so they agree on whether there is a pool. */
static void set_pool(bufpool *pool)
{
    shared_files_lock();
    runtime.pool = pool;
    shared_files_unlock();
}

static bufpool_status apply_variables(size_t first, size_t end)
{
    bufpool_status status = BUFPOOL_OK;
    for (size_t i = first; !configured && status == BUFPOOL_OK && i < end; i++) {
        const char *text = secure_getenv(settings[i].variable);
        if (text && *text)
            status = apply(&settings[i], settings[i].variable, text);
    }
    return status;
}

static bufpool_status start(void)
{
    /* The first setting says which system calls creating the pool may make. */
    bufpool_status status = apply_variables(0, 1);
    bufpool *pool = runtime.pool;
    /* Small at first, so that a small pool does not get the page table of a large one. */
    if (status == BUFPOOL_OK && !pool)
        status =
            bufpool_create(&(bufpool_options){.size = SMALLEST_SIZE, .policy = policy_text}, &pool);
    set_pool(pool);
    if (status == BUFPOOL_OK)
        status = apply_variables(1, SETTING_COUNT);
    if (status == BUFPOOL_OK)
        status = bufpool_resize(runtime.pool, runtime.size);
    if (status == BUFPOOL_OK)
        status = bufpool_advice_enable(runtime.pool, runtime.advice);
    if (status == BUFPOOL_OK && !configured &&
        pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child) != 0)
        status = bufpool_error_set(BUFPOOL_NO_MEMORY, "out of memory");
    mutex_set_stall_handler(on_stall);
    started = status == BUFPOOL_OK;
    configured |= started;
    return status;
}

/* No lock in the usual case: changing a setting can start SQLite, which comes back here. */
bufpool_status runtime_start(void)
{
    if (started)
        return BUFPOOL_OK;
    pthread_mutex_lock(&lock);
    bufpool_status status = started ? BUFPOOL_OK : start();
    pthread_mutex_unlock(&lock);
    return status;
}

void runtime_rest(void)
{
    bufpool_stop_workers(runtime.pool);
    bufpool_release_idle(runtime.pool, RESTING_BYTES);
}

void runtime_stop(bool has_caches)
{
    scratch_free_idle();
    pthread_mutex_lock(&lock);
    bufpool *pool = runtime.pool;
    shared_files_lock();
    bool in_use = has_caches || shared_files_first();
    shared_files_unlock();
    if (pool && in_use) {
        runtime_rest();
    } else {
        started = false;
        set_pool(NULL);
        /* Only a forked child can find a page still pinned, and then that pool is left behind. */
        (void)bufpool_destroy(pool);
    }
    pthread_mutex_unlock(&lock);
}

bufpool_status runtime_register_vfs(void)
{
    pthread_mutex_lock(&lock);
    bufpool_status status = vfs_register(registered ? NULL : parent_name, runtime.is_default);
    if (status != BUFPOOL_OK)
        bufpool_error_set(status, "BUFPOOL_PARENT: %s", bufpool_error_message());
    registered |= status == BUFPOOL_OK;
    pthread_mutex_unlock(&lock);
    return status;
}

static const struct setting *find_setting(const char *name)
{
    char known[256] = "";
    for (size_t i = 0, used = 0; i < SETTING_COUNT; i++) {
        if (name && strcasecmp(name, settings[i].name) == 0)
            return &settings[i];
        used += (size_t)snprintf(known + used, sizeof known - used, "%s%s", i ? ", " : "",
                                 settings[i].name);
    }
    bufpool_error_set(BUFPOOL_INVALID, "unknown setting '%.64s': expected one of %s",
                      name ? name : "NULL", known);
    return NULL;
}

bufpool_status runtime_set(const char *name, const char *value)
{
    const struct setting *setting = find_setting(name);
    if (!setting)
        return BUFPOOL_INVALID;
    if (!value)
        return bufpool_error_set(BUFPOOL_INVALID, "%s: the value is NULL", setting->name);
    pthread_mutex_lock(&lock);
    bufpool_status status = apply(setting, setting->name, value);
    pthread_mutex_unlock(&lock);
    return status;
}

bufpool_status runtime_get(const char *name, setting_value *value)
{
    const struct setting *setting = find_setting(name);
    if (!setting)
        return BUFPOOL_INVALID;
    value->is_number = !setting->get;
    pthread_mutex_lock(&lock);
    if (setting->get)
        setting->get(value);
    else
        value->number = *setting->number;
    pthread_mutex_unlock(&lock);
    return BUFPOOL_OK;
}
