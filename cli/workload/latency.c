#include "cli/workload/latency.h"

#include <math.h>

void latencies_add(latencies *histogram, double seconds)
{
    int exponent;
    double fraction = frexp(seconds * 1e9 + 1, &exponent);
    int bucket = exponent * LATENCY_STEPS + (int)((2 * fraction - 1) * LATENCY_STEPS);
    histogram->counts[bucket < LATENCY_BUCKETS ? bucket : LATENCY_BUCKETS - 1]++;
}

void latencies_merge(latencies *into, const latencies *from)
{
    for (int i = 0; i < LATENCY_BUCKETS; i++)
        into->counts[i] += from->counts[i];
}

double latencies_quantile(const latencies *histogram, double share)
{
    uint64_t total = 0;
    for (int i = 0; i < LATENCY_BUCKETS; i++)
        total += histogram->counts[i];
    int bucket = 0;
    for (uint64_t seen = histogram->counts[0]; (double)seen < share * (double)total;)
        seen += histogram->counts[++bucket];
    double fraction = (1 + (bucket % LATENCY_STEPS + 0.5) / LATENCY_STEPS) / 2;
    return ldexp(fraction, bucket / LATENCY_STEPS) / 1e9;
}
