/* Only runs the filter. Its weights come from outside. */
#include "controllers/controller.h"

static void create(ancd_controller *base, const ancd_controller_spec *spec) {
    (void)spec;
    base->delta = 1; /* any but 0, so that no change of level drops the weights */
    base->weights[0] = pool_doubles(base->pool, controller_weight_count(base));
}

static void adapt(ancd_controller *base, const double *played, const double *error, bool learn) {
    (void)base, (void)played, (void)error, (void)learn;
}

const struct controller_type fixed_controller = {"fixed", sizeof(ancd_controller), create, adapt};
