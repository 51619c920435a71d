/* The model error compensatory Kalman filter of Chen et al. It takes the secondary path to be 1,
 * and counts the error of that as measurement noise. O(taps^2) a sample. */
#include "controllers/direction.h"

static const double SMALLEST_STEP = 0.005; /* normalised, as an LMS filter's */

struct meckf {
    ancd_controller base;
    struct direction direction;
    double forgetting;  /* lambda, in w(n) = lambda w(n - 1) + noise */
    double *covariance; /* their K: [taps][stride] */
    double *spread;     /* K x: [stride] */
    bool started;
};

static void create(ancd_controller *base, const ancd_controller_spec *spec) {
    struct meckf *self = (struct meckf *)base;
    self->direction = direction_create(setting(spec, "sign_search") != 0);
    self->forgetting = setting(spec, "forgetting");
    self->covariance = pool_doubles(base->pool, (size_t)base->taps * base->stride);
    self->spread = pool_doubles(base->pool, base->stride);
    base->weights[0] = pool_doubles(base->pool, base->stride);
}

static double *row(const struct meckf *self, int index) {
    return self->covariance + (size_t)index * self->base.stride;
}

static void start(struct meckf *self) {
    ancd_controller *base = &self->base;
    double coupling = self->direction.error / at_least(self->direction.reference, 1e-100);
    memset(self->covariance, 0, (size_t)base->taps * base->stride * sizeof(double));
    for (int i = 0; i < base->taps; i++)
        row(self, i)[i] = base->delta ? base->delta : 0.02 * coupling / base->taps;
    self->started = true;
}

static void adapt(ancd_controller *base, const double *played, const double *error, bool learn) {
    struct meckf *self = (struct meckf *)base;
    const double *reference = base->weighted->newest;
    double *weights = base->weights[0], lambda = self->forgetting;
    (void)played;
    if (!base->running) self->started = false;
    if (!learn || !direction_step(&self->direction, base, error[0])) return;
    if (!self->started) start(self);

    double mean_square = kernels.dot(weights, weights, base->stride); /* E[w'w] */
    for (int i = 0; i < base->taps; i++) {
        self->spread[i] = kernels.dot(row(self, i), reference, base->stride);
        mean_square += row(self, i)[i];
    }
    /* The paper's reference has unit power; with delta automatic, any power does. */
    double power = base->delta ? 1 : base->level.peak;
    double variance = kernels.dot(self->spread, reference, base->stride) + error[0] * error[0] +
                      power * mean_square;
    if (!(variance > 1e-200)) return;
    /* As printed the gain dies away like 1 / n, and on a weak path before the noise does. */
    double drift = base->delta ? 0 : SMALLEST_STEP * SMALLEST_STEP * variance / (base->taps * power + 1e-100);

    for (int i = 0; i < base->taps; i++) {
        double gain = self->spread[i] / variance;
        double change = -lambda * self->direction.sign * gain * error[0];
        weights[i] = lambda * weights[i] + change;
        kernels.accumulate(row(self, i), lambda * lambda, self->spread, -lambda * lambda * gain,
                           base->stride);
        row(self, i)[i] += change * change + drift;
    }
}

const struct controller_type meckf_controller = {"meckf", sizeof(struct meckf), create, adapt};
