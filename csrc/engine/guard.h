/* Mutes a controller that makes the duct louder, or would if it were heard. It compares with what the
 * microphones heard while control was off, and finds out who is to blame by muting and listening again.
 * A model may be what is wrong, so it can only make the guard stricter: it never raises its idea of the noise. */
#ifndef ANCD_GUARD_H
#define ANCD_GUARD_H

#include <stdbool.h>

#include "engine/hearing_test.h"

/* Summed over channels. */
struct powers {
    double error;
    double unfiltered; /* the same, with its infrasound */
    double target;     /* what the controller minimises: the errors, or the virtual sensor's estimates */
    double reference;  /* all that the controller sees, with any that come from its internal model */
    double given, raw; /* those that come from the rig: less the modelled feedback; as they came */
    double control;
    double anti_noise; /* at the error microphones, by the model */
};

enum guard_phase {
    GUARD_WATCHING,
    GUARD_LISTENING, /* muted, to hear the noise alone */
    GUARD_TESTING,   /* playing the proven weights, frozen */
    GUARD_HOLDING,   /* muted until the supervisor has found that the microphones hear the loudspeakers */
    GUARD_SETTLING,  /* muted after that, since the noise may have changed meanwhile */
    GUARD_TRIPPED    /* muted until told otherwise */
};

enum guard_verdict {
    GUARD_NOTHING,
    GUARD_TEST,      /* load the proven weights */
    GUARD_LOUDER,    /* the noise grew: go on from the proven weights */
    GUARD_TRANSIENT, /* a bang that is over */
    GUARD_RETRY,     /* go on from zero weights */
    GUARD_DIVERGED,
    GUARD_UNHEARD    /* load the proven weights, and wait */
};

struct guard_input {
    struct powers powers;
    bool playing;       /* control reaches the loudspeakers */
    bool hearing_noise; /* the microphones are sound, and no probe is playing */
    bool feeds_back;    /* an internal model gives references */
    bool hears_upstream; /* the references come from microphones */
    bool senses;        /* quiet is wanted at virtual points */
    bool has_model, has_proven_weights;
    bool keeps_good_weights; /* so whatever is loud, adaptation is not to blame */
    bool can_retry;     /* from zero weights */
    double allowance, limit;
    double path_energy; /* of the model; 0 with none */
};

struct guard {
    int rate;
    bool enabled;
    double faintest;           /* an output power that is never to blame */
    enum guard_phase phase;
    struct powers fast, brief, slow; /* over 25 ms, a tenth of a second, and half a second */
    double reference_envelope;
    struct hearing_test hearing_test;

    int silent;                /* samples since control went silent */
    struct powers heard;       /* the mean since then */
    double heard_peak, heard_upstream_peak;
    struct powers noise;       /* the last such mean that was long enough */
    double noise_peak, upstream_peak;
    double lowest_noise;       /* at the error microphones, since control began */
    double coupling;           /* error power without control, over reference power */
    double given_coupling;     /* the same, over the power of the references that come from the rig */
    double floor;              /* the lowest error power since: what the reference does not explain */

    double working_control;    /* control power when it last worked */
    double usual_drive;        /* control power over reference power, while it works */
    double usual_left;         /* the share of the noise that it then leaves */
    double expected_before;    /* the noise's power as believed when the guard muted */
    double excess;             /* how far above that it was */
    bool control_grew, is_blamed;
    bool was_loud;             /* or else it muted for what it played in vain */
    double highest_output, output_peak; /* of control lately; the same, but slow to rise */
    double generated;          /* the envelope of a reference that no loudspeaker reaches */
    double path_gain;          /* with no model: the noise's power over the control's, while that works */
    int tested;
    double test_sum;
    int probation;             /* samples for which one more strike is the last */
};

struct guard guard_create(int rate);
enum guard_verdict guard_step(struct guard *guard, const struct guard_input *input);
/* The most that the next control sample may be. `path_energy` is the model's, or 0 with none. */
double guard_ceiling(struct guard *guard, double last_output, double path_energy, bool feeds_back);
/* How long the fade may take now, while the guard mutes to listen. */
double guard_cut_seconds(const struct guard *guard, double path_energy);
/* The noise is about to change: listen afresh. */
void guard_forget(struct guard *guard);
void guard_release(struct guard *guard);
/* True if that begins a hold. */
bool guard_hold(struct guard *guard);
void guard_end_hold(struct guard *guard, bool blame_controller);
/* Whether control is taking off 3 dB or more. */
bool guard_approves(const struct guard *guard);

#endif
