#include "vfs/system_cache/mapping.h"
#include "bufpool/base/background.h"
#include "bufpool/base/sandbox.h"
#include "vfs/lower/file_system.h"
#include "vfs/system_cache/guard.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/statfs.h>
#include <unistd.h>

#define MOST_MAPPINGS 256
#define LEAST_LENGTH (UINT64_C(64) << 20)
#define TICK (500 * MILLISECOND) /* a mapping that is idle at two ticks in a row goes */

/* A page fault maps this much, and costs as much as several reads. */
#define CHUNK_BYTES 65536
#define READS_BEFORE_FAULT 8

/* After reading this much in order, we look whether the system has what comes next. */
#define SCAN_BYTES (256 << 10)
#define AHEAD_BYTES (2 << 20)
#define MOST_BYTES_BEHIND_SCAN (16 << 20)

/* The host may change its signals whenever it has control, even within a transaction. Looking costs
 * almost half a read, so a transaction's first read does without the mapping. */
#define GUARD_LASTS (50 * MICROSECOND)

typedef struct mapping {
    const char *bytes; /* NULL if this place is free */
    uint64_t length;
    dev_t device;
    ino_t inode;
    _Atomic uint8_t *reads; /* of each chunk, up to READS_BEFORE_FAULT */
    unsigned users;
    bool was_idle;
} mapping;

static bool tick(crew_place *place);
static bool has_idle(crew *unused);

static crew_place only_place;
static crew timer = {tick, has_idle, &only_place, .size = 1};

/* Guarded by the crew's lock. */
static mapping mappings[MOST_MAPPINGS];
static mapping *mappings_end = mappings;
static unsigned idle_count;
static condition stopping;

static void unmap(mapping *self)
{
    void *bytes = (void *)self->bytes;
    self->bytes = NULL;
    munmap(bytes, self->length);
    munmap((void *)self->reads, self->length / CHUNK_BYTES);
}

static void unmap_idle(bool all)
{
    for (mapping *each = mappings; each < mappings_end; each++) {
        if (!each->bytes || each->users)
            continue;
        if (all || each->was_idle) {
            idle_count--;
            unmap(each);
        }
        each->was_idle = true;
    }
}

static bool has_idle(crew *unused)
{
    (void)unused;
    return idle_count;
}

static bool tick(crew_place *place)
{
    (void)place;
    if (!idle_count)
        return false;
    condition_wait_for(&stopping, &timer.lock, TICK);
    unmap_idle(false);
    return true;
}

void mappings_stop(void)
{
    mutex_take(&timer.lock);
    unmap_idle(true);
    condition_announce(&stopping);
    crew_stop(&timer);
    mutex_release(&timer.lock);
}

/* The child has no timer, and would keep a deleted file's space for good. */
void mappings_after_fork_in_child(void)
{
    if (mutex_is_mine(&timer.lock) || !mutex_try(&timer.lock))
        return;
    unmap_idle(true);
    idle_count = 0;
    mutex_release(&timer.lock);
}

void mapped_close(mapped_reader *self)
{
    mapping *used = self->mapping;
    if (!used)
        return;
    self->mapping = NULL;
    self->bytes = NULL;
    mutex_take(&timer.lock);
    used->was_idle = false;
    if (--used->users == 0) {
        idle_count++;
        if (!crew_call(&timer, 1, true))
            unmap_idle(true);
    }
    mutex_release(&timer.lock);
}

/* Network and FUSE file systems may not keep a mapping and reads in step. Neither does overlayfs
 * for a file that was opened before anybody could write to it: it then has the same inode number
 * as its copy, so such a mapping must not be made for others to find either. */
static bool shows_every_write(const lower_file *lower)
{
    struct statfs system;
    if (fstatfs(lower->descriptor, &system) != 0)
        return false;
    if (system.f_type == OVERLAYFS_SUPER_MAGIC)
        return (fcntl(lower->descriptor, F_GETFL) & O_ACCMODE) == O_RDWR;
    return system.f_type == TMPFS_MAGIC || file_system_is_local((uint32_t)system.f_type);
}

/* A program may stand between the parent and the file with a pread of its own. */
static bool reads_as_parent(const lower_file *lower, const char *bytes, uint64_t offset,
                            size_t length, void *scratch)
{
    char piece[512];
    if (lower_read(lower, scratch, (int)length, (sqlite3_int64)offset) != SQLITE_OK)
        return false;
    for (size_t at = 0, part; at < length; at += part) {
        part = length - at < sizeof piece ? length - at : sizeof piece;
        if (!guard_is_ready() || !guard_copy(piece, bytes + offset + at, part) ||
            memcmp(piece, (char *)scratch + at, part) != 0)
            return false;
    }
    return true;
}

/* It is twice as long as the file, which so seldom outgrows it. Under a limit on address space it
 * would take what the host needs. */
static bool map(mapping *self, const lower_file *lower)
{
    struct rlimit limit;
    struct stat file;
    if (getrlimit(RLIMIT_AS, &limit) != 0 || limit.rlim_cur != RLIM_INFINITY ||
        sizeof(void *) < 8 || fstat(lower->descriptor, &file) != 0)
        return false;
    uint64_t length = ((uint64_t)file.st_size * 2 / LEAST_LENGTH + 1) * LEAST_LENGTH;
    void *bytes = mmap(NULL, length, PROT_NONE, MAP_SHARED, lower->descriptor, 0);
    if (bytes == MAP_FAILED)
        return false;
    /* After mlockall, a readable mapping would have brought in the whole file, and kept it. */
    munlock(bytes, length);
    void *reads = mprotect(bytes, length, PROT_READ) != 0
                      ? MAP_FAILED
                      : mmap(NULL, length / CHUNK_BYTES, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (reads == MAP_FAILED) {
        munmap(bytes, length);
        return false;
    }
    madvise(bytes, length, MADV_RANDOM);
    *self = (mapping){bytes, length, file.st_dev, file.st_ino, reads, .users = 1};
    return true;
}

/* With the lock. A mapping keeps its inode's number from being used again. */
static mapping *find(const lower_file *lower, uint64_t end)
{
    for (mapping *each = mappings; each < mappings_end; each++) {
        if (each->bytes && each->device == lower->identity.st_dev &&
            each->inode == lower->identity.st_ino && end <= each->length) {
            idle_count -= each->users++ == 0;
            return each;
        }
    }
    return NULL;
}

/* With the lock. */
static mapping *add(const mapping *made)
{
    mapping *place = mappings;
    while (place < mappings_end && place->bytes)
        place++;
    if (place == mappings + MOST_MAPPINGS)
        return NULL;
    *place = *made;
    mappings_end += place == mappings_end;
    return place;
}

static mapping *acquire(const lower_file *lower, void *scratch, size_t length, uint64_t offset)
{
    if (!shows_every_write(lower))
        return NULL;
    mutex_take(&timer.lock);
    mapping *found = find(lower, offset + length);
    mutex_release(&timer.lock);
    mapping made;
    if (found || !map(&made, lower))
        return found;
    if (offset + length <= made.length &&
        reads_as_parent(lower, made.bytes, offset, length, scratch)) {
        mutex_take(&timer.lock);
        found = find(lower, offset + length);
        found = found ? found : add(&made);
        mutex_release(&timer.lock);
    }
    if (!found || found->bytes != made.bytes)
        unmap(&made);
    return found;
}

bool mapped_is_possible(const mapped_reader *self, const lower_file *lower)
{
    return !self->has_given_up && lower->descriptor >= 0 && !lower->reader && !sandbox_is_on();
}

static bool is_guarded(mapped_reader *self)
{
    uint64_t now = clock_nanoseconds();
    /* A clock that has been stopped or set back is no measure. */
    if (self->guarded_thread != thread_address() || now - self->guarded_at - 1 >= GUARD_LASTS) {
        self->is_guarded = guard_is_ready();
        self->guarded_thread = thread_address();
        self->guarded_at = now;
    }
    return self->is_guarded;
}

/* Mapped pages count as the process's resident memory, which people size their limits by. So a long
 * scan unmaps what it has passed, in whole pieces. The system still caches it. */
static void unmap_behind_scan(mapped_reader *self, uint64_t offset)
{
    uint64_t start = self->scan_piece, end = offset - offset % AHEAD_BYTES;
    self->scan_piece = end;
    bool goes_on = end >= start && end - start <= MOST_BYTES_BEHIND_SCAN;
    self->behind_scan = goes_on ? self->behind_scan + (end - start) : 0;
    if (end == start || self->behind_scan <= MOST_BYTES_BEHIND_SCAN)
        return;
    madvise((char *)self->mapping->bytes + start, end - start, MADV_DONTNEED);
}

/* A scan will use every page that a fault maps. But a page that the system lacks must be read, or
 * it would not read ahead. */
static void follow_scan(mapped_reader *self, size_t length, uint64_t offset)
{
    bool follows = offset >= self->scan_end && offset - self->scan_end < CHUNK_BYTES;
    self->scanned = follows ? self->scanned + length : 0;
    self->scan_end = offset + length;
    if (self->scanned < SCAN_BYTES)
        return;
    unmap_behind_scan(self, offset);
    uint64_t chunk = offset / CHUNK_BYTES;
    if (self->mapping->reads[chunk] >= READS_BEFORE_FAULT)
        return;
    self->scanned = 0;
    unsigned char cached[AHEAD_BYTES / 4096];
    size_t pages = AHEAD_BYTES / (size_t)getpagesize();
    if (mincore((char *)self->mapping->bytes + chunk * CHUNK_BYTES, AHEAD_BYTES, cached) != 0 ||
        chunk * CHUNK_BYTES + AHEAD_BYTES > self->mapping->length || memchr(cached, 0, pages))
        return;
    for (size_t i = 0; i < AHEAD_BYTES / CHUNK_BYTES; i++)
        self->mapping->reads[chunk + i] = READS_BEFORE_FAULT;
}

bool mapped_read(mapped_reader *self, lower_file *lower, void *out, size_t length, uint64_t offset)
{
    if (!mapped_is_possible(self, lower) || self->reads++ == 0 || !lower_reads_as_opened(lower))
        return false;
    if (!self->mapping || offset + length > self->mapping->length) {
        if (!is_guarded(self))
            return false;
        mapped_close(self);
        self->mapping = acquire(lower, out, length, offset);
        self->has_given_up = !self->mapping;
        if (!self->mapping)
            return false;
        self->bytes = self->mapping->bytes;
    }
    follow_scan(self, length, offset);
    _Atomic uint8_t *reads = &self->mapping->reads[offset / CHUNK_BYTES];
    uint8_t count = atomic_load_explicit(reads, memory_order_relaxed);
    if (count < READS_BEFORE_FAULT) {
        atomic_store_explicit(reads, (uint8_t)(count + 1), memory_order_relaxed);
        return false;
    }
    if (!is_guarded(self))
        return false;
    if (guard_copy(out, self->mapping->bytes + offset, length))
        return true;
    atomic_store_explicit(reads, 0, memory_order_relaxed);
    return false;
}
