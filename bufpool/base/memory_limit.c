#include "bufpool/base/memory_limit.h"

#include "bufpool/base/cancel.h"
#include "bufpool/base/clock.h"
#include "bufpool/base/sandbox.h"

#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysinfo.h>

/* A file in a cgroup's folder, and what comes before the number on its line. */
typedef struct figure {
    const char *file, *label;
} figure;

typedef struct cgroup_version {
    const char *file_system, *controller;
    figure limits[2], used, idle_cache;
    figure inherited_limit; /* includes those of ancestors that the mount does not show */
} cgroup_version;

static const cgroup_version version_1 = {
    .file_system = "cgroup",
    .controller = "memory",
    .limits = {{"memory.limit_in_bytes", ""}},
    .used = {"memory.usage_in_bytes", ""},
    .idle_cache = {"memory.stat", "total_inactive_file "},
    .inherited_limit = {"memory.stat", "hierarchical_memory_limit "}};

static const cgroup_version version_2 = {.file_system = "cgroup2",
                                         .limits = {{"memory.max", ""}, {"memory.high", ""}},
                                         .used = {"memory.current", ""},
                                         .idle_cache = {"memory.stat", "inactive_file "}};

typedef struct survey {
    bool wants_room;
    uint64_t machine_bytes, limit, room;
    const cgroup_version *version;
    char cgroup[PATH_MAX]; /* the process's, as a path within its cgroup namespace */
} survey;

static uint64_t smaller(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

/* Passes each line of a file, without its end, to `is_last` until that returns true. */
static void read_lines(const char *path, bool (*is_last)(char *line, void *context), void *context)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return;
    char *line = NULL;
    for (size_t size = 0; getline(&line, &size, file) > 0;) {
        line[strcspn(line, "\n")] = '\0';
        if (is_last(line, context))
            break;
    }
    free(line);
    fclose(file);
}

typedef struct labelled_number {
    const char *label;
    uint64_t value;
} labelled_number;

static bool take_number(char *line, void *context)
{
    labelled_number *number = context;
    size_t length = strlen(number->label);
    if (strncmp(line, number->label, length) != 0)
        return false;
    if (line[length] >= '0' && line[length] <= '9')
        number->value = strtoull(line + length, NULL, 10);
    return true;
}

/* Returns `otherwise` if there is no such figure, or if it is a word, such as "max". */
static uint64_t read_figure(const char *folder, figure wanted, uint64_t otherwise)
{
    labelled_number number = {wanted.label, otherwise};
    char *path;
    if (wanted.file && asprintf(&path, "%s/%s", folder, wanted.file) >= 0) {
        read_lines(path, take_number, &number);
        free(path);
    }
    return number.value;
}

static void apply_limits(survey *self, const char *folder, bool is_own)
{
    const cgroup_version *version = self->version;
    uint64_t limit = MEMORY_LIMIT_UNKNOWN;
    for (size_t i = 0; i < sizeof version->limits / sizeof *version->limits; i++)
        limit = smaller(limit, read_figure(folder, version->limits[i], limit));
    if (is_own)
        limit = smaller(limit, read_figure(folder, version->inherited_limit, limit));
    self->limit = smaller(self->limit, limit);
    if (self->wants_room && limit < self->machine_bytes) {
        uint64_t used = read_figure(folder, version->used, 0);
        used -= smaller(used, read_figure(folder, version->idle_cache, 0));
        self->room = smaller(self->room, limit - smaller(limit, used));
    }
}

/* From the process's own folder up to the mount point. */
static void apply_all_limits(survey *self, const char *mount_point, const char *below)
{
    char *folder;
    if (asprintf(&folder, "%s%s", mount_point, below) < 0)
        return;
    apply_limits(self, folder, true);
    for (char *slash; (slash = strrchr(folder + strlen(mount_point), '/'));) {
        *slash = '\0';
        apply_limits(self, folder, false);
    }
    free(folder);
}

/* Whether a list with commas has this item. It cuts the list up. */
static bool has_item(char *list, const char *item)
{
    while (list)
        if (strcmp(strsep(&list, ","), item) == 0)
            return true;
    return false;
}

/* A line is "4:cpu,memory:/path" in version 1, and "0::/path" in version 2. On a system with both,
 * the memory controller is version 1's if it is named there. */
static bool take_cgroup(char *line, void *context)
{
    survey *self = context;
    strsep(&line, ":");
    char *controllers = strsep(&line, ":");
    if (!line || (*controllers && !has_item(controllers, version_1.controller)))
        return false;
    self->version = *controllers ? &version_1 : &version_2;
    snprintf(self->cgroup, sizeof self->cgroup, "%s", line);
    return self->version == &version_1;
}

/* In a mount's paths, a space is written as \040, and so on. */
static char *unescape(char *path)
{
    char *to = path;
    for (const char *from = path; *from; from++, to++) {
        *to = *from;
        if (*from == '\\' && strspn(from + 1, "01234567") >= 3) {
            *to = (char)((from[1] - '0') * 64 + (from[2] - '0') * 8 + (from[3] - '0'));
            from += 3;
        }
    }
    *to = '\0';
    return path;
}

/* What `path` adds to `root`, as "" or "/a/b". NULL if it is not within it. */
static const char *path_below(const char *root, const char *path)
{
    if (strcmp(root, path) == 0)
        return "";
    size_t length = strcmp(root, "/") == 0 ? 0 : strlen(root);
    if (strncmp(root, path, length) != 0 || path[length] != '/')
        return NULL;
    /* That is how a cgroup outside the namespace is shown. */
    return strncmp(path + length, "/..", 3) == 0 ? NULL : path + length;
}

/* A line is "ID PARENT DEVICE ROOT MOUNT-POINT OPTIONS... - TYPE SOURCE OPTIONS". ROOT is the
 * cgroup that is seen at the mount point: a container without a namespace is given only its own. */
static bool take_mount(char *line, void *context)
{
    survey *self = context;
    char *ending = strstr(line, " - ");
    if (!ending)
        return false;
    *ending = '\0';
    ending += strlen(" - ");
    const char *type = strsep(&ending, " ");
    strsep(&ending, " ");
    if (strcmp(type, self->version->file_system) != 0)
        return false;
    if (self->version->controller && !has_item(ending, self->version->controller))
        return false;

    for (int skipped = 0; skipped < 3; skipped++)
        strsep(&line, " ");
    char *root = strsep(&line, " ");
    char *mount_point = strsep(&line, " ");
    const char *below = mount_point ? path_below(unescape(root), self->cgroup) : NULL;
    if (below)
        apply_all_limits(self, unescape(mount_point), below);
    return below != NULL;
}

static survey take_survey(bool wants_room)
{
    UNCANCELLABLE;
    survey self = {.wants_room = wants_room, .limit = MEMORY_LIMIT_UNKNOWN};
    struct sysinfo machine;
    if (sandbox_is_on())
        return self;
    if (sysinfo(&machine) == 0) {
        self.limit = self.machine_bytes = (uint64_t)machine.totalram * machine.mem_unit;
        self.room = (uint64_t)machine.freeram * machine.mem_unit;
    }
    read_lines("/proc/self/cgroup", take_cgroup, &self);
    if (self.version)
        read_lines("/proc/self/mountinfo", take_mount, &self);
    return self;
}

uint64_t memory_limit(void)
{
    return take_survey(false).limit;
}

/* A scan of a file that does not fit asks again and again. */
uint64_t memory_limit_room(void)
{
    static _Atomic uint64_t room, good_until;
    if (sandbox_is_on())
        return 0;
    uint64_t now = clock_nanoseconds();
    if (now >= good_until) {
        room = take_survey(true).room;
        good_until = now + SECOND;
    }
    return room;
}
