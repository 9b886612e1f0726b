/* A policy's name and options are refused with a message, or give a policy that works. */
#include "bufpool/policy/policy.h"
#include "tests/fuzz/fuzz.h"

#define SLOTS 4

static void exercise(policy *made)
{
    require(policy_reserve(made, SLOTS) == BUFPOOL_OK);
    for (uint32_t slot = 0; slot < SLOTS; slot++)
        policy_admit(made, slot, slot);
    for (uint32_t step = 0; step < 4 * SLOTS; step++) {
        policy_access(made, step % 3);
        uint32_t victim = policy_victim(made);
        require(victim < SLOTS);
        policy_evict(made, victim);
        policy_admit(made, victim, SLOTS + step);
    }
    require(policy_evictable_count(made) == SLOTS);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = text_of(data, size);
    policy *made = NULL;
    bufpool_status status = bufpool_policy_check(text);
    require(status == BUFPOOL_OK || (status == BUFPOOL_INVALID && *bufpool_error_message()));
    require(policy_create(text, SLOTS, &made) == status);
    if (status == BUFPOOL_OK) {
        require(bufpool_policy_check(policy_text(made)) == BUFPOOL_OK);
        exercise(made);
        policy_destroy(made);
    }
    free(text);
    return 0;
}
