/* Chooses delta, the variance of the weights at a restart, and says when a restart is due. */
#ifndef ANCD_PRIOR_H
#define ANCD_PRIOR_H

#include "controllers/controller.h"

struct prior {
    double boldness; /* automatic delta times the filtered reference's power */
    double trust;    /* in (0, 1]: round-off trouble lowers it, healthy running restores it */
    double peak;     /* the power that the last delta was chosen for */
    int healthy;     /* samples since trust last changed */
};

static inline struct prior prior_create(double boldness) {
    return (struct prior){.boldness = boldness, .trust = 1};
}

static inline double prior_delta(struct prior *prior, const ancd_controller *controller) {
    prior->peak = at_least(controller->level.peak, 1e-100);
    return prior->trust * (controller->delta ? controller->delta : prior->boldness / prior->peak);
}

/* Call once a sample. True if the signal has outgrown an automatic delta. */
static inline bool prior_is_stale(struct prior *prior, ancd_controller *controller) {
    /* The usual delta expects the reference to explain most of the noise; this one, half of it. */
    if (controller->chastened && !controller->delta) prior->trust = 1.0 / controller->level.taps;
    /* Bold steps from good weights only fit noise, and beside a tone that is loud for a second. */
    if (controller->preset && !controller->delta) {
        prior->trust = at_most(100.0 / controller->level.taps, 1);
        prior->peak = controller->level.peak;
    }
    controller->chastened = controller->preset = false;
    if (++prior->healthy > 12 * controller->level.taps) {
        prior->trust = at_most(2 * prior->trust, 1);
        prior->healthy = 0;
    }
    if (controller->delta || controller->level.peak <= 10 * prior->peak) return false;
    prior->trust = 1; /* what was learnt of the old signal says nothing of this one */
    return true;
}

/* After a breakdown: a smaller delta makes a better conditioned problem. */
static inline void prior_distrust(struct prior *prior, ancd_controller *controller) {
    prior->trust = at_least(prior->trust / 10, 1e-4);
    prior->healthy = 0;
    controller->restarts++;
}

#endif
