/* Direction-search LMS: normalised LMS on the unfiltered reference, with a search for the sign. */
#include "controllers/direction.h"
#include "controllers/gradient.h"

struct dslms {
    ancd_controller base;
    struct direction direction;
    double step_size, leak;
};

static void create(ancd_controller *base, const ancd_controller_spec *spec) {
    struct dslms *self = (struct dslms *)base;
    self->direction = direction_create(setting(spec, "sign_search") != 0);
    self->step_size = setting(spec, "step_size");
    self->leak = setting(spec, "leak");
    base->weights[0] = pool_doubles(base->pool, base->stride);
}

static void adapt(ancd_controller *base, const double *played, const double *error, bool learn) {
    struct dslms *self = (struct dslms *)base;
    (void)played;
    if (!learn || !direction_step(&self->direction, base, error[0])) return;
    double step = self->direction.sign * self->step_size / gradient_norm(base, base->weighted, 1);
    gradient_step(base, 0, 1 - self->leak, base->weighted, -step * error[0]);
}

const struct controller_type dslms_controller = {"dslms", sizeof(struct dslms), create, adapt};
