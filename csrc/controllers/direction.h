/* The search for the sign of an unknown secondary path: listen with the weights at zero, adapt one
 * way, and when the error grows instead of falling, go back to zero and adapt the other way. */
#ifndef ANCD_DIRECTION_H
#define ANCD_DIRECTION_H

#include "controllers/controller.h"

enum { LISTEN_SAMPLES = 400 }; /* the first half lets the path ring down */

struct direction {
    bool searches;
    double sign;
    int listened;
    double error, reference; /* powers */
    double coupling;         /* their ratio when the search began */
};

static inline struct direction direction_create(bool searches) {
    return (struct direction){.searches = searches, .sign = 1};
}

/* Call for every sample of learning. False while the weights must stay as they are. */
static inline bool direction_step(struct direction *self, ancd_controller *controller, double error) {
    double reference = controller->weighted->newest[0];
    if (!controller->running) self->listened = 0;
    controller->running = true;
    follow(&self->error, error * error, 1.0 / 64);
    follow(&self->reference, reference * reference, 1.0 / 64);
    level_hear_filtered(&controller->level, reference * reference);
    if (!self->searches) return true;

    double coupling = self->error / at_least(self->reference, 0.25 * controller->level.peak + 1e-100);
    if (self->listened < LISTEN_SAMPLES) {
        /* Weights that were kept through a pause hide the noise: keep what was heard before. */
        bool silent = controller->output[0] == 0;
        if (++self->listened == LISTEN_SAMPLES && (silent || !self->coupling)) self->coupling = coupling;
        return false;
    }
    level_hear_result(&controller->level, self->coupling * reference * reference, error * error);
    if (coupling <= 2 * self->coupling) return true;
    self->sign = -self->sign;
    controller->restarts++;
    controller_load_weights(controller, NULL);
    return false;
}

#endif
