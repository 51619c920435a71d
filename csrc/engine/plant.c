/* The engine on a simulated rig: paths and noisy microphones, at the controller's rate. */
#include "engine/engine.h"
#include "engine/loudspeaker.h"
#include "engine/recording.h"

struct ancd_plant {
    struct pool *pool;
    ancd_engine *engine;
    struct filter_bank primary, secondary, feedback, outlet_primary, outlet_secondary;
    struct delay_line *source;          /* [1] */
    struct delay_line *buffer, *played; /* [speakers]: as the engine gave them; as the loudspeakers did */
    struct loudspeaker cones[ANCD_MAX_CHANNELS];
    double resonance, rated_drive;
    ancd_upsets upsets;
    double mic_noise[ANCD_MAX_INPUTS];
    struct random random;
    struct recording recording;
    struct cascade wind;
    double turbulence[ANCD_MAX_INPUTS];
    double stray_frequency, stray_phase, stray[ANCD_MAX_INPUTS];
    struct random gusts; /* apart, so that wind leaves the microphones' own noise as it was */
    struct random monitors; /* apart, so that they leave the other microphones as they were */
    int first_monitor;
};

static void *build(struct pool *pool, const void *any_spec) {
    const ancd_plant_spec *spec = any_spec;
    ancd_plant *plant = pool_take(pool, 1, sizeof *plant);
    *plant = (ancd_plant){
        .pool = pool,
        .primary = filter_bank_create(pool, &spec->primary, 0),
        .secondary = filter_bank_create(pool, &spec->secondary, 0),
        .feedback = filter_bank_create(pool, &spec->feedback, 1),
        .outlet_primary = filter_bank_create(pool, &spec->outlet_primary, 0),
        .outlet_secondary = filter_bank_create(pool, &spec->outlet_secondary, 0),
        .source = delay_lines_create(pool, 1, larger(spec->primary.taps, spec->outlet_primary.taps)),
        .played = delay_lines_create(pool, spec->secondary.inputs,
                                     larger(larger(spec->secondary.taps, spec->feedback.taps), spec->outlet_secondary.taps)),
        .buffer = delay_lines_create(pool, spec->secondary.inputs, ANCD_MAX_SHIFT + 1),
        .resonance = spec->resonance,
        .rated_drive = spec->rated_drive,
        .random = {spec->seed},
        .wind = cascade_create(pool, &spec->wind, spec->primary.outputs),
        .gusts = {~spec->seed},
        .monitors = {spec->seed ^ 0x5555555555555555u},
        .first_monitor = spec->primary.outputs - spec->monitor_mics,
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
    filter_bank_load(&plant->outlet_primary, &spec->outlet_primary);
    filter_bank_load(&plant->outlet_secondary, &spec->outlet_secondary);
}

void ancd_plant_upset(ancd_plant *plant, const ancd_upsets *upsets) { plant->upsets = *upsets; }

void ancd_plant_play(ancd_plant *plant, const ancd_recording_spec *spec) {
    plant->recording = (struct recording){*spec, 0};
}

static void play(ancd_plant *plant, const double *outputs) {
    for (int i = 0; i < plant->engine->spec.speakers; i++) {
        delay_line_push(&plant->buffer[i], outputs[i]);
        double drive = (1 + plant->upsets.extra_gain[i]) * plant->buffer[i].newest[plant->upsets.delay];
        if (plant->rated_drive)
            drive = plant->rated_drive * loudspeaker_step(&plant->cones[i], drive / plant->rated_drive, plant->resonance);
        delay_line_push(&plant->played[i], drive);
    }
}

/* waves: each mode as it leaves the duct, and then each as it would without control. */
static void leave_by_outlet(const ancd_plant *plant, double *waves) {
    int modes = plant->outlet_primary.outputs;
    for (int mode = 0; mode < modes; mode++) {
        waves[modes + mode] = filter_bank_output(&plant->outlet_primary, mode, plant->source);
        waves[mode] = waves[modes + mode] + filter_bank_output(&plant->outlet_secondary, mode, plant->played);
    }
}

static void run_sample(ancd_plant *plant, const double *sound) {
    ancd_engine *engine = plant->engine;
    int references = engine->spec.reference_mics, inputs = engine_inputs(engine), scored = inputs - references;
    double truths[3 * ANCD_MAX_INPUTS + 2 * ANCD_MAX_MODES], mics[ANCD_MAX_INPUTS];
    const double *recorded = recording_next_row(&plant->recording);
    bool recorded_wind = plant->recording.spec.columns > inputs, windy = plant->wind.sections || recorded_wind;
    double *gusts = truths + scored, *outlet = gusts + (windy ? scored : 0);
    double *anti_noises = outlet + 2 * plant->outlet_primary.outputs;

    delay_line_push(plant->source, engine_begin(engine, NULL));
    if ((plant->stray_phase += plant->stray_frequency) >= 1) plant->stray_phase -= 1;
    for (int i = 0; i < inputs; i++) {
        bool plugged = !plant->upsets.unplugged[i], is_monitor = i >= plant->first_monitor;
        truths[i] = filter_bank_output(&plant->primary, i, plant->source) + (sound ? sound[i] : 0);
        if (recorded) truths[i] += plant->source->newest[0] * recorded[i];
        if (plant->stray[i]) truths[i] += plant->stray[i] * sin(TWO_PI * plant->stray_phase);
        mics[i] = plugged * truths[i] + plant->mic_noise[i] * random_normal(is_monitor ? &plant->monitors : &plant->random);
        if (windy) {
            double white = random_normal(is_monitor ? &plant->monitors : &plant->gusts);
            double gust = plugged * cascade_step(&plant->wind, i, plant->turbulence[i] * white);
            if (recorded_wind && plugged && i >= references) gust += recorded[scored + i];
            mics[i] += gust;
            if (i >= references) gusts[i] = gust;
        }
        if (i < references && plugged) mics[i] += filter_bank_output(&plant->feedback, i, plant->played);
    }
    play(plant, engine_output(engine, mics));
    for (int i = references; i < inputs; i++) {
        anti_noises[i] = filter_bank_output(&plant->secondary, i - references, plant->played);
        if (!plant->upsets.unplugged[i]) mics[i] += anti_noises[i];
    }
    leave_by_outlet(plant, outlet + references);
    engine_finish(engine, mics + references, truths + references);
}

void ancd_plant_run(ancd_plant *plant, int samples, const double *sound) {
    uint64_t saved = flush_denormals();
    if (!samples) engine_take_commands(plant->engine); /* which a sample would do otherwise */
    for (int k = 0; k < samples; k++) {
        uint64_t started = ticks();
        run_sample(plant, sound ? sound + (size_t)k * engine_inputs(plant->engine) : NULL);
        engine_time_callback(plant->engine, started, false);
    }
    restore_denormals(saved);
}
