#include "cli/report/report.h"

#include "bufpool/bufpool.h"
#include "cli/base/command.h"
#include "cli/report/markup.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static const char page_start[] =
    "<!DOCTYPE html>\n<html lang='en'>\n<meta charset='utf-8'>\n"
    "<meta http-equiv='Content-Security-Policy' "
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
    "<meta name='viewport' content='width=device-width, initial-scale=1'>\n<style>\n"
    ":root { color-scheme: light dark }\n"
    "body { font: 15px/1.5 sans-serif; max-width: 860px; margin: 2em auto; padding: 0 1em;"
    " overflow-wrap: break-word }\n"
    "h1 { font-size: 1em; font-weight: normal }\n"
    "h2, summary { font-size: 1em; font-weight: bold }\n"
    "summary { cursor: pointer }\n"
    ".verdict { font-size: 1.5em; font-weight: bold; line-height: 1.25; margin: .5em 0 }\n"
    "ul { padding-left: 1.2em }\n"
    "figure { margin: 2em 0 }\n"
    "h1, figcaption, .note { opacity: .75 }\n"
    ".note { white-space: pre-line }\n"
    "figure > svg { width: 100% }\n"
    "svg:has(.series:hover) .series:not(:hover) { opacity: .2 }\n"
    "div { overflow-x: auto }\n"
    "table { border-collapse: collapse; font-variant-numeric: tabular-nums }\n"
    "th, td { padding: .25em .5em; border-bottom: 1px solid #8885; white-space: nowrap }\n"
    "th { white-space: normal; vertical-align: bottom }\n"
    "@media (max-width: 500px) { table { font-size: 13px } }\n"
    ".l { text-align: left }\n.r { text-align: right }\n</style>\n";

size_t report_chosen_policy(char *const *policies, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (strcmp(policies[i], BUFPOOL_DEFAULT_POLICY) == 0)
            return i;
    return 0;
}

char *report_proportion(double count, double other)
{
    if (count == other)
        return text_format("as many");
    if (other == 0)
        return text_format("more");
    if (count >= 2 * other)
        return text_format("%.1f times as many", count / other);
    double percent = 100 * fabs(count - other) / other;
    if (percent < 0.5)
        return text_format("about as many");
    return text_format("%.0f%% %s", count < other && count > 0 ? fmin(percent, 99) : percent,
                       count < other ? "fewer" : "more");
}

static void write_element(FILE *out, const char *name, const char *class, const char *text)
{
    fprintf(out, class ? "<%s class='%s'>" : "<%s>", name, class);
    markup_text(out, text);
    fprintf(out, "</%s>\n", name);
}

static void write_figure(FILE *out, const chart *drawing, bool with_others, const char *caption)
{
    fputs("<figure>\n", out);
    chart_write(drawing, with_others, out);
    if (caption)
        write_element(out, "figcaption", NULL, caption);
    fputs("</figure>\n", out);
}

static void write_table(FILE *out, const table *grid)
{
    const char *alignment = table_alignment(grid);
    size_t columns = strlen(alignment);
    fputs("<h2>Results</h2>\n<div><table>\n", out);
    for (size_t i = 0; columns && table_text(grid, i); i++) {
        fputs(i % columns ? "" : "<tr>", out);
        write_element(out, i < columns ? "th" : "td", alignment[i % columns] == 'r' ? "r" : "l",
                      table_text(grid, i));
    }
    fputs("</table></div>\n", out);
}

static void write_other_policies(FILE *out, const report *self)
{
    bool any = false;
    for (size_t i = 0; i < self->curves.series_count; i++)
        any = any || self->curves.series[i].kind == SERIES_OTHER;
    if (!any)
        return;
    fputs("<details><summary>Show the other policies</summary>\n", out);
    write_figure(out, &self->curves, true, "Point at a line or its name to single it out.");
    write_figure(out, &self->timeline, true, NULL);
    fputs("</details>\n", out);
}

static void write_page(FILE *out, const report *self)
{
    char *title = text_format("bufpool: %s", self->title);
    fputs(page_start, out);
    write_element(out, "title", NULL, title);
    write_element(out, "h1", NULL, title);
    free(title);
    write_element(out, "p", "verdict", self->verdict);
    fputs("<ul>\n", out);
    for (size_t i = 0; i < REPORT_MOST_FINDINGS && self->findings[i]; i++)
        write_element(out, "li", NULL, self->findings[i]);
    fputs("</ul>\n", out);
    write_figure(out, &self->curves, false, self->curves_caption);
    write_table(out, self->results);
    for (size_t i = 0; i < 2 && self->results_notes[i]; i++)
        write_element(out, "p", "note", self->results_notes[i]);
    write_figure(out, &self->timeline, false, self->timeline_caption);
    write_other_policies(out, self);
    fputs("</html>\n", out);
}

static bool cannot_write(const char *path)
{
    command_fail("cannot write %s: %s", path, strerror(errno));
    return false;
}

FILE *report_open(const char *path)
{
    FILE *out = fopen(path, "w");
    if (!out)
        cannot_write(path);
    return out;
}

bool report_finish(report *self, FILE *out, const char *path)
{
    write_page(out, self);
    bool good = !ferror(out);
    good = (fclose(out) == 0 && good) || cannot_write(path);
    free(self->verdict);
    for (size_t i = 0; i < REPORT_MOST_FINDINGS; i++)
        free(self->findings[i]);
    chart_free(&self->curves);
    chart_free(&self->timeline);
    return good;
}
