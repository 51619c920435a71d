/* The engine on a simulated rig: paths and noisy microphones, at the controller's rate. */
#include "engine/engine.h"

struct ancd_plant {
    struct pool *pool;
    ancd_engine *engine;
    struct filter_bank primary, secondary, feedback;
    struct delay_line *source, *played; /* [1], [speakers] */
    double mic_noise[ANCD_MAX_INPUTS];
    struct random random;
    struct cascade wind;
    double turbulence[ANCD_MAX_INPUTS];
    double stray_frequency, stray_phase, stray[ANCD_MAX_INPUTS];
    struct random gusts; /* apart, so that wind leaves the microphones' own noise as it was */
};

static void *build(struct pool *pool, const void *any_spec) {
    const ancd_plant_spec *spec = any_spec;
    ancd_plant *plant = pool_take(pool, 1, sizeof *plant);
    *plant = (ancd_plant){
        .pool = pool,
        .primary = filter_bank_create(pool, &spec->primary, 0),
        .secondary = filter_bank_create(pool, &spec->secondary, 0),
        .feedback = filter_bank_create(pool, &spec->feedback, 1),
        .source = delay_lines_create(pool, 1, spec->primary.taps),
        .played = delay_lines_create(pool, spec->secondary.inputs,
                                     larger(spec->secondary.taps, spec->feedback.taps)),
        .random = {spec->seed},
        .wind = cascade_create(pool, &spec->wind, spec->primary.outputs),
        .gusts = {~spec->seed},
        .stray_frequency = spec->stray_frequency,
    };
    memcpy(plant->stray, spec->stray, sizeof plant->stray);
    memcpy(plant->turbulence, spec->turbulence, sizeof plant->turbulence);
    memcpy(plant->mic_noise, spec->mic_noise, sizeof plant->mic_noise);
    return plant;
}

ancd_plant *ancd_plant_create(ancd_engine *engine, const ancd_plant_spec *spec) {
    ancd_plant *plant = pool_build(build, spec);
    if (plant) plant->engine = engine;
    return plant;
}

void ancd_plant_destroy(ancd_plant *plant) { pool_release(plant->pool); }

void ancd_plant_change(ancd_plant *plant, const ancd_plant_spec *spec) {
    filter_bank_load(&plant->primary, &spec->primary);
    filter_bank_load(&plant->secondary, &spec->secondary);
    filter_bank_load(&plant->feedback, &spec->feedback);
}

static void run_sample(ancd_plant *plant) {
    ancd_engine *engine = plant->engine;
    int references = engine->spec.reference_mics, inputs = engine_inputs(engine);
    double truths[2 * ANCD_MAX_INPUTS], mics[ANCD_MAX_INPUTS];

    delay_line_push(plant->source, engine_begin(engine, NULL));
    if ((plant->stray_phase += plant->stray_frequency) >= 1) plant->stray_phase -= 1;
    for (int i = 0; i < inputs; i++) {
        truths[i] = filter_bank_output(&plant->primary, i, plant->source);
        if (plant->stray[i]) truths[i] += plant->stray[i] * sin(TWO_PI * plant->stray_phase);
        mics[i] = truths[i] + plant->mic_noise[i] * random_normal(&plant->random);
        if (plant->wind.sections) {
            double gust = cascade_step(&plant->wind, i, plant->turbulence[i] * random_normal(&plant->gusts));
            mics[i] += gust;
            if (i >= references) truths[inputs + i - references] = gust;
        }
        if (i < references) mics[i] += filter_bank_output(&plant->feedback, i, plant->played);
    }
    delay_lines_push(plant->played, engine->spec.speakers, engine_output(engine, mics));
    for (int i = references; i < inputs; i++)
        mics[i] += filter_bank_output(&plant->secondary, i - references, plant->played);
    engine_finish(engine, mics + references, truths + references);
}

void ancd_plant_run(ancd_plant *plant, int samples) {
    uint64_t saved = flush_denormals();
    for (int k = 0; k < samples; k++) {
        uint64_t started = ticks();
        run_sample(plant);
        engine_time_callback(plant->engine, started, false);
    }
    restore_denormals(saved);
}
