/* bufpool convert: copies a snapshot page by page into a folder beside the destination, and gives
 * it its name only once it is complete and durable. */
#include "bufpool/store/manifest.h"
#include "cli/base/command.h"
#include "cli/base/output.h"
#include "cli/base/progress.h"
#include "cli/base/stored_database.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <libgen.h>
#include <linux/fs.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define DEFAULT_SEGMENT_SIZE (UINT64_C(64) << 20)
#define PAGES_A_STEP 256

typedef struct conversion {
    const char *source_path, *target_path;
    sqlite3 *source;
    uint64_t segment_size; /* 0 for a plain copy */
} conversion;

static volatile sig_atomic_t stopping_signal;

static void note_signal(int number)
{
    stopping_signal = number;
}

static void catch_signals(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        if (signal(numbers[i], note_signal) == SIG_IGN)
            signal(numbers[i], SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
}

/* SQLite would replay a leftover journal or WAL into the new database. */
static bool name_is_free(const char *path)
{
    static const char *const suffixes[] = {"", "-journal", "-wal"};
    bool free_so_far = true;
    for (size_t i = 0; i < sizeof suffixes / sizeof *suffixes && free_so_far; i++) {
        char *name = text_format("%s%s", path, suffixes[i]);
        struct stat status;
        bool exists = lstat(name, &status) == 0;
        free_so_far = !exists && (errno == ENOENT || *suffixes[i]);
        if (exists)
            command_fail("%s already exists", name);
        else if (!free_so_far)
            command_fail("cannot create %s: %s", name, strerror(errno));
        free(name);
    }
    return free_so_far;
}

/* Nobody may read or write the copy who could not do so to the original. */
static void inherit_privacy(const char *path, const struct stat *source)
{
    mode_t mode = source->st_mode;
    char *state = text_format("%s/state", path);
    struct stat inner = *source;
    if (S_ISDIR(mode) && stat(state, &inner) == 0)
        mode &= inner.st_mode;
    free(state);
    /* The copy gets our group, to whose members the original may be as closed as to anybody. */
    if (source->st_gid != getegid() || inner.st_gid != getegid())
        mode &= ~(mode_t)S_IRWXG | (mode & S_IRWXO) << 3;
    mode_t denied = (~mode & 0066) | (~mode & 0044) >> 2;
    umask(umask(0) | denied);
}

/* The checks that take no time come before the one that reads the whole database. */
static bool can_be_copied(const conversion *job, const char *parent)
{
    uint64_t bytes = (uint64_t)stored_database_number(job->source, "PRAGMA page_count") *
                     (uint64_t)stored_database_number(job->source, "PRAGMA page_size");
    int error = access(parent, W_OK | X_OK) == 0 ? 0 : errno;
    if (!job->segment_size && strchr(job->target_path, '\0')[-1] == '/')
        error = EISDIR;
    if (error) {
        command_fail("cannot create %s: %s", job->target_path, strerror(error));
        return false;
    }
    if (!output_fits_segments(job->source_path, bytes, job->segment_size) ||
        !output_has_room(parent, bytes, "the copy"))
        return false;
    const char *damage = stored_database_damage(job->source, true);
    if (damage)
        command_fail("cannot copy %s: %s", job->source_path, damage);
    return !damage;
}

static int copy_pages(const conversion *job, sqlite3 *target)
{
    /* A failed copy is thrown away, so it needs no journal. */
    int code = sqlite3_exec(target, "PRAGMA journal_mode = OFF; PRAGMA synchronous = FULL", NULL,
                            NULL, NULL);
    sqlite3_backup *backup =
        code == SQLITE_OK ? sqlite3_backup_init(target, "main", job->source, "main") : NULL;
    if (!backup)
        return SQLITE_ERROR;
    while (code == SQLITE_OK && !stopping_signal) {
        code = sqlite3_backup_step(backup, PAGES_A_STEP);
        int total = sqlite3_backup_pagecount(backup);
        progress_show("copying pages", (uint64_t)(total - sqlite3_backup_remaining(backup)),
                      (uint64_t)total);
    }
    int finished = sqlite3_backup_finish(backup);
    return finished == SQLITE_OK ? code : finished;
}

static bool copy_to(const conversion *job, const char *path)
{
    sqlite3 *target = stored_database_create(path, job->segment_size, job->target_path);
    if (!target)
        return false;
    bool copied = copy_pages(job, target) == SQLITE_DONE;
    if (!copied && !stopping_signal)
        command_fail("cannot copy %s to %s: %s", job->source_path, job->target_path,
                     stored_database_error(target));
    sqlite3_close(target);
    return copied && !stopping_signal;
}

static int rename_without_replacing(const char *from, const char *to, bool is_folder)
{
    /* musl has no function for this call. */
    if (syscall(SYS_renameat2, AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE) == 0)
        return 0;
    if (errno != EINVAL && errno != ENOSYS)
        return -1;
    /* A file system without that flag: both of these refuse a name that is taken. */
    if (!is_folder)
        return link(from, to);
    return mkdir(to, 0700) == 0 ? rename(from, to) : -1;
}

static bool publish(const conversion *job, const char *path, const char *parent)
{
    if (rename_without_replacing(path, job->target_path, job->segment_size != 0) != 0) {
        command_fail("cannot create %s: %s", job->target_path, strerror(errno));
        return false;
    }
    int folder = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool synced = folder < 0 || fsync(folder) == 0 || errno == EINVAL;
    if (!synced)
        command_fail("%s is complete, but its name may not survive a power loss: %s",
                     job->target_path, strerror(errno));
    if (folder >= 0)
        close(folder);
    return synced;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static bool convert(const conversion *job, const char *parent)
{
    char *staging = text_format("%s/bufpool-convert-XXXXXX", parent);
    bool converted = false;
    catch_signals();
    if (mkdtemp(staging)) {
        char *path = text_format("%s/copy", staging);
        converted = copy_to(job, path) && publish(job, path, parent);
        nftw(staging, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
        free(path);
    } else {
        command_fail("cannot create %s: %s", job->target_path, strerror(errno));
    }
    free(staging);
    return converted;
}

static int run_convert(const command_arguments *arguments)
{
    conversion job = {.source_path = arguments->operands[0], .target_path = arguments->operands[1]};
    const char *size = option_value(arguments, "segment-size");
    if (size && segment_size_parse(size, &job.segment_size) != BUFPOOL_OK)
        return command_misused("%s", bufpool_error_message());
    if (!job.target_path[0])
        return command_misused("DST is empty");
    struct stat source;
    if (stat(job.source_path, &source) != 0)
        return command_fail("cannot open %s: %s", job.source_path, strerror(errno));
    if (!size && !S_ISDIR(source.st_mode))
        job.segment_size = DEFAULT_SEGMENT_SIZE;
    if (!name_is_free(job.target_path) || !(job.source = stored_database_read(job.source_path)))
        return EXIT_FAILURE;

    inherit_privacy(job.source_path, &source);
    char *target_copy = text_format("%s", job.target_path);
    const char *parent = dirname(target_copy);
    bool converted = can_be_copied(&job, parent) && convert(&job, parent);
    free(target_copy);
    sqlite3_close(job.source);
    if (stopping_signal && !converted) {
        progress_clear();
        signal(stopping_signal, SIG_DFL);
        raise(stopping_signal);
    }
    return converted ? EXIT_SUCCESS : EXIT_FAILURE;
}

const command convert_command = {
    .name = "convert",
    .summary = "copy a database from the plain to the segmented layout, or back",
    .usage = "SRC DST [--segment-size SIZE]",
    .description =
        "Copies a consistent snapshot of SRC, which may be in use, to the new DST.\n"
        "A plain SRC gives a segmented DST, and a segmented SRC a plain one. DST appears\n"
        "only when it is complete, and nothing is ever overwritten. A damaged SRC is refused.\n"
        "Unless SRC is in WAL mode, its writers cannot commit during the check and the copy.",
    .example = "bufpool convert app.db app.segmented --segment-size 256M",
    .options = {{"segment-size", "SIZE",
                 "make DST segmented, whatever SRC is, with segments\n"
                 "of this size: a multiple of 64K (default 64M)",
                 0}},
    .min_operands = 2,
    .max_operands = 2,
    .run = run_convert,
};
