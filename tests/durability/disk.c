#include "tests/durability/disk.h"

#include "tests/durability/intercept.h"
#include "tests/durability/logbook.h"
#include "tests/support/suite.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MOST_EVENTS 20000
#define MOST_NAMES 128
#define LARGEST_FILE (4 << 20)
#define SECTOR 512
#define ROOT 0
#define ABSENT (-1)

/* A node is a file or folder, numbered by the event that made it, plus 1. */
typedef struct event {
    io_kind kind;
    int node;
    int holder;         /* the node whose sync makes the event durable */
    int name, new_name; /* indexes of `names` */
    size_t synced_at;   /* the number of calls after which it is durable */
    size_t offset, length;
    char *data;
} event;

static event events[MOST_EVENTS];
static size_t event_count;
static char names[MOST_NAMES][PATH_MAX / 4]; /* a folder comes before what it holds */
static int name_count;
static int live_nodes[MOST_NAMES];

static int name_index(const char *path, size_t length)
{
    for (int i = 0; i < name_count; i++)
        if (strlen(names[i]) == length && strncmp(names[i], path, length) == 0)
            return i;
    assert_quietly(name_count < MOST_NAMES && length < sizeof *names);
    snprintf(names[name_count], sizeof *names, "%.*s", (int)length, path);
    live_nodes[name_count] = ABSENT;
    return name_count++;
}

static int parent_index(const char *path)
{
    return name_index(path, (size_t)(strrchr(path, '/') - path));
}

static int record(const io_call *call)
{
    /* SQLite rebuilds the shared-memory file, which it writes through a mapping. */
    if (call->kind < IO_CREATE || path_ends_with(call->path, "-shm"))
        return 0;
    int name = name_index(call->path, strlen(call->path));
    bool makes_node = call->kind == IO_CREATE || call->kind == IO_MKDIR;
    if ((live_nodes[name] == ABSENT) != makes_node)
        return 0; /* the call is about to fail */
    assert_quietly(event_count < MOST_EVENTS);
    event *added = &events[event_count++];
    if (makes_node)
        live_nodes[name] = (int)event_count;
    int node = live_nodes[name];
    *added =
        (event){call->kind, node, node, name, name, SIZE_MAX, call->offset, call->length, NULL};

    if (call->kind == IO_WRITE) {
        added->data = memcpy(malloc(call->length), call->data, call->length);
    } else if (call->kind == IO_SYNC) {
        for (event *earlier = events; earlier < added; earlier++)
            if (earlier->holder == node && earlier->synced_at == SIZE_MAX)
                earlier->synced_at = event_count;
    } else if (call->kind != IO_TRUNCATE) {
        added->holder = live_nodes[parent_index(call->path)];
        if (!makes_node)
            live_nodes[name] = ABSENT;
        if (call->kind == IO_RENAME) {
            added->new_name = name_index(call->new_path, strlen(call->new_path));
            live_nodes[added->new_name] = node;
        }
    }
    return 0;
}

void disk_record(const char *folder)
{
    while (event_count > 0)
        free(events[--event_count].data);
    name_count = 0;
    live_nodes[name_index(folder, strlen(folder))] = ROOT;
    empty_folder(folder);
    intercept_watch(folder, record);
}

void disk_stop(void)
{
    intercept_watch(NULL, NULL);
}

size_t disk_calls(void)
{
    return event_count;
}

typedef struct outage {
    size_t calls;
    disk_loss loss;
    uint64_t seed;
} outage;

static bool survives(const outage *cut, const event *change, size_t sector)
{
    if (change->synced_at <= cut->calls || cut->loss == LOSE_NOTHING)
        return true;
    uint64_t seed = cut->seed;
    seed =
        random_next(&seed) + (uint64_t)(cut->loss == LOSE_FILES ? change->holder : change - events);
    seed = random_next(&seed) + (cut->loss == LOSE_SECTORS ? sector : 0);
    return cut->loss != LOSE_ALL && random_below(&seed, 2);
}

static size_t resize(char *bytes, size_t size, size_t new_size)
{
    assert_quietly(new_size <= LARGEST_FILE);
    if (new_size > size)
        memset(bytes + size, 0, new_size - size);
    return new_size;
}

static size_t apply_write(const outage *cut, const event *write, char *bytes, size_t size)
{
    size_t end = write->offset + write->length;
    for (size_t at = write->offset, next; at < end; at = next) {
        next = (at / SECTOR + 1) * SECTOR < end ? (at / SECTOR + 1) * SECTOR : end;
        if (!survives(cut, write, at / SECTOR))
            continue;
        size = next > size ? resize(bytes, size, next) : size;
        memcpy(bytes + at, write->data + (at - write->offset), next - at);
    }
    return size;
}

static void restore_file(const outage *cut, int node, const char *path)
{
    static char bytes[LARGEST_FILE];
    size_t size = 0;
    for (const event *change = events; change < events + cut->calls; change++) {
        if (change->node == node && change->kind == IO_WRITE)
            size = apply_write(cut, change, bytes, size);
        else if (change->node == node && change->kind == IO_TRUNCATE && survives(cut, change, 0))
            size = resize(bytes, size, change->offset);
    }
    int descriptor = open(path, O_WRONLY | O_CREAT | O_EXCL, 0644);
    assert_quietly(descriptor >= 0 && write(descriptor, bytes, size) == (ssize_t)size);
    close(descriptor);
}

void disk_restore(size_t calls, disk_loss loss, uint64_t seed)
{
    const outage cut = {calls, loss, seed};
    int nodes[MOST_NAMES] = {ROOT};
    for (int name = 1; name < MOST_NAMES; name++)
        nodes[name] = ABSENT;
    for (const event *change = events; change < events + calls; change++) {
        if (change->holder == change->node || !survives(&cut, change, 0))
            continue;
        nodes[change->name] = ABSENT;
        if (change->kind != IO_UNLINK)
            nodes[change->new_name] = change->node;
    }

    empty_folder(names[ROOT]);
    for (int name = 1; name < name_count; name++) {
        if (nodes[name] == ABSENT || nodes[parent_index(names[name])] == ABSENT)
            continue;
        if (events[nodes[name] - 1].kind == IO_MKDIR)
            assert_quietly(mkdir(names[name], 0755) == 0);
        else
            restore_file(&cut, nodes[name], names[name]);
    }
}
