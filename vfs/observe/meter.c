#include "vfs/observe/meter.h"

#include <stdlib.h>

/* Advice takes the pool's lock, so it is published ever more rarely, down to this many requests. */
#define LONGEST_STRIDE 65536
#define NEVER UINT64_MAX

/* Guarded by the lock of the list of shared files. */
static meter *meters;
static usage closed_total;

static usage counted(const meter *self)
{
    return usage_minus(usage_now(self->pager->counts), self->origin);
}

/* With the list's lock. If the handle's own thread is counting just now, a request may be lost. */
static void move_counts(meter *self, live_usage *place)
{
    self->origin = usage_minus(usage_now(place), counted(self));
    self->pager->counts = place;
}

/* With the list's lock. */
static void claim_line(meter *self)
{
    line_claim *claim = publisher_claim(self->shared->path);
    if (claim) {
        publisher_note(claim, self->note);
        move_counts(self, &claim->line->counts);
    }
    self->claim = claim;
    self->next_look = claim ? claim->line->counts.requests + 1 : NEVER;
}

void meter_open(meter *self, default_pager *pager, shared_file *shared)
{
    *self = (meter){.pager = pager, .shared = shared, .note = shared->bypass_reason};
    default_pager_init(pager, &self->own);
    if (self->note)
        default_pager_leave_cache(pager);
    shared_files_lock();
    self->next = meters;
    self->link = &meters;
    if (meters)
        meters->link = &self->next;
    meters = self;
    claim_line(self);
    usage_count(&pager->counts->opens, 1);
    shared_files_unlock();
}

void meter_close(meter *self)
{
    /* First, since the pool may shrink when the pager closes, which restarts the advisor. */
    if (self->claim)
        publisher_advise();
    default_pager_close(self->pager);
    shared_files_lock();
    closed_total = usage_plus(closed_total, counted(self));
    self->shared->closed_usage = usage_plus(self->shared->closed_usage, counted(self));
    *self->link = self->next;
    if (self->next)
        self->next->link = self->link;
    if (self->claim)
        publisher_release(self->claim);
    shared_files_unlock();
}

void meter_look(meter *self)
{
    if (self->claim) {
        uint64_t requests = self->pager->counts->requests;
        self->next_look =
            requests + 1 + (requests / 8 < LONGEST_STRIDE ? requests / 8 : LONGEST_STRIDE);
        publisher_advise();
        return;
    }
    shared_files_lock();
    if (!self->claim)
        claim_line(self);
    shared_files_unlock();
}

void meter_note(meter *self, const char *note)
{
    if (note == self->note || self->shared->bypass_reason)
        return;
    if (note && note == shared_pages_note(self->shared->pages))
        default_pager_leave_cache(self->pager);
    shared_files_lock();
    self->note = note;
    if (self->claim)
        publisher_note(self->claim, note);
    shared_files_unlock();
}

usage meters_total(void)
{
    shared_files_lock();
    usage total = closed_total;
    for (const meter *each = meters; each; each = each->next)
        total = usage_plus(total, counted(each));
    shared_files_unlock();
    return total;
}

void meters_reset(void)
{
    shared_files_lock();
    closed_total = (usage){0};
    for (shared_file *shared = shared_files_first(); shared; shared = shared->next)
        shared->closed_usage = (usage){0};
    for (meter *each = meters; each; each = each->next)
        each->origin = usage_now(each->pager->counts);
    shared_files_unlock();
}

void meters_visit(void (*visit)(void *context, const shared_file *shared, usage counts),
                  void *context)
{
    for (const meter *each = meters; each; each = each->next)
        visit(context, each->shared, counted(each));
}

void meters_join_ledger(void)
{
    shared_files_lock();
    publisher_join();
    shared_files_unlock();
}

bufpool_status meters_publish(bool is_shown)
{
    shared_files_lock();
    bufpool_status status = publisher_show(is_shown);
    for (meter *each = meters; each && is_shown && status == BUFPOOL_OK; each = each->next)
        if (!each->claim)
            claim_line(each);
    shared_files_unlock();
    return status;
}

void meters_note_unpooled(const char *path, const char *note)
{
    shared_files_lock();
    line_claim *claim = publisher_claim(path);
    if (claim) {
        publisher_note(claim, note);
        publisher_release(claim);
    }
    shared_files_unlock();
}

/* A signal handler may have interrupted malloc, so nothing is freed. If it has interrupted a change
 * to these lists, the child goes on counting in its parent's lines (rule T3). */
void meters_leave_to_parent(void)
{
    if (!publisher_is_on() || mutex_is_mine(shared_files_mutex()))
        return;
    for (meter *each = meters; each; each = each->next) {
        move_counts(each, &each->own);
        each->claim = NULL;
        each->next_look = 0;
    }
    publisher_leave_to_parent();
}
