#include "cli/observe/figures.h"

#include "cli/base/command.h"
#include "cli/base/printable.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Control characters, and bytes that are not UTF-8, become \xNN. */
static char *printable(const char *field, size_t size)
{
    char *raw = must_have(strndup(field, size));
    char *text = must_have(malloc(4 * strlen(raw) + 1));
    char *end = text;
    for (const char *next = raw; *next;) {
        size_t length = printable_length(next);
        end = length ? mempcpy(end, next, length)
                     : end + snprintf(end, 5, "\\x%02x", (unsigned char)*next);
        next += length ? length : 1;
    }
    *end = '\0';
    free(raw);
    return text;
}

/* Makes room for one more item, doubling at each power of two. */
static void *grown(void *items, size_t count, size_t size)
{
    return count & (count - 1) ? items
                               : must_have(reallocarray(items, count ? 2 * count : 1, size));
}

static uint64_t growth(uint64_t first, uint64_t now)
{
    return now > first ? now - first : 0;
}

static void add_process(figures *self, const ledger_process *record)
{
    self->processes = grown(self->processes, self->process_count, sizeof *self->processes);
    process_figures *process = &self->processes[self->process_count++];
    *process = (process_figures){.id = record->id,
                                 .name = printable(record->name, sizeof record->name),
                                 .raw_name = must_have(strndup(record->name, sizeof record->name)),
                                 .is_hidden = record->is_hidden,
                                 .pool_size = record->pool_size,
                                 .processor_time =
                                     growth(record->first_processor_time, record->processor_time),
                                 .first_processor_time = record->first_processor_time,
                                 .advised_size = record->advised_size,
                                 .advised_requests = record->advised_requests,
                                 .advice_is_settled = record->advice_is_settled != 0};
    for (size_t i = 0; i < DROP_REASONS; i++)
        process->drops[i] = growth(record->first_drops[i], record->drops[i]);
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++)
        process->hit_rates[i] = record->hit_rates[i] / 1e6;
}

static void add_line(process_figures *process, const ledger_line *line)
{
    usage counts = usage_now(&line->counts);
    process->counts = usage_plus(process->counts, counts);
    size_t path_size = line->record.size - offsetof(ledger_line, path);
    process->most_connections++;
    process->files = grown(process->files, process->file_count, sizeof *process->files);
    process->files[process->file_count++] =
        (file_figures){.path = printable(line->path, path_size),
                       .raw_path = must_have(strndup(line->path, path_size)),
                       .note = *line->note ? printable(line->note, sizeof line->note) : NULL,
                       .counts = counts,
                       .connections = line->is_open != 0};
}

static void add_records(figures *self, const char *bytes, size_t end)
{
    /* For each place where a record can start: one more than the number of the process there. */
    uint32_t *owners = must_have(calloc(LEDGER_SIZE / LEDGER_ALIGNMENT, sizeof *owners));
    for (size_t at = sizeof self->header, size; at + LEDGER_ALIGNMENT <= end; at += size) {
        const ledger_record *record = (const ledger_record *)(bytes + at);
        const ledger_line *line = (const ledger_line *)record;
        size = record->size ? record->size : LEDGER_ALIGNMENT;
        if (size % LEDGER_ALIGNMENT || size > end - at)
            break;
        if (record->kind == LEDGER_PROCESS && record->size >= sizeof(ledger_process)) {
            add_process(self, (const ledger_process *)record);
            owners[at / LEDGER_ALIGNMENT] = (uint32_t)self->process_count;
        } else if (record->kind == LEDGER_LINE && record->size > sizeof *line &&
                   line->process < at && owners[line->process / LEDGER_ALIGNMENT]) {
            add_line(&self->processes[owners[line->process / LEDGER_ALIGNMENT] - 1], line);
        }
    }
    free(owners);
}

static void free_files(file_figures *files, size_t first, size_t end)
{
    for (size_t i = first; i < end; i++) {
        free(files[i].path);
        free(files[i].raw_path);
        free(files[i].note);
    }
}

/* One with a note comes first, so that the note is kept. */
static int by_path(const void *one, const void *other)
{
    const file_figures *a = one, *b = other;
    int order = strcmp(a->path, b->path);
    return order ? order : !a->note - !b->note;
}

static int by_requests(const void *one, const void *other)
{
    uint64_t a = ((const file_figures *)one)->counts.requests;
    uint64_t b = ((const file_figures *)other)->counts.requests;
    return a == b ? by_path(one, other) : a < b ? 1 : -1;
}

/* Adds up those with one path, and puts the busiest first. Returns the new count. The texts of the
 * rest lie beyond it, still to be freed by their owner. */
static size_t files_merge(file_figures *files, size_t count)
{
    if (!count)
        return 0;
    qsort(files, count, sizeof *files, by_path);
    size_t kept = 1;
    for (size_t i = 1; i < count; i++) {
        file_figures file = files[i], *last = &files[kept - 1];
        if (strcmp(file.path, last->path) == 0) {
            last->counts = usage_plus(last->counts, file.counts);
            last->connections += file.connections;
            last->new_requests += file.new_requests;
        } else {
            files[i] = files[kept];
            files[kept++] = file;
        }
    }
    qsort(files, kept, sizeof *files, by_requests);
    return kept;
}

figures figures_read(int descriptor)
{
    figures self = {0};
    if (pread(descriptor, &self.header, sizeof self.header, 0) != sizeof self.header)
        return (figures){0};
    uint64_t used = self.header.used;
    size_t size = used < LEDGER_SIZE - sizeof self.header ? sizeof self.header + used : LEDGER_SIZE;
    char *bytes = must_have(malloc(size));
    ssize_t length = pread(descriptor, bytes, size, 0);
    add_records(&self, bytes, length > 0 ? (size_t)length : 0);
    free(bytes);

    for (size_t i = 0; i < self.process_count; i++) {
        process_figures *process = &self.processes[i];
        size_t lines = process->file_count;
        process->file_count = files_merge(process->files, lines);
        free_files(process->files, process->file_count, lines);
    }
    return self;
}

void figures_free(figures *self)
{
    for (size_t i = 0; i < self->process_count; i++) {
        process_figures *process = &self->processes[i];
        free_files(process->files, 0, process->file_count);
        free(process->files);
        free(process->name);
        free(process->raw_name);
    }
    free(self->processes);
}

process_figures figures_add_up(const process_figures *processes, size_t count)
{
    process_figures sum = {0};
    size_t lines = 0;
    for (size_t i = 0; i < count; i++)
        lines += processes[i].file_count;
    sum.files = must_have(calloc(lines + 1, sizeof *sum.files));
    for (size_t i = 0; i < count; i++) {
        const process_figures *each = &processes[i];
        if (!sum.busiest || each->counts.requests > sum.busiest->counts.requests) {
            sum.busiest = each;
            sum.name = each->name;
            sum.raw_name = each->raw_name;
        }
        sum.active += each->counts.requests > 0;
        sum.pool_size += each->pool_size;
        sum.processor_time += each->processor_time;
        sum.most_connections += each->most_connections;
        sum.counts = usage_plus(sum.counts, each->counts);
        for (size_t reason = 0; reason < DROP_REASONS; reason++)
            sum.drops[reason] += each->drops[reason];
        for (size_t j = 0; j < each->file_count; j++)
            sum.files[sum.file_count++] = each->files[j];
    }
    sum.file_count = files_merge(sum.files, sum.file_count);
    return sum;
}
