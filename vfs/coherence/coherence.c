#include "vfs/coherence/coherence.h"

void coherence_init(coherence *self, const pool_view *view)
{
    *self = (coherence){.times = {.view = &self->view},
                        .journal = {.view = &self->view, .times = &self->times},
                        .wal = {.view = &self->view, .times = &self->times},
                        .view = *view};
    view_forget_size(&self->view);
    view_recheck(&self->view);
}

int coherence_check(coherence *self, bool *usable)
{
    int result =
        self->view.state == VIEW_UNCHECKED ? journal_watch_check(&self->journal) : SQLITE_OK;
    *usable = self->view.state == VIEW_STABLE ||
              (self->view.state == VIEW_WAL && wal_watch_check(&self->wal));
    return result;
}

void coherence_look_as_new(coherence *self)
{
    shared_file *shared = self->view.shared;
    if (shared->parameters) {
        shared_file_lock(shared);
        shared_file_drop_pages(shared);
        shared_file_unlock(shared);
    }
    times_watch_reset(&self->times);
    wal_watch_reset(&self->wal);
    if (!self->journal.uncommitted)
        view_recheck(&self->view);
}

int coherence_has_wal(coherence *self, int *answer)
{
    pool_view *view = &self->view;
    bool usable = false;
    int result = view->logs->wal ? SQLITE_OK : coherence_ensure(self, &usable);
    if (result != SQLITE_OK)
        return result;
    bool is_stamped = usable && view->state == VIEW_STABLE;
    shared_file_lock(view->shared);
    bool lacks_wal = is_stamped && view->shared->lacks_wal;
    shared_file_unlock(view->shared);
    *answer = 0;
    if (lacks_wal)
        return SQLITE_OK;

    sqlite3_vfs *parent = view->lower->parent;
    result = parent->xAccess(parent, view->logs->wal_name, SQLITE_ACCESS_EXISTS, answer);
    shared_file_lock(view->shared);
    view->shared->lacks_wal = is_stamped && result == SQLITE_OK && !*answer;
    shared_file_unlock(view->shared);
    return result;
}

void coherence_start_over(coherence *self)
{
    shared_file_lock(self->view.shared);
    shared_file_forget(self->view.shared);
    shared_file_unlock(self->view.shared);
    wal_watch_reset(&self->wal);
    view_forget_size(&self->view);
    view_recheck(&self->view);
}

void coherence_begin_change(coherence *self, sqlite3_int64 offset)
{
    view_forget_size(&self->view);
    journal_watch_begin_change(&self->journal);
    if (self->view.state != VIEW_BYPASS)
        times_watch_begin_write(&self->times, offset);
}

void coherence_end_changes(coherence *self)
{
    /* Another process may finish the rollback, and then commit under the very same stamp. */
    if (self->journal.uncommitted)
        coherence_start_over(self);
    journal_watch_settle(&self->journal);
}
