/* Every number that the guard goes by. Levels are ratios of powers in dB, and times are in seconds. */
#ifndef ANCD_GUARD_THRESHOLDS_H
#define ANCD_GUARD_THRESHOLDS_H

#include "base/arithmetic.h"

static const struct {
    double fast_s, brief_s, slow_s; /* the three averages of every power */

    /* The estimate of the noise. */
    double ring_down_s;      /* after control goes silent, until the noise is heard alone */
    double longest_mean_s;   /* of what is heard then */
    double peak_memory_s;    /* of every recent peak */
    double reference_fall_s; /* the estimate falls with the reference, but no faster */
    double generated_fall_s; /* and after it has risen with a generated one */
    double forgetting_s;     /* of a level that the anti-noise does not bear out */
    double waver_db;         /* by which a fast average of a steady noise strays from its mean */
    double model_slack_db;   /* by which a model's gain may be wrong */
    double working_db;       /* the error under the noise, while control does its job */
    double cancelled_db;     /* and under the anti-noise, when that cannot be a howl */

    /* The rules. */
    double burst_db;     /* an honest start overshoots by up to 5 dB for a moment */
    double sustained_db; /* two unrelated sounds of one level add up to 3 dB */
    double upstream_db;
    double no_effect_db;
    double runaway_db; /* of the output, over a white one that is as loud as the noise */
    double swell_db, longest_dip_s, hearing_s, dip_return_s; /* of the hearing test */

    /* Muting and listening. */
    double cut_s;             /* of the fade */
    double gentle_cut_s;      /* of infrasound, which a sharp one would turn into a thump */
    double shortest_listen_s; /* that counts, while control is off anyway */
    double listen_s;          /* after a mute, and to the proven weights after that */
    double louder_db;         /* a noise that has grown by so much explains a mute */
    double grown_db;          /* an output that has grown by so much was no bang's doing */
    double approved_db;       /* of the error, at which weights count as proven */
    double probation_s;       /* in which a second strike is the last */

    /* The ceiling of the output. */
    double leap_db;       /* over its recent peak */
    double rise_s;        /* in which that peak may grow by a neper */
    double first_peak_db; /* over what a white noise of this power would need */
    double wary_db;       /* that first peak and that growth, where a howl is likelier */
    double gain_memory_s; /* of the path's gain, where no model gives it */
} THRESHOLDS = {
    .fast_s = 0.025, .brief_s = 0.1, .slow_s = 0.5,

    .ring_down_s = 0.12, .longest_mean_s = 1, .peak_memory_s = 5,
    .reference_fall_s = 1, .generated_fall_s = 0.25, .forgetting_s = 2,
    .waver_db = 3, .model_slack_db = 1.8, .working_db = -5.2, .cancelled_db = -13,

    .burst_db = 7.8, .sustained_db = 3.4, .upstream_db = 20, .no_effect_db = 3, .runaway_db = 33,
    .swell_db = 4, .longest_dip_s = 0.06, .hearing_s = 0.01, .dip_return_s = 0.005,

    .cut_s = 0.0025, .gentle_cut_s = 0.06, .shortest_listen_s = 0.1, .listen_s = 0.25,
    .louder_db = 1.8, .grown_db = 4.8, .approved_db = -3, .probation_s = 30,

    .leap_db = 9.5, .rise_s = 0.02, .first_peak_db = -6, .wary_db = -9, .gain_memory_s = 10,
};

/* These take a threshold's name, and an optimising compiler works the first out for good. */
#define POWER_RATIO(level) pow(10, THRESHOLDS.level / 10)
#define PER_SAMPLE(time, rate) (1 / THRESHOLDS.time / (rate))

#endif
