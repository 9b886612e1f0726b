#include "bufpool/policy/queues.h"

#include "bufpool/policy/array.h"

enum { HEAD_COUNT = 2 * QUEUE_COUNT };

static int32_t parked_head(unsigned queue)
{
    return queue_head(QUEUE_COUNT + queue);
}

bool queues_reserve(queues *self, size_t count)
{
    queue_node *block = self->nodes ? self->nodes - HEAD_COUNT : NULL;
    if (!array_resize(&block, HEAD_COUNT + count, sizeof *block))
        return false;
    if (!self->nodes)
        for (int32_t head = -HEAD_COUNT; head < 0; head++)
            block[HEAD_COUNT + head] = (queue_node){.previous = head, .next = head};
    self->nodes = block + HEAD_COUNT;
    self->room = count;
    return true;
}

void queues_free(queues *self)
{
    if (self->nodes)
        free(self->nodes - HEAD_COUNT);
    for (unsigned queue = 0; queue < QUEUE_COUNT; queue++)
        heap_free(&self->released[queue]);
}

/* Returns the parked slots to the front. The order is kept, so this costs only time. */
static void unpark_all(queues *self, unsigned queue)
{
    queue_node *nodes = self->nodes;
    int32_t head = parked_head(queue);
    while (nodes[head].previous != head) {
        int32_t slot = nodes[head].previous;
        queue_unlink(nodes, slot);
        queue_link(nodes, nodes[queue_head(queue)].next, slot);
    }
    self->released[queue].count = 0;
    self->last_ticket[queue] = 0;
}

/* Unparking empties the heaps, which may name slots that are about to go. */
void queues_shrink(queues *self, size_t count)
{
    for (unsigned queue = 0; queue < QUEUE_COUNT; queue++)
        unpark_all(self, queue);
    queues_reserve(self, count);
    self->room = count;
}

void queues_release(queues *self, uint32_t slot)
{
    queue_node *node = &self->nodes[slot];
    if (!node->ticket || node->in_heap)
        return;
    heap *released = &self->released[node->queue];
    if (released->count == released->room &&
        !heap_reserve(released, array_grown_count(released->room, 0), false)) {
        unpark_all(self, node->queue);
        return;
    }
    heap_push(released, slot, node->ticket);
    node->in_heap = true;
}

void queues_renumber(queues *self, uint32_t former, uint32_t slot)
{
    queue_node *node = &self->nodes[slot];
    *node = self->nodes[former];
    self->nodes[node->previous].next = self->nodes[node->next].previous = (int32_t)slot;
    /* If it is parked, its entry in the heap names the former slot, and is now out of date. */
    self->nodes[former].ticket = 0;
    node->in_heap = false;
    queues_release(self, slot);
}

static uint32_t first_released(queues *self, unsigned queue)
{
    heap *released = &self->released[queue];
    for (; released->count; heap_remove(released, 0)) {
        heap_entry top = released->entries[0];
        queue_node *node = &self->nodes[top.slot];
        if (node->ticket != top.rank || node->queue != queue)
            continue;
        if (!node->pinned)
            return top.slot;
        node->in_heap = false;
    }
    /* A burst of pins must not leave its memory behind. */
    if (released->room > 64)
        heap_free(released);
    return POLICY_NO_SLOT;
}

uint32_t queues_search(queues *self, unsigned queue)
{
    uint32_t released = self->released[queue].count ? first_released(self, queue) : POLICY_NO_SLOT;
    if (released != POLICY_NO_SLOT)
        return released;

    queue_node *nodes = self->nodes;
    int32_t slot;
    while ((slot = nodes[queue_head(queue)].next) >= 0 && nodes[slot].pinned) {
        if (self->last_ticket[queue] == UINT32_MAX) {
            unpark_all(self, queue);
            continue;
        }
        queue_unlink(nodes, slot);
        queue_link(nodes, parked_head(queue), slot);
        nodes[slot].ticket = ++self->last_ticket[queue];
        nodes[slot].in_heap = false;
    }
    return queues_front(self, queue);
}

uint32_t queues_victim(queues *self, unsigned preferred, unsigned fallback)
{
    uint32_t slot = queues_first_evictable(self, preferred);
    return slot != POLICY_NO_SLOT ? slot : queues_first_evictable(self, fallback);
}

void queues_list(const queues *self, unsigned queue, const char *name, policy_visitor *visit,
                 void *context)
{
    const int32_t heads[] = {parked_head(queue), queue_head(queue)};
    for (size_t i = 0; i < 2; i++)
        for (int32_t slot = self->nodes[heads[i]].next; slot >= 0; slot = self->nodes[slot].next)
            visit(context, (uint32_t)slot, name);
}

typedef struct sorting {
    heap sorted;
    slot_rank *rank;
    const void *ranker;
} sorting;

static void sort_slot(void *context, uint32_t slot, const char *queue)
{
    (void)queue;
    sorting *sort = context;
    heap_push(&sort->sorted, slot, sort->rank(sort->ranker, slot));
}

void queues_list_ranked(const queues *self, unsigned queue, const char *name, slot_rank *rank,
                        const void *ranker, policy_visitor *visit, void *context)
{
    sorting sort = {.rank = rank, .ranker = ranker};
    if (heap_reserve(&sort.sorted, self->lengths[queue], false))
        queues_list(self, queue, name, sort_slot, &sort);
    else
        queues_list(self, queue, name, visit, context);
    for (; sort.sorted.count; heap_remove(&sort.sorted, 0))
        visit(context, sort.sorted.entries[0].slot, name);
    heap_free(&sort.sorted);
}

size_t queues_memory_bytes(const queues *self)
{
    size_t bytes = (HEAD_COUNT + self->room) * sizeof *self->nodes;
    for (unsigned queue = 0; queue < QUEUE_COUNT; queue++)
        bytes += heap_memory_bytes(&self->released[queue]);
    return bytes;
}
