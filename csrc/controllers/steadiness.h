/* Says whether weights of half a window ago would still do.
 *
 * Then a filter can restart the papers' way, which saves a quarter to a third of its work. That start
 * takes the weights for right until its regressors have filled, and on a gliding tone this costs 7 dB. */
#ifndef ANCD_STEADINESS_H
#define ANCD_STEADINESS_H

#include "controllers/fast_array.h"

enum { SPOT_CHECK = 32 }; /* one sample in so many is tried */

struct steadiness {
    double *earlier;    /* the weights at the last restart */
    double stale, live; /* the residual's energy since then: with those, and with the present ones */
};

static inline void steadiness_begin(struct steadiness *self, const double *weights, int count) {
    memcpy(self->earlier, weights, count * sizeof *weights);
    self->stale = self->live = 0;
}

static inline void steadiness_check(struct steadiness *self, const struct fast_array *shape,
                                    const struct delay_line *rows, const double *target, double residual) {
    for (int m = 0; m < shape->measurements; m++) {
        double miss = target[m] - fast_array_row_dot(shape, rows + m * shape->blocks, self->earlier);
        self->stale += miss * miss;
    }
    self->live += residual;
}

static inline bool is_steady(const struct steadiness *self) { return self->stale < 1.25 * self->live; }

#endif
