#include "cli/base/progress.h"

#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define REDRAW_SECONDS 0.1
#define BAR_WIDTH 20

static bool showing;
static double next_redraw;

double clock_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

void progress_show(const char *label, uint64_t done, uint64_t total)
{
    double now = clock_seconds();
    if (now < next_redraw)
        return;
    next_redraw = now + REDRAW_SECONDS;
    if (!isatty(STDERR_FILENO))
        return;

    showing = true;
    if (!total) {
        fprintf(stderr, "\r%.48s %" PRIu64 "\033[K", label, done);
        return;
    }
    double share = done < total ? (double)done / (double)total : 1;
    fprintf(stderr, "\r[%-*.*s] %3.0f%% %.48s\033[K", BAR_WIDTH, (int)(share * BAR_WIDTH),
            "####################", share * 100, label);
}

void progress_clear(void)
{
    if (showing)
        fputs("\r\033[K", stderr);
    showing = false;
}
