#include "cli/observe/services.h"

#include "bufpool/base/clock.h"
#include "cli/base/command.h"
#include "cli/observe/publishers.h"

#include <stdlib.h>
#include <string.h>

static const process_figures *find_process(const figures *all, int id)
{
    for (size_t i = 0; i < all->process_count; i++)
        if (all->processes[i].id == id)
            return &all->processes[i];
    return NULL;
}

/* The ledger's processor time is only as new as the process's last look at it. */
static void update_processor_time(process_figures *process)
{
    clockid_t clock;
    struct timespec used;
    if (clock_getcpuclockid(process->id, &clock) != 0 || clock_gettime(clock, &used) != 0)
        return;
    uint64_t time = (uint64_t)used.tv_sec * SECOND + (uint64_t)used.tv_nsec;
    if (time > process->first_processor_time)
        process->processor_time = time - process->first_processor_time;
}

static void keep_process(process_figures *process, void *context)
{
    figures *all = context;
    /* A child shows its parent's ledger between its fork and its exec. */
    if (find_process(all, process->id))
        return;
    update_processor_time(process);
    all->processes =
        must_have(reallocarray(all->processes, all->process_count + 1, sizeof *process));
    all->processes[all->process_count++] = *process;
    *process = (process_figures){0};
}

static const file_figures *find_file(const process_figures *process, const char *path)
{
    for (size_t i = 0; process && i < process->file_count; i++)
        if (strcmp(process->files[i].path, path) == 0)
            return &process->files[i];
    return NULL;
}

static void count_new_requests(process_figures *process, const process_figures *earlier)
{
    for (size_t i = 0; i < process->file_count; i++) {
        file_figures *file = &process->files[i];
        const file_figures *then = find_file(earlier, file->path);
        uint64_t requests = file->counts.requests, old = then ? then->counts.requests : 0;
        file->new_requests = requests >= old ? requests - old : requests;
    }
}

static bool work_together(const process_figures *one, const process_figures *other)
{
    for (size_t i = 0; i < one->file_count && strcmp(one->name, other->name) == 0; i++)
        if (find_file(other, one->files[i].path))
            return true;
    return false;
}

/* Moves the fellows of the first process to just after it, and returns how many they are in all. */
static size_t gather(process_figures *processes, size_t count)
{
    size_t found = 1;
    for (size_t member = 0; member < found; member++) {
        for (size_t i = found; i < count; i++) {
            if (work_together(&processes[member], &processes[i])) {
                process_figures fellow = processes[i];
                processes[i] = processes[found];
                processes[found++] = fellow;
            }
        }
    }
    return found;
}

static int by_id(const void *one, const void *other)
{
    int a = ((const process_figures *)one)->id, b = ((const process_figures *)other)->id;
    return (a > b) - (a < b);
}

static int busiest_first(const void *one, const void *other)
{
    const service *a = one, *b = other;
    uint64_t first = a->sum.counts.requests, second = b->sum.counts.requests;
    return first == second ? by_id(a->workers, b->workers) : first < second ? 1 : -1;
}

services services_sample(bool apart, const services *before)
{
    services self = {.time = clock_nanoseconds()};
    publishers_visit(keep_process, &self.members);
    process_figures *processes = self.members.processes;
    size_t count = self.members.process_count;
    for (size_t i = 0; before && i < count; i++)
        count_new_requests(&processes[i], find_process(&before->members, processes[i].id));
    self.list = must_have(calloc(count + 1, sizeof *self.list));
    for (size_t first = 0, size; first < count; first += size) {
        size = apart ? 1 : gather(processes + first, count - first);
        qsort(processes + first, size, sizeof *processes, by_id);
        self.list[self.count++] =
            (service){figures_add_up(processes + first, size), processes + first, size};
    }
    qsort(self.list, self.count, sizeof *self.list, busiest_first);
    return self;
}

void services_free(services *self)
{
    for (size_t i = 0; i < self->count; i++)
        free(self->list[i].sum.files);
    free(self->list);
    figures_free(&self->members);
}
