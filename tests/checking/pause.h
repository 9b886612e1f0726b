/* Acting in the middle of a race. The library stops at a PAUSE_POINT, on whichever thread reaches
 * it, for as long as the test's action runs. The action may drive another process, or start a
 * thread and wait for it. Only a checking build has pause points. */
#ifndef TESTS_CHECKING_PAUSE_H
#define TESTS_CHECKING_PAUSE_H

#include <stdbool.h>

typedef void pause_action(void);

/* Runs `action` once, when `point` is next reached. An action may set the next one. */
void pause_at(const char *point, pause_action *action);

/* Whether every action that was set has begun. A test must check this, or a point that has been
 * renamed would leave it passing. */
bool pauses_were_reached(void);

#endif
