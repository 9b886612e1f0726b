/* zlib is loaded at run time, so that building needs nothing but a compiler and SQLite. */
#include "cli/simulate/input.h"

#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/simulate/quoting.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define ZLIB_NAME "libz.so.1"
#define ZLIB_ERRNO (-1)
#define ZLIB_CUT_SHORT (-5)

static struct {
    void *(*open)(int descriptor, const char *mode);
    int (*read)(void *file, void *buffer, unsigned size);
    const char *(*error)(void *file, int *code);
    int (*direct)(void *file);
    int (*close)(void *file);
} zlib;

struct input {
    const char *path;
    char *name;
    int descriptor;
    uint64_t size; /* 0 if unknown */
    off_t start;
    void *gzip;
};

static bool load_zlib(void)
{
    void *library = dlopen(ZLIB_NAME, RTLD_NOW);
    return library && (zlib.open = dlsym(library, "gzdopen")) &&
           (zlib.read = dlsym(library, "gzread")) && (zlib.error = dlsym(library, "gzerror")) &&
           (zlib.direct = dlsym(library, "gzdirect")) && (zlib.close = dlsym(library, "gzclose"));
}

input *input_open(const char *path)
{
    bool piped = strcmp(path, "-") == 0;
    char *name =
        piped ? text_format("standard input") : quote_for_terminal(path, strlen(path), SIZE_MAX);
    int descriptor = piped ? dup(STDIN_FILENO) : open(path, O_RDONLY);
    if (descriptor < 0) {
        command_fail("cannot open %s: %s", name, strerror(errno));
        free(name);
        return NULL;
    }
    input *self = must_have(malloc(sizeof *self));
    *self = (input){.path = piped ? NULL : path, .name = name, .descriptor = descriptor};
    self->start = lseek(descriptor, 0, SEEK_CUR);
    struct stat file;
    if (fstat(descriptor, &file) == 0 && S_ISREG(file.st_mode))
        self->size = (uint64_t)file.st_size;

    /* A pipe cannot be looked into, but zlib passes through whatever is not gzip. */
    char magic[2] = "";
    bool unseen = pread(descriptor, magic, sizeof magic, 0) < 0 && errno == ESPIPE;
    bool gzipped = memcmp(magic, "\x1f\x8b", sizeof magic) == 0;
    if ((gzipped || unseen) && load_zlib()) {
        self->gzip = must_have(zlib.open(descriptor, "rb"));
    } else if (gzipped) {
        command_fail("%s is gzipped, and " ZLIB_NAME " cannot be loaded: install zlib, or pipe the "
                     "file through gunzip",
                     self->name);
        input_close(self);
        return NULL;
    }
    return self;
}

bool input_can_be_read_twice(const char *path)
{
    struct stat file;
    int result = strcmp(path, "-") == 0 ? fstat(STDIN_FILENO, &file) : stat(path, &file);
    return result == 0 && S_ISREG(file.st_mode);
}

void input_close(input *self)
{
    /* Standard input shares the position, and may be read again. */
    if (self->size)
        lseek(self->descriptor, self->start, SEEK_SET);
    if (self->gzip)
        zlib.close(self->gzip);
    else
        close(self->descriptor);
    free(self->name);
    free(self);
}

static ssize_t cannot_read(const input *self, const char *reason)
{
    command_fail("cannot read %s: %s", self->name, reason);
    return -1;
}

static ssize_t read_gzip(input *self, void *buffer, unsigned size)
{
    int count = zlib.read(self->gzip, buffer, size);
    int code;
    zlib.error(self->gzip, &code);
    if (!code)
        return count;
    return cannot_read(self, code == ZLIB_ERRNO       ? strerror(errno)
                             : code == ZLIB_CUT_SHORT ? "its gzip data is cut short"
                                                      : "its gzip data is damaged");
}

ssize_t input_read(input *self, void *buffer, unsigned size)
{
    if (self->gzip)
        return read_gzip(self, buffer, size);
    size_t done = 0;
    for (ssize_t count = 1; count && done < size; done += (size_t)count)
        if ((count = read(self->descriptor, (char *)buffer + done, size - done)) < 0)
            return cannot_read(self, strerror(errno));
    return (ssize_t)done;
}

uint64_t input_skip_hole(input *self, uint64_t unit)
{
    if (self->gzip || !self->size)
        return 0;
    off_t here = lseek(self->descriptor, 0, SEEK_CUR);
    off_t data = lseek(self->descriptor, here, SEEK_DATA);
    if (data < 0)
        data = errno == ENXIO ? (off_t)self->size : here;
    uint64_t skipped = data > here ? (uint64_t)(data - here) / unit * unit : 0;
    lseek(self->descriptor, here + (off_t)skipped, SEEK_SET);
    return skipped;
}

const char *input_name(const input *self)
{
    return self->name;
}

const char *input_path(const input *self)
{
    return self->path;
}

bool input_is_gzipped(const input *self)
{
    return self->gzip && !zlib.direct(self->gzip);
}

void input_show_progress(const input *self, const char *label)
{
    if (self->size)
        progress_show(label, (uint64_t)lseek(self->descriptor, 0, SEEK_CUR), self->size);
}
