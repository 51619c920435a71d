#include "engine/engine.h"

#include "engine/noise.h"

enum { SECONDS_QUEUED = 20 }; /* how long Python may stall before signals are lost */

static void *build(struct pool *pool, const void *any_spec) {
    const ancd_engine_spec *spec = any_spec;
    ancd_engine *engine = pool_take(pool, 1, sizeof *engine);
    engine->pool = pool;
    engine->spec = *spec;
    int row = 2 + engine->spec.references + spec->speakers + spec->error_mics + spec->virtual_mics +
              spec->estimates + spec->truths + spec->speakers;
    engine->commands = queue_create(pool, 256, sizeof(ancd_command));
    engine->schedule = queue_create(pool, 2 * ANCD_MAX_SCHEDULED, sizeof(ancd_command));
    engine->events = queue_create(pool, 4096, sizeof(ancd_event));
    engine->rows = queue_create(pool, (size_t)SECONDS_QUEUED * spec->rate, row * sizeof(double));
    engine->control_fade.step = 1 / (0.01 * spec->rate);
    engine->probe_fade.step = 1 / (0.02 * spec->rate);
    engine->noise_scale = (struct ramp){1, 1, 0};
    engine->probe.state = spec->seed;
    engine->guard = guard_create(spec->rate);
    engine->source = delay_lines_create(pool, 1, 2 * ANCD_MAX_SHIFT + 1);
    engine->shifted = delay_lines_create(pool, engine->spec.references, ANCD_MAX_SHIFT + 1);
    engine->nanoseconds_per_tick = nanoseconds_per_tick();
    return engine;
}

ancd_engine *ancd_engine_create(const ancd_engine_spec *spec) { return pool_build(build, spec); }

void ancd_engine_destroy(ancd_engine *engine) { pool_release(engine->pool); }

static double fade(struct fade *fade, bool on) {
    return fade->gain = on ? at_most(fade->gain + fade->step, 1) : at_least(fade->gain - fade->step, 0);
}

static double ramp(struct ramp *ramp) {
    if (ramp->left > 0) follow(&ramp->value, ramp->target, 1.0 / (double)ramp->left--);
    else ramp->value = ramp->target;
    return ramp->value;
}

static void check_microphones(ancd_engine *engine, const unsigned *saw) {
    int needed = engine->spec.reference_mics + engine->spec.error_mics;
    bool bad = false;
    engine->blind = false;
    for (int i = 0; i < engine_inputs(engine); i++) {
        struct microphone *mic = &engine->mics[i];
        if (microphone_check(mic, saw[i], engine->expect_sound, engine->spec.rate))
            engine_report(engine, mic->suspect ? mic->fault : ANCD_MIC_RECOVERED, i, 0);
        if (saw[i] & SAW_FULL_SCALE) engine->flags |= ANCD_CLIPPED << i;
        if (i >= needed || !mic->suspect) continue;
        bad = true;
        engine->blind |= mic->fault != ANCD_MIC_CLIPPING;
    }
    if (bad && engine->chain) {
        /* The fault was there a little before it showed. */
        if (!engine->bad_mic && engine->chain->controller->learning) chain_roll_back(engine->chain);
        engine->hold = engine->chain->controller->memory;
    }
    engine->bad_mic = bad;
}

double engine_begin(ancd_engine *engine, const unsigned *saw) {
    engine->flags = 0;
    engine_take_commands(engine);
    if (saw) check_microphones(engine, saw);
    double gain = fade(&engine->noise_fade, engine->noise_on) * ramp(&engine->noise_scale);
    delay_line_push(engine->source, engine->noise && gain > 0 ? gain * noise_next(engine->noise) : 0);
    return engine->source->newest[engine->spec.noise_delay + larger(-engine->shift, 0)];
}

static bool is_probing(const ancd_engine *engine) { return engine->probe_fade.gain > 0; }

static void take_references(ancd_engine *engine, const double *mics) {
    ancd_chain *chain = engine->chain;
    for (int i = 0; i < engine->spec.references; i++) {
        double sample = engine->source->newest[0];
        if (engine->spec.reference_mics) {
            sample = microphone_remove_offset(&engine->mics[i], mics[i], engine->spec.rate);
            /* A probe is there to measure the feedback. */
            if (chain && !is_probing(engine))
                sample -= filter_bank_output(&chain->feedback, i, chain->played);
        }
        delay_line_push(&engine->shifted[i], sample);
        engine->reference[i] = engine->shifted[i].newest[is_probing(engine) ? 0 : larger(engine->shift, 0)];
    }
}

static double next_probe(ancd_engine *engine, int speaker) {
    double white = random_normal(&engine->probe);
    return engine->probe_shape ? noise_shape(engine->probe_shape, speaker, white) : white;
}

const double *engine_output(ancd_engine *engine, const double *reference_mics) {
    ancd_chain *chain = engine->chain;
    enum guard_phase phase = engine->guard.phase;
    bool plays = chain && engine->engaged && !engine->muted && !engine->blind &&
                 (phase == GUARD_WATCHING || phase == GUARD_TESTING);
    double gain = fade(&engine->control_fade, plays);
    double probe = engine->probe_level * fade(&engine->probe_fade, engine->probe_target > 0);
    double control[ANCD_MAX_CHANNELS] = {0};

    take_references(engine, reference_mics);
    if (engine->hold) engine->hold--;
    bool adapting = plays && phase == GUARD_WATCHING && !engine->frozen && !engine->bad_mic;
    engine->flags |= (engine->engaged ? ANCD_ENGAGED : 0) | (adapting ? ANCD_ADAPTING : 0);
    if (chain) {
        chain->controller->learning = adapting && !engine->hold;
        ancd_controller_output(chain->controller, engine->reference, control);
    }
    for (int i = 0; i < engine->spec.speakers; i++) {
        engine->dither[i] = adapting && engine->dither_level > 0 ? engine->dither_level * random_white(&engine->probe) : 0;
        double wanted = gain * control[i] + engine->dither[i] + (probe > 0 ? probe * next_probe(engine, i) : 0);
        engine->played[i] = isfinite(wanted) ? clamp(wanted, engine->limit) : 0;
        if (engine->played[i] != wanted) engine->flags |= ANCD_LIMITED;
    }
    if (chain) delay_lines_push(chain->played, engine->spec.speakers, engine->played);
    return engine->played;
}

static void consult_guard(ancd_engine *engine, const double *errors) {
    static const ancd_event_kind events[] = {
        [GUARD_LOUDER] = ANCD_NOISE_LOUDER,
        [GUARD_TRANSIENT] = ANCD_TRANSIENT_PASSED,
        [GUARD_RETRY] = ANCD_GUARD_RETRY,
        [GUARD_DIVERGED] = ANCD_DIVERGED,
    };
    ancd_chain *chain = engine->chain;
    const ancd_controller *controller = chain->controller;
    double sound[ANCD_MAX_CHANNELS], reference[ANCD_MAX_CHANNELS];
    struct guard_input input = {
        .powers = {sum_of_squares(cascade_apply(&chain->error_hearing, errors, sound), engine->spec.error_mics),
                   controller->error_power,
                   sum_of_squares(cascade_apply(&chain->reference_hearing, controller->input, reference),
                                  controller->references),
                   sum_of_squares(engine->played, engine->spec.speakers)},
        .playing = engine->control_fade.gain > 0,
        .hearing_noise = !is_probing(engine) && !engine->blind,
        .has_proven_weights = chain_has_proven_weights(chain),
        .allowance = chain->allowance,
        .limit = engine->limit,
    };
    enum guard_verdict verdict = guard_step(&engine->guard, &input);
    if (verdict == GUARD_TEST || verdict == GUARD_LOUDER) chain_roll_back(chain);
    if (verdict == GUARD_RETRY || verdict == GUARD_DIVERGED) chain_reset(chain);
    if (verdict == GUARD_RETRY) chain->controller->chastened = true;
    if (verdict >= GUARD_LOUDER) engine_report(engine, events[verdict], 0, engine->guard.excess);
    if (engine->clock % (engine->spec.rate / 2) == 0)
        chain_checkpoint(chain, engine->control_fade.gain == 1 && !engine->bad_mic &&
                                    guard_approves(&engine->guard));
}

static double *append(double *row, const double *values, int count) {
    for (int i = 0; i < count; i++) *row++ = values[i];
    return row;
}

static void publish_row(ancd_engine *engine, const double *mics, const double *estimates,
                        const double *truths) {
    const ancd_engine_spec *spec = &engine->spec;
    double *row = queue_vacancy(engine->rows);
    if (!row) return; /* Python sees the gap in the clock */
    *row++ = (double)engine->clock;
    *row++ = engine->flags;
    row = append(row, engine->reference, engine->spec.references);
    row = append(row, engine->played, spec->speakers);
    row = append(row, mics, spec->error_mics + spec->virtual_mics);
    row = append(row, estimates, spec->estimates);
    row = append(row, truths, spec->truths);
    append(row, engine->dither, spec->speakers);
    queue_publish(engine->rows);
}

void engine_finish(ancd_engine *engine, const double *mics, const double *truths) {
    const ancd_engine_spec *spec = &engine->spec;
    ancd_chain *chain = engine->chain;
    double errors[ANCD_MAX_CHANNELS], estimates[ANCD_MAX_CHANNELS] = {0};
    for (int i = 0; i < spec->error_mics; i++)
        errors[i] = microphone_remove_offset(&engine->mics[spec->reference_mics + i], mics[i], spec->rate);
    if (chain) {
        const double *targets = errors;
        if (chain->sensor.outputs) {
            sensor_estimate(&chain->sensor, chain->played, errors, estimates);
            targets = estimates;
        }
        int64_t restarts = chain->controller->restarts;
        ancd_controller_adapt(chain->controller, engine->played, targets);
        count_up(&engine->restarts, chain->controller->restarts - restarts);
        consult_guard(engine, errors);
    }
    publish_row(engine, mics, estimates, truths);
    engine->clock++;
}
