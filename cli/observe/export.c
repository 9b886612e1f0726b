#include "cli/observe/export.h"

#include "bufpool/base/clock.h"
#include "bufpool/base/utf8.h"
#include "cli/base/json.h"
#include "cli/observe/advice.h"

#define PLACE(field) (offsetof(usage, field) / sizeof(uint64_t))

/* Each is a JSON field, and the counter bufpool_NAME_total. */
static const struct counter {
    const char *name;
    size_t place;
    const char *help;
} counters[] = {
    {"requests", PLACE(requests), "Requests for pages."},
    {"pages_read", PLACE(reads), "Pages read from the database or its WAL."},
    {"default_pages_read", PLACE(default_reads), "Pages that the default pager would have read."},
    {"system_cache_reads", PLACE(system_reads), "Pages read that the system's cache served."},
    {"pages_written", PLACE(writes), "Pages written to the database."},
    {"log_pages_written", PLACE(log_writes), "Pages written to the journal or WAL."},
    {"opens", PLACE(opens), "Connections opened."},
    {"journal_commits", PLACE(journal_commits), "Commits without a WAL."},
    {"wal_commits", PLACE(wal_commits), "Commits to a WAL."},
    {"checkpoints", PLACE(checkpoints), "Checkpoints that copied pages."},
    {"held_up_checkpoints", PLACE(held_up_checkpoints), "Checkpoints that a reader held up."},
    {"read_seconds", PLACE(time[TIME_READING]), "Time in reads."},
    {"write_seconds", PLACE(time[TIME_WRITING]), "Time in writes."},
    {"sync_seconds", PLACE(time[TIME_SYNCING]), "Time in syncs."},
    {"checkpoint_seconds", PLACE(time[TIME_CHECKPOINTING]), "Time in checkpoints."},
    {"busy_seconds", PLACE(time[TIME_WAITING]), "Time spent waiting for locks."},
};

#define COUNTERS (sizeof counters / sizeof *counters)

static const char *const reasons[DROP_REASONS] = {"room", "stale", "company", "other"};

static void print_seconds(uint64_t time)
{
    printf("%llu.%09llu", (unsigned long long)(time / SECOND), (unsigned long long)(time % SECOND));
}

static void print_counter(const struct counter *counter, const usage *counts)
{
    if (counter->place >= PLACE(time))
        print_seconds(counts->all[counter->place]);
    else
        printf("%llu", (unsigned long long)counts->all[counter->place]);
}

static void json_counts(const usage *counts)
{
    for (size_t i = 0; i < COUNTERS; i++) {
        printf(", \"%s\": ", counters[i].name);
        print_counter(&counters[i], counts);
    }
}

static void json_file(const file_figures *file)
{
    fputs("\n    {\"path\": ", stdout);
    json_string(stdout, file->raw_path);
    printf(", \"connections\": %u, \"not_pooled\": ", file->connections);
    if (file->note)
        json_string(stdout, file->note);
    else
        fputs("null", stdout);
    json_counts(&file->counts);
    putchar('}');
}

static void json_service(const service *each)
{
    const process_figures *sum = &each->sum;
    fputs("\n  {\"name\": ", stdout);
    json_string(stdout, sum->raw_name);
    fputs(", \"processes\": [", stdout);
    for (size_t i = 0; i < each->worker_count; i++)
        printf("%s%d", i ? ", " : "", each->workers[i].id);
    printf("], \"size_bytes\": %llu, \"working_seconds\": ", (unsigned long long)sum->pool_size);
    print_seconds(figures_working_time(sum));
    json_counts(&sum->counts);
    for (size_t i = 0; i < DROP_REASONS; i++)
        printf("%s\"%s\": %llu", i ? ", " : ", \"pages_dropped\": {", reasons[i],
               (unsigned long long)sum->drops[i]);
    fputs("}, \"size_advice\": ", stdout);
    json_string(stdout, advise_size(sum->busiest).text);
    fputs(", \"recommendations\": [", stdout);
    recommendation list[MOST_RECOMMENDATIONS];
    for (size_t i = 0, count = recommend(sum, list); i < count; i++) {
        fputs(i ? ", " : "", stdout);
        json_string(stdout, list[i].text);
    }
    fputs("], \"files\": [", stdout);
    for (size_t i = 0; i < sum->file_count; i++) {
        fputs(i ? "," : "", stdout);
        json_file(&sum->files[i]);
    }
    fputs("]}", stdout);
}

void export_json(const services *all)
{
    fputs("{\"services\": [", stdout);
    for (size_t i = 0; i < all->count; i++) {
        fputs(i ? "," : "", stdout);
        json_service(&all->list[i]);
    }
    puts("]}");
}

/* A label must be UTF-8, so other bytes become the text \xNN, as do control characters. */
static void print_label(const char *name, const char *text)
{
    printf(",%s=\"", name);
    for (size_t length; *text; text += length ? length : 1) {
        unsigned char first = (unsigned char)*text;
        length = utf8_length(text);
        if (first == '\n' || first == '"' || first == '\\')
            printf("\\%c", first == '\n' ? 'n' : first);
        else if (!length || first < ' ')
            printf("\\\\x%02x", first);
        else
            fwrite(text, 1, length, stdout);
    }
    putchar('"');
}

/* Of the metric that is being printed. */
typedef struct metric {
    const char *name, *suffix;
} metric;

static metric begin_metric(const char *name, bool is_counter, const char *help)
{
    const char *suffix = is_counter ? "_total" : "";
    printf("# HELP bufpool_%s%s %s\n# TYPE bufpool_%s%s %s\n", name, suffix, help, name, suffix,
           is_counter ? "counter" : "gauge");
    return (metric){name, suffix};
}

/* `label` may be NULL. */
static void begin_sample(metric of, const process_figures *process, const char *label,
                         const char *value)
{
    printf("bufpool_%s%s{pid=\"%d\"", of.name, of.suffix, process->id);
    print_label("service", process->raw_name);
    if (label)
        print_label(label, value);
    fputs("} ", stdout);
}

static void prometheus_files(const figures *all, const struct counter *counter)
{
    metric of = counter ? begin_metric(counter->name, true, counter->help)
                        : begin_metric("connections", false, "Connections that are open.");
    for (size_t i = 0; i < all->process_count; i++) {
        for (size_t j = 0; j < all->processes[i].file_count; j++) {
            const file_figures *file = &all->processes[i].files[j];
            begin_sample(of, &all->processes[i], "file", file->raw_path);
            if (counter)
                print_counter(counter, &file->counts);
            else
                printf("%u", file->connections);
            putchar('\n');
        }
    }
}

void export_prometheus(const services *all)
{
    const process_figures *processes = all->members.processes;
    size_t count = all->members.process_count;
    for (size_t i = 0; i < COUNTERS; i++)
        prometheus_files(&all->members, &counters[i]);
    prometheus_files(&all->members, NULL);

    metric of = begin_metric("size_bytes", false, "The pool's budget.");
    for (size_t i = 0; i < count; i++) {
        begin_sample(of, &processes[i], NULL, NULL);
        printf("%llu\n", (unsigned long long)processes[i].pool_size);
    }
    of = begin_metric("working_seconds", true, "Processor time, and time asleep in SQLite's I/O.");
    for (size_t i = 0; i < count; i++) {
        begin_sample(of, &processes[i], NULL, NULL);
        print_seconds(figures_working_time(&processes[i]));
        putchar('\n');
    }
    of = begin_metric("pages_dropped", true, "Pages that left the pool.");
    for (size_t i = 0; i < count; i++) {
        for (size_t reason = 0; reason < DROP_REASONS; reason++) {
            begin_sample(of, &processes[i], "reason", reasons[reason]);
            printf("%llu\n", (unsigned long long)processes[i].drops[reason]);
        }
    }
}
