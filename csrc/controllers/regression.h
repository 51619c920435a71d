/* Turns control into a regression (the modified filtered-reference structure): with r = S x and
 * y = -(e - S u), the best weights minimise the sum of (y - r'w)^2. */
#ifndef ANCD_REGRESSION_H
#define ANCD_REGRESSION_H

#include "controllers/controller.h"

struct regression {
    struct whitener *whitener;        /* makes RLS on this data a Kalman filter; or NULL */
    struct delay_line *played;        /* u: [speakers] */
    struct delay_line *filtered;      /* r: [mics][blocks] */
    double target[ANCD_MAX_CHANNELS]; /* y */
};

struct regression regression_create(ancd_controller *controller, const ancd_filter_spec *whitening);
/* Moves r and y on by one sample, and tells the controller the level of r. */
void regression_step(struct regression *regression, ancd_controller *controller,
                     const double *played, const double *error);

#endif
