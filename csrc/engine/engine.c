#include "engine/engine.h"

#include "controllers/own.h"
#include "engine/noise.h"
#include "engine/solver.h"

enum { SECONDS_QUEUED = 20 }; /* how long Python may stall before signals are lost */

static void *build(struct pool *pool, const void *any_spec) {
    const ancd_engine_spec *spec = any_spec;
    ancd_engine *engine = pool_take(pool, 1, sizeof *engine);
    engine->pool = pool;
    engine->spec = *spec;
    int row = 2 + engine->spec.references + spec->speakers + spec->error_mics + spec->recorded_mics +
              spec->estimates + spec->truths + 2 * spec->speakers + spec->reference_mics + spec->error_mics;
    engine->commands = queue_create(pool, 256, sizeof(ancd_command));
    engine->schedule = queue_create(pool, 2 * ANCD_MAX_SCHEDULED, sizeof(ancd_command));
    engine->events = queue_create(pool, 4096, sizeof(ancd_event));
    engine->rows = queue_create(pool, (size_t)SECONDS_QUEUED * spec->rate, row * sizeof(double));
    engine->probe_fade.step = 1 / (0.02 * spec->rate);
    engine->noise_scale = engine->fan_speed = (struct ramp){1, 1, 0};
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
    double speed = ramp(&engine->fan_speed);
    delay_line_push(engine->source, engine->noise && gain > 0 ? gain * noise_next(engine->noise, speed) : 0);
    return engine->source->newest[engine->spec.noise_delay + larger(-engine->shift, 0)];
}

static bool is_probing(const ancd_engine *engine) { return engine->probe_fade.gain > 0; }

static bool feeds_back(const ancd_chain *chain) { return chain->controller->model.count > 0; }

static void take_references(ancd_engine *engine, const double *mics) {
    ancd_chain *chain = engine->chain;
    for (int i = 0; i < engine->spec.references; i++) {
        double sample = engine->raw_reference[i] =
            engine->spec.reference_mics ? microphone_remove_offset(&engine->mics[i], mics[i], engine->spec.rate)
                                        : engine->source->newest[0];
        /* A probe is there to measure the feedback. */
        if (engine->spec.reference_mics && chain && !is_probing(engine))
            sample -= filter_bank_output(&chain->feedback, i, chain->played);
        delay_line_push(&engine->shifted[i], sample);
        engine->reference[i] = engine->shifted[i].newest[is_probing(engine) ? 0 : larger(engine->shift, 0)];
    }
}

static double next_probe(ancd_engine *engine, int speaker) {
    double white = random_normal(&engine->probe);
    return engine->probe_shape ? noise_shape(engine->probe_shape, speaker, white) : white;
}

/* The rig may have changed during a rest, so weights from before it come in slowly enough for the guard. */
static double fade_control(ancd_engine *engine, bool plays) {
    int rate = engine->spec.rate;
    if (plays && engine->rested >= rate / 2)
        engine->eases_in = chain_has_proven_weights(engine->chain) || engine->chain->controller->preset;
    double seconds = plays && engine->eases_in ? 0.25 : 0.01;
    if (engine->guard.phase == GUARD_LISTENING) seconds = engine->guard.alarm.cut_s;
    engine->control_fade.step = 1 / (seconds * rate);
    double gain = fade(&engine->control_fade, plays);
    if (plays && engine->eases_in) engine->hold = larger(engine->hold, engine->chain->controller->secondary.length);
    engine->eases_in &= plays && gain < 1;
    engine->rested = gain > 0 ? 0 : smaller(engine->rested + 1, rate / 2);
    return gain;
}

const double *engine_output(ancd_engine *engine, const double *reference_mics) {
    ancd_chain *chain = engine->chain;
    enum guard_phase phase = engine->guard.phase;
    bool plays = chain && engine->engaged && !engine->muted && !engine->blind &&
                 (phase == GUARD_WATCHING || phase == GUARD_TESTING);
    double gain = fade_control(engine, plays) * engine->guard.hearing_test.gain, largest = 0;
    for (int i = 0; i < engine->spec.speakers; i++) largest = at_least(largest, fabs(engine->played[i]));
    if (is_probing(engine)) largest = 0;
    double ceiling = chain ? guard_ceiling(&engine->guard, largest, chain->path_energy, feeds_back(chain)) : 0;
    double probe = engine->probe_level * fade(&engine->probe_fade, engine->probe_target > 0 && !engine->muted);
    double control[ANCD_MAX_CHANNELS] = {0};

    take_references(engine, reference_mics);
    if (engine->hold) engine->hold--;
    bool dithers = plays && phase == GUARD_WATCHING && !engine->bad_mic;
    bool adapting = dithers && !engine->frozen && !engine->keeps_weights;
    engine->flags |= (engine->engaged ? ANCD_ENGAGED : 0) | (adapting ? ANCD_ADAPTING : 0) | (plays ? ANCD_PLAYING : 0);
    engine->flags |= engine->muted ? ANCD_MUTED : 0;
    bool pilots = engine->pilot_level > 0 && !engine->muted && (plays || phase == GUARD_HOLDING);
    double dither = pilots ? engine->pilot_level : dithers ? engine->dither_level : 0;
    dither = rms_limiter_test_level(&engine->drive.limiter, dither, pilots);
    double share = rms_limiter_gain(&engine->drive.limiter, engine->spec.speakers);
    if (drive_is_held_back(&engine->drive, share < 1 || (plays && chain->controller->is_priced), engine->spec.rate))
        engine->flags |= ANCD_HELD_BACK;
    if (chain) {
        chain->controller->output_gain = share;
        chain->controller->learning = adapting && !engine->hold;
        ancd_controller_output(chain->controller, engine->reference, control);
    }
    for (int i = 0; i < engine->spec.speakers; i++) {
        engine->dither[i] = dither > 0 ? dither * random_white(&engine->probe) : 0;
        double wanted = share * gain * clamp(control[i], ceiling) + engine->dither[i] + (probe > 0 ? share * probe * next_probe(engine, i) : 0);
        if (drive_speaker(&engine->drive, i, wanted, gain, engine->limit, &engine->played[i])) engine->flags |= ANCD_LIMITED;
    }
    if (chain) delay_lines_push(chain->played, engine->spec.speakers, engine->played);
    return engine->drive.samples;
}

/* In the band that the guard takes for sound. */
static struct powers powers_heard(const ancd_engine *engine, const double *errors) {
    const ancd_chain *chain = engine->chain;
    const ancd_controller *controller = chain->controller;
    int given = controller_given(controller), mics = chain->error_hearing.signals;
    double sounds[4][ANCD_MAX_CHANNELS], remainder = 0;
    const double *error = cascade_apply(&chain->error_hearing, errors, sounds[0]);
    const double *anti_noise = cascade_apply(&chain->anti_noise_hearing, engine->anti_noise, sounds[1]);
    const double *references = cascade_apply(&chain->reference_hearing, controller->input, sounds[2]);
    const double *raw = cascade_apply(&chain->raw_hearing, engine->raw_reference, sounds[3]);
    for (int i = 0; i < mics; i++) remainder += (error[i] - anti_noise[i]) * (error[i] - anti_noise[i]);
    return (struct powers){
        .error = sum_of_squares(error, mics),
        .target = controller->error_power,
        .reference = sum_of_squares(references, controller->references),
        .given = sum_of_squares(references, given),
        .raw = sum_of_squares(raw, given),
        .control = sum_of_squares(engine->played, engine->spec.speakers),
        .anti_noise = sum_of_squares(anti_noise, mics),
        .remainder = remainder,
    };
}

static void consult_guard(ancd_engine *engine, const double *errors) {
    static const ancd_event_kind events[] = {
        [GUARD_LOUDER] = ANCD_NOISE_LOUDER,
        [GUARD_TRANSIENT] = ANCD_TRANSIENT_PASSED,
        [GUARD_RETRY] = ANCD_GUARD_RETRY,
        [GUARD_DIVERGED] = ANCD_DIVERGED,
        [GUARD_HOLD] = ANCD_GUARD_HOLDS,
    };
    ancd_chain *chain = engine->chain;
    const ancd_controller *controller = chain->controller;
    struct guard_input input = {
        .powers = powers_heard(engine, errors),
        .loop = {.feeds_back = feeds_back(chain),
                 .hears_upstream = engine->spec.reference_mics > 0,
                 .senses = chain->sensor.outputs > 0,
                 .allowance = chain->allowance,
                 .path_energy = chain->path_energy},
        .playing = engine->control_fade.gain > 0,
        .hearing_noise = !is_probing(engine) && !engine->blind,
        .has_model = chain->to_physical.length > 0,
        .has_proven_weights = chain_has_proven_weights(chain) || controller->fixed,
        .can_retry = !controller->fixed,
    };
    enum guard_verdict verdict = guard_step(&engine->guard, &input);
    bool rolls_back = verdict == GUARD_TEST || verdict == GUARD_HOLD ||
                      (verdict == GUARD_LOUDER && chain_has_proven_weights(chain));
    if (rolls_back && !engine->keeps_weights) chain_roll_back(chain);
    if ((verdict == GUARD_RETRY || verdict == GUARD_DIVERGED) && !controller->fixed) chain_reset(chain);
    if (verdict == GUARD_RETRY) chain->controller->on_second_try = true;
    const struct alarm *alarm = &engine->guard.alarm;
    if (verdict == GUARD_MUTE) engine_report(engine, ANCD_GUARD_MUTES, 0, alarm->rule);
    if (verdict >= GUARD_LOUDER)
        engine_report(engine, events[verdict], engine->release_number, verdict == GUARD_HOLD ? alarm->was_swell : alarm->excess);
    if (engine->clock % (engine->spec.rate / 2) == 0)
        chain_checkpoint(chain, engine->control_fade.gain == 1 && !engine->bad_mic &&
                                    guard_approves(&engine->guard));
}

/* An amplifier that comes on finds the probe at whatever level was tried while it was off. */
static void watch_probe(ancd_engine *engine, const double *errors) {
    if (engine->engaged) return;
    double power = 0, corner = at_most(TWO_PI * 50 / engine->spec.rate, 0.5);
    for (int mic = 0; mic < engine->spec.error_mics; mic++) {
        double sound = errors[mic];
        for (int stage = 0; stage < 2; stage++) {
            follow(&engine->wind[mic][stage], sound, corner);
            sound -= engine->wind[mic][stage];
        }
        power += sound * sound;
    }
    follow(&engine->probe_power, power, 10.0 / engine->spec.rate);
    if (!engine->probe_target || !engine->probe_ceiling || engine->probe_power < engine->probe_ceiling) return;
    engine->probe_target = engine->probe_level = 0;
    engine->probe_is_cut = true;
    engine_report(engine, ANCD_PROBE_CUT, 0, 0);
}

static void report_any_fault(ancd_engine *engine) {
    ancd_chain *chain = engine->chain;
    ancd_fault fault = chain->controller->fault;
    if (fault.cause && !chain->fault_reported) {
        engine->muted = true;
        chain_reset(chain);
        engine_report(engine, ANCD_ALGORITHM_FAILED, fault.cause, fault.line);
    }
    chain->fault_reported = fault.cause != 0;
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
    row = append(row, mics, spec->error_mics + spec->recorded_mics);
    row = append(row, estimates, spec->estimates);
    row = append(row, truths, spec->truths);
    row = append(row, engine->dither, spec->speakers);
    row = append(row, engine->drive.corrections, spec->speakers);
    row = append(row, engine->raw_reference, spec->reference_mics);
    append(row, engine->anti_noise, spec->error_mics);
    queue_publish(engine->rows);
}

void engine_finish(ancd_engine *engine, const double *mics, const double *truths) {
    const ancd_engine_spec *spec = &engine->spec;
    ancd_chain *chain = engine->chain;
    double errors[ANCD_MAX_CHANNELS], estimates[ANCD_MAX_CHANNELS] = {0};
    for (int i = 0; i < spec->error_mics; i++)
        errors[i] = microphone_remove_offset(&engine->mics[spec->reference_mics + i], mics[i], spec->rate);
    watch_probe(engine, errors);
    if (chain) {
        const double *targets = errors;
        for (int i = 0; i < spec->error_mics; i++)
            engine->anti_noise[i] = filter_bank_output(&chain->to_physical, i, chain->played);
        if (chain->sensor.outputs) {
            sensor_estimate(&chain->sensor, chain->played, errors, engine->anti_noise, estimates);
            targets = estimates;
        }
        int64_t restarts = chain->controller->restarts;
        double step_share = chain->controller->step_share;
        ancd_controller_adapt(chain->controller, engine->played, targets);
        count_up(&engine->restarts, chain->controller->restarts - restarts);
        if (solver_starts(chain, engine->clock)) engine->flags |= ANCD_SOLVE_AFRESH;
        if (chain->controller->step_share < step_share) engine_report(engine, ANCD_STEP_HALVED, 0, 0);
        if (is_own(chain->controller)) own_record_traces(chain->controller, engine->clock);
        report_any_fault(engine);
        consult_guard(engine, errors);
    }
    publish_row(engine, mics, estimates, truths);
    engine->clock++;
}
