/* Normalised filtered-reference LMS with leak. Given the inverse of the secondary path's outer
 * factor as its output filter, it is the preconditioned form. */
#include "controllers/gradient.h"
#include "controllers/regression.h"

struct fxlms {
    ancd_controller base;
    struct regression regression;
    double step_size, leak;
    bool automatic; /* the step size may be lowered */
    bool was_learning;
    double learnt; /* samples */
    double usual_disturbance, usual_residual; /* powers, over up to ten times as long as the level's */
};

static void create(ancd_controller *base, const ancd_controller_spec *spec) {
    struct fxlms *self = (struct fxlms *)base;
    self->regression = regression_create(base, spec, false);
    self->automatic = !setting(spec, "step_size");
    /* Feedback is for tones, on which the path's delay allows only small steps. */
    self->step_size = self->automatic ? (base->model.count ? 0.02 : 0.1) : setting(spec, "step_size");
    self->automatic &= !base->unaided;
    self->leak = setting(spec, "leak");
    base->weights[0] = pool_doubles(base->pool, controller_weight_count(base));
    base->output_filter = whitener_create(base->pool, &spec->whitening, 1);
}

/* Another sound that spoilt so much would have doubled the disturbance. */
static bool is_diverging(const struct fxlms *self) {
    const struct level *now = &self->base.level;
    return now->residual > at_least(now->disturbance / 2, 2 * self->usual_residual) &&
           now->disturbance < 1.5 * self->usual_disturbance;
}

static void adapt(ancd_controller *base, const double *played, const double *error, bool learn) {
    struct fxlms *self = (struct fxlms *)base;
    const struct delay_line *rows = self->regression.filtered;
    regression_step(&self->regression, base, played, error);
    /* The guard may mute, and bring back good weights, before the test below has seen enough. */
    if (self->was_learning && !learn && is_diverging(self)) base->on_second_try = true;
    self->was_learning = learn;
    if (!learn) return;
    level_hear_result(&base->level, sum_of_squares(self->regression.target, base->mics),
                      sum_of_squares(error, base->mics));
    double rate = 1.0 / (400 + at_most(self->learnt++, 3600));
    follow(&self->usual_disturbance, base->level.disturbance, rate);
    follow(&self->usual_residual, base->level.residual, rate);
    /* On a tone at a resonance, the path's delay allows a far smaller step than on broadband noise. */
    if (base->on_second_try && self->automatic) base->step_share = at_least(base->step_share / 2, 1.0 / 16);
    base->on_second_try = false;
    double step_size = self->step_size * (self->automatic ? base->step_share : 1);
    if (self->automatic && base->level.residual > 1.5 * base->level.disturbance && step_size > 0.01) {
        base->step_share /= 2;
        step_size /= 2;
        base->level.residual = 0;
        base->restarts++;
        controller_load_weights(base, NULL);
    }
    double step = step_size / gradient_norm(base, rows, base->mics * base->blocks);
    for (int mic = 0; mic < base->mics; mic++)
        for (int block = 0; block < base->blocks; block++)
            gradient_step(base, block, mic ? 1 : 1 - self->leak, rows++, -step * error[mic]);
}

const struct controller_type fxlms_controller = {"fxlms", sizeof(struct fxlms), create, adapt};
