/* How loud the error microphones would be without control. It is heard while control is silent, and follows the
 * references in between. A model may be what is wrong, so the anti-noise can only lower it. */
#ifndef ANCD_GUARD_NOISE_ESTIMATE_H
#define ANCD_GUARD_NOISE_ESTIMATE_H

#include "guard/levels.h"

/* The noise alone: its mean, and the peaks of its fast average. */
struct hearing {
    struct powers mean;
    double error_peak, upstream_peak;
};

struct noise_estimate {
    int rate;
    int silent;              /* samples since control went silent */
    struct hearing latest;   /* since then */
    struct hearing accepted; /* the last that was long enough, scaled as the noise has changed since */
    double lowest;           /* the lowest accepted error power since control began */
    double floor;            /* the lowest error power since the last: what the references do not explain */
    double coupling, given_coupling; /* error power over that of all references; and of the given ones */
    double reference_peak, generated_peak;
};

/* Call for each sample. `is_alone`: the microphones are sound, and nothing but the noise plays. */
void noise_hear(struct noise_estimate *noise, const struct powers *now, const struct levels *levels,
                const struct loop *loop, bool is_alone);
double noise_seconds_heard(const struct noise_estimate *noise);
/* Goes by the latest hearing from now on. `is_after_alarm`: that may have been of a door or a voice. */
void noise_accept(struct noise_estimate *noise, bool is_after_alarm);
/* The same, but it does not fall. */
void noise_accept_briefly_heard(struct noise_estimate *noise, bool is_after_alarm);
/* It rises to a swell that has passed. In the lulls, the references keep it down. */
void noise_accept_peak(struct noise_estimate *noise, const struct powers *peak);
/* Call for each sample while control plays. Returns the factor by which the noise has grown, or 1. */
double noise_follow_swell(struct noise_estimate *noise, const struct levels *levels, const struct loop *loop);
/* Call for each sample while control works. */
void noise_forget_excess(struct noise_estimate *noise, const struct levels *levels);
double noise_expected(const struct noise_estimate *noise);

#endif
