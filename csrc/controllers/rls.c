/* One fast-array RLS filter: Fraanje et al., Table II, or its unmodified form (their figure 2).
 * On whitened data it is their Kalman filter, which is how that takes several channels. */
#include "controllers/fast_array.h"
#include "controllers/prior.h"
#include "controllers/regression.h"

struct rls {
    ancd_controller base;
    struct regression regression;
    struct fast_array filter;
    struct prior prior;
    bool unmodified; /* the microphone's signal is the innovation, though older weights made it */
};

static void create(ancd_controller *base, const ancd_controller_spec *spec) {
    struct rls *self = (struct rls *)base;
    self->regression = regression_create(base, spec, true);
    fast_array_create(&self->filter, base->pool, base->taps, base->blocks, self->regression.most_equations,
                      setting(spec, "forgetting"));
    self->prior = prior_create(setting(spec, "prior_scale"));
    self->unmodified = setting(spec, "unmodified") != 0;
    base->weights[0] = self->filter.weights;
}

static void adapt(ancd_controller *base, const double *played, const double *error, bool learn) {
    struct rls *self = (struct rls *)base;
    const double *target = self->regression.target;
    regression_step(&self->regression, base, played, error);
    if (!learn) return;
    /* Its steps are small as it is. With smaller ones, it would take many seconds to answer a new price. */
    if (self->unmodified && base->is_priced) base->preset = NOT_PRESET;
    if (prior_is_stale(&self->prior, base) || !base->running) {
        fast_array_set_measurements(&self->filter, self->regression.equations);
        fast_array_restart(&self->filter, prior_delta(&self->prior, base), START_EXACT);
    }

    double innovation[MOST_MEASUREMENTS];
    fast_array_predict(&self->filter, self->regression.filtered, innovation);
    for (int row = 0; row < self->regression.equations; row++)
        innovation[row] = self->unmodified && row < base->mics ? -error[row] : target[row] - innovation[row];
    level_hear_result(&base->level, sum_of_squares(target, base->mics),
                      sum_of_squares(innovation, base->mics));
    base->running = fast_array_update(&self->filter, self->regression.filtered, innovation);
    if (!base->running) prior_shrink(&self->prior, base);
}

const struct controller_type rls_controller = {"rls", sizeof(struct rls), create, adapt};
