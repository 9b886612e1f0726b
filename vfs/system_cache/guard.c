#include "vfs/system_cache/guard.h"
#include "bufpool/base/mutex.h"
#include "bufpool/base/per_thread.h"

#include <setjmp.h>
#include <signal.h>
#include <string.h>
#include <ucontext.h>

/* By thread number. The handler cannot use a thread-local variable, whose first use may allocate.
 */
static struct copy {
    _Alignas(CACHE_LINE) _Atomic uintptr_t thread; /* 0 between copies */
    uintptr_t from;
    size_t length;
    sigjmp_buf *escape;
} copies[THREAD_UNNUMBERED];

static mutex install_lock;
static bool was_installed;
static struct sigaction previous;

static const struct copy *copy_at(const siginfo_t *info)
{
    for (const struct copy *copy = copies; copy < copies + THREAD_UNNUMBERED; copy++)
        if (copy->thread == thread_address() &&
            (uintptr_t)info->si_addr - copy->from < copy->length)
            return copy;
    return NULL;
}

static void pass_on(int number, siginfo_t *info, void *context)
{
    struct sigaction host = previous;
    if (host.sa_handler == SIG_DFL || (host.sa_flags & SA_RESETHAND))
        sigaction(number, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
    if (host.sa_handler != SIG_DFL && (host.sa_flags & SA_SIGINFO))
        host.sa_sigaction(number, info, context);
    else if (host.sa_handler != SIG_DFL)
        host.sa_handler(number);
    else if (info->si_code <= 0 || info->si_code == BUS_MCEERR_AO)
        raise(number); /* A fault needs none of this, as it happens again on return. */
}

static void on_bus_error(int number, siginfo_t *info, void *context)
{
    const struct copy *copy = info->si_code > 0 ? copy_at(info) : NULL;
    if (copy) {
        pthread_sigmask(SIG_SETMASK, &((ucontext_t *)context)->uc_sigmask, NULL);
        siglongjmp(*copy->escape, 1);
    }
    pass_on(number, info, context);
}

/* A host that saves our handler with signal(), and puts it back, loses its flags. */
static bool is_installed(struct sigaction *now)
{
    return sigaction(SIGBUS, NULL, now) == 0 && now->sa_sigaction == on_bus_error &&
           (now->sa_flags & SA_SIGINFO);
}

/* A handler that came after ours may pass faults on to it, so ours must not go above that one too.
 * An ignored signal must stay so, because programs inherit that. Go needs SA_ONSTACK. */
static bool install(void)
{
    struct sigaction now = {.sa_handler = SIG_IGN};
    mutex_take(&install_lock);
    bool is_ours = is_installed(&now);
    bool lacks_flags = now.sa_sigaction == on_bus_error;
    if (!is_ours && now.sa_handler != SIG_IGN &&
        (!was_installed || now.sa_handler == SIG_DFL || lacks_flags)) {
        if (!lacks_flags)
            previous = now;
        now.sa_sigaction = on_bus_error;
        now.sa_flags = (now.sa_flags & (SA_NODEFER | SA_RESTART)) | SA_SIGINFO | SA_ONSTACK;
        is_ours = sigaction(SIGBUS, &now, NULL) == 0 && is_installed(&now);
        was_installed = true;
    }
    mutex_release(&install_lock);
    return is_ours;
}

/* This code may be part of a plugin, and about to be unmapped. */
__attribute__((destructor)) static void uninstall(void)
{
    struct sigaction now;
    if (was_installed && is_installed(&now))
        sigaction(SIGBUS, &previous, NULL);
}

/* The system kills a process whose thread faults with the signal blocked. */
bool guard_is_ready(void)
{
    sigset_t blocked;
    struct sigaction now;
    return thread_number() != THREAD_UNNUMBERED &&
           pthread_sigmask(SIG_BLOCK, NULL, &blocked) == 0 && !sigismember(&blocked, SIGBUS) &&
           (is_installed(&now) || install());
}

bool guard_copy(void *to, const void *from, size_t length)
{
    struct copy *const copy = &copies[thread_number()];
    sigjmp_buf escape;
    if (sigsetjmp(escape, 0)) {
        copy->thread = 0;
        return false;
    }
    copy->from = (uintptr_t)from;
    copy->length = length;
    copy->escape = &escape;
    atomic_store_explicit(&copy->thread, thread_address(), memory_order_release);
    atomic_signal_fence(memory_order_seq_cst);
    memcpy(to, from, length);
    atomic_store_explicit(&copy->thread, 0, memory_order_release);
    return true;
}
