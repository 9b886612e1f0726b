#include "bufpool/eviction/shadow.h"

bufpool_status shadow_init(shadow *self, const char *policy, size_t capacity)
{
    *self = (shadow){.capacity = capacity};
    return policy_create(policy, capacity, &self->policy);
}

void shadow_free(shadow *self)
{
    policy_destroy(self->policy);
    key_index_free(&self->resident);
}

static bool grow(shadow *self)
{
    size_t room = 2 * (size_t)self->resident.room + 16;
    if (2 * room > self->capacity)
        room = self->capacity;
    if (policy_reserve(self->policy, room) == BUFPOOL_OK &&
        key_index_reserve(&self->resident, room))
        return true;
    self->starved = true;
    return false;
}

/* Out of line, so that a hit saves few registers. */
__attribute__((noinline)) static void admit(shadow *self, uint64_t key)
{
    key_index *resident = &self->resident;
    policy_announce(self->policy, key);
    if (resident->count >= self->capacity || (resident->count == resident->room && !grow(self))) {
        uint32_t victim = policy_victim(self->policy);
        if (victim == POLICY_NO_SLOT)
            return;
        policy_evict(self->policy, victim);
        key_index_remove(resident, victim);
    }
    policy_admit(self->policy, key_index_add(resident, key), key);
}

bool shadow_request(shadow *self, uint64_t key, bool repeat)
{
    uint32_t slot = key_index_find(&self->resident, key);
    if (slot == KEY_ABSENT)
        admit(self, key);
    else if (!repeat)
        policy_access(self->policy, slot);
    return slot != KEY_ABSENT;
}

size_t shadow_memory_bytes(const shadow *self)
{
    return policy_memory_bytes(self->policy) + key_index_memory_bytes(&self->resident);
}
