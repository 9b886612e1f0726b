#include "cli/launch.h"

#include "bufpool/bufpool.h"
#include "cli/base/engine.h"
#include "cli/base/notice.h"
#include "cli/base/size_warning.h"
#include "cli/observe/supervisor.h"
#include "cli/preload/attach.h"
#include "vfs/base/runtime.h"
#include "vfs/process/lifetime.h"
#include "vfs/process/settings.h"

#include <ctype.h>
#include <errno.h>
#include <libgen.h>
#include <link.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* Looks relative to the command first, so that an installed tree can be moved. */
static char *find_preload_library(void)
{
    static const char *const places[] = {".", "../lib/bufpool"};
    char *self = realpath("/proc/self/exe", NULL);
    const char *folder = self ? dirname(self) : "/usr/bin";
    char *found = NULL;
    for (size_t i = 0; !found && i < sizeof places / sizeof places[0]; i++) {
        char *path = text_format("%s/%s/" PRELOAD_NAME, folder, places[i]);
        found = realpath(path, NULL);
        free(path);
    }
    free(self);
    return found;
}

/* At the end, since some libraries, such as a sanitizer's, must come first. */
static void append_to_variable(const char *name, const char *item)
{
    const char *before = getenv(name);
    char *list = before && *before ? text_format("%s:%s", before, item) : text_format("%s", item);
    setenv(name, list, 1);
    free(list);
}

/* At the start, so that the user's own options win. */
static void allow_preload_under_asan(void)
{
    const char *before = getenv("ASAN_OPTIONS");
    char *options = text_format(ASAN_ALLOW_PRELOAD "%s%s", before ? ":" : "", before ? before : "");
    setenv("ASAN_OPTIONS", options, 1);
    free(options);
}

/* The loader has no way to quote its separators, or the names that it expands. */
static bool loader_can_take(const char *path)
{
    static const char *const special[] = {":", "${", "$ORIGIN", "$LIB", "$PLATFORM"};
    for (size_t i = 0; i < sizeof special / sizeof special[0]; i++)
        if (strstr(path, special[i]))
            return false;
    return !strchr(path, ' ') || !strchr(path, ';');
}

/* Returns why it cannot, or NULL. */
static const char *arrange_preload(void)
{
    char *library = find_preload_library();
    if (!library)
        return "there is no " PRELOAD_NAME " beside this command or in ../lib/bufpool";
    if (!loader_can_take(library)) {
        free(library);
        return "LD_PRELOAD cannot hold the path of " PRELOAD_NAME;
    }
    if (strchr(library, ' ')) {
        /* A space separates the entries of LD_PRELOAD, but not those of the search path. */
        append_to_variable("LD_LIBRARY_PATH", dirname(library));
        append_to_variable("LD_PRELOAD", PRELOAD_NAME);
    } else {
        append_to_variable("LD_PRELOAD", library);
    }
    allow_preload_under_asan();
    free(library);
    return NULL;
}

/* The file that execvp will run, or NULL. */
static char *find_program(const char *name)
{
    if (strchr(name, '/'))
        return text_format("%s", name);
    for (const char *folders = getenv("PATH"); folders;) {
        int length = (int)strcspn(folders, ":");
        char *path = text_format("%.*s%s%s", length, folders, length ? "/" : "", name);
        struct stat status;
        if (access(path, X_OK) == 0 && stat(path, &status) == 0 && S_ISREG(status.st_mode))
            return path;
        free(path);
        folders = folders[length] ? folders + length + 1 : NULL;
    }
    return NULL;
}

static bool is_static_executable(const char *path)
{
    FILE *file = fopen(path, "rb");
    if (!file)
        return false;
    ElfW(Ehdr) header;
    ElfW(Phdr) segment;
    bool is_static = fread(&header, sizeof header, 1, file) == 1 &&
                     memcmp(header.e_ident, ELFMAG, SELFMAG) == 0 &&
                     fseek(file, (long)header.e_phoff, SEEK_SET) == 0;
    for (int i = 0; is_static && i < header.e_phnum; i++)
        is_static = fread(&segment, sizeof segment, 1, file) == 1 && segment.p_type != PT_INTERP;
    fclose(file);
    return is_static;
}

/* The preloaded library reports what it cannot reach, but these programs never load it. */
static const char *why_unreachable(const char *name)
{
    char *path = find_program(name);
    struct stat status;
    const char *reason = NULL;
    if (path && stat(path, &status) == 0 && S_ISREG(status.st_mode)) {
        if (((status.st_mode & S_ISUID) && status.st_uid != getuid()) ||
            ((status.st_mode & S_ISGID) && status.st_gid != getgid()))
            reason = "it runs as another user or group";
        else if (is_static_executable(path) && file_embeds_sqlite(path) &&
                 !file_embeds_bufpool(path))
            reason = "it is linked statically";
    }
    free(path);
    return reason;
}

/* What --size, --policy or --set gives. Both names are NULL for any other option. */
typedef struct given_setting {
    char *name, *variable; /* to free */
    const char *value;     /* NULL if --set has no '=' */
} given_setting;

static given_setting setting_of(const given_option *option)
{
    given_setting setting = {.value = option->value};
    if (strcmp(option->name, "set") == 0) {
        size_t length = strcspn(option->value, "=");
        setting.name = must_have(strndup(option->value, length));
        setting.value = option->value[length] ? option->value + length + 1 : NULL;
    } else if (strcmp(option->name, "size") == 0 || strcmp(option->name, "policy") == 0) {
        setting.name = text_format("%s", option->name);
    } else {
        return setting;
    }
    setting.variable = text_format("BUFPOOL_%s", setting.name);
    for (char *letter = setting.variable; *letter; letter++)
        *letter = (char)toupper((unsigned char)*letter);
    return setting;
}

static int pass_setting(const given_option *option, const given_setting *setting,
                        const launch_plan *plan)
{
    if (!setting->value)
        return command_misused("invalid --set '%s': expected NAME=VALUE", option->value);
    if (plan->output_variable && strcmp(setting->variable, plan->output_variable) == 0)
        return command_misused("--set %s: name that file with -o", setting->name);
    bufpool_status status = runtime.pool ? settings_set(setting->name, setting->value) : BUFPOOL_OK;
    if (status != BUFPOOL_OK && status != BUFPOOL_NO_MEMORY)
        return command_misused("--%s%s", strcmp(option->name, "set") == 0 ? "set " : "",
                               bufpool_error_message());
    setenv(setting->variable, setting->value, 1);
    return EXIT_SUCCESS;
}

/* The program may change folder. */
static void make_absolute(const char *variable)
{
    const char *path = getenv(variable);
    char *absolute = path ? realpath(path, NULL) : NULL;
    if (absolute)
        setenv(variable, absolute, 1);
    free(absolute);
}

/* Refuses bad settings now, rather than when the program is under way. A lack of memory is no
 * fault of theirs, and the program may well do without the pool. */
static int pass_settings(const command_arguments *arguments, const launch_plan *plan)
{
    given_setting *settings = must_have(calloc(arguments->option_count + 1, sizeof *settings));
    for (size_t i = 0; i < arguments->option_count; i++) {
        settings[i] = setting_of(&arguments->options[i]);
        if (settings[i].variable)
            unsetenv(settings[i].variable);
    }
    bufpool_status started = lifetime_start();
    int status = started == BUFPOOL_OK || started == BUFPOOL_NO_MEMORY
                     ? EXIT_SUCCESS
                     : command_misused("%s", bufpool_error_message());
    for (size_t i = 0; i < arguments->option_count; i++) {
        if (status == EXIT_SUCCESS && settings[i].variable)
            status = pass_setting(&arguments->options[i], &settings[i], plan);
        free(settings[i].name);
        free(settings[i].variable);
    }
    free(settings);
    make_absolute("BUFPOOL_TRACE");
    if (status == EXIT_SUCCESS)
        size_warning(getenv("BUFPOOL_SIZE"));
    return status;
}

static int cannot_run(const char *name, int error)
{
    command_fail("cannot run %s: %s", name, strerror(error));
    return error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}

/* Without PATH, execvp has folders of its own. */
static int check_program(const char *name)
{
    char *path = find_program(name);
    struct stat status;
    int error = 0;
    if (!path)
        error = getenv("PATH") ? ENOENT : 0;
    else if (access(path, X_OK) != 0)
        error = errno;
    else if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        error = EACCES;
    free(path);
    return error ? cannot_run(name, error) : EXIT_SUCCESS;
}

static int pass_output(const command_arguments *arguments, const launch_plan *plan)
{
    /* A mistyped command must not cost the earlier file. */
    int status = check_program(arguments->operands[0]);
    if (status != EXIT_SUCCESS)
        return status;
    char *path = plan->start_output(option_value(arguments, "output"));
    if (!path)
        return EXIT_FAILURE;
    setenv(plan->output_variable, path, 1);
    free(path);
    return EXIT_SUCCESS;
}

static int become_program(const void *context)
{
    const command_arguments *arguments = context;
    const char *reason = arrange_preload();
    if (!reason)
        reason = why_unreachable(arguments->operands[0]);
    if (reason)
        notice_unreachable(arguments->operands[0], reason);

    execvp(arguments->operands[0], arguments->operands);
    return cannot_run(arguments->operands[0], errno);
}

/* Whether some process has used a database and ended. If none has, the work is still to come. */
static bool work_has_ended(int ledger)
{
    figures all = figures_read(ledger);
    bool has_ended = false;
    for (size_t i = 0; i < all.process_count; i++)
        has_ended |= all.processes[i].id > 0 && kill(all.processes[i].id, 0) != 0 && errno == ESRCH;
    figures_free(&all);
    return has_ended;
}

/* A daemon's first process ends at once. A script that has done its work may leave an agent. */
static void await_daemon(const char *program, int ledger)
{
    if (work_has_ended(ledger)) {
        command_fail("%s has left processes running; the report lacks what they do from now on",
                     program);
        return;
    }
    command_fail("%s goes on in the background; the report comes when it ends, or at Ctrl-C",
                 program);
    supervisor_await_orphans();
}

static int run_and_report(const command_arguments *arguments, void (*report)(const figures *all))
{
    int ledger = ledger_create();
    if (ledger < 0) {
        command_fail("there will be no report: cannot make a file in memory: %s", strerror(errno));
        return become_program(arguments);
    }
    char *path = text_format("/proc/%d/fd/%d", (int)getpid(), ledger);
    setenv(LEDGER_VARIABLE, path, 1);
    free(path);

    int status = supervisor_run(become_program, arguments, ledger);
    if (status == 0 && supervisor_has_orphans())
        await_daemon(arguments->operands[0], ledger);
    figures all = figures_read(ledger);
    int code = WIFEXITED(status) ? WEXITSTATUS(status) : 0;
    if (all.header.is_joined || (code != EXIT_NOT_FOUND && code != EXIT_CANNOT_RUN))
        report(&all);
    figures_free(&all);
    return supervisor_end_alike(status);
}

int launch_program(const command_arguments *arguments, const launch_plan *plan)
{
    if (plan->output_variable && !option_value(arguments, "output"))
        return command_misused("-o FILE is required");
    if (plan->output_variable)
        unsetenv(plan->output_variable);
    int status = pass_settings(arguments, plan);
    if (status == EXIT_SUCCESS && plan->output_variable)
        status = pass_output(arguments, plan);
    if (status != EXIT_SUCCESS)
        return status;
    return plan->report ? run_and_report(arguments, plan->report) : become_program(arguments);
}
