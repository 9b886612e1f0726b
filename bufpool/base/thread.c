#include "bufpool/base/thread.h"

thread_shortcut thread_shortcuts[1 << THREAD_SHORTCUT_BITS];

static _Thread_local unsigned own_number;

/* No lock, so that a fork cannot inherit one. */
static atomic_bool taken[THREAD_UNNUMBERED];
static pthread_key_t exit_key;
static bool have_exit_key;

static void return_number(void *flag)
{
    if (thread_number_quickly()) {
        thread_own_shortcut()->number = 0;
        atomic_store(&thread_own_shortcut()->owner, 0);
    }
    own_number = THREAD_UNNUMBERED;
    atomic_store((atomic_bool *)flag, false);
}

static void create_exit_key(void)
{
    have_exit_key = pthread_key_create(&exit_key, return_number) == 0;
}

static unsigned take_number(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, create_exit_key);

    unsigned number = have_exit_key ? 1 : THREAD_UNNUMBERED;
    while (number < THREAD_UNNUMBERED && atomic_exchange(&taken[number], true))
        number++;
    if (number < THREAD_UNNUMBERED && pthread_setspecific(exit_key, &taken[number]) != 0) {
        atomic_store(&taken[number], false);
        number = THREAD_UNNUMBERED;
    }
    return number;
}

/* In a forked child, a new thread may find the shortcut of one of the parent's, which had the same
 * address. That is safe: its number is never given back. */
unsigned thread_number_slowly(void)
{
    if (own_number)
        return own_number;
    own_number = take_number();
    uintptr_t nobody = 0;
    if (own_number != THREAD_UNNUMBERED &&
        atomic_compare_exchange_strong(&thread_own_shortcut()->owner, &nobody, thread_address()))
        thread_own_shortcut()->number = own_number;
    return own_number;
}

bool thread_has_company(void)
{
    unsigned own = thread_number_quickly();
    for (unsigned number = 1; number < THREAD_UNNUMBERED; number++)
        if (taken[number] && number != own)
            return true;
    return false;
}

uint32_t thread_serial(void)
{
    static _Atomic uint32_t last;
    static _Thread_local uint32_t own;
    while (!own)
        own = ++last;
    return own;
}
