/* The calls of bufpool_policy.h. They check what policy.h trusts its callers with. */
#include "bufpool/base/error.h"
#include "bufpool/bufpool_policy.h"
#include "bufpool/policy/policy.h"
#include "bufpool/policy/rule.h"

#include <stdlib.h>

typedef struct occupant {
    uint64_t page;
    bool present;
} occupant;

/* A frame's number is its slot. */
struct bufpool_policy {
    policy *ranking;
    size_t capacity, occupied;
    occupant frames[];
};

static bufpool_status refuse_null(const char *what)
{
    bufpool_error_set(BUFPOOL_INVALID, "%s is NULL", what);
    return BUFPOOL_INVALID;
}

static bool check_frame(const bufpool_policy *self, size_t frame)
{
    if (!self)
        refuse_null("the policy");
    else if (frame >= self->capacity)
        bufpool_error_set(BUFPOOL_INVALID, "invalid frame %zu: the policy's are 0 to %zu", frame,
                          self->capacity - 1);
    return self && frame < self->capacity;
}

const char *bufpool_policy_name(size_t index)
{
    return policy_name(index);
}

bufpool_status bufpool_policy_create(const char *text, size_t capacity, bufpool_policy **out)
{
    if (!out)
        return refuse_null("the place for the policy");
    if (capacity == 0 || capacity > POLICY_MOST_SLOTS)
        return bufpool_error_set(BUFPOOL_INVALID, "invalid capacity %zu: expected 1 to %zu frames",
                                 capacity, POLICY_MOST_SLOTS);
    bufpool_policy *self = NULL;
    if (capacity <= (SIZE_MAX - sizeof *self) / sizeof(occupant))
        self = calloc(1, sizeof *self + capacity * sizeof(occupant));
    if (!self)
        return error_no_memory();
    self->capacity = capacity;
    bufpool_status status = policy_create(text, capacity, &self->ranking);
    if (status == BUFPOOL_OK)
        status = policy_reserve(self->ranking, capacity);
    if (status == BUFPOOL_OK)
        *out = self;
    else
        bufpool_policy_destroy(self);
    return status;
}

void bufpool_policy_destroy(bufpool_policy *self)
{
    if (self)
        policy_destroy(self->ranking);
    free(self);
}

bufpool_status bufpool_policy_access(bufpool_policy *self, size_t frame, uint64_t page)
{
    if (!check_frame(self, frame))
        return BUFPOOL_INVALID;
    occupant *held = &self->frames[frame];
    if (!held->present) {
        *held = (occupant){page, true};
        self->occupied++;
        policy_admit(self->ranking, (uint32_t)frame, page);
    } else if (held->page == page) {
        policy_access(self->ranking, (uint32_t)frame);
    } else {
        return bufpool_error_set(BUFPOOL_INVALID, "frame %zu holds page %ju, not page %ju", frame,
                                 (uintmax_t)held->page, (uintmax_t)page);
    }
    return BUFPOOL_OK;
}

bufpool_status bufpool_policy_set_evictable(bufpool_policy *self, size_t frame, bool evictable)
{
    if (!check_frame(self, frame))
        return BUFPOOL_INVALID;
    if (!self->frames[frame].present)
        return bufpool_error_set(BUFPOOL_NOT_FOUND, "frame %zu is empty", frame);
    policy_set_evictable(self->ranking, (uint32_t)frame, evictable);
    return BUFPOOL_OK;
}

static void vacate(bufpool_policy *self, size_t frame)
{
    self->frames[frame].present = false;
    self->occupied--;
}

bufpool_status bufpool_policy_evict(bufpool_policy *self, size_t *frame)
{
    if (!self || !frame)
        return refuse_null(self ? "the place for the frame" : "the policy");
    uint32_t victim = policy_victim(self->ranking);
    if (victim == POLICY_NO_SLOT)
        return bufpool_error_set(BUFPOOL_FULL, "cannot evict: every frame is pinned or empty");
    policy_evict(self->ranking, victim);
    vacate(self, victim);
    *frame = victim;
    return BUFPOOL_OK;
}

bufpool_status bufpool_policy_remove(bufpool_policy *self, size_t frame)
{
    if (!check_frame(self, frame))
        return BUFPOOL_INVALID;
    if (!self->frames[frame].present)
        return BUFPOOL_OK;
    bufpool_status status = policy_remove(self->ranking, (uint32_t)frame);
    if (status == BUFPOOL_OK)
        vacate(self, frame);
    return status;
}

bufpool_status bufpool_policy_evictable_count(const bufpool_policy *self, size_t *count)
{
    if (!self || !count)
        return refuse_null(self ? "the place for the count" : "the policy");
    *count = policy_evictable_count(self->ranking);
    return BUFPOOL_OK;
}

typedef struct listing {
    const bufpool_policy *source;
    bufpool_policy_entry *next;
} listing;

static void add_entry(void *context, uint32_t slot, const char *queue)
{
    listing *list = context;
    *list->next++ =
        (bufpool_policy_entry){.frame = slot,
                               .page = list->source->frames[slot].page,
                               .queue = queue,
                               .evictable = !list->source->ranking->queues.nodes[slot].pinned};
}

bufpool_status bufpool_policy_list(const bufpool_policy *self, bufpool_policy_entry **entries,
                                   size_t *count)
{
    if (!self || !entries || !count)
        return refuse_null(self ? "the place for the list" : "the policy");
    bufpool_policy_entry *first = calloc(self->occupied + 1, sizeof *first);
    if (!first)
        return error_no_memory();
    policy_list(self->ranking, add_entry, &(listing){self, first});
    *entries = first;
    *count = self->occupied;
    return BUFPOOL_OK;
}
