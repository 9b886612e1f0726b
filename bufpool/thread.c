#include "bufpool/thread.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

_Thread_local unsigned thread_own_number;

/* No lock, so that a fork cannot inherit one. */
static atomic_bool taken[THREAD_UNNUMBERED];
static pthread_key_t exit_key;
static bool have_exit_key;

static void return_number(void *flag)
{
    thread_own_number = THREAD_UNNUMBERED;
    atomic_store((atomic_bool *)flag, false);
}

static void create_exit_key(void)
{
    have_exit_key = pthread_key_create(&exit_key, return_number) == 0;
}

unsigned thread_take_number(void)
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
    thread_own_number = number;
    return number;
}
