#include "cli/workload/files.h"

#include "cli/base/command.h"
#include "cli/workload/random.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Longer than the tick of the clock that stamps files. */
#define TIMESTAMP_TICK_MICROSECONDS 20000

/* `tail` is what follows the database's path in the file's. */
typedef void file_visitor(const char *path, const char *tail, const struct stat *status,
                          void *context);

static void visit_file(const char *database, const char *tail, file_visitor *visit, void *context)
{
    char *path = text_format("%s%s", database, tail);
    struct stat status;
    if (stat(path, &status) == 0 && S_ISREG(status.st_mode))
        visit(path, tail, &status, context);
    free(path);
}

/* Leaves out the wal-index, which SQLite rebuilds. */
static void visit_files(const char *database, file_visitor *visit, void *context)
{
    DIR *folder = opendir(database);
    if (!folder) {
        visit_file(database, "", visit, context);
        visit_file(database, "-journal", visit, context);
        visit_file(database, "-wal", visit, context);
        return;
    }
    for (const struct dirent *entry; (entry = readdir(folder));) {
        const char *suffix = strrchr(entry->d_name, '-');
        char *tail = text_format("/%s", entry->d_name);
        if (!suffix || strcmp(suffix, "-shm") != 0)
            visit_file(database, tail, visit, context);
        free(tail);
    }
    closedir(folder);
}

typedef struct search {
    const char *path;
    bool found;
} search;

static void compare_file(const char *path, const char *tail, const struct stat *status,
                         void *context)
{
    (void)tail, (void)status;
    search *wanted = context;
    wanted->found |= is_same_file(path, wanted->path);
}

bool files_include(const char *database, const char *path)
{
    search wanted = {path, is_same_file(database, path)};
    visit_files(database, compare_file, &wanted);
    return wanted.found;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status, (void)type, (void)place;
    return remove(path);
}

void remove_tree(const char *path)
{
    if (nftw(path, remove_entry, 4, FTW_DEPTH | FTW_PHYS) != 0 && errno != ENOENT)
        die("cannot remove %s: %s", path, strerror(errno));
}

void files_remove(const char *database)
{
    static const char *const suffixes[] = {"", "-journal", "-wal", "-shm"};
    for (size_t i = 0; i < sizeof suffixes / sizeof suffixes[0]; i++) {
        char *path = text_format("%s%s", database, suffixes[i]);
        remove_tree(path);
        free(path);
    }
}

static bool ends_with(const char *text, const char *ending)
{
    size_t length = strlen(text);
    return length >= strlen(ending) && strcmp(text + length - strlen(ending), ending) == 0;
}

/* A journal that is finished with, or is not yet needed, is empty or starts with a zero. */
static bool is_hot(const char *journal)
{
    FILE *file = fopen(journal, "rb");
    bool hot = !file || fgetc(file) > 0;
    if (file)
        fclose(file);
    return hot;
}

static void add_to_state(const char *path, const char *tail, const struct stat *status, void *sum)
{
    files_state *state = sum;
    uint64_t changed =
        (uint64_t)status->st_mtim.tv_sec * 1000000000 + (uint64_t)status->st_mtim.tv_nsec;
    state->stamp += mix(mix(mix(status->st_ino) + (uint64_t)status->st_size) + changed);
    state->bytes += (uint64_t)status->st_size;
    if (ends_with(tail, "journal"))
        state->has_hot_journal |= is_hot(path);
    else if (ends_with(tail, "wal"))
        state->has_wal |= status->st_size > 0;
    else
        state->has_data |= status->st_size > 0;
}

files_state files_look(const char *database)
{
    files_state state = {0};
    visit_files(database, add_to_state, &state);
    return state;
}

void files_await_tick(void)
{
    usleep(TIMESTAMP_TICK_MICROSECONDS);
}

static bool copy_bytes(int from, int to)
{
    char buffer[1 << 16];
    for (ssize_t length; (length = read(from, buffer, sizeof buffer)) != 0;) {
        if (length < 0)
            return false;
        for (ssize_t done = 0, count; done < length; done += count)
            if ((count = write(to, buffer + done, (size_t)(length - done))) < 0)
                return false;
    }
    return true;
}

static void copy_file(const char *path, const char *tail, const struct stat *status, void *to)
{
    (void)status;
    int source = open(path, O_RDONLY);
    if (source < 0 && errno == ENOENT)
        return;
    if (source < 0)
        die("cannot read %s: %s", path, strerror(errno));
    char *name = text_format("%s%s", (const char *)to, tail);
    int target = open(name, O_WRONLY | O_CREAT | O_EXCL, 0666);
    if (target < 0 || !copy_bytes(source, target) || close(target) != 0)
        die("cannot copy %s to %s: %s", path, name, strerror(errno));
    close(source);
    free(name);
}

bool files_copy(const char *from, const char *to)
{
    files_remove(to);
    struct stat status;
    if (stat(from, &status) == 0 && S_ISDIR(status.st_mode) && mkdir(to, 0777) != 0)
        die("cannot make %s: %s", to, strerror(errno));

    uint64_t before = files_look(from).stamp;
    files_await_tick();
    visit_files(from, copy_file, (void *)to);
    return files_look(from).stamp == before;
}

static void settle_file(const char *path, const char *tail, const struct stat *status, void *cold)
{
    (void)tail, (void)status;
    int descriptor = open(path, O_RDONLY);
    if (descriptor < 0 || fdatasync(descriptor) != 0)
        die("cannot sync %s: %s", path, strerror(errno));
    if (*(bool *)cold) {
        posix_fadvise(descriptor, 0, 0, POSIX_FADV_DONTNEED);
    } else {
        char buffer[1 << 16];
        while (read(descriptor, buffer, sizeof buffer) > 0) {
        }
    }
    close(descriptor);
}

void files_settle(const char *database, bool cold)
{
    visit_files(database, settle_file, &cold);
}
