#include "cli/workload/footprint.h"

#include "bufpool/base/memory_limit.h"
#include "cli/base/command.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* An exact look walks every page, so it waits until the resident sizes have grown by 1/64. */
#define GROWTH_BETWEEN_LOOKS 64

/* The text is empty if the file cannot be read. */
static void read_proc_file(pid_t process, const char *name, char *text, size_t size)
{
    snprintf(text, size, "/proc/%d/%s", (int)process, name);
    int descriptor = open(text, O_RDONLY);
    ssize_t length = descriptor < 0 ? 0 : read(descriptor, text, size - 1);
    text[length > 0 ? length : 0] = '\0';
    if (descriptor >= 0)
        close(descriptor);
}

typedef struct residence {
    uint64_t all, anonymous;
} residence;

static residence residence_of(pid_t process)
{
    char text[128];
    read_proc_file(process, "statm", text, sizeof text);
    char *field = text + strcspn(text, " ");
    uint64_t resident = strtoull(field, &field, 10);
    uint64_t shared = strtoull(field, NULL, 10);
    uint64_t page_size = (uint64_t)sysconf(_SC_PAGESIZE);
    return (residence){resident * page_size, (resident - shared) * page_size};
}

uint64_t footprint_anonymous(pid_t process)
{
    return residence_of(process).anonymous;
}

/* Each mapped page of a file, divided by the number of processes that map it. 0 before Linux 5.3.
 */
static uint64_t share_of_files(pid_t process)
{
    char text[2048];
    read_proc_file(process, "smaps_rollup", text, sizeof text);
    uint64_t kibibytes = 0;
    for (const char *const *name = (const char *[]){"Pss_File:", "Pss_Shmem:", NULL}; *name;
         name++) {
        const char *line = strstr(text, *name);
        kibibytes += line ? strtoull(line + strlen(*name), NULL, 10) : 0;
    }
    return kibibytes * 1024;
}

void footprint_look(footprint *self)
{
    uint64_t anonymous = self->inherited_bytes, files = 0, count = 0;
    for (unsigned place = 0; place < FOOTPRINT_MAX_PROCESSES; place++) {
        pid_t process = self->processes[place].id;
        if (!process)
            continue;
        uint64_t own = footprint_anonymous(process);
        anonymous += own > self->inherited_bytes ? own - self->inherited_bytes : 0;
        count++;
        files += share_of_files(process);
    }
    if (self->peak_bytes < anonymous + files)
        self->peak_bytes = anonymous + files;
    if (count > 1 && anonymous > self->limit_bytes)
        die("the processes of a run have taken over nine tenths of this machine's memory: give a "
            "smaller --size, which is for each of them");
}

void footprint_start(footprint *self)
{
    *self = (footprint){.inherited_bytes = footprint_anonymous(getpid()),
                        .limit_bytes = memory_limit() / 10 * 9};
}

void footprint_join(footprint *self, unsigned place)
{
    self->processes[place].id = getpid();
}

void footprint_note(footprint *self, unsigned place)
{
    uint64_t own = residence_of(self->processes[place].id).all, resident = 0;
    self->processes[place].resident_bytes =
        own > self->inherited_bytes ? own - self->inherited_bytes : 0;
    for (unsigned other = 0; other < FOOTPRINT_MAX_PROCESSES; other++)
        resident += self->processes[other].resident_bytes;
    if (resident - resident / GROWTH_BETWEEN_LOOKS < self->resident_at_last_look)
        return;
    self->resident_at_last_look = resident;
    footprint_look(self);
}

void footprint_leave(footprint *self, unsigned place)
{
    self->processes[place].id = 0;
    self->processes[place].resident_bytes = 0;
}
