/* What would help a program, decided from its counts alone. */
#ifndef CLI_OBSERVE_ADVICE_H
#define CLI_OBSERVE_ADVICE_H

#include "cli/observe/figures.h"

#define MOST_RECOMMENDATIONS 3
#define SENTENCE_SIZE 320

typedef struct size_advice {
    uint64_t size;      /* 0 if none can be given */
    double reads_saved; /* by that size, as a share of the requests; 0 unless it is larger */
    bool saves_writes;
    char text[SENTENCE_SIZE];
} size_advice;

size_advice advise_size(const process_figures *process);

typedef struct recommendation {
    char text[SENTENCE_SIZE]; /* what to do, a line end, and the evidence */
} recommendation;

/* Returns how many there are, the most pressing first. */
size_t recommend(const process_figures *program, recommendation out[MOST_RECOMMENDATIONS]);

#endif
