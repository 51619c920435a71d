/* The engine under PortAudio: resampling between the card's rate and the controller's.
 *
 * Both directions use one low-delay IIR low-pass at the card's rate. A controller sample falls
 * between two frames when the rates do not divide; the signal is so oversampled there that linear
 * interpolation is good to about -60 dB. Nothing is buffered, so any block size will do. */
#define _POSIX_C_SOURCE 200809L
#include <errno.h>
#include <pthread.h>

#include "engine/engine.h"

enum { LONGEST_RUN = 64, INPUT_GROUPS = 3, OUTPUT_GROUPS = 2 };
enum { XRUN_FLAGS = 0xf }; /* paInputUnderflow to paOutputOverflow */

static const float FULL_SCALE = 0.999f;

/* PADDING channels, filtered side by side. */
struct group {
    double frames[LONGEST_RUN][PADDING];
    double state[LOWPASS_SECTIONS][2][PADDING];
};

struct ancd_card {
    struct group inputs[INPUT_GROUPS], outputs[OUTPUT_GROUPS], errors_above;
    struct pool *pool;
    ancd_engine *engine;
    ancd_card_spec spec;
    double lowpass[6 * LOWPASS_SECTIONS], above_band[6 * LOWPASS_SECTIONS];
    int input_count, output_count; /* channels in use */
    int phase;                     /* gains `rate` a frame; a sample is due at `sample_rate` */
    float last_raw[ANCD_MAX_INPUTS];
    unsigned saw[ANCD_MAX_INPUTS];
    double last_filtered[ANCD_MAX_INPUTS];
    double carried[ANCD_MAX_OUTPUTS]; /* the part of an output pulse that falls in the next frame */
    _Atomic pthread_t thread;         /* the audio thread writes */
};

static void *build(struct pool *pool, const void *spec) {
    ancd_card *card = pool_take(pool, 1, sizeof *card);
    card->pool = pool;
    card->spec = *(const ancd_card_spec *)spec;
    memcpy(card->lowpass, card->spec.lowpass, sizeof card->lowpass);
    memcpy(card->above_band, card->spec.above_band, sizeof card->above_band);
    return card;
}

ancd_card *ancd_card_create(ancd_engine *engine, const ancd_card_spec *spec) {
    ancd_card *card = pool_build(build, spec);
    if (!card) return NULL;
    card->engine = engine;
    /* With the fan off, even the faintest pilot may be far over the hiss. */
    engine->guard.faintest = 3 * engine->spec.speakers * pow(10, ANCD_FAINTEST_DB / 10.0);
    card->input_count = engine_inputs(engine);
    card->output_count = engine->spec.speakers + (spec->outputs[engine->spec.speakers] >= 0);
    return card;
}

void ancd_card_destroy(ancd_card *card) { pool_release(card->pool); }

static double *at(struct group *groups, int frame, int channel) {
    return &groups[channel / PADDING].frames[frame][channel % PADDING];
}

static void filter(ancd_card *card, struct group *groups, int channels, int frames) {
    for (int i = 0; i * PADDING < channels; i++)
        kernels.lowpass(card->lowpass, (double *)groups[i].state, (double *)groups[i].frames, frames,
                        smaller(channels - i * PADDING, PADDING));
}

/* Nothing else of ours hears this sound, so a figure could leave out most of what is left in the duct. */
static void meter_above_band(ancd_card *card, int frames) {
    ancd_engine *engine = card->engine;
    struct group *above = &card->errors_above;
    int mics = engine->spec.error_mics;
    for (int frame = 0; frame < frames; frame++)
        for (int i = 0; i < mics; i++) above->frames[frame][i] = *at(card->inputs, frame, engine->spec.reference_mics + i);
    kernels.lowpass(card->above_band, (double *)above->state, (double *)above->frames, frames, mics);
    double energy = 0, sum = atomic_load_explicit(&engine->above_band, memory_order_relaxed);
    for (int frame = 0; frame < frames; frame++) energy += sum_of_squares(above->frames[frame], mics);
    atomic_store_explicit(&engine->above_band, sum + energy * engine->spec.rate / card->spec.sample_rate, memory_order_relaxed);
}

static void read_frames(ancd_card *card, const float *input, int frames) {
    for (int channel = 0; channel < card->input_count; channel++) {
        unsigned saw = 0;
        float last = card->last_raw[channel];
        for (int frame = 0; frame < frames; frame++) {
            float sample = input ? input[frame * card->spec.input_count + card->spec.inputs[channel]] : 0;
            if (!(fabsf(sample) < FULL_SCALE)) {
                /* One NaN would stay in the low-pass for ever. */
                saw |= isfinite(sample) ? SAW_FULL_SCALE : SAW_NAN;
                sample = isfinite(sample) ? (float)clamp(sample, 1) : 0;
            }
            saw |= sample != last ? SAW_CHANGE : 0;
            *at(card->inputs, frame, channel) = last = sample;
        }
        card->last_raw[channel] = last;
        card->saw[channel] |= saw;
    }
    meter_above_band(card, frames);
    filter(card, card->inputs, card->input_count, frames);
}

/* Runs the sample that fell `late` of a frame before `frame`. Its output goes out a frame after. */
static void run_sample(ancd_card *card, int frame, double late) {
    ancd_engine *engine = card->engine;
    double mics[ANCD_MAX_INPUTS];
    for (int i = 0; i < card->input_count; i++) {
        double before = frame ? *at(card->inputs, frame - 1, i) : card->last_filtered[i];
        mics[i] = late * before + (1 - late) * *at(card->inputs, frame, i);
    }
    double noise = clamp(engine_begin(engine, card->saw), engine->limit);
    const double *played = engine_output(engine, mics);
    engine_finish(engine, mics + engine->spec.reference_mics, NULL);
    memset(card->saw, 0, sizeof card->saw);

    double ratio = (double)card->spec.sample_rate / engine->spec.rate;
    for (int i = 0; i < card->output_count; i++) {
        double pulse = ratio * (i < engine->spec.speakers ? played[i] : noise);
        *at(card->outputs, frame, i) += late * pulse;
        card->carried[i] = (1 - late) * pulse;
    }
}

/* Frames up to and including the one in which the next sample falls. Returns how many. */
static int run_frames(ancd_card *card, const float *input, float *output, unsigned long most) {
    int rate = card->engine->spec.rate, sample_rate = card->spec.sample_rate;
    int frames = smaller((sample_rate - card->phase + rate - 1) / rate, LONGEST_RUN);
    if ((unsigned long)frames > most) frames = (int)most;

    read_frames(card, input, frames);
    for (int i = 0; i * PADDING < card->output_count; i++)
        memset(card->outputs[i].frames, 0, frames * sizeof card->outputs[i].frames[0]);
    for (int i = 0; i < card->output_count; i++) {
        *at(card->outputs, 0, i) = card->carried[i];
        card->carried[i] = 0;
    }
    card->phase += frames * rate;
    if (card->phase >= sample_rate) {
        card->phase -= sample_rate;
        run_sample(card, frames - 1, (double)card->phase / rate);
    }
    for (int i = 0; i < card->input_count; i++) card->last_filtered[i] = *at(card->inputs, frames - 1, i);

    filter(card, card->outputs, card->output_count, frames);
    /* The low-pass overshoots, so the limit holds here again; just inside it, as floats round. */
    double limit = card->engine->limit * (1 - 1e-7);
    for (int i = 0; i < card->output_count; i++)
        for (int frame = 0; frame < frames; frame++)
            output[frame * card->spec.output_count + card->spec.outputs[i]] =
                (float)clamp(*at(card->outputs, frame, i), limit);
    return frames;
}

int ancd_card_callback(const void *input, void *output, unsigned long frames, const void *time,
                       unsigned long flags, void *any_card) {
    ancd_card *card = any_card;
    const float *in = input;
    float *out = output;
    uint64_t started = ticks(), saved = flush_denormals();
    (void)time;
    memset(out, 0, frames * card->spec.output_count * sizeof *out);
    while (frames) {
        int done = run_frames(card, in, out, frames);
        if (in) in += done * card->spec.input_count;
        out += done * card->spec.output_count;
        frames -= done;
    }
    restore_denormals(saved);
    atomic_store_explicit(&card->thread, pthread_self(), memory_order_relaxed);
    engine_time_callback(card->engine, started, flags & XRUN_FLAGS);
    return 0; /* paContinue */
}

int ancd_card_raise_priority(ancd_card *card, int priority) {
    pthread_t thread = card->thread;
    struct sched_param parameters;
    int policy;
    if (!thread) return ESRCH;
    int error = pthread_getschedparam(thread, &policy, &parameters);
    if (error || policy == SCHED_FIFO || policy == SCHED_RR) return error; /* JACK has seen to it */
    parameters.sched_priority = priority;
    return pthread_setschedparam(thread, SCHED_FIFO, &parameters);
}
