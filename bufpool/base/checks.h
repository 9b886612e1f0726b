/* What the checking and verifying builds add: assertions of the rules in docs/rules.md, and pause
 * points. A release compiles these lines, and makes no code of them. The functions that they call
 * are in tests/checking/, which only those builds link. */
#ifndef BUFPOOL_BASE_CHECKS_H
#define BUFPOOL_BASE_CHECKS_H

#include <stdbool.h>

#ifndef BUFPOOL_CHECKING
#define BUFPOOL_CHECKING 0
#endif
#ifndef BUFPOOL_VERIFYING
#define BUFPOOL_VERIFYING 0
#endif

_Noreturn void checks_fail(const char *rule, const char *condition, const char *file, int line);
void checks_pause(const char *point);

/* `rule` is the number of the rule that would be broken, such as F3. */
#define ASSERT(rule, condition)                                                                    \
    (BUFPOOL_CHECKING && !(condition) ? checks_fail(#rule, #condition, __FILE__, __LINE__)         \
                                      : (void)0)

/* For a mutex of base/mutex.h. */
#define ASSERT_HELD(rule, lock) ASSERT(rule, mutex_is_mine(lock))

/* A place in a race where a test can act: see tests/checking/pause.h. */
#define PAUSE_POINT(name) (BUFPOOL_CHECKING ? checks_pause(name) : (void)0)

#endif
