/* Mutes a controller that makes the duct louder, or would if it were heard. noise_estimate.c says how loud the duct
 * would be without control, and rules.c when to mute. This file finds out who is to blame, by listening again. */
#ifndef ANCD_GUARD_H
#define ANCD_GUARD_H

#include "guard/ceiling.h"
#include "guard/rules.h"

enum guard_phase {
    GUARD_WATCHING,
    GUARD_LISTENING, /* muted, to hear the noise alone */
    GUARD_TESTING,   /* playing the proven weights, frozen */
    GUARD_HOLDING,   /* muted until the supervisor has tested the rig */
    GUARD_SETTLING,  /* muted after that, since the noise may have changed meanwhile */
    GUARD_TRIPPED    /* muted until told otherwise */
};

enum guard_verdict {
    GUARD_NOTHING,
    GUARD_TEST,      /* load the proven weights */
    GUARD_MUTE,      /* a rule is broken */
    GUARD_LOUDER,    /* the noise grew: go on from the proven weights */
    GUARD_TRANSIENT, /* a bang that is over */
    GUARD_RETRY,     /* go on from zero weights */
    GUARD_DIVERGED,
    GUARD_HOLD       /* load the proven weights, and wait */
};

struct guard_input {
    struct powers powers;
    struct loop loop;
    bool playing;       /* control reaches the loudspeakers */
    bool hearing_noise; /* the microphones are sound, and no probe is playing */
    bool has_model, has_proven_weights;
    bool can_retry; /* from zero weights */
};

/* How things stood when the guard last muted. */
struct alarm {
    ancd_guard_rule rule;
    double expected; /* the noise's power */
    double excess;   /* the error's power over that */
    double cut_s;    /* the fade's length */
    struct powers peak; /* of each fast average, until it had listened */
    bool control_grew;
    bool was_swell; /* by the model, the noise was louder than expected, and control added nothing to it */
};

struct guard {
    int rate;
    bool enabled;
    unsigned skipped_rules; /* a bit for each, to find out what it is worth */
    double faintest;        /* an output power that is never to blame */

    struct levels levels;
    struct noise_estimate noise;
    struct hearing_test hearing_test;
    struct ceiling ceiling;
    double working_control; /* the output's power when control last worked */
    double path_gain;       /* the noise's power over that, which stands in for a model */

    enum guard_phase phase;
    struct alarm alarm;
    int tested;        /* samples of the proven weights */
    double tested_sum; /* of the target's power over those */
    bool is_blamed;    /* the controller, for the hold that has just ended */
    int probation;     /* samples for which one more strike is the last */
};

struct guard guard_create(int rate);
enum guard_verdict guard_step(struct guard *guard, const struct guard_input *input);
/* The most that the next control sample may be. `path_energy` is the model's, or 0 with none. */
double guard_ceiling(struct guard *guard, double last_output, double path_energy, bool feeds_back);
/* The noise is about to change: listen afresh. */
void guard_forget(struct guard *guard);
void guard_release(struct guard *guard);
/* True if that begins a hold. */
bool guard_hold(struct guard *guard);
void guard_end_hold(struct guard *guard, bool blame_controller);
/* Whether control is taking off 3 dB or more. */
bool guard_approves(const struct guard *guard);

#endif
