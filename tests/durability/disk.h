/* A simulated disk. It records what a program does to one folder, and can then put in that folder
 * what a power loss at any point might have left. Of all that was not synced, each folder entry,
 * each truncation and each 512-byte sector of a write is kept or dropped on its own. Syncing a file
 * does not sync its name. */
#ifndef TESTS_DURABILITY_DISK_H
#define TESTS_DURABILITY_DISK_H

#include <stddef.h>
#include <stdint.h>

typedef enum disk_loss {
    LOSE_SECTORS, /* tears writes */
    LOSE_CALLS,   /* drops whole calls */
    LOSE_FILES,   /* drops all that was done to some files and folders, and nothing of the others */
    LOSE_ALL,
    LOSE_NOTHING, /* as when only the process dies */
    DISK_LOSSES
} disk_loss;

/* Empties the folder and starts a new recording. */
void disk_record(const char *folder);
void disk_stop(void);

/* How many calls have been recorded. */
size_t disk_calls(void);

/* Fills the folder as if the power had failed after the first `calls` calls. */
void disk_restore(size_t calls, disk_loss loss, uint64_t seed);

#endif
