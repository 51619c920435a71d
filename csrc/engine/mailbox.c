/* The engine's traffic with Python: commands in; events, signals and counters out. */
#include "engine/engine.h"
#include "engine/solver.h"

/* ---- On the audio thread ---- */

void engine_report(ancd_engine *engine, ancd_event_kind kind, int channel, double value) {
    queue_put(engine->events, &(ancd_event){kind, channel, engine->clock, value, NULL});
}

static void retire(ancd_engine *engine, ancd_event_kind kind, void *object) {
    if (object) queue_put(engine->events, &(ancd_event){kind, 0, engine->clock, 0, object});
}

static void install_chain(ancd_engine *engine, ancd_chain *chain, bool keep_weights) {
    if (keep_weights && engine->chain) {
        chain_inherit(chain, engine->chain);
        engine->hold = chain->controller->memory;
    }
    retire(engine, ANCD_RETIRED_CHAIN, engine->chain);
    engine->chain = chain;
}

static void switch_noise(ancd_engine *engine, bool on, double seconds) {
    engine->noise_on = on;
    engine->noise_fade.step = 1 / at_least(seconds * engine->spec.rate, 1);
    guard_forget(&engine->guard);
}

static void obey(ancd_engine *engine, const ancd_command *command) {
    double value = command->value;
    switch (command->kind) {
    case ANCD_INSTALL_CHAIN: install_chain(engine, command->object, value != 0); break;
    case ANCD_INSTALL_NOISE:
        retire(engine, ANCD_RETIRED_NOISE, engine->noise);
        engine->noise = command->object;
        engine->noise_scale = engine->fan_speed = (struct ramp){1, 1, 0};
        break;
    case ANCD_INSTALL_PATHS:
    case ANCD_INSTALL_WEIGHTS:
        if (engine->chain && chain_take_paths(engine->chain, command->object)) engine->hold = engine->chain->controller->memory;
        retire(engine, ANCD_RETIRED_PATHS, command->object);
        break;
    case ANCD_OFFER_WEIGHTS:
        if (engine->chain) solver_offer(engine->chain, command->object, (int64_t)value);
        retire(engine, ANCD_RETIRED_PATHS, command->object);
        break;
    case ANCD_COMPENSATE:
        for (int i = 0; i < engine->spec.speakers; i++)
            compensator_glide_to(&engine->drive.compensators[i], paths_correction(command->object, i), command->over);
        retire(engine, ANCD_RETIRED_PATHS, command->object);
        break;
    case ANCD_PLAY_NOISE: switch_noise(engine, true, value); break;
    case ANCD_STOP_NOISE: switch_noise(engine, false, 0.05); break;
    case ANCD_SCALE_NOISE:
        engine->noise_scale = (struct ramp){engine->noise_scale.value, value, command->over};
        break;
    case ANCD_FAN_SPEED: engine->fan_speed = (struct ramp){engine->fan_speed.value, value, command->over}; break;
    case ANCD_PROBE:
        engine->probe_is_cut &= value > 0;
        if (engine->probe_is_cut) break;
        engine->probe_target = value;
        if (value > 0) engine->probe_level = value;
        break;
    case ANCD_PROBE_CEILING: engine->probe_ceiling = value; break;
    case ANCD_SHAPE_PROBE:
        retire(engine, ANCD_RETIRED_NOISE, engine->probe_shape);
        engine->probe_shape = command->object;
        break;
    case ANCD_DITHER: engine->dither_level = value; break;
    case ANCD_PILOT: engine->pilot_level = value; break;
    case ANCD_HOLD:
        if (value <= 0) guard_end_hold(&engine->guard, value < 0);
        else if (guard_hold(&engine->guard) && engine->chain) chain_roll_back(engine->chain);
        break;
    case ANCD_KEEP_WEIGHTS: engine->keeps_weights = value != 0; break;
    case ANCD_ENGAGE:
        /* Until the anti-noise has filled the duct, the error would only mislead weights that are right. */
        if (!engine->engaged && engine->chain && engine->chain->controller->preset)
            engine->hold = larger(engine->hold, engine->chain->controller->secondary.length);
        engine->engaged = true;
        break;
    case ANCD_DISENGAGE:
        engine->engaged = engine->keeps_weights = false;
        engine->dither_level = engine->pilot_level = 0;
        guard_release(&engine->guard);
        engine->release_number = (int)value;
        break;
    case ANCD_FREEZE:
        engine->frozen = true;
        engine->dither_level = 0;
        break;
    case ANCD_MUTE: engine->muted = true; break;
    case ANCD_RESUME:
        engine->frozen = engine->muted = false;
        if (engine->chain) chain_clear_fault(engine->chain);
        break;
    case ANCD_RESET:
        if (engine->chain) chain_reset(engine->chain);
        break;
    case ANCD_SHIFT_REFERENCE: engine->shift = (int)clamp(engine->shift + value, ANCD_MAX_SHIFT); break;
    case ANCD_SET_LIMIT: engine->limit = value; break;
    case ANCD_SET_RMS_LIMIT: rms_limiter_set(&engine->drive.limiter, value, engine->spec.rate); break;
    case ANCD_SET_GUARD: engine->guard.enabled = value != 0; break;
    case ANCD_SKIP_RULE: engine->guard.skipped_rules |= 1u << (int)value; break;
    case ANCD_WATCH_MICS: engine->expect_sound = value != 0; break;
    case ANCD_OFFER_STATE:
        if (engine->chain) chain_offer_state(engine->chain);
        break;
    case ANCD_NEW_SCHEDULE: engine->edition = command->edition; break;
    }
}

void engine_take_commands(ancd_engine *engine) {
    const ancd_command *command;
    for (; (command = queue_peek(engine->commands)); queue_drop(engine->commands)) obey(engine, command);
    for (; (command = queue_peek(engine->schedule)); queue_drop(engine->schedule)) {
        if (command->edition < engine->edition) continue;
        if (command->edition > engine->edition || command->at > engine->clock) break;
        obey(engine, command);
    }
}

void engine_time_callback(ancd_engine *engine, uint64_t started, bool xrun) {
    double nanoseconds = at_least((double)(int64_t)(ticks() - started) * engine->nanoseconds_per_tick, 1);
    count_up(&engine->timing[smaller((int)(8 * log2(nanoseconds)), ANCD_TIMING_BINS - 1)], 1);
    if (nanoseconds > (double)atomic_load_explicit(&engine->slowest_ns, memory_order_relaxed))
        atomic_store_explicit(&engine->slowest_ns, (int64_t)nanoseconds, memory_order_relaxed);
    count_up(&engine->xruns, xrun);
}

/* ---- On Python's thread ---- */

bool ancd_engine_send(ancd_engine *engine, const ancd_command *command) {
    return queue_put(command->at < 0 ? engine->commands : engine->schedule, command);
}

bool ancd_engine_next_event(ancd_engine *engine, ancd_event *event) {
    return queue_get(engine->events, event);
}

int ancd_engine_read_rows(ancd_engine *engine, double *rows, int most) {
    size_t width = engine->rows->item_size / sizeof(double);
    int count = 0;
    while (count < most && queue_get(engine->rows, rows + count * width)) count++;
    return count;
}

void ancd_engine_counters(ancd_engine *engine, ancd_counters *counters) {
    counters->xruns = engine->xruns;
    counters->above_band = engine->above_band;
    counters->restarts = engine->restarts;
    counters->slowest_ns = engine->slowest_ns;
    for (int bin = 0; bin < ANCD_TIMING_BINS; bin++) counters->timing[bin] = engine->timing[bin];
}
