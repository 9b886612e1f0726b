/* Finds the user's running processes that publish their figures. */
#ifndef CLI_OBSERVE_PUBLISHERS_H
#define CLI_OBSERVE_PUBLISHERS_H

#include "cli/observe/figures.h"

/* Calls `visit` for each. It may take the process's contents, leaving zeros. */
void publishers_visit(void (*visit)(process_figures *process, void *context), void *context);

#endif
