/* Turns control into a regression (the modified filtered-reference structure): with r = S x and
 * y = -(e - S u), the best weights minimise the sum of (y - r'w)^2. */
#ifndef ANCD_REGRESSION_H
#define ANCD_REGRESSION_H

#include "controllers/fast_array.h"
#include "controllers/output_price.h"

struct regression {
    struct whitener *whitener;        /* makes RLS on this data a Kalman filter; or NULL */
    struct delay_line *played;        /* u: [speakers] */
    struct delay_line *filtered;      /* r: [equations][blocks] */
    double target[MOST_MEASUREMENTS]; /* y */
    int equations, most_equations;    /* one a microphone; while the output has a price, one a loudspeaker too */
    struct output_price price;
};

struct regression regression_create(ancd_controller *controller, const ancd_controller_spec *spec, bool whitens);
/* Moves r and y on by one sample, and tells the controller the level of r. A new price ends its `running`. */
void regression_step(struct regression *regression, ancd_controller *controller,
                     const double *played, const double *error);

#endif
