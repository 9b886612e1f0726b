/* A comparison's results as a page. */
#include "cli/base/command.h"
#include "cli/compare/comparison.h"
#include "cli/report.h"

#include <stdlib.h>

static char *record_requests(const comparison *self)
{
    char *path = text_format("%s/requests.trace", self->folder);
    trial plan = comparison_plan(self, OUTCOME_FIRST_POLICY);
    plan.label = "recording page requests";
    plan.setup.vfs = true; /* it is what records */
    plan.setup.trace = path;
    comparison_run_trial(self, plan);
    return path;
}

bool comparison_write_html(const comparison *self, const char *path)
{
    char *title = comparison_title(self);
    char *conditions = comparison_conditions(self);
    table *grid = comparison_table(self);
    char *trace = record_requests(self);
    report contents = {.title = title,
                       .trace_path = trace,
                       .policies = (const char *const *)self->policies,
                       .policy_count = self->policy_count,
                       .pages = self->memory_bytes / self->facts.page_size,
                       .results = grid,
                       .results_note = conditions};
    bool written = report_write(&contents, path);
    free(trace);
    table_free(grid);
    free(conditions);
    free(title);
    return written;
}
