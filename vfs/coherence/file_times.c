#include "vfs/coherence/file_times.h"
#include "bufpool/base/sandbox.h"
#include "vfs/lower/file_system.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statfs.h>
#include <sys/utsname.h>
#include <time.h>

#define BILLION INT64_C(1000000000)
/* Two ticks of the slowest kernel clock; and of FAT's, for a time that has no nanoseconds. */
#define TICK_NANOSECONDS (BILLION / 50)
#define WHOLE_SECONDS_TICK (3 * BILLION)
#define MOST_PARTS 65536

/* Linux 6.13 brought them. */
static bool kernel_has_fine_times(void)
{
    struct utsname system;
    if (uname(&system) != 0)
        return false;
    char *rest;
    unsigned long major = strtoul(system.release, &rest, 10);
    return major > 6 || (major == 6 && *rest == '.' && strtoul(rest + 1, NULL, 10) >= 13);
}

times_quality times_quality_of(int descriptor, const char *path)
{
    struct statfs system;
    if (sandbox_is_on() ||
        (descriptor >= 0 ? fstatfs(descriptor, &system) : statfs(path, &system)) != 0)
        return TIMES_UNKNOWN;
    uint32_t type = (uint32_t)system.f_type;
    if (type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC)
        return kernel_has_fine_times() ? TIMES_FINE : TIMES_COARSE;
    return file_system_is_local(type) ? TIMES_COARSE : TIMES_UNKNOWN;
}

static int64_t nanoseconds(struct timespec time)
{
    return (int64_t)((uint64_t)time.tv_sec * BILLION + (uint64_t)time.tv_nsec);
}

/* Whether any later write must give the file another ctime. */
static bool is_settled(const struct stat *status, times_quality quality, struct timespec now)
{
    bool whole_seconds = status->st_ctim.tv_nsec == 0;
    if (quality == TIMES_FINE && !whole_seconds)
        return true;
    return quality != TIMES_UNKNOWN && nanoseconds(now) - nanoseconds(status->st_ctim) >
                                           (whole_seconds ? WHOLE_SECONDS_TICK : TICK_NANOSECONDS);
}

static uint64_t mix(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * UINT64_C(0x9e3779b97f4a7c15);
    hash = (hash ^ hash >> 32) * UINT64_C(0xd6e8feb86659fd93);
    return hash ^ hash >> 32;
}

typedef struct fingerprint {
    uint64_t hash, size;
    bool is_proof, has_name;
} fingerprint;

/* Hashes a part's inode number, size, mtime and ctime. A segment that is empty or missing adds
 * nothing. */
static fingerprint look_at(const times_source *source, uint64_t part)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    struct stat status;
    if (source->segment_size) {
        char name[24];
        snprintf(name, sizeof name, "%u", (unsigned)part);
        if (fstatat(source->descriptor, name, &status, 0) != 0)
            return (fingerprint){.is_proof = errno == ENOENT};
        if (status.st_size == 0)
            return (fingerprint){.is_proof = true};
    } else if (source->descriptor >= 0 ? fstat(source->descriptor, &status)
                                       : stat(source->path, &status)) {
        return (fingerprint){0};
    }
    uint64_t hash = mix(mix(part + 1, status.st_ino), (uint64_t)status.st_size);
    hash = mix(hash, (uint64_t)nanoseconds(status.st_mtim));
    hash = mix(hash, (uint64_t)nanoseconds(status.st_ctim));
    return (fingerprint){hash, (uint64_t)status.st_size, is_settled(&status, source->quality, now),
                         .has_name = status.st_nlink > 0};
}

static bool is_being_written(const times_stamp *stamp, uint64_t part)
{
    return part / 64 < stamp->words && stamp->writing[part / 64] >> part % 64 & 1;
}

/* Leaves out the parts that we are writing. */
static fingerprint look_at_all(const times_stamp *stamp, const times_source *source)
{
    fingerprint all = {.is_proof = true};
    for (uint64_t part = 0; part < (source->segment_size ? MOST_PARTS : 1); part++) {
        if (is_being_written(stamp, part))
            continue;
        fingerprint found = look_at(source, part);
        all.hash += found.hash;
        all.is_proof &= found.is_proof;
        all.has_name |= found.has_name;
        if (found.size != source->segment_size)
            break;
    }
    return all;
}

bool times_renew(times_stamp *stamp, const times_source *source)
{
    fingerprint all = look_at_all(stamp, source);
    bool unchanged = stamp->is_proof && stamp->sum == all.hash;
    stamp->sum = all.hash;
    stamp->is_proof = all.is_proof;
    return unchanged;
}

bool times_still_hold(const times_stamp *stamp, const times_source *source)
{
    if (!stamp->is_proof)
        return false;
    fingerprint all = look_at_all(stamp, source);
    return all.has_name && stamp->sum == all.hash;
}

/* Without memory the write is simply not accounted for. */
bool times_begin_write(times_stamp *stamp, const times_source *source, uint64_t part)
{
    if (!stamp->is_proof || part >= MOST_PARTS || is_being_written(stamp, part))
        return false;
    size_t words = (size_t)part / 64 + 1;
    if (words > stamp->words) {
        uint64_t *writing = realloc(stamp->writing, words * sizeof *writing);
        if (!writing)
            return false;
        memset(writing + stamp->words, 0, (words - stamp->words) * sizeof *writing);
        stamp->writing = writing;
        stamp->words = words;
    }
    stamp->writing[part / 64] |= UINT64_C(1) << part % 64;
    stamp->sum -= look_at(source, part).hash;
    return true;
}

void times_end_writes(times_stamp *stamp, const times_source *source)
{
    for (size_t word = 0; word < stamp->words; word++) {
        for (uint64_t *bits = &stamp->writing[word]; *bits; *bits &= *bits - 1) {
            fingerprint left = look_at(source, word * 64 + (uint64_t)__builtin_ctzll(*bits));
            stamp->sum += left.hash;
            stamp->is_proof &= left.is_proof;
        }
    }
}

void times_free(times_stamp *stamp)
{
    free(stamp->writing);
}
