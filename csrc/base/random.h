/* Seeded Gaussian noise in bounded time: SplitMix64, then Box and Muller's transform. */
#ifndef ANCD_RANDOM_H
#define ANCD_RANDOM_H

#include <stdint.h>

#include "base/arithmetic.h"

struct random {
    uint64_t state;
};

/* In (0, 1]. */
static inline double random_uniform(struct random *random) {
    uint64_t bits = random->state += 0x9e3779b97f4a7c15u;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9u;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebu;
    return (double)(((bits ^ bits >> 31) >> 11) + 1) * 0x1p-53;
}

/* Of unit power too, and cheaper. */
static inline double random_white(struct random *random) { return 3.4641016151377544 * (random_uniform(random) - 0.5); }

static inline double random_normal(struct random *random) {
    double radius = sqrt(-2 * log(random_uniform(random)));
    return radius * cos(TWO_PI * random_uniform(random));
}

#endif
