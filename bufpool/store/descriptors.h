/* The process's cache of open segment files. It holds at most a quarter of the limit on open files,
 * and takes no lock, so it is safe across fork() and never waits for another thread's I/O. */
#ifndef BUFPOOL_STORE_DESCRIPTORS_H
#define BUFPOOL_STORE_DESCRIPTORS_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define DESCRIPTOR_SLOTS 1024

/* A descriptor that stays open until it is released. */
typedef struct descriptor_loan {
    int descriptor;
    int slot; /* -1 if the cache had no room */
    uint32_t owner;
} descriptor_loan;

/* A number under which one open folder keeps its descriptors. */
uint32_t descriptors_new_owner(void);

/* Borrows the descriptor in `slot` if it is still this owner's segment. */
bool descriptors_find(unsigned slot, uint32_t owner, uint16_t segment, descriptor_loan *loan);

/* Takes over a new descriptor, and lends it. */
void descriptors_add(int descriptor, uint32_t owner, uint16_t segment, descriptor_loan *loan);

void descriptors_release(const descriptor_loan *loan);

/* Closes all of an owner's descriptors. None may be on loan. */
void descriptors_forget(uint32_t owner);

/* Some file systems report a failed write only at close. Returns and clears such an errno. */
int descriptors_take_close_error(uint32_t owner);

/* As openat, but closes idle descriptors when the process has run out, and never returns one of the
 * standard three, where a stray message would land in the data. */
int descriptors_open(int folder, const char *name, int flags, mode_t mode);

#endif
