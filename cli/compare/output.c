/* A comparison's results as a table and as JSON. */
#include "cli/base/command.h"
#include "cli/base/json.h"
#include "cli/base/printable.h"
#include "cli/compare/comparison.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define MOST_FILES_SHOWN 10

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static const char *layout(const comparison *self)
{
    return self->segment_size ? "segmented" : "plain";
}

/* Only the VFS can tell which pages came from the system's cache. */
static bool has_vfs(const comparison *self, const outcome *row)
{
    return comparison_plan(self, (size_t)(row - self->outcomes)).setup.vfs;
}

/* SQLite counts no page that it finds in a mapping. */
static bool has_counts(const comparison *self, const outcome *row)
{
    return row != &self->outcomes[OUTCOME_MAPPED];
}

char *comparison_title(const comparison *self)
{
    return self->database ? text_format("%s on %s", self->work.name, self->database)
                          : text_format("%s: %s", self->work.name, self->work.summary);
}

char *comparison_conditions(const comparison *self)
{
    char database[SIZE_TEXT_LENGTH];
    char memory[SIZE_TEXT_LENGTH];
    char requests[COUNT_TEXT_LENGTH];
    char processes[sizeof " in each of 4294967295 processes"] = "";
    unsigned count = self->database ? self->schedule.processes : self->work.processes;
    if (count > 1)
        snprintf(processes, sizeof processes, " in each of %u processes", count);
    /* A built-in's connections are each process's, and a recording's are all of theirs. */
    bool each = self->work.processes;
    return text_format(
        "%s %s database, %s of memory%s%s%s%u connection%s%s, %s page request%s",
        size_text(self->facts.bytes, database), layout(self), size_text(self->memory_bytes, memory),
        self->pcache_only ? " (page cache only)" : "", each ? "" : processes, each ? " and " : ", ",
        self->connections, plural(self->connections), each ? processes : "",
        count_text(self->requests, requests), plural(self->requests));
}

static void write_failures(const comparison *self, FILE *out)
{
    failures failed = *comparison_failures(self);
    uint64_t total = self->work.operations;
    char count[COUNT_TEXT_LENGTH];
    char all[COUNT_TEXT_LENGTH];
    fprintf(out, "\n%s of %s statements failed%s%s:", count_text(failed.count, count),
            count_text(total, all), comparison_dissenter(self) ? "" : ", alike on every side",
            failed.count > FAILURES_KEPT ? ". The first" : "");
    for (size_t i = 0; i < failed.count && i < FAILURES_KEPT; i++)
        fprintf(out, "\n  line %u: %s", failed.first[i].line,
                printable_line(failed.first[i].message));
    if (failed.count > total / 2)
        fputs("\nThat is most of them, so the figures say little about this workload.", out);
    if (comparison_may_be_of_a_log(self, &failed))
        fputs("\n" SCRIPT_LOG_ADVICE, out);
}

static void write_path(FILE *out, const char *before, const char *path, const char *after)
{
    char *shown = text_format("%s", path);
    fprintf(out, "\n%s%s%s", before, printable_line(shown), after);
    free(shown);
}

static void write_inputs(const comparison *self, FILE *out)
{
    const schedule *steps = &self->schedule;
    char count[COUNT_TEXT_LENGTH];
    if (self->absent)
        write_path(out, "", self->database,
                   " does not exist, so each run started with a new database.");
    if (steps->recorded && !is_same_file(steps->files[0], self->database))
        write_path(out, "The database stands for ", steps->files[0], " in the recording.");
    if (steps->skipped)
        fprintf(out, "\nLeft out: %s statement%s of connections to other databases.",
                count_text(steps->skipped, count), plural(steps->skipped));
    if (steps->crowded)
        fprintf(
            out,
            "\nOver %d processes were alive at once, so some shared a process or got a new one.",
            SCHEDULE_MAX_PROCESSES);
    for (uint32_t file = 1; file < steps->file_count && file <= MOST_FILES_SHOWN; file++)
        write_path(out, "", steps->files[file],
                   access(steps->files[file], F_OK) == 0
                       ? " was copied too."
                       : " does not exist, so a new database stood in for it.");
}

char *comparison_legend(const comparison *self)
{
    char *legend = NULL;
    size_t length;
    FILE *out = must_have(open_memstream(&legend, &length));
    fputs(
        "As shipped, the default pager has 2 MB for each connection.\n"
        "With mmap_size it has equal memory and maps the file, whose reads SQLite does not count.\n"
        "The last column is how many of bufpool's pages read the system's cache served.\n",
        out);
    if (comparison_processes(self) > 1)
        fprintf(out,
                "Total memory is that of up to %u processes at once. Pages that they share count "
                "once.\n",
                comparison_processes(self));
    fputs("A speed above 1 is faster. ", out);
    if (self->rounds > 1)
        fprintf(out, "~ marks a difference within the noise of %u rounds.", self->rounds);
    else
        fputs("One round cannot show the noise; --rounds 5 would.", out);
    write_inputs(self, out);
    if (comparison_failures(self)->count)
        write_failures(self, out);
    fclose(out);
    return must_have(legend);
}

table *comparison_table(const comparison *self)
{
    table *grid = table_create("lrrrrrrrr");
    table_cells(grid, "policy|hit rate|pages read|time|speed vs shipped|vs equal|vs mmap");
    table_cells(grid, comparison_processes(self) > 1 ? "total memory|system cache"
                                                     : "peak memory|system cache");
    for (size_t side = 0; side < self->outcome_count; side++) {
        const outcome *row = &self->outcomes[side];
        char peak[SIZE_TEXT_LENGTH];
        table_cell(grid, "%s", row->label);
        if (has_counts(self, row)) {
            table_cell(grid, "%.2f%%", 100 * row->hit_rate);
            table_count(grid, row->figures.pages_read);
        } else {
            table_cells(grid, "-|-");
        }
        table_cell(grid, "%.3f s", row->figures.seconds);
        for (size_t other = 0; other < OUTCOME_FIRST_POLICY; other++) {
            bool noisy = other != side && row->over[other].noise == NOISE_WITHIN;
            table_cell(grid, "%s%.2fx", noisy ? "~" : "", row->over[other].ratio);
        }
        table_cell(grid, "%s", size_text(row->figures.total_bytes, peak));
        if (has_vfs(self, row))
            table_count(grid, row->figures.system_reads);
        else
            table_cell(grid, "-");
    }
    return grid;
}

static void print_outcome(const comparison *self, const outcome *row)
{
    static const char *const within[] = {
        [NOISE_UNKNOWN] = "null", [NOISE_WITHIN] = "true", [NOISE_BEYOND] = "false"};
    speedup equal = row->over[OUTCOME_EQUAL];
    speedup shipped = row->over[OUTCOME_SHIPPED];
    speedup mapped = row->over[OUTCOME_MAPPED];
    fputs("{\"policy\": ", stdout);
    json_string(stdout, row->name);
    if (has_counts(self, row))
        printf(", \"hit_rate\": %.6f, \"pages_read\": %" PRIu64, row->hit_rate,
               row->figures.pages_read);
    else
        fputs(", \"hit_rate\": null, \"pages_read\": null", stdout);
    printf(", \"seconds\": %.6f, \"speed\": %.3f"
           ", \"peak_memory_bytes\": %" PRIu64 ", \"rows_agree\": %s, \"label\": ",
           row->figures.seconds, equal.ratio, row->figures.peak_bytes,
           row->figures.differs_at ? "false" : "true");
    json_string(stdout, row->label);
    printf(", \"total_memory_bytes\": %" PRIu64
           ", \"speed_vs_mmap\": %.3f, \"within_noise_vs_mmap\": %s",
           row->figures.total_bytes, mapped.ratio, within[mapped.noise]);
    printf(", \"within_noise\": %s, \"speed_vs_shipped\": %.3f, \"within_noise_vs_shipped\": %s"
           ", \"round_seconds\": [",
           within[equal.noise], shipped.ratio, within[shipped.noise]);
    for (unsigned round = 0; round < self->rounds; round++)
        printf("%s%.6f", round ? ", " : "", row->round_seconds[round]);
    if (has_vfs(self, row))
        printf("], \"system_cache_reads\": %" PRIu64 "}", row->figures.system_reads);
    else
        fputs("], \"system_cache_reads\": null}", stdout);
}

static void print_text_or_null(const char *text)
{
    if (text)
        json_string(stdout, text);
    else
        fputs("null", stdout);
}

static void print_inputs(const comparison *self)
{
    const schedule *steps = &self->schedule;
    const failures *failed = comparison_failures(self);
    printf("  \"failed_statements\": %" PRIu64 ",\n  \"failures\": [", failed->count);
    for (size_t i = 0; i < failed->count && i < FAILURES_KEPT; i++) {
        printf("%s{\"line\": %u, \"message\": ", i ? ", " : "", failed->first[i].line);
        json_string(stdout, failed->first[i].message);
        putchar('}');
    }
    printf("],\n  \"skipped_statements\": %" PRIu64 ",\n  \"recorded_database\": ", steps->skipped);
    print_text_or_null(steps->files[0]);
    fputs(",\n  \"other_databases\": [", stdout);
    for (uint32_t file = 1; file < steps->file_count; file++) {
        fputs(file > 1 ? ", " : "", stdout);
        json_string(stdout, steps->files[file]);
    }
    puts("],");
}

void comparison_print_json(const comparison *self)
{
    fputs("{\n  \"database\": ", stdout);
    print_text_or_null(self->database);
    fputs(",\n  \"workload\": ", stdout);
    json_string(stdout, self->work.name);
    printf(",\n  \"layout\": \"%s\",\n", layout(self));
    printf("  \"database_bytes\": %" PRIu64 ",\n", self->facts.bytes);
    printf("  \"page_size\": %" PRIu64 ",\n", self->facts.page_size);
    printf("  \"size_bytes\": %" PRIu64 ",\n", self->memory_bytes);
    printf("  \"pcache_only\": %s,\n", self->pcache_only ? "true" : "false");
    printf("  \"connections\": %u,\n", self->connections);
    printf("  \"processes\": %u,\n", comparison_processes(self));
    printf("  \"processes_started\": %u,\n",
           self->database ? self->schedule.processes : comparison_processes(self));
    printf("  \"operations\": %" PRIu64 ",\n", self->outcomes[0].figures.operations);
    printf("  \"requests\": %" PRIu64 ",\n", self->requests);
    printf("  \"rounds\": %u,\n", self->rounds);
    printf("  \"rows_agree\": %s,\n", comparison_dissenter(self) ? "false" : "true");
    print_inputs(self);
    fputs("  \"default_as_shipped\": ", stdout);
    print_outcome(self, &self->outcomes[OUTCOME_SHIPPED]);
    fputs(",\n  \"default_with_mmap\": ", stdout);
    print_outcome(self, &self->outcomes[OUTCOME_MAPPED]);
    fputs(",\n  \"results\": [\n    ", stdout);
    print_outcome(self, &self->outcomes[OUTCOME_EQUAL]);
    for (size_t side = OUTCOME_FIRST_POLICY; side < self->outcome_count; side++) {
        fputs(",\n    ", stdout);
        print_outcome(self, &self->outcomes[side]);
    }
    puts("\n  ]\n}");
}
