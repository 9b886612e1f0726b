#include "vfs/process/settings.h"
#include "bufpool/base/size.h"
#include "bufpool/trace.h"
#include "vfs/base/pool_size.h"
#include "vfs/base/runtime.h"
#include "vfs/base/variables.h"
#include "vfs/checkpoint/syncer.h"
#include "vfs/files/shared_file.h"
#include "vfs/lower/lease.h"
#include "vfs/observe/meter.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static mutex lock;

/* Guarded by `lock`. */
static const settings_vfs *registered;
static char chosen_policy[128] = BUFPOOL_DEFAULT_POLICY;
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
    bufpool_status status = size_or_share_parse(text, &size);
    if (status != BUFPOOL_OK)
        return status;
    if (size < SMALLEST_POOL_SIZE || size > BUFPOOL_MAX_SIZE)
        return bufpool_error_set(BUFPOOL_INVALID, "size '%.64s' is too %s: expected 128K to 1T",
                                 text, size < SMALLEST_POOL_SIZE ? "small" : "large");
    return pool_size_give(size);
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
        snprintf(chosen_policy, sizeof chosen_policy, "%s", text);
    runtime.policy_is_auto = strncmp(chosen_policy, "auto", 4) == 0;
    return status;
}

static void get_policy(setting_value *value)
{
    memcpy(value->text, chosen_policy, sizeof chosen_policy);
}

static bufpool_status set_sandbox(const char *text)
{
    bufpool_status status = parse_switch(text, &runtime.sandbox);
    bufpool_sandbox_set(runtime.sandbox);
    if (runtime.sandbox && runtime.pool)
        bufpool_stop_workers(runtime.pool);
    if (runtime.sandbox) {
        leases_stop();
        syncer_stop();
    }
    return status;
}

static bufpool_status set_default(const char *text)
{
    bufpool_status status = parse_switch(text, &runtime.is_default);
    return status == BUFPOOL_OK && registered ? registered->enroll(NULL, runtime.is_default)
                                              : status;
}

static bufpool_status set_parent(const char *text)
{
    if (strlen(text) >= sizeof parent_name)
        return bufpool_error_set(BUFPOOL_INVALID, "no VFS is named '%.64s...'", text);
    bufpool_status status = registered ? registered->set_parent(text) : BUFPOOL_OK;
    if (status == BUFPOOL_OK)
        memcpy(parent_name, text, strlen(text) + 1);
    return status;
}

static void get_parent(setting_value *value)
{
    snprintf(value->text, sizeof value->text, "%s",
             registered ? registered->parent_name() : parent_name);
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
    return status == BUFPOOL_OK && runtime.started
               ? bufpool_advice_enable(runtime.pool, runtime.advice)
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

static bufpool_status set_leases(const char *text)
{
    bufpool_status status = parse_switch(text, &runtime.leases);
    if (!runtime.leases)
        leases_stop();
    return status;
}

static bufpool_status set_keep_pages(const char *text)
{
    bufpool_status status = parse_switch(text, &runtime.keep_pages);
    if (!runtime.keep_pages)
        shared_files_drop_kept();
    return status;
}

static bufpool_status set_checkpoint(const char *text)
{
    bool in_background = strcasecmp(text, "background") == 0;
    if (!in_background && strcasecmp(text, "inline") != 0)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "invalid value '%.64s': expected inline or background", text);
    runtime.checkpoints_in_background = in_background;
    if (!in_background)
        syncer_stop();
    return BUFPOOL_OK;
}

static void get_checkpoint(setting_value *value)
{
    snprintf(value->text, sizeof value->text, "%s",
             runtime.checkpoints_in_background ? "background" : "inline");
}

static bufpool_status set_publish(const char *text)
{
    atomic_int wanted = 0;
    bufpool_status status = parse_switch(text, &wanted);
    if (status == BUFPOOL_OK)
        status = meters_publish(wanted);
    if (status == BUFPOOL_OK)
        runtime.publish = wanted;
    return status;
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
    {"system_cache", "BUFPOOL_SYSTEM_CACHE", NULL, NULL, &runtime.system_cache},
    {"read_ahead", "BUFPOOL_READ_AHEAD", set_read_ahead, NULL, &runtime.read_ahead},
    {"warm_start", "BUFPOOL_WARM_START", NULL, NULL, &runtime.warm_start},
    {"advice", "BUFPOOL_ADVICE", set_advice, NULL, &runtime.advice},
    {"leases", "BUFPOOL_LEASES", set_leases, NULL, &runtime.leases},
    {"keep_pages", "BUFPOOL_KEEP_PAGES", set_keep_pages, NULL, &runtime.keep_pages},
    {"hold_spills", "BUFPOOL_HOLD_SPILLS", NULL, NULL, &runtime.hold_spills},
    {"write_queue", "BUFPOOL_WRITE_QUEUE", NULL, NULL, &runtime.write_queue},
    {"checkpoint", "BUFPOOL_CHECKPOINT", set_checkpoint, get_checkpoint, NULL},
    {"remote", "BUFPOOL_REMOTE", NULL, NULL, &runtime.remote},
    {"trace", "BUFPOOL_TRACE", set_trace, get_trace, NULL},
    {"publish", "BUFPOOL_PUBLISH", set_publish, NULL, &runtime.publish},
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

static bufpool_status apply_variables(size_t first, size_t end)
{
    bufpool_status status = BUFPOOL_OK;
    for (size_t i = first; status == BUFPOOL_OK && i < end; i++) {
        const char *text = variable_value(settings[i].variable);
        if (text && *text)
            status = apply(&settings[i], settings[i].variable, text);
    }
    return status;
}

bufpool_status settings_read_sandbox_variable(void)
{
    return apply_variables(0, 1);
}

bufpool_status settings_read_other_variables(void)
{
    bufpool_status status = apply_variables(1, SETTING_COUNT);
    pool_size_fit_memory();
    return status;
}

const char *settings_policy(void)
{
    return chosen_policy;
}

void settings_lock(void)
{
    mutex_take(&lock);
}

void settings_unlock(void)
{
    mutex_release(&lock);
}

bufpool_status settings_register_vfs(const settings_vfs *vfs)
{
    mutex_take(&lock);
    bufpool_status status = vfs->enroll(registered ? NULL : parent_name, runtime.is_default);
    if (status != BUFPOOL_OK)
        bufpool_error_set(status, "BUFPOOL_PARENT: %s", bufpool_error_message());
    else
        registered = vfs;
    mutex_release(&lock);
    return status;
}

void settings_forget_vfs(void)
{
    mutex_take(&lock);
    registered = NULL;
    mutex_release(&lock);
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

bufpool_status settings_set(const char *name, const char *value)
{
    const struct setting *setting = find_setting(name);
    if (!setting)
        return BUFPOOL_INVALID;
    if (!value)
        return bufpool_error_set(BUFPOOL_INVALID, "%s: the value is NULL", setting->name);
    mutex_take(&lock);
    bufpool_status status = apply(setting, setting->name, value);
    mutex_release(&lock);
    return status;
}

bufpool_status settings_get(const char *name, setting_value *value)
{
    const struct setting *setting = find_setting(name);
    if (!setting)
        return BUFPOOL_INVALID;
    value->is_number = !setting->get;
    mutex_take(&lock);
    if (setting->get)
        setting->get(value);
    else
        value->number = *setting->number;
    mutex_release(&lock);
    return BUFPOOL_OK;
}
