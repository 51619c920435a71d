/* The last stage before the loudspeakers: the correction of their distortion, and then both limits. */
#ifndef ANCD_DRIVE_H
#define ANCD_DRIVE_H

#include "engine/compensator.h"
#include "engine/rms_limiter.h"

struct drive {
    struct rms_limiter limiter;
    struct compensator compensators[ANCD_MAX_CHANNELS];
    int held_back; /* samples for which that is still reported */
    double samples[ANCD_MAX_CHANNELS], corrections[ANCD_MAX_CHANNELS]; /* what goes out now; the part that corrects */
};

/* It stays true for a second, in which the weights catch up. */
static inline bool drive_is_held_back(struct drive *self, bool now, int rate) {
    if (now) self->held_back = rate;
    else if (self->held_back) self->held_back--;
    return self->held_back > 0;
}

/* `fade` is control's, so that neither a probe nor a mute gets a correction. True if the sample was cut.
 * `played` is what every model goes by: the drive for which a linear loudspeaker would make the same sound. */
static inline bool drive_speaker(struct drive *self, int speaker, double wanted, double fade, double limit, double *played) {
    limit = at_most(limit, rms_limiter_peak(&self->limiter, speaker));
    double linear = isfinite(wanted) ? clamp(wanted, limit) : 0;
    double correction = fade * compensator_step(&self->compensators[speaker], linear);
    double corrected = linear + correction, sample = clamp(corrected, limit);
    *played = sample == corrected ? linear : clamp(sample - correction, limit);
    self->samples[speaker] = sample;
    self->corrections[speaker] = sample - *played;
    rms_limiter_count(&self->limiter, speaker, sample);
    return linear != wanted || sample != corrected;
}

#endif
