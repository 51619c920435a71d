/* Fast-array sliding-window RLS, as in van Ophem and Berkhoff: each step adds the newest sample to
 * the fit and takes the oldest out. Round-off grows in such a filter, so a successor is started
 * beside it, and takes over as soon as its own window is full. */
#include "controllers/fast_array.h"
#include "controllers/prior.h"
#include "controllers/regression.h"

struct window_filter {
    struct fast_array array;
    struct delay_line *rows;    /* those that enter, then those that leave; all zero before the filter's start */
    struct delay_line *targets; /* [equations][window + 1] */
    int age;
};

struct sliding {
    ancd_controller base;
    struct regression regression;
    struct delay_line *history; /* r: [equations][window + 1] */
    struct window_filter filters[2], *active, *successor;
    struct prior prior;
    int window;
};

static void create(ancd_controller *base, const ancd_controller_spec *spec) {
    struct sliding *self = (struct sliding *)base;
    self->window = (int)setting(spec, "window");
    self->regression = regression_create(base, spec, false);
    int equations = self->regression.most_equations;
    self->history = delay_lines_create(base->pool, equations, self->window + 1);
    self->prior = prior_create(setting(spec, "prior_scale"));
    for (int i = 0; i < 2; i++) {
        struct window_filter *filter = &self->filters[i];
        fast_array_create(&filter->array, base->pool, base->taps, 1, 2 * equations, 1);
        filter->rows = delay_lines_create(base->pool, 2 * equations, base->stride);
        filter->targets = delay_lines_create(base->pool, equations, self->window + 1);
    }
    self->active = &self->filters[0];
    self->successor = &self->filters[1];
    base->weights[0] = self->active->array.weights;
}

static void restart(struct sliding *self, struct window_filter *filter) {
    int equations = filter->array.downdates = self->regression.equations;
    fast_array_set_measurements(&filter->array, 2 * equations);
    fast_array_restart(&filter->array, prior_delta(&self->prior, &self->base), START_PREWINDOWED);
    for (int i = 0; i < 2 * equations; i++) delay_line_clear(&filter->rows[i]);
    filter->age = 0;
}

/* With delta given the prior's mean stays zero, so the fit is plain ridge regression. */
static void restart_successor(struct sliding *self) {
    ancd_controller *base = &self->base;
    kernels.accumulate(self->successor->array.weights, 0, base->weights[0],
                       base->delta ? 0 : 0.98, base->stride);
    restart(self, self->successor);
}

/* Returns the innovation of the entering sample through `residual`. */
static bool slide(struct sliding *self, struct window_filter *filter, double *residual) {
    const struct delay_line *filtered = self->regression.filtered;
    int equations = self->regression.equations;
    bool full = filter->age >= self->window;
    for (int i = 0; i < equations; i++) {
        delay_line_push(&filter->rows[i], filtered[i].newest[0]);
        delay_line_push(&filter->rows[equations + i], full ? self->history[i].newest[self->window] : 0);
    }
    double innovation[MOST_MEASUREMENTS], *leaving = innovation + equations;
    fast_array_predict(&filter->array, filter->rows, innovation);
    for (int i = 0; i < equations; i++) {
        double target = self->regression.target[i];
        /* Take off what the starting weights make of samples that this filter never saw. */
        if (filter->age < self->base.taps)
            target += innovation[i] - kernels.dot(filter->array.weights, filtered[i].newest, self->base.stride);
        delay_line_push(&filter->targets[i], target);
        innovation[i] = target - innovation[i];
        leaving[i] = full ? filter->targets[i].newest[self->window] - leaving[i] : 0;
    }
    *residual = innovation[0];
    filter->age++;
    return fast_array_update(&filter->array, filter->rows, innovation);
}

static void adapt(ancd_controller *base, const double *played, const double *error, bool learn) {
    struct sliding *self = (struct sliding *)base;
    regression_step(&self->regression, base, played, error);
    for (int i = 0; i < self->regression.equations; i++)
        delay_line_push(&self->history[i], self->regression.filtered[i].newest[0]);
    if (!learn) return;
    if (prior_is_stale(&self->prior, base) || !base->running) {
        restart(self, self->active);
        restart_successor(self);
    }
    double residual, target = self->regression.target[0];
    base->running = slide(self, self->successor, &residual);
    base->running &= slide(self, self->active, &residual);
    level_hear_result(&base->level, target * target, residual * residual);
    if (!base->running) {
        prior_shrink(&self->prior, base);
    } else if (self->successor->age == self->window + base->taps) {
        /* Its first, incomplete regressors have now left the window. */
        struct window_filter *retired = self->active;
        self->active = self->successor;
        self->successor = retired;
        base->weights[0] = self->active->array.weights;
        restart_successor(self);
    }
}

const struct controller_type sliding_controller = {"sliding", sizeof(struct sliding), create, adapt};
