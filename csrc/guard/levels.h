/* What the guard is told for each sample, and its averages. */
#ifndef ANCD_GUARD_LEVELS_H
#define ANCD_GUARD_LEVELS_H

#include <stdbool.h>

#include "guard/thresholds.h"

/* Summed over channels. */
struct powers {
    double error;
    double target;    /* what the controller minimises: the errors, or the virtual sensor's estimates */
    double reference; /* all that the controller sees, with any that come from its internal model */
    double given;     /* the references that come from the rig, less the modelled feedback */
    double raw;       /* the same, as they came */
    double control;
    double anti_noise; /* at the error microphones, by the model */
    double remainder;  /* the error less that anti-noise */
};

struct levels {
    struct powers fast, brief, slow;
};

/* How the loop is built. */
struct loop {
    bool feeds_back;     /* an internal model gives references */
    bool hears_upstream; /* the given references come from microphones */
    bool senses;         /* quiet is wanted at virtual points */
    double allowance;    /* the power ratio by which the error microphones may then get louder */
    double path_energy;  /* the model's power gain for a white output, or 0 with none */
};

static inline double ratio(double power, double other) { return power / at_least(other, 1e-100); }

/* At the reference microphones. Taking the modelled feedback out shows a howl sooner. */
static inline double upstream(const struct powers *powers) { return powers->raw + powers->given; }

static inline void follow_powers(struct powers *average, const struct powers *now, double rate) {
    follow(&average->error, now->error, rate);
    follow(&average->target, now->target, rate);
    follow(&average->reference, now->reference, rate);
    follow(&average->given, now->given, rate);
    follow(&average->raw, now->raw, rate);
    follow(&average->control, now->control, rate);
    follow(&average->anti_noise, now->anti_noise, rate);
    follow(&average->remainder, now->remainder, rate);
}

static inline void levels_follow(struct levels *levels, const struct powers *now, int rate) {
    follow_powers(&levels->fast, now, PER_SAMPLE(fast_s, rate));
    follow_powers(&levels->brief, now, PER_SAMPLE(brief_s, rate));
    follow_powers(&levels->slow, now, PER_SAMPLE(slow_s, rate));
}

static inline void keep_peaks(struct powers *peak, const struct powers *now) {
    peak->error = at_least(peak->error, now->error);
    peak->given = at_least(peak->given, now->given);
    peak->anti_noise = at_least(peak->anti_noise, now->anti_noise);
    peak->remainder = at_least(peak->remainder, now->remainder);
}

/* A peak that dies away by the share `fall` in each sample. */
static inline void follow_peak(double *peak, double value, double fall) { *peak = at_least(value, *peak * (1 - fall)); }

#endif
