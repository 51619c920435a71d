/* What the LMS kinds share. */
#ifndef ANCD_GRADIENT_H
#define ANCD_GRADIENT_H

#include "controllers/controller.h"

/* The regressors' energy, with a floor so that a pause in the noise is no licence for huge steps. */
static inline double gradient_norm(const ancd_controller *controller, const struct delay_line *rows,
                                   int count) {
    int whole = controller->stride - PADDING;
    double energy = 0;
    for (int i = 0; i < count; i++)
        energy += kernels.dot(rows[i].newest, rows[i].newest, whole) +
                  sum_of_squares(rows[i].newest + whole, controller->taps - whole);
    return at_least(energy, (controller->unaided ? 0 : 0.25 * controller->taps * controller->level.peak) + 1e-100);
}

/* w = keep w + step row, over one block. */
static inline void gradient_step(const ancd_controller *controller, int block, double keep,
                                 const struct delay_line *row, double step) {
    double *weights = controller->weights[0] + (size_t)block * controller->stride;
    kernels.accumulate(weights, keep, row->newest, step, controller->stride);
    for (int tap = controller->taps; tap < controller->stride; tap++) weights[tap] = 0;
}

#endif
