/* A microphone shows a burst only after the loop's delay, and at full scale that is too late. So the output may
 * not leap far past its own recent peak, or past what this noise could need. */
#ifndef ANCD_GUARD_CEILING_H
#define ANCD_GUARD_CEILING_H

#include "guard/levels.h"

struct ceiling {
    double highest; /* the output's recent peak */
    double peak;    /* the same, but slow to rise */
};

/* The most that the next sample may be. `needed` is the power of a white output that is as loud as the noise. */
static inline double ceiling_step(struct ceiling *ceiling, double last_output, double needed, bool is_wary, int rate) {
    double pace = is_wary ? sqrt(POWER_RATIO(wary_db)) : 1;
    double peak = at_least(ceiling->peak, pace * sqrt(POWER_RATIO(first_peak_db) * needed));
    follow_peak(&ceiling->highest, last_output, PER_SAMPLE(peak_memory_s, rate));
    ceiling->peak = at_most(ceiling->highest, peak * (1 + pace * PER_SAMPLE(rise_s, rate)));
    return sqrt(POWER_RATIO(leap_db)) * peak;
}

#endif
