/* Keeps each loudspeaker within `safety.output_rms`, by a smooth gain.
 *
 * A loudspeaker's load is the energy that it has taken beyond the limit's power, in seconds of that power.
 * The gain falls as the load nears MOST_LOAD, and the load never passes that. So any T seconds hold at
 * most T + MOST_LOAD seconds of the limit's power: over 5 s, the rms is at most 4.4 % too high.
 *
 * All loudspeakers share the gain. Where they cancel each other, turning down one alone could be loud. */
#ifndef ANCD_RMS_LIMITER_H
#define ANCD_RMS_LIMITER_H

#include "ancd.h"
#include "base/arithmetic.h"

static const double FREE_LOAD = 0.15, MOST_LOAD = 0.45;
/* Shares of the limit that test signals may have. The gain spares them, since they must be played as recorded. */
static const double DITHER_SHARE = 0.25, PILOT_SHARE = 0.8;

struct rms_limiter {
    double rms;             /* 0 for no limit */
    double load_per_energy; /* of one sample's square */
    double sample_seconds;
    double load[ANCD_MAX_CHANNELS];
};

static inline void rms_limiter_set(struct rms_limiter *self, double rms, int rate) {
    self->rms = rms;
    self->sample_seconds = 1.0 / rate;
    self->load_per_energy = rms ? 1 / (rms * rms * rate) : 0;
}

static inline double rms_limiter_gain(const struct rms_limiter *self, int speakers) {
    double load = FREE_LOAD;
    for (int i = 0; self->rms && i < speakers; i++) load = at_least(load, self->load[i]);
    if (load == FREE_LOAD) return 1;
    double room = (MOST_LOAD - load) / (MOST_LOAD - FREE_LOAD);
    return room * room;
}

static inline double rms_limiter_test_level(const struct rms_limiter *self, double wanted, bool is_pilot) {
    return self->rms ? at_most(wanted, (is_pilot ? PILOT_SHARE : DITHER_SHARE) * self->rms) : wanted;
}

/* The largest next sample. It only cuts one that is so large that the gain has had no time to fall. */
static inline double rms_limiter_peak(const struct rms_limiter *self, int speaker) {
    if (!self->rms) return HUGE_VAL;
    return sqrt(at_least(MOST_LOAD + self->sample_seconds - self->load[speaker], 0) / self->load_per_energy);
}

static inline void rms_limiter_count(struct rms_limiter *self, int speaker, double sample) {
    if (self->rms)
        self->load[speaker] = at_least(self->load[speaker] + self->load_per_energy * sample * sample - self->sample_seconds, 0);
}

#endif
