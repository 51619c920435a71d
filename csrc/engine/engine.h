/* The engine: one sample at the controller's rate, whoever drives it.
 *
 * A driver calls engine_begin, engine_output and engine_finish in that order. The last is apart
 * because a simulated microphone may hear this sample's output at once. */
#ifndef ANCD_ENGINE_H
#define ANCD_ENGINE_H

#include "base/random.h"
#include "engine/chain.h"
#include "engine/drive.h"
#include "engine/microphone.h"
#include "guard/guard.h"

struct fade {
    double gain, step; /* step: how far it may move in a sample */
};

struct ramp {
    double value, target;
    int64_t left; /* samples */
};

struct ancd_engine {
    struct pool *pool;
    ancd_engine_spec spec;

    /* Shared with Python. */
    struct queue *commands, *schedule; /* Python writes */
    struct queue *events, *rows;       /* the audio thread writes */
    _Atomic int64_t xruns, restarts, slowest_ns, timing[ANCD_TIMING_BINS]; /* the same */
    _Atomic double above_band;                                             /* the same */

    /* All the rest is the audio thread's own. */
    int64_t clock;
    int edition;
    ancd_chain *chain;
    ancd_noise *noise, *probe_shape;
    int release_number;
    bool noise_on, engaged, frozen, keeps_weights, muted, expect_sound;
    double limit, probe_level, probe_target, dither_level, pilot_level;
    bool probe_is_cut; /* until Python ends it, since a new level may already be on its way */
    double probe_ceiling, probe_power; /* at the error microphones; the second is over 0.1 s */
    double wind[ANCD_MAX_CHANNELS][2];  /* what two low-passes take out of that power */
    int shift; /* samples that the reference is late; if negative, the noise is */
    int hold;  /* samples until the filters have forgotten a gap, and may learn again */
    int rested;  /* samples for which control has been silent, up to half a second */
    bool eases_in;
    struct fade noise_fade, control_fade, probe_fade;
    struct ramp noise_scale, fan_speed;
    struct random probe;
    struct guard guard;
    struct drive drive;
    struct microphone mics[ANCD_MAX_INPUTS];
    bool bad_mic, blind; /* a microphone that control needs is faulty; is even dead */
    struct delay_line *source, *shifted; /* [1], [references] */
    double nanoseconds_per_tick;

    /* This sample. */
    unsigned flags;
    double reference[ANCD_MAX_CHANNELS], dither[ANCD_MAX_CHANNELS];
    double played[ANCD_MAX_CHANNELS];        /* less the correction, so what a linear loudspeaker would need */
    double raw_reference[ANCD_MAX_CHANNELS]; /* with the loudspeakers' feedback still in it */
    double anti_noise[ANCD_MAX_CHANNELS];    /* at the error microphones, by the model */
};

/* Takes commands and news of the microphones (SAW_ bits, or NULL). Returns the noise to play. */
double engine_begin(ancd_engine *engine, const unsigned *saw);
/* Returns the loudspeakers' samples. */
const double *engine_output(ancd_engine *engine, const double *reference_mics);
/* mics: the error microphones, then the recorded ones. */
void engine_finish(ancd_engine *engine, const double *mics, const double *truths);

/* In mailbox.c. */
void engine_take_commands(ancd_engine *engine);
void engine_report(ancd_engine *engine, ancd_event_kind kind, int channel, double value);
void engine_time_callback(ancd_engine *engine, uint64_t started, bool xrun);

static inline int engine_inputs(const ancd_engine *engine) {
    return engine->spec.reference_mics + engine->spec.error_mics + engine->spec.recorded_mics;
}

/* Each counter has one writer, so it needs no locked instruction. */
static inline void count_up(_Atomic int64_t *counter, int64_t by) {
    atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + by,
                          memory_order_relaxed);
}

#endif
