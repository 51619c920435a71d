/* Chooses delta, the variance of the weights at a restart, and says when a restart is due. */
#ifndef ANCD_PRIOR_H
#define ANCD_PRIOR_H

#include "controllers/controller.h"

struct prior {
    double prior_scale; /* automatic delta times the filtered reference's power */
    double shrinkage;   /* in (0, 1]: round-off trouble lowers it, healthy running restores it */
    double doubt;       /* in (0, 1]: low while weights that were given are taken to be right */
    double peak;        /* the power that the last delta was chosen for */
    int healthy;        /* samples since that last changed */
    bool is_cautious;   /* on a second try, until the result has earned the usual delta */
};

static inline struct prior prior_create(double prior_scale) {
    return (struct prior){.prior_scale = prior_scale, .shrinkage = 1, .doubt = 1};
}

static inline double prior_delta(struct prior *prior, const ancd_controller *controller) {
    prior->peak = at_least(controller->level.peak, 1e-100);
    return prior->shrinkage * prior->doubt * (controller->delta ? controller->delta : prior->prior_scale / prior->peak);
}

/* A cautious delta grows with the attenuation, which shows how much of the noise the reference explains at least.
 * True if it has grown so far that a restart pays. */
static inline bool prior_grows_bolder(struct prior *prior, const struct level *level) {
    double earned = at_most(8 * level->disturbance / at_least(level->residual * level->taps, 1e-300), 1);
    if (!prior->is_cautious || prior->healthy < level->taps || earned < at_most(10 * prior->shrinkage, 1)) return false;
    prior->shrinkage = earned;
    prior->is_cautious = earned < 1;
    prior->healthy = 0;
    return true;
}

static inline void prior_doubt_more(struct prior *prior, double factor) { prior->doubt = at_most(factor * prior->doubt, 1); }

/* Call once a sample. True if the signal has outgrown an automatic delta. */
static inline bool prior_is_stale(struct prior *prior, ancd_controller *controller) {
    /* The usual delta expects the reference to explain most of the noise; this one, half of it. */
    if (controller->on_second_try && !controller->delta) {
        *prior = (struct prior){prior->prior_scale, 1.0 / controller->level.taps, 1, prior->peak, 0, true};
    } else if (controller->was_emptied && !prior->is_cautious) {
        prior->shrinkage = prior->doubt = 1; /* the small steps were for weights that are gone */
    }
    /* Bold steps from good weights only fit noise, and beside a tone that is loud for a second. */
    if (controller->preset && !controller->delta) {
        prior->shrinkage = 1;
        prior->doubt = at_most((double)controller->preset / controller->level.taps, 1);
        prior->peak = controller->level.peak;
    }
    controller->on_second_try = controller->was_emptied = false;
    controller->preset = NOT_PRESET;
    if (++prior->healthy > 12 * controller->level.taps) {
        prior->shrinkage = at_most(2 * prior->shrinkage, 1);
        prior_doubt_more(prior, 2);
        prior->healthy = 0;
    }
    if (prior_grows_bolder(prior, &controller->level)) return true;
    if (controller->delta || controller->level.peak <= 10 * prior->peak) return false;
    prior->shrinkage = prior->doubt = 1; /* what was learnt of the old signal says nothing of this one */
    return true;
}

/* After a breakdown: a smaller delta makes a better conditioned problem. */
static inline void prior_shrink(struct prior *prior, ancd_controller *controller) {
    prior->shrinkage = at_least(prior->shrinkage / 10, 1e-4);
    prior->healthy = 0;
    prior->is_cautious = false;
    controller->restarts++;
}

#endif
