/* A fixed table of descriptors with clock replacement. A slot's owner, segment and number of
 * borrowers share one atomic word, so one compare-and-swap both identifies and pins it. */
#include "bufpool/store/descriptors.h"

#include "bufpool/base/cancel.h"
#include "bufpool/base/forks.h"
#include "bufpool/base/sandbox.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <unistd.h>

#define BORROWERS UINT64_C(0xffff)
#define EMPTY UINT64_C(0)
#define CLAIMED UINT64_C(1) /* no owner, and a borrower: the thread that is changing the slot */
#define FEWEST_SLOTS 4
#define SANDBOX_SLOTS 32 /* where the limit on descriptors cannot be read */
#define ERROR_BUCKETS 256

static struct slot {
    _Atomic uint64_t state;
    atomic_bool referenced;
    int descriptor;
} slots[DESCRIPTOR_SLOTS];

static atomic_uint hand;
static _Atomic uint32_t last_owner;
static _Atomic uint64_t close_errors[ERROR_BUCKETS]; /* an owner above an errno */

static uint64_t key_of(uint32_t owner, uint16_t segment)
{
    return (uint64_t)owner << 32 | (uint64_t)segment << 16;
}

uint32_t descriptors_new_owner(void)
{
    uint32_t owner = atomic_fetch_add(&last_owner, 1) + 1;
    return owner ? owner : atomic_fetch_add(&last_owner, 1) + 1;
}

static unsigned usable_slots(void)
{
    if (sandbox_is_on())
        return SANDBOX_SLOTS;
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur / 4 >= DESCRIPTOR_SLOTS)
        return DESCRIPTOR_SLOTS;
    return limit.rlim_cur / 4 < FEWEST_SLOTS ? FEWEST_SLOTS : (unsigned)(limit.rlim_cur / 4);
}

static void close_for(uint32_t owner, int descriptor)
{
    UNCANCELLABLE;
    if (close(descriptor) != 0 && errno != EINTR)
        atomic_store(&close_errors[owner % ERROR_BUCKETS], (uint64_t)owner << 32 | (unsigned)errno);
}

int descriptors_take_close_error(uint32_t owner)
{
    _Atomic uint64_t *bucket = &close_errors[owner % ERROR_BUCKETS];
    uint64_t error = atomic_load(bucket);
    if (error >> 32 != owner || !atomic_compare_exchange_strong(bucket, &error, 0))
        return 0;
    return (int)(uint32_t)error;
}

/* Makes an idle slot the caller's, closing what it held. Fails if it is no longer in `state`. */
static bool claim(struct slot *slot, uint64_t state)
{
    if ((state & BORROWERS) || !atomic_compare_exchange_strong(&slot->state, &state, CLAIMED))
        return false;
    if (state != EMPTY)
        close_for((uint32_t)(state >> 32), slot->descriptor);
    return true;
}

static int claim_any(void)
{
    unsigned count = usable_slots();
    for (unsigned i = 0; i < count; i++)
        if (atomic_load(&slots[i].state) == EMPTY && claim(&slots[i], EMPTY))
            return (int)i;
    for (unsigned step = 0; step < 2 * count; step++) {
        unsigned i = atomic_fetch_add(&hand, 1) % count;
        if (!atomic_exchange(&slots[i].referenced, false) &&
            claim(&slots[i], atomic_load(&slots[i].state)))
            return (int)i;
    }
    return -1;
}

bool descriptors_find(unsigned slot, uint32_t owner, uint16_t segment, descriptor_loan *loan)
{
    struct slot *found = &slots[slot];
    uint64_t state = atomic_load(&found->state);
    do {
        if ((state & ~BORROWERS) != key_of(owner, segment) || (state & BORROWERS) == BORROWERS)
            return false;
    } while (!atomic_compare_exchange_weak(&found->state, &state, state + 1));
    atomic_store_explicit(&found->referenced, true, memory_order_relaxed);
    *loan = (descriptor_loan){found->descriptor, (int)slot, owner};
    return true;
}

/* fork() copies the descriptors first and the memory later, while other threads run on. A slot that
 * was filled in between would name a descriptor that the child does not have (rule T4). */
void descriptors_add(int descriptor, uint32_t owner, uint16_t segment, descriptor_loan *loan)
{
    *loan = (descriptor_loan){descriptor, forks.under_way ? -1 : claim_any(), owner};
    if (loan->slot >= 0) {
        slots[loan->slot].descriptor = descriptor;
        atomic_store(&slots[loan->slot].state, key_of(owner, segment) + 1);
    }
}

void descriptors_release(const descriptor_loan *loan)
{
    if (loan->slot >= 0)
        atomic_fetch_sub(&slots[loan->slot].state, 1);
    else
        close_for(loan->owner, loan->descriptor);
}

/* Closes the idle descriptors of one owner, or with 0 of all. Returns whether there were any. */
static bool close_idle(uint32_t owner)
{
    bool closed = false;
    for (struct slot *slot = slots; slot < slots + DESCRIPTOR_SLOTS; slot++) {
        uint64_t state = atomic_load(&slot->state);
        if (state != EMPTY && (!owner || state >> 32 == owner) && claim(slot, state)) {
            atomic_store(&slot->state, EMPTY);
            closed = true;
        }
    }
    return closed;
}

void descriptors_forget(uint32_t owner)
{
    close_idle(owner);
}

int descriptors_open(int folder, const char *name, int flags, mode_t mode)
{
    UNCANCELLABLE;
    int descriptor;
    do
        descriptor = openat(folder, name, flags | O_CLOEXEC, mode);
    while (descriptor < 0 &&
           (errno == EINTR || ((errno == EMFILE || errno == ENFILE) && close_idle(0))));
    if (descriptor < 0 || descriptor > STDERR_FILENO)
        return descriptor;

    int moved = fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    int error = errno;
    close(descriptor);
    errno = error;
    return moved;
}
