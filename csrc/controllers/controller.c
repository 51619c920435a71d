#include "controllers/controller.h"

#include "controllers/table.h"

/* Far past any signal, yet its square is finite: a runaway filter ends here, and not in NaN. */
static const double RUNAWAY = 1e30;
enum { FADE_SAMPLES = 32 };

double setting(const ancd_controller_spec *spec, const char *name) {
    for (int i = 0; i < spec->setting_count; i++)
        if (!strcmp(spec->setting_names[i], name)) return spec->setting_values[i];
    return 0;
}

static struct internal_model create_internal_model(const ancd_controller *self, const ancd_controller_spec *spec) {
    bool audible = setting(spec, "regularises_the_error") != 0;
    return (struct internal_model){
        .count = self->mics,
        .path = filter_bank_create(self->pool, &spec->internal_model, 0),
        .played = delay_lines_create(self->pool, self->speakers, spec->internal_model.taps),
        .regularisation = setting(spec, "regularisation"),
        .rate = self->level.rate,
        .noise = audible ? delay_lines_create(self->pool, self->references, self->stride) : NULL,
        .noise_played = audible ? delay_lines_create(self->pool, self->speakers, self->secondary.length) : NULL,
    };
}

void *controller_build(struct pool *pool, const void *any_spec) {
    const ancd_controller_spec *spec = any_spec;
    const struct controller_type *const *type = controller_types;
    while (*type && strcmp((*type)->name, spec->algorithm)) type++;
    if (!*type) longjmp(pool->failure, 1);

    ancd_controller *self = pool_take(pool, 1, (*type)->size);
    *self = (ancd_controller){
        .type = *type,
        .pool = pool,
        .taps = spec->taps,
        .references = spec->references,
        .speakers = spec->speakers,
        .mics = spec->mics,
        .blocks = spec->speakers * spec->references,
        .stride = padded(spec->taps + 1),
        .memory = spec->taps + spec->secondary.taps,
        .secondary = filter_bank_create(pool, &spec->secondary, 0),
        .level = level_create(spec->taps, !setting(spec, "unaided")),
        .delta = setting(spec, "delta"),
        .learning = true,
        .fixed = setting(spec, "fixed") != 0,
        .unaided = setting(spec, "unaided") != 0,
        .step_share = 1,
        .output_gain = 1,
        .dormant = setting(spec, "prewindowed") != 0,
        .reference_filter = cascade_create(pool, &spec->reference_filter, spec->references),
        .reference_weighting = cascade_create(pool, &spec->weighting, spec->references),
        .played_weighting = cascade_create(pool, &spec->weighting, spec->speakers),
        .error_weighting = cascade_create(pool, &spec->weighting, spec->mics),
        .higher_modes = higher_modes_create(pool, spec),
        .effort_penalty = {.found = cascade_create(pool, &spec->infrasound, spec->references),
                           .made = cascade_create(pool, &spec->infrasound, spec->references * spec->speakers),
                           .price = setting(spec, "infrasound_price"),
                           .rate = setting(spec, "infrasound_rate")},
    };
    /* A filter that may be replaced by a longer one keeps the references for that. */
    int history = larger(larger(self->stride, spec->secondary.taps), (int)setting(spec, "history"));
    self->weighted = self->reference = delay_lines_create(pool, self->references, history);
    if (spec->internal_model.taps) self->model = create_internal_model(self, spec);
    if (spec->weighting.count || self->model.count) self->weighted = delay_lines_create(pool, self->references, history);
    if (setting(spec, "restores_withheld"))
        self->withheld = (struct withheld){delay_lines_create(pool, self->speakers, self->secondary.length),
                                           cascade_create(pool, &spec->weighting, self->speakers)};
    self->fading = pool_doubles(pool, controller_weight_count(self));
    self->type->create(self, spec);
    self->preset = spec->weights ? PRESET_NEARLY_RIGHT : NOT_PRESET;
    for (int set = 0; self->preset && set < 2 && self->weights[set]; set++)
        for (int block = 0; block < self->blocks; block++)
            for (int tap = 0; tap < self->taps; tap++)
                self->weights[set][(size_t)block * self->stride + tap] = spec->weights[(size_t)tap * self->blocks + block];
    return self;
}

ancd_controller *ancd_controller_create(const ancd_controller_spec *spec) {
    return pool_build(controller_build, spec);
}

void ancd_controller_destroy(ancd_controller *self) { pool_release(self->pool); }

static double weight(const ancd_controller *self, size_t index) {
    double first = self->weights[0][index];
    if (!self->weights[1]) return first;
    return first + self->second_share * (self->weights[1][index] - first);
}

double controller_filter(const ancd_controller *self, int speaker, const struct delay_line *references) {
    double sum = 0;
    for (int i = 0; i < self->references; i++) {
        size_t block = (size_t)(speaker * self->references + i) * self->stride;
        const double *first = self->weights[0] + block, *history = references[i].newest;
        sum += self->weights[1] ? kernels.mixed_dot(first, 1 - self->second_share,
                                                    self->weights[1] + block, self->second_share,
                                                    history, self->stride)
                                : kernels.dot(first, history, self->stride);
    }
    return sum;
}

static double fading_output(const ancd_controller *self, int speaker) {
    double sum = 0;
    for (int i = 0; i < self->references; i++)
        sum += kernels.dot(self->fading + (size_t)(speaker * self->references + i) * self->stride,
                           self->reference[i].newest, self->stride);
    return self->fade * sum;
}

static void take_references(ancd_controller *self, const double *reference) {
    double weighted[ANCD_MAX_CHANNELS];
    delay_lines_push(self->reference, self->references, reference);
    effort_penalty_hear(&self->effort_penalty, reference);
    if (self->weighted == self->reference) return;
    for (int i = 0; i < self->references; i++) weighted[i] = cascade_step(&self->reference_weighting, i, reference[i]);
    if (self->model.count) internal_model_regularise(&self->model, weighted + controller_given(self), self->references);
    delay_lines_push(self->weighted, self->references, weighted);
}

void ancd_controller_output(ancd_controller *self, const double *reference, double *control) {
    double filtered[ANCD_MAX_CHANNELS];
    for (int i = 0, given = controller_given(self); i < self->references; i++)
        self->input[i] = i < given ? reference[i] : self->model.disturbance[i - given];
    reference = cascade_apply(&self->reference_filter, self->input, filtered);
    if (self->learning) self->dormant = false;
    if (!self->dormant) take_references(self, reference);
    if (!self->delta &&
        level_hear_reference(&self->level, sum_of_squares(reference, self->references)) &&
        self->learning)
        controller_load_weights(self, NULL);

    if (self->make_output) self->make_output(self, control);
    for (int speaker = 0; speaker < self->speakers; speaker++) {
        double output = self->make_output ? control[speaker] : controller_filter(self, speaker, self->reference);
        if (self->fade) output += fading_output(self, speaker);
        if (!(fabs(output) < RUNAWAY)) {
            controller_load_weights(self, NULL);
            output = 0;
        }
        self->output[speaker] = control[speaker] = output;
    }
    if (self->fade) self->fade -= 1.0 / FADE_SAMPLES;
    if (self->output_filter) whitener_apply(self->output_filter, 0, control);
}

/* As if the regularising noise had gone through the weights and the path too. */
static void regularise_error(ancd_controller *self, double *played, double *error) {
    for (int speaker = 0; speaker < self->speakers; speaker++) {
        delay_line_push(&self->model.noise_played[speaker], controller_filter(self, speaker, self->model.noise));
        played[speaker] += self->model.noise_played[speaker].newest[0];
    }
    for (int mic = 0; mic < self->mics; mic++) error[mic] += filter_bank_output(&self->secondary, mic, self->model.noise_played);
}

void ancd_controller_adapt(ancd_controller *self, const double *played, const double *error) {
    static const double unheard[ANCD_MAX_CHANNELS];
    double weighted_played[ANCD_MAX_CHANNELS], weighted_error[ANCD_MAX_CHANNELS];
    bool learn = error && self->learning && (self->delta || level_is_known(&self->level));
    if (self->model.count) internal_model_hear(&self->model, played, error);
    const double *heard = error;
    error = cascade_apply(&self->error_weighting, heard ? heard : unheard, weighted_error);
    if (self->higher_modes.played)
        higher_modes_remove(&self->higher_modes, &self->secondary, self->speakers,
                            self->output_filter ? self->output : played, heard, weighted_error);
    self->error_power = sum_of_squares(error, self->mics);
    if (self->dormant) return;
    /* The model includes an output filter, so it takes the signal from before that. */
    played = cascade_apply(&self->played_weighting, self->output_filter ? self->output : played, weighted_played);
    if (self->model.noise || self->withheld.outputs) {
        played = memmove(weighted_played, played, self->speakers * sizeof *played);
        error = memmove(weighted_error, error, self->mics * sizeof *error);
    }
    if (self->model.noise) regularise_error(self, weighted_played, weighted_error);
    if (self->withheld.outputs)
        withheld_restore(&self->withheld, &self->secondary, self->output, self->output_gain,
                         self->output_filter ? NULL : weighted_played, weighted_error);
    /* With no model, nothing can tell what the whole output would have done, so the weights take over the gain. */
    if (learn && self->output_gain < 1 && !self->secondary.length)
        kernels.accumulate(self->weights[0], 1 - (1 - self->output_gain) / FADE_SAMPLES, self->weights[0], 0, self->stride);
    /* The fast arrays rest on an unbroken run of samples. */
    if (!learn) self->running = false;
    self->type->adapt(self, played, error, learn);
}

void ancd_controller_weights(const ancd_controller *self, double *weights) {
    enum { TILE = 16 }; /* taps at a time, so that the transposition stays in the cache */
    for (int first = 0; first < self->taps; first += TILE)
        for (int block = 0; block < self->blocks; block++)
            for (int tap = first; tap < smaller(first + TILE, self->taps); tap++)
                weights[(size_t)tap * self->blocks + block] = weight(self, (size_t)block * self->stride + tap);
}

ancd_fault ancd_controller_fault(const ancd_controller *self) { return self->fault; }

void controller_save_weights(const ancd_controller *self, double *weights) {
    int count = (int)controller_weight_count(self);
    memcpy(weights, self->weights[0], count * sizeof(double));
    if (self->weights[1])
        kernels.accumulate(weights, 1 - self->second_share, self->weights[1], self->second_share, count);
}

void controller_load_weights(ancd_controller *self, const double *weights) {
    size_t bytes = controller_weight_count(self) * sizeof(double);
    for (int set = 0; set < 2 && self->weights[set]; set++) {
        if (weights) memcpy(self->weights[set], weights, bytes);
        else memset(self->weights[set], 0, bytes);
    }
    self->fade = 0;
    self->weights_replaced = true;
    self->running = self->is_tracking = false;
    self->was_emptied = !weights;
    if (!weights) self->preset = NOT_PRESET;
}

void controller_change_weights(ancd_controller *self, const struct filter_bank *change) {
    if (change->outputs != self->speakers || change->inputs != self->references) return;
    for (int set = 0; set < 2 && self->weights[set]; set++)
        for (int block = 0; block < self->blocks; block++)
            kernels.accumulate(self->weights[set] + (size_t)block * self->stride, 1,
                               change->values + (size_t)block * change->length, 1, change->length);
}

void controller_fade_to_weights(ancd_controller *self, const struct filter_bank *weights) {
    if (weights->outputs != self->speakers || weights->inputs != self->references) return;
    for (int block = 0; block < self->blocks; block++)
        for (int tap = 0; tap < self->taps; tap++) {
            size_t index = (size_t)block * self->stride + tap;
            double wanted = weights->values[(size_t)block * weights->length + tap];
            self->fading[index] = (self->fade ? self->fade * self->fading[index] : 0) + weight(self, index) - wanted;
            for (int set = 0; set < 2 && self->weights[set]; set++) self->weights[set][index] = wanted;
        }
    self->fade = 1;
    self->preset = PRESET_RIGHT;
    self->running = self->is_tracking = false;
}

void controller_inherit(ancd_controller *self, const ancd_controller *previous) {
    /* In another structure, neither the references nor the weights mean the same. */
    if (self->references != previous->references || self->model.count != previous->model.count) return;
    for (int i = 0; self->model.count && i < self->speakers; i++)
        delay_line_inherit(&self->model.played[i], &previous->model.played[i]);
    memcpy(self->model.disturbance, previous->model.disturbance, sizeof self->model.disturbance);
    self->model.power = previous->model.power;
    for (int i = 0; i < self->references; i++) {
        delay_line_inherit(&self->reference[i], &previous->reference[i]);
        if (self->weighted != self->reference) delay_line_inherit(&self->weighted[i], &previous->weighted[i]);
    }
    cascade_inherit(&self->reference_filter, &previous->reference_filter);
    cascade_inherit(&self->reference_weighting, &previous->reference_weighting);
    cascade_inherit(&self->played_weighting, &previous->played_weighting);
    cascade_inherit(&self->error_weighting, &previous->error_weighting);
    higher_modes_inherit(&self->higher_modes, &previous->higher_modes, self->speakers);
    cascade_inherit(&self->effort_penalty.found, &previous->effort_penalty.found);
    memcpy(self->effort_penalty.power, previous->effort_penalty.power, sizeof self->effort_penalty.power);
    level_inherit(&self->level, &previous->level);
    self->dormant = false;
    if (self->type == previous->type && !self->output_filter == !previous->output_filter)
        self->step_share = previous->step_share;
    /* Weights ahead of an output filter mean something else. */
    if (!self->output_filter != !previous->output_filter) return;
    if (self->output_filter) delay_line_inherit(self->output_filter->outputs, previous->output_filter->outputs);
    for (int set = 0; !self->preset && set < 2 && self->weights[set]; set++)
        for (int block = 0; block < self->blocks; block++)
            for (int tap = 0; tap < smaller(self->taps, previous->taps); tap++)
                self->weights[set][(size_t)block * self->stride + tap] =
                    weight(previous, (size_t)block * previous->stride + tap);
}
