/* A histogram of durations, exact to about 3%. */
#ifndef CLI_WORKLOAD_LATENCY_H
#define CLI_WORKLOAD_LATENCY_H

#include <stdint.h>

#define LATENCY_STEPS 32 /* in each doubling */
#define LATENCY_BUCKETS (48 * LATENCY_STEPS)

typedef struct latencies {
    uint64_t counts[LATENCY_BUCKETS];
} latencies;

void latencies_add(latencies *histogram, double seconds);
void latencies_merge(latencies *into, const latencies *from);

/* The duration that this share of the durations does not exceed. */
double latencies_quantile(const latencies *histogram, double share);

#endif
