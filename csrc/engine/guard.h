/* Mutes a controller that makes the duct louder. It uses no model, as that may be what is wrong:
 * it compares with what the microphones heard while control was off, and finds out who is to blame
 * by muting and listening again. */
#ifndef ANCD_GUARD_H
#define ANCD_GUARD_H

#include <stdbool.h>

/* Powers, summed over channels. `target` is what the controller minimises: the error microphones,
 * or the virtual sensor's estimates. */
struct powers {
    double error, target, reference, control;
};

enum guard_phase {
    GUARD_WATCHING,
    GUARD_LISTENING, /* muted, to hear the noise alone */
    GUARD_TESTING,   /* playing the proven weights, frozen */
    GUARD_TRIPPED    /* muted until told otherwise */
};

enum guard_verdict {
    GUARD_NOTHING,
    GUARD_TEST,      /* load the proven weights */
    GUARD_LOUDER,    /* the noise grew: go on from the proven weights */
    GUARD_TRANSIENT, /* a bang that is over */
    GUARD_RETRY,     /* go on from zero weights */
    GUARD_DIVERGED
};

struct guard_input {
    struct powers powers;
    bool playing;       /* control reaches the loudspeakers */
    bool hearing_noise; /* the microphones are sound, and no probe is playing */
    bool has_proven_weights;
    double allowance, limit;
};

struct guard {
    int rate;
    bool enabled;
    enum guard_phase phase;
    struct powers fast, slow;  /* over 25 ms and half a second */
    double reference_envelope;

    int silent;                /* samples since control went silent */
    struct powers heard;       /* the mean since then */
    double heard_peak;
    struct powers noise;       /* the last such mean that was long enough */
    double noise_peak;
    double coupling;           /* error power without control, over reference power */
    double floor;              /* the lowest error power since: what the reference does not explain */

    double working_control;    /* control power when it last worked */
    double usual_drive;        /* control power over reference power, while it works */
    double usual_left;         /* the share of the noise that it then leaves */
    double expected_before;    /* the noise's power as believed when the guard muted */
    double excess;             /* how far above that it was */
    bool control_grew;
    int tested;
    double test_sum;
    int probation;             /* samples for which one more strike is the last */
};

struct guard guard_create(int rate);
enum guard_verdict guard_step(struct guard *guard, const struct guard_input *input);
/* The noise is about to change: listen afresh. */
void guard_forget(struct guard *guard);
void guard_release(struct guard *guard);
/* Whether control is taking off 3 dB or more. */
bool guard_approves(const struct guard *guard);

#endif
