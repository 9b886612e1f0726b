/* The figures that processes publish, for `bufpool top` and `bufpool run --stats`.
 *
 * A ledger is a file in memory with no name, so it ends with its last user, and only those who may
 * look into /proc/PID/fd of its holder can open it. Connections count straight into it, which makes
 * it current however a process ends. It is a header and then records, which any number of processes
 * append without a lock, and which never move. */
#ifndef VFS_OBSERVE_LEDGER_H
#define VFS_OBSERVE_LEDGER_H

#include "bufpool/bufpool.h"
#include "vfs/estimate/usage.h"

/* Names a ledger that another process holds, as /proc/PID/fd/N. */
#define LEDGER_VARIABLE "BUFPOOL_LEDGER"

#define LEDGER_SIZE (UINT32_C(32) << 20)
#define LEDGER_ALIGNMENT 64 /* a cache line, so that no two connections write the same one */

/* What can be wrong with a recording, which the library has no other way to say. */
typedef enum recording_trouble {
    TROUBLE_LOST,       /* statements that could not be written */
    TROUBLE_ROUNDED,    /* statements whose parameters could not be read exactly */
    TROUBLE_HOOK_TAKEN, /* connections on which the program set its own trace hook */
    TROUBLE_KINDS
} recording_trouble;

typedef struct ledger_header {
    _Alignas(LEDGER_ALIGNMENT) _Atomic uint64_t used; /* bytes after the header; may overshoot */
    atomic_bool is_joined;                            /* its writers are not its holder */
    _Atomic uint64_t left_out;                        /* connections for which it had no room */
    _Atomic uint64_t troubles[TROUBLE_KINDS];
    atomic_int last_error;
} ledger_header;

typedef enum ledger_kind { LEDGER_UNFINISHED, LEDGER_PROCESS, LEDGER_LINE } ledger_kind;

/* Starts at a multiple of LEDGER_ALIGNMENT. If its writer is killed at once, it stays all zeros. */
typedef struct ledger_record {
    uint32_t size;
    _Atomic uint32_t kind;
} ledger_record;

typedef enum drop_reason {
    DROPPED_FOR_ROOM,
    DROPPED_AS_STALE,
    DROPPED_IN_COMPANY,
    DROPPED_OTHERWISE,
    DROP_REASONS
} drop_reason;

typedef struct ledger_process {
    ledger_record record;
    int32_t id;
    atomic_bool is_hidden;
    char name[32];

    /* By pool_report.c, now and then. A count is the present value less the first. */
    _Atomic uint64_t pool_size, processor_time, first_processor_time;
    _Atomic uint64_t drops[DROP_REASONS], first_drops[DROP_REASONS];
    _Atomic uint64_t advised_size, advised_requests;
    atomic_bool has_drops, advice_is_settled;
    /* At 1/8, 1/4, ... 8 times `advised_size`, in millionths; -1 if unknown. */
    _Atomic int32_t hit_rates[BUFPOOL_ADVICE_SIZES];
} ledger_process;

/* One connection at a time has it, and adds to what the earlier ones counted. */
typedef struct ledger_line {
    ledger_record record;
    live_usage counts;
    uint32_t process; /* its record's offset in the file */
    atomic_bool is_open;
    char note[128]; /* why the file was not pooled, or empty */
    char path[];
} ledger_line;

/* These return a descriptor that is closed on exec, or -1 with errno set. Opening refuses whatever
 * is not a ledger of this version, without touching it. */
int ledger_create(void);
int ledger_open(const char *path, int flags);

/* NULL on failure. */
ledger_header *ledger_map(int descriptor);
void ledger_unmap(ledger_header *ledger);

/* A zeroed record, which readers skip until its kind is set. NULL if the ledger is full. */
void *ledger_append(ledger_header *ledger, size_t size);

#endif
