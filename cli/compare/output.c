/* A comparison's results as a table and as JSON. */
#include "cli/base/command.h"
#include "cli/base/json.h"
#include "cli/compare/comparison.h"

#include <inttypes.h>
#include <stdlib.h>

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static const char *layout(const comparison *self)
{
    return self->segment_size ? "segmented" : "plain";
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
    if (self->work.processes)
        snprintf(processes, sizeof processes, " in each of %u processes", self->work.processes);
    return text_format("%s %s database, %s of memory%s%s%u connection%s%s, %s page request%s",
                       size_text(self->facts.bytes, database), layout(self),
                       size_text(self->memory_bytes, memory),
                       self->pcache_only ? " (page cache only)" : "", *processes ? " and " : ", ",
                       self->connections, plural(self->connections), processes,
                       count_text(self->requests, requests), plural(self->requests));
}

char *comparison_legend(const comparison *self)
{
    char *noise_note =
        self->rounds > 1
            ? text_format("~ marks a difference within the noise of %u rounds.", self->rounds)
            : text_format("One round cannot show the noise; --rounds 5 would.");
    char *legend = text_format("As shipped, the default pager has 2 MB for each connection.\n"
                               "A speed above 1 is faster. %s",
                               noise_note);
    free(noise_note);
    return legend;
}

table *comparison_table(const comparison *self)
{
    table *grid = table_create("lrrrrrr");
    table_cells(grid, "policy|hit rate|pages read|time|speed vs shipped|vs equal|peak memory");
    for (size_t side = 0; side < self->outcome_count; side++) {
        const outcome *row = &self->outcomes[side];
        char peak[SIZE_TEXT_LENGTH];
        table_cell(grid, "%s", row->label);
        table_cell(grid, "%.2f%%", 100 * row->hit_rate);
        table_count(grid, row->figures.pages_read);
        table_cell(grid, "%.3f s", row->figures.seconds);
        for (size_t other = 0; other < OUTCOME_FIRST_POLICY; other++) {
            bool noisy = other != side && row->over[other].noise == NOISE_WITHIN;
            table_cell(grid, "%s%.2fx", noisy ? "~" : "", row->over[other].ratio);
        }
        table_cell(grid, "%s", size_text(row->figures.peak_bytes, peak));
    }
    return grid;
}

static void print_outcome(const comparison *self, const outcome *row)
{
    static const char *const within[] = {
        [NOISE_UNKNOWN] = "null", [NOISE_WITHIN] = "true", [NOISE_BEYOND] = "false"};
    speedup equal = row->over[OUTCOME_EQUAL];
    speedup shipped = row->over[OUTCOME_SHIPPED];
    fputs("{\"policy\": ", stdout);
    json_string(stdout, row->name);
    printf(", \"hit_rate\": %.6f, \"pages_read\": %" PRIu64 ", \"seconds\": %.6f, \"speed\": %.3f"
           ", \"peak_memory_bytes\": %" PRIu64 ", \"rows_agree\": %s, \"label\": ",
           row->hit_rate, row->figures.pages_read, row->figures.seconds, equal.ratio,
           row->figures.peak_bytes, row->figures.differs_at ? "false" : "true");
    json_string(stdout, row->label);
    printf(", \"within_noise\": %s, \"speed_vs_shipped\": %.3f, \"within_noise_vs_shipped\": %s"
           ", \"round_seconds\": [",
           within[equal.noise], shipped.ratio, within[shipped.noise]);
    for (unsigned round = 0; round < self->rounds; round++)
        printf("%s%.6f", round ? ", " : "", row->round_seconds[round]);
    fputs("]}", stdout);
}

void comparison_print_json(const comparison *self)
{
    fputs("{\n  \"database\": ", stdout);
    if (self->database)
        json_string(stdout, self->database);
    else
        fputs("null", stdout);
    fputs(",\n  \"workload\": ", stdout);
    json_string(stdout, self->work.name);
    printf(",\n  \"layout\": \"%s\",\n", layout(self));
    printf("  \"database_bytes\": %" PRIu64 ",\n", self->facts.bytes);
    printf("  \"page_size\": %" PRIu64 ",\n", self->facts.page_size);
    printf("  \"size_bytes\": %" PRIu64 ",\n", self->memory_bytes);
    printf("  \"pcache_only\": %s,\n", self->pcache_only ? "true" : "false");
    printf("  \"connections\": %u,\n", self->connections);
    printf("  \"processes\": %u,\n", workload_processes(&self->work));
    printf("  \"operations\": %" PRIu64 ",\n", self->outcomes[0].figures.operations);
    printf("  \"requests\": %" PRIu64 ",\n", self->requests);
    printf("  \"rounds\": %u,\n", self->rounds);
    printf("  \"rows_agree\": %s,\n", comparison_dissenter(self) ? "false" : "true");
    fputs("  \"default_as_shipped\": ", stdout);
    print_outcome(self, &self->outcomes[OUTCOME_SHIPPED]);
    fputs(",\n  \"results\": [", stdout);
    for (size_t side = OUTCOME_EQUAL; side < self->outcome_count; side++) {
        fputs(side == OUTCOME_EQUAL ? "\n    " : ",\n    ", stdout);
        print_outcome(self, &self->outcomes[side]);
    }
    puts("\n  ]\n}");
}
