/* The most memory that a run's processes have had together. A page that several of them map counts
 * once, and so does what they inherit. It must be in shared memory. */
#ifndef CLI_WORKLOAD_FOOTPRINT_H
#define CLI_WORKLOAD_FOOTPRINT_H

#include <stdint.h>
#include <sys/types.h>

#define FOOTPRINT_MAX_PROCESSES 128

typedef struct footprint {
    uint64_t peak_bytes;
    uint64_t inherited_bytes, limit_bytes;
    uint64_t resident_at_last_look;
    struct {
        pid_t id; /* 0 if the place is free */
        uint64_t resident_bytes;
    } processes[FOOTPRINT_MAX_PROCESSES];
} footprint;

/* In the parent of the processes. */
void footprint_start(footprint *self);

/* Each process calls these for itself, with a place of its own. */
void footprint_join(footprint *self, unsigned place);
void footprint_leave(footprint *self, unsigned place);

/* One process at a time calls these, when the total may be at its highest. They exit if several
 * processes come near the machine's memory. The second is quick: it looks only if the sizes that
 * the processes have noted add up to a new high. */
void footprint_look(footprint *self);
void footprint_note(footprint *self, unsigned place);

/* A process's resident memory, less the pages of files and of shared memory. 0 once it has ended.
 */
uint64_t footprint_anonymous(pid_t process);

#endif
