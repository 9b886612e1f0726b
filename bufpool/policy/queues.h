/* The ordered queues that policies are built from. A slot is in at most one.
 *
 * A search for a victim must not step over the same pinned slots again and again. So a pinned
 * slot that reaches the front is parked: it moves to a second list, and takes a ticket. Every
 * parked slot is older than every other, so their order is that of their tickets, and a heap of
 * tickets finds the oldest of those that have been released since.
 */
#ifndef BUFPOOL_POLICY_QUEUES_H
#define BUFPOOL_POLICY_QUEUES_H

#include "bufpool/policy/heap.h"
#include "bufpool/policy/types.h"

#define QUEUE_COUNT 2

typedef struct queue_node {
    int32_t previous, next; /* slots; the heads of the circular lists have negative numbers */
    uint32_t ticket;        /* 0 unless parked */
    uint8_t queue;
    bool pinned;
    bool in_heap; /* meaningful while parked */
    uint8_t mark; /* the policy's own */
} queue_node;

typedef struct queues {
    queue_node *nodes;
    size_t lengths[QUEUE_COUNT];
    uint32_t last_ticket[QUEUE_COUNT];
    heap released[QUEUE_COUNT]; /* an entry that is out of date is dropped when it surfaces */
    size_t room;
} queues;

/* Start from all zeros. Makes slots below `count` usable. */
bool queues_reserve(queues *self, size_t count);
void queues_free(queues *self);

/* No slot from `count` on is in a queue. */
void queues_shrink(queues *self, size_t count);

static inline int32_t queue_head(unsigned queue)
{
    return -1 - (int32_t)queue;
}

static inline void queue_link(queue_node *nodes, int32_t head, int32_t slot)
{
    int32_t last = nodes[head].previous;
    nodes[slot].previous = last;
    nodes[slot].next = head;
    nodes[last].next = slot;
    nodes[head].previous = slot;
}

static inline void queue_unlink(queue_node *nodes, int32_t slot)
{
    int32_t previous = nodes[slot].previous;
    int32_t next = nodes[slot].next;
    nodes[previous].next = next;
    nodes[next].previous = previous;
    nodes[slot].ticket = 0;
}

/* Puts a slot that is in no queue at the back of one. */
static inline void queues_append(queues *self, unsigned queue, uint32_t slot)
{
    self->lengths[queue]++;
    self->nodes[slot].queue = (uint8_t)queue;
    queue_link(self->nodes, queue_head(queue), (int32_t)slot);
}

static inline void queues_remove(queues *self, uint32_t slot)
{
    self->lengths[self->nodes[slot].queue]--;
    queue_unlink(self->nodes, (int32_t)slot);
}

/* Moves a slot to the back of `queue`, which it is in already. */
static inline void queues_renew(queues *self, unsigned queue, uint32_t slot)
{
    queue_unlink(self->nodes, (int32_t)slot);
    queue_link(self->nodes, queue_head(queue), (int32_t)slot);
}

static inline void queues_move(queues *self, unsigned queue, uint32_t slot)
{
    queues_remove(self, slot);
    queues_append(self, queue, slot);
}

/* The oldest slot that is not parked, or POLICY_NO_SLOT. */
static inline uint32_t queues_front(const queues *self, unsigned queue)
{
    int32_t slot = self->nodes[queue_head(queue)].next;
    return slot >= 0 ? (uint32_t)slot : POLICY_NO_SLOT;
}

/* Gives `slot` the place of `former`, which is not pinned. */
void queues_renumber(queues *self, uint32_t former, uint32_t slot);

/* To be called when a slot has become evictable. */
void queues_release(queues *self, uint32_t slot);

/* queues_first_evictable, when pins are in the way. */
uint32_t queues_search(queues *self, unsigned queue);

/* The evictable slot nearest the front, or POLICY_NO_SLOT. */
static inline uint32_t queues_first_evictable(queues *self, unsigned queue)
{
    int32_t slot = self->nodes[queue_head(queue)].next;
    if (slot >= 0 && !self->nodes[slot].pinned && !self->released[queue].count)
        return (uint32_t)slot;
    return queues_search(self, queue);
}

/* The same, from `fallback` if `preferred` has none. */
uint32_t queues_victim(queues *self, unsigned preferred, unsigned fallback);

void queues_list(const queues *self, unsigned queue, const char *name, policy_visitor *visit,
                 void *context);

/* Lists by rising rank instead, or as they come if there is no memory to sort in. */
typedef uint64_t slot_rank(const void *ranker, uint32_t slot);
void queues_list_ranked(const queues *self, unsigned queue, const char *name, slot_rank *rank,
                        const void *ranker, policy_visitor *visit, void *context);

size_t queues_memory_bytes(const queues *self);

#endif
