/* Nothing is buffered, so a killed process loses nothing. No descriptor is kept: the program might
 * close it, and open a database under the same number. */
#include "vfs/record/recording.h"
#include "bufpool/base/cancel.h"
#include "vfs/base/runtime.h"
#include "vfs/observe/publisher.h"
#include "vfs/record/literal.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

static char file_path[PATH_MAX];

bool recording_is_at(const char *path)
{
    UNCANCELLABLE;
    char start[sizeof RECORDING_HEADER - 1];
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0)
        return false;
    bool matches = pread(descriptor, start, sizeof start, 0) == sizeof start &&
                   memcmp(start, RECORDING_HEADER, sizeof start) == 0;
    close(descriptor);
    return matches;
}

void recording_start(void)
{
    const char *path = secure_getenv(RECORDING_VARIABLE);
    runtime.recording = path && strlen(path) < sizeof file_path && recording_is_at(path);
    if (runtime.recording)
        memcpy(file_path, path, strlen(path) + 1);
}

void recording_report(recording_trouble trouble, int error)
{
    ledger_header *ledger = publisher_joined();
    if (ledger)
        ledger->troubles[trouble]++;
    if (ledger && error)
        ledger->last_error = error;
}

static bool is_introduced(const recording_voice *voice)
{
    return *voice->id && voice->forks == forks.generation;
}

/* The comment lines that must come first, at the file's `end`. Free them. NULL if out of memory. */
static char *introduce(recording_voice *voice, const char *database, off_t end)
{
    char *lines = NULL;
    size_t size;
    FILE *out = open_memstream(&lines, &size);
    if (!out)
        return NULL;
    if (!is_introduced(voice)) {
        /* A process keeps its number through exec, but no two lines have one place. */
        *voice = (recording_voice){.forks = forks.generation};
        snprintf(voice->id, sizeof voice->id, "%d.%llx", (int)getpid(), (long long)end);
        fprintf(out, RECORDING_DIRECTIVE "open %s ", voice->id);
        literal_write_quoted(out, database, strlen(database), '?', '?');
        fputc('\n', out);
    }
    if (voice->end != end)
        fprintf(out, RECORDING_DIRECTIVE "connection %s\n", voice->id);
    return fclose(out) == 0 ? lines : NULL;
}

/* These return an errno value. */
static int write_at(int descriptor, const char *text, off_t *end)
{
    size_t left = strlen(text);
    /* Growing a file past this limit raises a signal. */
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && (rlim_t)*end + left > limit.rlim_cur)
        return EFBIG;
    while (left) {
        ssize_t written = pwrite(descriptor, text, left, *end);
        if (written < 0 && errno != EINTR)
            return errno;
        if (written > 0) {
            text += written;
            left -= (size_t)written;
            *end += written;
        }
    }
    return 0;
}

static int append_locked(int descriptor, recording_voice *voice, const char *database,
                         const char *text)
{
    struct stat file;
    if (fstat(descriptor, &file) != 0)
        return errno;
    recording_voice changed = *voice;
    off_t end = file.st_size;
    int error = 0;
    if (database) {
        char *lines = introduce(&changed, database, end);
        error = lines ? write_at(descriptor, lines, &end) : ENOMEM;
        free(lines);
    }
    if (!error)
        error = write_at(descriptor, text, &end);
    /* Half a statement would swallow the next. */
    if (error)
        return ftruncate(descriptor, file.st_size) == 0 ? error : errno;
    *voice = changed;
    voice->end = end;
    return 0;
}

/* `database` is NULL if the text is no statement. */
static void append(recording_voice *voice, const char *database, const char *text)
{
    UNCANCELLABLE;
    int callers_errno = errno;
    int descriptor = open(file_path, O_WRONLY | O_CLOEXEC | O_NOFOLLOW);
    int error = descriptor < 0 ? errno : 0;
    while (!error && flock(descriptor, LOCK_EX) != 0)
        error = errno == EINTR ? 0 : errno;
    if (!error)
        error = append_locked(descriptor, voice, database, text);
    if (descriptor >= 0) {
        /* A child that another thread has just forked would keep the lock. */
        flock(descriptor, LOCK_UN);
        close(descriptor);
    }
    if (error && database)
        recording_report(TROUBLE_LOST, error);
    errno = callers_errno;
}

void recording_add(recording_voice *voice, const char *database, const char *statement)
{
    append(voice, database, statement);
}

void recording_close(recording_voice *voice)
{
    char line[sizeof RECORDING_DIRECTIVE "close \n" + sizeof voice->id];
    snprintf(line, sizeof line, RECORDING_DIRECTIVE "close %s\n", voice->id);
    if (is_introduced(voice))
        append(voice, NULL, line);
}
