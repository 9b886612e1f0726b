#include "cli/observe/publishers.h"

#include "cli/base/command.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct search {
    void (*visit)(process_figures *process, void *context);
    void *context;
} search;

/* A record outlives its process, whose number may since have gone to another program. */
static bool still_maps(int process, ino_t ledger)
{
    char *path = text_format("/proc/%d/maps", process);
    char *wanted = text_format(" %llu ", (unsigned long long)ledger);
    FILE *maps = fopen(path, "re");
    char *line = NULL;
    bool found = false;
    for (size_t size = 0; maps && !found && getline(&line, &size, maps) > 0;)
        found = strstr(line, "/memfd:") && strstr(line, wanted);
    if (maps)
        fclose(maps);
    free(line);
    free(wanted);
    free(path);
    return found;
}

static void visit_ledger(const search *self, int holder, int descriptor)
{
    struct stat file;
    if (fstat(descriptor, &file) != 0)
        return;
    figures all = figures_read(descriptor);
    for (size_t i = 0; i < all.process_count; i++) {
        process_figures *process = &all.processes[i];
        /* In a container, a process knows itself by another number. */
        if (!all.header.is_joined)
            process->id = holder;
        if (!process->is_hidden && still_maps(process->id, file.st_ino))
            self->visit(process, self->context);
    }
    figures_free(&all);
}

static void visit_holder(const search *self, int holder)
{
    char *folder = text_format("/proc/%d/fd", holder);
    struct stat status;
    DIR *list = stat(folder, &status) == 0 && status.st_uid == geteuid() ? opendir(folder) : NULL;
    for (const struct dirent *entry; list && (entry = readdir(list));) {
        char *path = text_format("%s/%s", folder, entry->d_name);
        int descriptor = ledger_open(path, O_RDONLY);
        if (descriptor >= 0) {
            visit_ledger(self, holder, descriptor);
            close(descriptor);
        }
        free(path);
    }
    if (list)
        closedir(list);
    free(folder);
}

void publishers_visit(void (*visit)(process_figures *process, void *context), void *context)
{
    DIR *list = opendir("/proc");
    if (!list)
        die("cannot list the processes in /proc: %s", strerror(errno));
    for (const struct dirent *entry; (entry = readdir(list));)
        if (isdigit((unsigned char)*entry->d_name))
            visit_holder(&(search){visit, context}, (int)strtol(entry->d_name, NULL, 10));
    closedir(list);
}
