#include "cli/workload/schedule.h"

#include "cli/base/command.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* One of the script's connections. */
typedef struct usage {
    bool replayed;
    size_t last_step;
    uint32_t recorded_process;
    uint32_t number, attached, process; /* while it is open */
} usage;

/* One of the schedule's processes. A recording does not say when a process starts or ends, so it
 * lives from its first connection's opening to its last one's close. */
typedef struct process {
    step *start; /* NULL while it does not run */
    uint32_t recorded_process;
    uint32_t open;
    uint32_t caches; /* a connection has one, and one for each attached database */
    size_t last_close;
} process;

typedef struct planner {
    schedule *result;
    const script *source;
    const char *database; /* as the script would name it */
    usage *connections;
    uint32_t *free_numbers;
    uint32_t free_count;
    uint32_t *opens_left; /* for each recorded process */
    process processes[SCHEDULE_MAX_PROCESSES];
} planner;

static bool names_file(const step *next)
{
    return (next->kind == STEP_OPEN || next->kind == STEP_ATTACH) && next->file != SCRIPT_NO_FILE;
}

static bool is_database(const planner *self, uint32_t file)
{
    const char *path = self->source->files[file];
    return strcmp(path, self->database) == 0 || is_same_file(path, self->database);
}

/* A recording lacks the program's working folder, which was often its database's. */
static char *locate(const planner *self, const char *path)
{
    const char *main_path = self->result->files[0];
    const char *slash = main_path ? strrchr(main_path, '/') : NULL;
    if (self->source->recorded && slash && *path != '/' && access(path, F_OK) != 0)
        return text_format("%.*s/%s", (int)(slash - main_path), main_path, path);
    return must_have(strdup(path));
}

static uint32_t renumber_file(planner *self, uint32_t file)
{
    if (is_database(self, file))
        return 0;
    schedule *result = self->result;
    char *path = locate(self, self->source->files[file]);
    for (uint32_t i = 0; i < result->file_count; i++) {
        const char *known = result->files[i];
        if (known && (strcmp(known, path) == 0 || is_same_file(known, path))) {
            free(path);
            return i;
        }
    }
    if (result->file_count == SCHEDULE_MAX_FILES)
        die("%s uses more than the limit of %d databases", result->name, SCHEDULE_MAX_FILES);
    result->files[result->file_count] = path;
    return result->file_count++;
}

static step *append(planner *self, step next)
{
    step *place = &self->result->steps[self->result->step_count++];
    *place = next;
    return place;
}

static void end_process(planner *self, uint32_t number)
{
    append(self, (step){STEP_EXIT, .process = number});
    self->processes[number].start = NULL;
}

/* Past the limit, the process that has been longest without a connection makes room. If each has
 * one, the newcomer's connection goes to another's process. */
static uint32_t find_process(planner *self, uint32_t recorded)
{
    schedule *result = self->result;
    process *vacant = NULL, *idle = NULL;
    for (process *one = self->processes; one < self->processes + result->most_processes; one++) {
        if (!one->start)
            vacant = one;
        else if (one->recorded_process == recorded)
            return (uint32_t)(one - self->processes);
        else if (!one->open && (!idle || one->last_close < idle->last_close))
            idle = one;
    }
    if (!vacant && result->most_processes < SCHEDULE_MAX_PROCESSES)
        vacant = &self->processes[result->most_processes++];
    result->crowded |= !vacant;
    if (!vacant && !idle)
        return recorded % SCHEDULE_MAX_PROCESSES;
    uint32_t number = (uint32_t)((vacant ? vacant : idle) - self->processes);
    if (!vacant)
        end_process(self, number);
    self->processes[number] = (process){
        .start = append(self, (step){STEP_START, .process = number}), .recorded_process = recorded};
    result->processes++;
    return number;
}

static void add_cache(process *owner)
{
    if (++owner->caches > owner->start->caches)
        owner->start->caches = owner->caches;
}

static void open_connection(planner *self, usage *connection)
{
    schedule *result = self->result;
    connection->number =
        self->free_count ? self->free_numbers[--self->free_count] : result->most_open++;
    if (result->most_open > SCHEDULE_MAX_OPEN)
        die("%s has more than the limit of %d connections open at once", result->name,
            SCHEDULE_MAX_OPEN);
    connection->process = find_process(self, connection->recorded_process);
    self->opens_left[connection->recorded_process]--;
    self->processes[connection->process].open++;
    add_cache(&self->processes[connection->process]);
}

static void close_connection(planner *self, const usage *connection)
{
    process *owner = &self->processes[connection->process];
    self->free_numbers[self->free_count++] = connection->number;
    owner->caches -= 1 + connection->attached;
    owner->last_close = self->result->step_count;
    if (--owner->open == 0 && self->opens_left[owner->recorded_process] == 0)
        end_process(self, connection->process);
}

static void add_step(planner *self, usage *connection, step next)
{
    schedule *result = self->result;
    if (names_file(&next))
        next.file = renumber_file(self, next.file);
    if (next.kind == STEP_OPEN) {
        open_connection(self, connection);
    } else if (next.kind == STEP_ATTACH && next.file != SCRIPT_NO_FILE) {
        connection->attached++;
        add_cache(&self->processes[connection->process]);
    } else if (next.kind == STEP_DETACH && connection->attached > 0) {
        connection->attached--;
        self->processes[connection->process].caches--;
    }
    next.process = connection->process;
    next.connection = connection->number;
    result->statements += step_is_statement(&next);
    append(self, next);
    if (next.kind == STEP_CLOSE)
        close_connection(self, connection);
}

static void find_usage(planner *self)
{
    const script *source = self->source;
    for (size_t i = 0; i < source->step_count; i++) {
        const step *next = &source->steps[i];
        usage *connection = &self->connections[next->connection];
        connection->last_step = i;
        if (next->kind == STEP_OPEN)
            connection->recorded_process = next->process;
        connection->replayed |=
            !source->recorded || (names_file(next) && is_database(self, next->file));
    }
    for (usage *one = self->connections; one < self->connections + source->connection_count; one++)
        self->opens_left[one->recorded_process] += one->replayed;
}

static void add_steps(planner *self)
{
    const script *source = self->source;
    if (!source->recorded)
        open_connection(self, self->connections);
    for (size_t i = 0; i < source->step_count; i++) {
        step next = source->steps[i];
        usage *connection = &self->connections[next.connection];
        if (!connection->replayed) {
            self->result->skipped += step_is_statement(&next);
            continue;
        }
        add_step(self, connection, next);
        /* Its process has ended, perhaps in a transaction, whose locks must not outlast it. */
        if (source->recorded && i == connection->last_step && next.kind != STEP_CLOSE)
            add_step(self, connection, (step){STEP_CLOSE, .line = next.line});
    }
}

void schedule_make(schedule *self, script *source, const char *database, uint32_t main_file)
{
    size_t connections = source->connection_count;
    *self = (schedule){.name = source->name, .recorded = source->recorded, .file_count = 1};
    /* Each connection can add a close, and the start and the end of a process. */
    self->steps = must_have(calloc(source->step_count + 3 * connections, sizeof *self->steps));
    if (main_file != SCRIPT_NO_FILE)
        self->files[0] = must_have(strdup(source->files[main_file]));
    planner plan = {.result = self,
                    .source = source,
                    .database = self->files[0] ? self->files[0] : database,
                    .connections = must_have(calloc(connections, sizeof(usage))),
                    .free_numbers = must_have(calloc(connections, sizeof(uint32_t))),
                    .opens_left = must_have(calloc(source->process_count, sizeof(uint32_t)))};
    find_usage(&plan);
    add_steps(&plan);
    free(plan.opens_left);
    free(plan.free_numbers);
    free(plan.connections);

    for (uint32_t i = 0; i < source->file_count; i++)
        free(source->files[i]);
    free(source->files);
    free(source->steps);
    *source = (script){0};
}
