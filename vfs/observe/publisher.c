#include "vfs/observe/publisher.h"
#include "bufpool/base/cancel.h"
#include "vfs/base/runtime.h"
#include "vfs/base/variables.h"
#include "vfs/observe/pool_report.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define IDLE_BUCKETS 1024

static atomic_bool is_on;
static ledger_header *_Atomic joined;
static ledger_header *offered; /* by LEDGER_VARIABLE; mapped before it is joined */

/* Guarded by the lock of the list of shared files. */
static ledger_header *ledger;
static ledger_process *process; /* NULL until the first claim */
static bool is_hidden;
static int own_descriptor = -1;
static struct stat own_file;
static line_claim *idle_claims[IDLE_BUCKETS]; /* by path */

int publisher_map_ledger(void)
{
    UNCANCELLABLE;
    const char *path = variable_value(LEDGER_VARIABLE);
    if (!path || offered)
        return 0;
    int descriptor = ledger_open(path, O_RDWR);
    if (descriptor < 0)
        return errno;
    offered = ledger_map(descriptor);
    int error = offered ? 0 : errno;
    close(descriptor);
    return error;
}

void publisher_join(void)
{
    if (ledger || publisher_map_ledger() != 0 || !offered)
        return;
    joined = ledger = offered;
    ledger->is_joined = is_on = true;
}

static bool create_own_ledger(void)
{
    UNCANCELLABLE;
    int descriptor = ledger_create();
    if (descriptor < 0)
        return false;
    ledger = fstat(descriptor, &own_file) == 0 ? ledger_map(descriptor) : NULL;
    if (ledger)
        own_descriptor = descriptor;
    else
        close(descriptor);
    return ledger;
}

bufpool_status publisher_show(bool is_shown)
{
    if (is_shown && !ledger && !create_own_ledger())
        return bufpool_error_set(BUFPOOL_IO, "cannot make a file in memory: %s", strerror(errno));
    is_on = is_on || is_shown;
    is_hidden = !is_shown;
    if (process)
        process->is_hidden = is_hidden;
    return BUFPOOL_OK;
}

bool publisher_is_on(void)
{
    return is_on;
}

ledger_header *publisher_joined(void)
{
    return joined;
}

static bool add_process(void)
{
    process = ledger_append(ledger, sizeof *process);
    if (!process)
        return false;
    process->id = getpid();
    process->is_hidden = is_hidden;
    snprintf(process->name, sizeof process->name, "%s", program_invocation_short_name);
    pool_report_begin(process);
    process->record.kind = LEDGER_PROCESS;
    return true;
}

static line_claim *add_line(const char *path)
{
    size_t path_size = strlen(path) + 1;
    line_claim *claim = process || add_process() ? calloc(1, sizeof *claim) : NULL;
    ledger_line *line = claim ? ledger_append(ledger, sizeof *line + path_size) : NULL;
    if (!line) {
        free(claim);
        ledger->left_out++;
        return NULL;
    }
    line->process = (uint32_t)((char *)process - (char *)ledger);
    memcpy(line->path, path, path_size);
    line->record.kind = LEDGER_LINE;
    claim->line = line;
    return claim;
}

static line_claim **idle_claims_on(const char *path)
{
    uint32_t hash = 0;
    for (; *path; path++)
        hash = hash * 31 + (unsigned char)*path;
    return &idle_claims[hash % IDLE_BUCKETS];
}

line_claim *publisher_claim(const char *path)
{
    if (!is_on || (!ledger && !create_own_ledger()))
        return NULL;
    line_claim **link = idle_claims_on(path);
    while (*link && strcmp((*link)->line->path, path) != 0)
        link = &(*link)->next;
    line_claim *claim = *link;
    if (claim)
        *link = claim->next;
    else
        claim = add_line(path);
    if (claim)
        claim->line->is_open = true;
    return claim;
}

void publisher_release(line_claim *claim)
{
    line_claim **first = idle_claims_on(claim->line->path);
    memcpy(claim->kept_note, claim->line->note, sizeof claim->kept_note);
    claim->line->is_open = false;
    claim->next = *first;
    *first = claim;
}

void publisher_note(line_claim *claim, const char *note)
{
    const char *text = note ? note : claim->kept_note;
    if (strcmp(claim->line->note, text) != 0)
        snprintf(claim->line->note, sizeof claim->line->note, "%s", text);
}

void publisher_advise(void)
{
    ledger_process *own = process; /* which a fork from a signal handler clears */
    if (own)
        pool_report_update(own);
}

/* The program may have closed the descriptor, and opened something else under its number. */
static void drop_own_ledger(void)
{
    struct stat file;
    if (fstat(own_descriptor, &file) == 0 && file.st_dev == own_file.st_dev &&
        file.st_ino == own_file.st_ino)
        close(own_descriptor);
    /* Blank memory takes its place, since the code that a signal handler interrupted may go on. */
    (void)mmap(ledger, LEDGER_SIZE, PROT_READ | PROT_WRITE,
               MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    own_descriptor = -1;
    ledger = NULL;
}

void publisher_leave_to_parent(void)
{
    UNCANCELLABLE;
    process = NULL;
    memset(idle_claims, 0, sizeof idle_claims);
    if (own_descriptor >= 0)
        drop_own_ledger();
}
