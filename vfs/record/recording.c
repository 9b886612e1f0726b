/* Nothing is buffered, so a killed process loses nothing. */
#include "vfs/record/recording.h"
#include "bufpool/base/cancel.h"
#include "bufpool/base/joint_file.h"
#include "vfs/base/runtime.h"
#include "vfs/base/variables.h"
#include "vfs/observe/publisher.h"
#include "vfs/record/literal.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

/* A worker that has become another user must not be able to read what the others record. */
#define RECORDING_FLAGS (O_WRONLY | O_NOFOLLOW)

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

/* Looks at a file only once, since the process may no longer be allowed to. */
static bool find_recording(void)
{
    const char *path = variable_value(RECORDING_VARIABLE);
    if (!path || !*path || strlen(path) >= sizeof file_path)
        return false;
    if (strcmp(path, file_path) != 0 && !recording_is_at(path))
        return false;
    memcpy(file_path, path, strlen(path) + 1);
    return true;
}

void recording_keep(void)
{
    if (find_recording())
        joint_file_keep(file_path, RECORDING_FLAGS);
}

void recording_start(void)
{
    runtime.recording = find_recording();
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
    joint_file turn;
    int error = joint_file_take(&turn, file_path, RECORDING_FLAGS);
    if (!error) {
        error = append_locked(turn.descriptor, voice, database, text);
        joint_file_release(&turn);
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
