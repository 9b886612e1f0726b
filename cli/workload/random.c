#include "cli/workload/random.h"

#include <math.h>

#define SKEW 0.99
#define EXACT_TERMS 1000

/* The sum of i^-SKEW up to `count`. Its tail is smooth enough to integrate. */
static double zeta(int64_t count)
{
    double sum = 0;
    for (int64_t i = 1; i <= count && i <= EXACT_TERMS; i++)
        sum += pow((double)i, -SKEW);
    if (count > EXACT_TERMS)
        sum += (pow((double)count + 0.5, 1 - SKEW) - pow(EXACT_TERMS + 0.5, 1 - SKEW)) / (1 - SKEW);
    return sum;
}

zipf zipf_create(int64_t count)
{
    double total = zeta(count);
    return (zipf){count, total, (1 - pow(2 / (double)count, 1 - SKEW)) / (1 - zeta(2) / total)};
}

int64_t zipf_draw(const zipf *ranks, uint64_t *seed)
{
    double uniform = (double)(draw(seed) >> 11) * 0x1p-53;
    if (uniform * ranks->zeta < 1 + pow(2, -SKEW))
        return uniform * ranks->zeta >= 1;
    double share = pow(ranks->eta * (uniform - 1) + 1, 1 / (1 - SKEW));
    return (int64_t)((double)ranks->count * share) % ranks->count;
}
