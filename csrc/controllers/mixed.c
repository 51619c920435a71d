/* The mixed window of van Ophem and Berkhoff: two growing-memory filters, restarted in turn and
 * mixed by a triangular window. On whitened data they are Kalman filters. */
#include "controllers/change.h"
#include "controllers/fast_array.h"
#include "controllers/prior.h"
#include "controllers/regression.h"
#include "controllers/steadiness.h"

enum restart { RESTART_EXACT, RESTART_KEEP, RESTART_ZERO, RESTART_AUTO }; /* keep and zero are the paper's */

/* At each periodic restart. It stops weights that no signal excites from drifting. */
static const double SHRINK = 0.98;

struct mixed {
    ancd_controller base;
    struct regression regression;
    struct fast_array filters[2];
    struct prior prior;
    enum restart restart;
    int window;        /* W */
    int phase;         /* the first filter's place in its window; the second is W / 2 ahead */
    double *mixture;   /* scratch: [blocks][stride] */
    struct steadiness steadiness;
    struct change change;
    int challenger;    /* which filter, during a trial */
};

static void create(ancd_controller *base, const ancd_controller_spec *spec) {
    struct mixed *self = (struct mixed *)base;
    self->regression = regression_create(base, spec, true);
    self->prior = prior_create(setting(spec, "prior_scale"));
    self->restart = (enum restart)setting(spec, "restart");
    self->window = (int)setting(spec, "window");
    self->mixture = pool_doubles(base->pool, controller_weight_count(base));
    self->steadiness.earlier = pool_doubles(base->pool, controller_weight_count(base));
    for (int i = 0; i < 2; i++) {
        fast_array_create(&self->filters[i], base->pool, base->taps, base->blocks, self->regression.most_equations, 1);
        base->weights[i] = self->filters[i].weights;
    }
}

static bool is_the_papers(const struct mixed *self) {
    return self->restart == RESTART_KEEP || self->restart == RESTART_ZERO;
}

static void restart_as(struct mixed *self, int index, enum array_start start) {
    fast_array_set_measurements(&self->filters[index], self->regression.equations);
    fast_array_restart(&self->filters[index], prior_delta(&self->prior, &self->base), start);
    steadiness_begin(&self->steadiness, self->mixture, self->filters[index].length);
}

static void restart(struct mixed *self, int index) {
    restart_as(self, index, is_the_papers(self) ? START_PREWINDOWED : START_EXACT);
}

static void take_mixture(struct mixed *self, int index, double scale) {
    controller_save_weights(&self->base, self->mixture);
    kernels.accumulate(self->base.weights[index], 0, self->mixture, scale,
                       (int)controller_weight_count(&self->base));
}

static void restart_both(struct mixed *self) {
    controller_save_weights(&self->base, self->mixture);
    controller_load_weights(&self->base, self->mixture);
    for (int i = 0; i < 2; i++) restart(self, i);
    self->phase = self->window / 4;
    self->change.calm = 0;
    self->change.on_trial = false;
    self->base.running = true;
}

/* A prewindowed filter counts on the weights that it has not reached, so each shrinks only as it joins. */
static void shrink_tap(struct fast_array *filter, int tap) {
    for (int block = 0; block < filter->blocks; block++) filter->weights[(size_t)block * filter->stride + tap] *= SHRINK;
}

static void restart_in_turn(struct mixed *self, int index) {
    if (self->restart == RESTART_AUTO && is_steady(&self->steadiness)) {
        take_mixture(self, index, 1);
        restart_as(self, index, START_LEAN);
        shrink_tap(&self->filters[index], 0);
        return;
    }
    /* The weights have had to move. But spare loudspeakers can play against each other, and only the prior stops them. */
    if (self->base.speakers <= self->base.mics) prior_doubt_more(&self->prior, 8);
    if (!is_the_papers(self)) take_mixture(self, index, SHRINK);
    if (self->restart == RESTART_ZERO) take_mixture(self, index, 0);
    restart(self, index);
}

static void turn_window(struct mixed *self) {
    if (++self->phase == self->window) self->phase = 0;
    self->base.second_share = fabs(1 - 2.0 * self->phase / self->window);
    if (self->phase == 0) restart_in_turn(self, 0);
    if (self->phase == self->window / 2) restart_in_turn(self, 1);
}

static void begin_trial(struct mixed *self) {
    self->challenger = self->base.second_share < 0.5;
    self->base.restarts++;
    self->prior.doubt = 1; /* it must win the trial before it is heard */
    take_mixture(self, self->challenger, 1);
    restart(self, self->challenger);
}

/* At its end the loser restarts, and the window goes on as if that had been its turn. */
static void continue_trial(struct mixed *self, const double *incumbent, const double *challenger) {
    enum finding finding = change_try(&self->change, incumbent, challenger, self->regression.equations);
    self->base.second_share = self->challenger ? self->change.share : 1 - self->change.share;
    if (finding == NO_NEWS) return;
    int loser = finding == INCUMBENT_WON ? self->challenger : !self->challenger;
    self->base.second_share = !loser;
    self->phase = loser ? self->window / 2 : 0;
    restart_in_turn(self, loser);
}

static void adapt(ancd_controller *base, const double *played, const double *error, bool learn) {
    struct mixed *self = (struct mixed *)base;
    const struct delay_line *rows = self->regression.filtered;
    const double *target = self->regression.target;
    regression_step(&self->regression, base, played, error);
    if (!learn) return;
    if (prior_is_stale(&self->prior, base) || !base->running) restart_both(self);

    double innovations[2][MOST_MEASUREMENTS], residual = 0; /* with the output's price */
    for (int i = 0; i < 2; i++) fast_array_predict(&self->filters[i], rows, innovations[i]);
    for (int row = 0; row < self->regression.equations; row++) {
        double first = innovations[0][row] = target[row] - innovations[0][row];
        double second = innovations[1][row] = target[row] - innovations[1][row];
        double mixed = first + base->second_share * (second - first);
        residual += mixed * mixed;
    }
    level_hear_result(&base->level, sum_of_squares(target, base->mics), residual);

    bool healthy[2];
    for (int i = 0; i < 2; i++) {
        struct fast_array *filter = &self->filters[i];
        if (filter->start == START_LEAN && fast_array_is_filling(filter)) shrink_tap(filter, filter->age + 1);
        healthy[i] = fast_array_update(filter, rows, innovations[i]);
    }
    for (int i = 0; i < 2; i++) {
        if (healthy[i]) continue;
        prior_shrink(&self->prior, base);
        take_mixture(self, i, 1);
        restart(self, i);
    }

    if (self->change.on_trial) {
        continue_trial(self, innovations[!self->challenger], innovations[self->challenger]);
        return;
    }
    if (self->restart == RESTART_AUTO && self->phase % SPOT_CHECK == 0)
        steadiness_check(&self->steadiness, &self->filters[0], rows, target, residual);
    turn_window(self);
    if (!is_the_papers(self) && change_watch(&self->change, residual) == JUMPED) begin_trial(self);
}

const struct controller_type mixed_controller = {"mixed", sizeof(struct mixed), create, adapt};
