/* Follows signal levels, so that a controller behaves alike at every one and needs no tuning. */
#ifndef ANCD_LEVEL_H
#define ANCD_LEVEL_H

#include <stdbool.h>

#include "base/arithmetic.h"

struct level {
    int taps;
    bool minds_leaps;
    int live;               /* samples since the reference came up, as far as `taps` */
    double rate, decay;     /* of the averages; of the peaks */
    double reference_peak;  /* of x^2 */
    double settled_peak;    /* the same, but slow to rise: what a leap is measured from */
    double power, peak;     /* of the filtered reference */
    double disturbance, residual; /* powers without and with the weights */
};

static inline struct level level_create(int taps, bool minds_leaps) {
    int span = taps > 32 ? taps : 32; /* a few taps are too few samples for a power */
    return (struct level){.taps = span, .minds_leaps = minds_leaps, .rate = 1.0 / span, .decay = 1 - 1.0 / (240.0 * span)};
}

static inline void level_inherit(struct level *level, const struct level *previous) {
    level->live = previous->live < previous->taps ? 0 : level->taps;
    level->reference_peak = previous->reference_peak;
    level->settled_peak = previous->settled_peak;
    level->disturbance = previous->disturbance;
    level->residual = previous->residual;
}

/* Before that, 1 / power is huge, and a filter would fit the microphone's noise. */
static inline bool level_is_known(const struct level *level) { return level->live >= level->taps; }

/* True if the weights must go: they were fitted to near silence, and now the noise starts. */
static inline bool level_hear_reference(struct level *level, double squared) {
    if (squared == 0 && level->live == 0) return false;
    /* Digital silence says nothing of the level to come, so the peaks hold. */
    if (squared > 0) {
        level->reference_peak = at_least(squared, level->reference_peak * level->decay);
        level->peak *= level->decay;
    }
    if (!level_is_known(level)) {
        level->live++;
        level->settled_peak = level->reference_peak;
        return false;
    }
    bool leap = level->minds_leaps && squared > 10 * level->settled_peak;
    follow(&level->settled_peak, level->reference_peak, 0.25 * level->rate);
    if (!leap || level->disturbance > 2 * level->residual) return false;
    level->live = 1;
    return true;
}

static inline void level_hear_filtered(struct level *level, double squared) {
    follow(&level->power, squared, level->rate);
    level->peak = at_least(level->peak, level->power);
}

static inline void level_hear_result(struct level *level, double disturbance, double residual) {
    follow(&level->disturbance, disturbance, 1.0 / 400);
    follow(&level->residual, residual, 1.0 / 400);
}

#endif
