/* The audio thread's part of block RLS. ancd/control/block_rls.py has the rest.
 *
 * As a rule it only runs the filter. But a solver is always a few blocks late, which is too late for a tone that
 * glides. The solver then holds its weights, and calls on the tracker: a mixed-window RLS of a few taps, which
 * corrects the first taps of the filter at every sample. To stay cheap it hears only one or two sums of the
 * references, which is enough for tones. */
#include "controllers/block.h"

enum { LETTING_GO = 2000, POWER_SAMPLES = 200 }; /* time constants in samples */

struct block {
    ancd_controller base;
    ancd_controller *tracker; /* NULL where there is none */
    double *added, *newest;   /* its weights: as the filter holds them; scratch */
    int ringing;              /* samples for which it still remembers what it played */
    double own_power, whole_power; /* of its output, and of the whole filter's */
    int turn;                 /* the block of weights that is let go of next */
};

static void create(ancd_controller *base, const ancd_controller_spec *spec) {
    struct block *self = (struct block *)base;
    base->delta = 1; /* any but 0, so that no change of level drops the weights */
    base->weights[0] = pool_doubles(base->pool, controller_weight_count(base));
    if (!setting(spec, "tracker_inputs")) return;
    self->tracker = controller_build(base->pool, &(ancd_controller_spec){
        .algorithm = "mixed",
        .taps = (int)setting(spec, "tracker_taps"),
        .references = (int)setting(spec, "tracker_inputs"),
        .speakers = spec->speakers,
        .mics = spec->mics,
        .secondary = spec->secondary,
        .setting_count = 2,
        .setting_names = (const char *[]){"window", "prior_scale"},
        .setting_values = (double[]){setting(spec, "tracker_window"), setting(spec, "tracker_prior")},
    });
    self->tracker->secondary = base->secondary; /* so that it has every newer model too */
    self->added = pool_doubles(base->pool, controller_weight_count(self->tracker));
    self->newest = pool_doubles(base->pool, controller_weight_count(self->tracker));
}

void block_start_tracking(ancd_controller *base) {
    struct block *self = (struct block *)base;
    if (base->type != &block_controller || !self->tracker) return;
    controller_load_weights(self->tracker, NULL);
    self->tracker->level = level_create(self->tracker->taps, true);
    memset(self->added, 0, controller_weight_count(self->tracker) * sizeof *self->added);
    self->tracker->preset = PRESET_RIGHT; /* bold first steps would chase the duct's ringing, and be loud */
    self->own_power = self->whole_power = 0;
    base->is_tracking = true;
}

/* Where the tracker's weights for one loudspeaker and one of the filter's references begin. */
static size_t first_of(const ancd_controller *tracker, int speaker, int reference) {
    return (size_t)(speaker * tracker->references + reference % tracker->references) * tracker->stride;
}

/* Once a tone has glided away, the held weights are arbitrary at its frequency, and the tracker has to undo them.
 * So they fade, the faster the more of the work the tracker does. One block a sample takes its turn. */
static void let_go_of_held_weights(struct block *self) {
    const ancd_controller *base = &self->base;
    follow(&self->own_power, sum_of_squares(self->tracker->output, base->speakers), 1.0 / POWER_SAMPLES);
    follow(&self->whole_power, sum_of_squares(base->output, base->speakers), 1.0 / POWER_SAMPLES);
    self->turn = (self->turn + 1) % base->blocks;
    int speaker = self->turn / base->references, reference = self->turn % base->references;
    if (reference >= controller_given(base)) return;
    double share = at_most(self->own_power / at_least(self->whole_power, 1e-200), 1) * base->blocks / LETTING_GO;
    double *weights = base->weights[0] + (size_t)self->turn * base->stride;
    kernels.accumulate(weights, 1 - share, weights, 0, base->stride);
    kernels.accumulate(weights, 1, self->added + first_of(self->tracker, speaker, reference), share, self->tracker->stride);
}

/* Into the filter itself, so that whoever copies the weights gets those that play. */
static void add_trackers_step(struct block *self) {
    const ancd_controller *base = &self->base, *tracker = self->tracker;
    controller_save_weights(tracker, self->newest);
    for (int speaker = 0; speaker < base->speakers; speaker++)
        for (int reference = 0; reference < controller_given(base); reference++) {
            double *weights = base->weights[0] + (size_t)(speaker * base->references + reference) * base->stride;
            size_t first = first_of(tracker, speaker, reference);
            for (int tap = 0; tap < tracker->taps; tap++) weights[tap] += self->newest[first + tap] - self->added[first + tap];
        }
    memcpy(self->added, self->newest, controller_weight_count(tracker) * sizeof *self->added);
}

/* The tracker keeps its references, and forgets what it played, or it would take that for the noise next time. */
static void idle(struct block *self, const double *sums) {
    static const double silence[ANCD_MAX_CHANNELS];
    delay_lines_push(self->tracker->reference, self->tracker->references, sums);
    if (!self->ringing) return;
    self->ringing--;
    ancd_controller_adapt(self->tracker, silence, NULL);
}

static void adapt(ancd_controller *base, const double *played, const double *error, bool learn) {
    struct block *self = (struct block *)base;
    ancd_controller *tracker = self->tracker;
    if (!tracker) return;
    double sums[ANCD_MAX_CHANNELS] = {0}, own[ANCD_MAX_CHANNELS];
    for (int i = 0; i < controller_given(base); i++) sums[i % tracker->references] += base->weighted[i].newest[0];
    if (!base->is_tracking) {
        idle(self, sums);
        return;
    }
    self->ringing = tracker->memory;
    /* What the held weights play is part of the tracker's noise. */
    tracker->learning = learn;
    ancd_controller_output(tracker, sums, own);
    for (int i = 0; i < base->speakers; i++) own[i] += played[i] - controller_filter(base, i, base->weighted);
    ancd_controller_adapt(tracker, own, error);
    add_trackers_step(self);
    if (learn) let_go_of_held_weights(self);
}

const struct controller_type block_controller = {"block", sizeof(struct block), create, adapt};
