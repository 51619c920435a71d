/* Everything Python may call. cffi reads this same file, less its preprocessor lines.
 *
 * A create function copies what its spec points to, and returns NULL when memory runs out.
 * Only create and destroy functions touch the heap. */
#ifndef ANCD_H
#define ANCD_H

#include <stdbool.h>
#include <stdint.h>

enum {
    ANCD_MAX_CHANNELS = 8, /* of each kind: references, loudspeakers, microphones */
    ANCD_MAX_INPUTS = 24,  /* microphones of all kinds together */
    ANCD_MAX_MODES = 64,   /* that leave a simulated duct */
    ANCD_MAX_OUTPUTS = 9,  /* the loudspeakers and the noise source */
    ANCD_MAX_SHIFT = 256,  /* samples, for shift-reference and for the noise's delay */
    ANCD_MAX_TRACES = 8,   /* of a user's algorithm */
    ANCD_MAX_SCHEDULED = 1024,
    ANCD_CORRECTION_NUMBERS = 13, /* see engine/compensator.h */
    ANCD_FAINTEST_DB = -80, /* on a card, under which its last bit would spoil a dither or a pilot */
    ANCD_TIMING_BINS = 256 /* bin i counts callbacks of up to 2^((i + 1) / 8) ns */
};

/* ---- Kernels ---- */

/* Chooses a variant by name, or the best one for "". False if this CPU cannot run it. */
bool ancd_select_kernels(const char *name);
const char *ancd_kernels_name(void);
/* Multiply-adds a second on registers alone: the ceiling that benchmarks compare with. */
double ancd_peak_multiply_adds(void);

/* ---- Filters ---- */

typedef struct {
    int taps, outputs, inputs; /* taps is 0 where there is no filter */
    const double *values;      /* [taps][outputs][inputs] */
} ancd_filter_spec;

typedef struct {
    int count;
    const double *values; /* [count][6]: numerator, then denominator */
} ancd_sections;

/* In place. signals: [samples][channels]; state: [channels][count][2]. */
void ancd_filter_signals(const ancd_sections *sections, double *state, double *signals, int64_t samples,
                         int channels);

/* ---- A user's algorithm ---- */

typedef struct {
    const unsigned char *text;
    int size;
} ancd_rule_exception;

/* numba's calling convention, for update(state, w, r, e, d) and output(state, w, x, u). */
typedef int ancd_rule_function(void *result, const ancd_rule_exception **exception, void *state, double *w,
                               const double *history, double *first, double *second);

/* Shared with the rule's code, on the thread that calls it. */
typedef struct {
    int64_t line;       /* of an exception */
    int64_t turns_left; /* of its loops, until it calls `check` */
    void (*check)(void *context);
    void *context;
} ancd_rule_watch;

/* A number in the state that is recorded after each sample. */
typedef struct {
    int64_t offset; /* bytes */
    bool is_whole;  /* an int64_t, and not a double */
} ancd_rule_trace;

/* The functions and the watch must outlive the controller. */
typedef struct {
    ancd_rule_function *update, *output; /* the second may be NULL */
    ancd_rule_watch *watch;
    const void *state;
    int64_t state_bytes;
    double patience, ceiling; /* CPU seconds for one call; the output that counts as a runaway */
    int trace_count, trace_rows; /* the second: how many samples may wait for Python */
    ancd_rule_trace traces[ANCD_MAX_TRACES];
} ancd_rule_spec;

enum {
    ANCD_FAULT_NAN_WEIGHTS = 1,
    ANCD_FAULT_NAN_OUTPUT,
    ANCD_FAULT_RUNAWAY,
    ANCD_FAULT_ENDLESS,
    ANCD_FAULT_EXCEPTION /* plus a hash of its text */
};

typedef struct {
    int cause, line; /* 0 for none */
} ancd_fault;

/* ---- Controllers ---- */

typedef struct {
    const char *algorithm;
    int taps, references, speakers, mics;
    ancd_filter_spec secondary;
    ancd_filter_spec internal_model; /* if there is one, the last `mics` references come from it */
    ancd_filter_spec whitening; /* see whitener.h */
    ancd_sections reference_filter; /* what the weights get to see of the references */
    ancd_sections weighting;        /* of the error that is minimised */
    ancd_sections higher_modes;     /* see higher_modes.h */
    ancd_sections infrasound;       /* see effort_penalty.h */
    const double *weights;          /* to start from: [taps][speakers][references]; or NULL */
    ancd_rule_spec rule;            /* for the algorithm "own" */
    int setting_count;
    const char **setting_names;
    const double *setting_values;
} ancd_controller_spec;

typedef struct ancd_controller ancd_controller;

ancd_controller *ancd_controller_create(const ancd_controller_spec *spec);
void ancd_controller_destroy(ancd_controller *controller);
/* reference: all but those that come from an internal model */
void ancd_controller_output(ancd_controller *controller, const double *reference, double *control);
/* Call once after each output. With no error (NULL) the weights stay as they are. */
void ancd_controller_adapt(ancd_controller *controller, const double *played, const double *error);
/* weights: [taps][speakers][references] */
void ancd_controller_weights(const ancd_controller *controller, double *weights);
ancd_fault ancd_controller_fault(const ancd_controller *controller);
/* Closes the loop round a bare controller. Signals are [samples][channels]. `control` begins with
 * `earlier` samples that were played before, and are still heard. */
bool ancd_simulate(ancd_controller *controller, const ancd_filter_spec *secondary, int64_t samples, int earlier,
                   const double *reference, const double *disturbance, double *control,
                   double *error);

/* ---- The chain: a controller with the models around it, swapped in as one ---- */

typedef struct {
    int inputs, outputs, states; /* all 0: no virtual sensor */
    const double *observer; /* [A B; C D], from the disturbance at the microphones */
    ancd_filter_spec filter; /* from the same input; added to the observer's output */
    ancd_filter_spec to_virtual; /* the secondary path; with none, the loudspeakers stay in the input */
} ancd_sensor_spec;

typedef struct {
    ancd_controller_spec controller;
    ancd_filter_spec feedback; /* tap 0 is not used: the loop is at least one sample long */
    ancd_filter_spec to_physical; /* the secondary path to the error microphones, if there is a model */
    ancd_sensor_spec sensor;
    ancd_sections hearing; /* what the guard takes for sound */
    double allowance; /* how much louder, in power, the error microphones may rightly get */
} ancd_chain_spec;

typedef struct ancd_chain ancd_chain;

ancd_chain *ancd_chain_create(const ancd_chain_spec *spec);
void ancd_chain_destroy(ancd_chain *chain);
/* A running engine offers a copy twice a second. False if there is no new one. */
bool ancd_chain_read_weights(ancd_chain *chain, double *weights);
/* These two are for the chain of a user's algorithm only. A row holds the clock, and then each trace. */
int ancd_chain_read_traces(ancd_chain *chain, double *rows, int most);
/* False until ANCD_OFFER_STATE has been obeyed. */
bool ancd_chain_read_state(ancd_chain *chain, void *state);

/* Newer numbers for a chain that goes on running; any may be absent. Taps past those that it was built
 * with are dropped. */
typedef struct {
    ancd_filter_spec secondary, feedback, to_physical, to_virtual, internal_model;
    ancd_filter_spec weight_change; /* added to the weights, if it has as many taps */
    ancd_filter_spec weights;       /* faded to, if it has as many taps; the algorithm goes on from them */
    ancd_filter_spec correction;    /* for ANCD_COMPENSATE: [ANCD_CORRECTION_NUMBERS][speakers][1] */
    bool tracks;                    /* with a solver's weights: see controllers/block.c */
} ancd_paths_spec;

typedef struct ancd_paths ancd_paths;

ancd_paths *ancd_paths_create(const ancd_paths_spec *spec);
void ancd_paths_destroy(ancd_paths *paths);
/* For a bare controller: it takes the weights alone. */
void ancd_paths_give_weights(const ancd_paths *paths, ancd_controller *controller);

/* ---- Noise ---- */

typedef enum { ANCD_RANDOM, ANCD_TONES, ANCD_SWEEP, ANCD_RECORDING, ANCD_FAN, ANCD_STABLE } ancd_noise_kind;

typedef struct {
    ancd_noise_kind kind;
    double gain;
    uint64_t seed;
    ancd_sections shape; /* of the random part */
    int64_t count;
    /* random: see ANCD_SHAPE_PROBE; tones: cycles a sample; sweep: lowest and highest cycles a sample, then the period;
     * recording: its samples; fan: the blade tone's cycles a sample, the rms share by which that
     * wanders, the samples that it takes to, then each harmonic's amplitude over the random part; stable: alpha */
    const double *values;
} ancd_noise_spec;

typedef struct ancd_noise ancd_noise;

ancd_noise *ancd_noise_create(const ancd_noise_spec *spec);
void ancd_noise_destroy(ancd_noise *noise);
void ancd_noise_render(ancd_noise *noise, int64_t samples, double *signal);

/* ---- The engine ---- */

typedef struct {
    int rate;
    int reference_mics;
    int references;     /* as many; with none, 1 if the generated noise is one */
    int speakers, error_mics;
    int recorded_mics;  /* that control does not listen to: the virtual ones, then the monitors */
    int estimates;      /* outputs of the virtual sensor */
    int truths;         /* what only a simulation knows: disturbances, any turbulence, any outlet, anti-noises */
    int noise_delay;    /* samples by which the reference leads the noise output */
    uint64_t seed;
} ancd_engine_spec;

typedef enum {
    ANCD_INSTALL_CHAIN, /* object; value 1 keeps the weights */
    ANCD_INSTALL_NOISE, /* object */
    ANCD_INSTALL_PATHS, /* object, which is copied and retired at once */
    ANCD_INSTALL_WEIGHTS, /* the same, for an object that holds weights */
    ANCD_OFFER_WEIGHTS, /* the same from a solver, which has seen the rows up to value: see engine/solver.h */
    ANCD_COMPENSATE,    /* the same for a correction of distortion, or for none; it is reached after `over` */
    ANCD_PLAY_NOISE,    /* value: seconds to fade in */
    ANCD_STOP_NOISE,
    ANCD_SCALE_NOISE,   /* value: a factor on the installed noise, reached after `over` */
    ANCD_FAN_SPEED,     /* value: the same on its tones' frequencies, which its level follows */
    ANCD_PROBE,         /* value: rms on every loudspeaker, 0 to end; silent while muted */
    ANCD_PROBE_CEILING, /* value: the error microphones' power at which a probe is cut; 0 for none */
    ANCD_SHAPE_PROBE,   /* object: a random noise, whose values filter the probe; NULL for white */
    ANCD_DITHER,        /* value: rms on every loudspeaker, while the controller may learn */
    ANCD_PILOT,         /* value: the same in place of the dither, even while frozen or held */
    ANCD_HOLD,          /* value: 1 silences control and takes back its last steps; 0 releases it; -1 does
                         * so, and counts it against the controller */
    ANCD_KEEP_WEIGHTS,  /* value: 1 is the supervisor's own ANCD_FREEZE, for weights that it knows to be good; 0 ends it */
    ANCD_ENGAGE,        /* start control */
    ANCD_DISENGAGE,     /* end it, and release the guard. value: a number, which its later events give as their channel */
    ANCD_FREEZE,
    ANCD_MUTE,
    ANCD_RESUME,
    ANCD_RESET,
    ANCD_SHIFT_REFERENCE, /* value: samples */
    ANCD_SET_LIMIT,       /* value */
    ANCD_SET_RMS_LIMIT,   /* value; 0 for none */
    ANCD_SET_GUARD,       /* value: 0 or 1 */
    ANCD_SKIP_RULE,       /* value: an ancd_guard_rule, so that a test can show what it is worth */
    ANCD_WATCH_MICS,      /* value: 0 or 1; a quiet rig may rightly read exact zeros */
    ANCD_OFFER_STATE,     /* of a user's algorithm, and the weights that go with it */
    ANCD_NEW_SCHEDULE     /* drops the scheduled commands of earlier editions */
} ancd_command_kind;

/* guard/rules.c gives the reason for each. */
typedef enum {
    ANCD_RULE_BURST,
    ANCD_RULE_SUSTAINED,
    ANCD_RULE_UPSTREAM_HOWL,
    ANCD_RULE_FEEDBACK_HOWL,
    ANCD_RULE_NO_EFFECT,
    ANCD_RULE_DEAF_ERROR_MICROPHONE,
    ANCD_RULE_RUNAWAY,
    ANCD_RULES
} ancd_guard_rule;

typedef struct {
    ancd_command_kind kind;
    int edition; /* of the schedule */
    int64_t at;  /* the engine's clock; negative for "at once" */
    double value;
    void *object;
    int64_t over; /* samples */
} ancd_command;

typedef enum {
    ANCD_RETIRED_CHAIN, /* object: Python may destroy it now */
    ANCD_RETIRED_NOISE,
    ANCD_RETIRED_PATHS,
    ANCD_GUARD_MUTES,      /* the guard mutes, and listens; value: an ancd_guard_rule */
    ANCD_NOISE_LOUDER,     /* the guard muted, and it stayed loud; value: power ratio */
    ANCD_TRANSIENT_PASSED, /* the guard muted, and the old weights still work */
    ANCD_GUARD_RETRY,      /* the guard muted, and starts once more from zero */
    ANCD_DIVERGED,         /* the guard muted for good */
    ANCD_GUARD_HOLDS,      /* control, until the rig has been tested; value: 1 if a swell of the noise
                            * explains the mute, provided that the model is right */
    ANCD_PROBE_CUT,        /* it got loud during a probe, which stays silent until it has been ended */
    ANCD_ALGORITHM_FAILED, /* and the engine muted; channel and value: an ancd_fault */
    ANCD_STEP_HALVED,      /* an automatic step size proved too large */
    ANCD_MIC_DEAD,         /* channel */
    ANCD_MIC_CLIPPING,
    ANCD_MIC_NAN,
    ANCD_MIC_RECOVERED
} ancd_event_kind;

typedef struct {
    ancd_event_kind kind;
    int channel;
    int64_t at;
    double value;
    void *object;
} ancd_event;

/* Bits of a row's flags. */
enum {
    ANCD_LIMITED = 1, /* the output */
    ANCD_CLIPPED = 2, /* the first microphone; a bit each */
    ANCD_ENGAGED = 0x2000000,
    ANCD_ADAPTING = 0x4000000, /* and neither muted, frozen nor held by the guard or a faulty microphone */
    ANCD_SOLVE_AFRESH = 0x10000000, /* a solver is to start here, from the newest copy of the weights */
    ANCD_MUTED = 0x20000000,      /* on request, or because a user's algorithm failed */
    ANCD_HELD_BACK = 0x40000000,  /* by the limit on the output's rms, now or a moment ago */
    ANCD_PLAYING = 0x8000000   /* control reaches the loudspeakers */
};

typedef struct {
    int64_t xruns, restarts, slowest_ns;
    int64_t timing[ANCD_TIMING_BINS];
    double above_band; /* a card's: the power through `above_band` at the error microphones, summed over the samples */
} ancd_counters;

typedef struct ancd_engine ancd_engine;

ancd_engine *ancd_engine_create(const ancd_engine_spec *spec);
/* Leaves chains and noises to whoever created them. */
void ancd_engine_destroy(ancd_engine *engine);
/* The rest are for one thread beside the audio thread. Scheduled commands come in order. */
bool ancd_engine_send(ancd_engine *engine, const ancd_command *command);
bool ancd_engine_next_event(ancd_engine *engine, ancd_event *event);
/* A row: clock, flags, references, controls, errors, recorded microphones, estimates, truths; then the
 * dithers, the corrections of distortion, the reference microphones as they came, and the modelled anti-noise
 * at the error microphones. A control signal holds its dither, but not its correction. */
int ancd_engine_read_rows(ancd_engine *engine, double *rows, int most);
void ancd_engine_counters(ancd_engine *engine, ancd_counters *counters);

/* ---- The engine on a sound card ---- */

typedef struct {
    int sample_rate;
    int input_count, output_count;  /* channels of the stream */
    int inputs[ANCD_MAX_INPUTS];    /* reference, error, then recorded microphones; from 0 */
    int outputs[ANCD_MAX_OUTPUTS];  /* the loudspeakers, then the noise or -1 */
    const double *lowpass;          /* three second-order sections, six numbers each */
    const double *above_band;       /* likewise: the octave that the low-pass just shuts out */
} ancd_card_spec;

typedef struct ancd_card ancd_card;

ancd_card *ancd_card_create(ancd_engine *engine, const ancd_card_spec *spec);
void ancd_card_destroy(ancd_card *card);
/* A PaStreamCallback for interleaved float32. */
int ancd_card_callback(const void *input, void *output, unsigned long frames, const void *time,
                       unsigned long flags, void *card);
/* Gives the thread that ran the last callback real-time priority. Returns an errno. */
int ancd_card_raise_priority(ancd_card *card, int priority);

/* ---- A card's inputs alone, as they come ---- */

typedef struct ancd_tap ancd_tap;

ancd_tap *ancd_tap_create(int channels, int frames);
void ancd_tap_destroy(ancd_tap *tap);
/* A PaStreamCallback for interleaved float32, with no output. Frames that find no room are dropped. */
int ancd_tap_callback(const void *input, void *output, unsigned long frames, const void *time,
                      unsigned long flags, void *tap);
int ancd_tap_read(ancd_tap *tap, float *frames, int most);

/* ---- The engine on a simulated rig ---- */

typedef struct {
    ancd_filter_spec primary;   /* noise to reference, error, then recorded microphones */
    ancd_filter_spec secondary; /* loudspeakers to error, then recorded microphones */
    ancd_filter_spec feedback;  /* loudspeakers to reference microphones; tap 0 is not used */
    ancd_filter_spec outlet_primary, outlet_secondary; /* noise and loudspeakers to each mode that leaves */
    int monitor_mics;                  /* the last so many */
    double mic_noise[ANCD_MAX_INPUTS]; /* rms */
    ancd_sections wind;                /* makes turbulence of white noise; none in still air */
    double turbulence[ANCD_MAX_INPUTS]; /* the rms of that white noise */
    double stray_frequency;             /* cycles a sample, of a tone that no reference hears */
    double stray[ANCD_MAX_INPUTS];      /* its amplitude */
    double resonance, rated_drive;      /* radians a sample; 0 for a loudspeaker that does not distort */
    uint64_t seed;
} ancd_plant_spec;

/* What people do to a rig. All zeros is none of it. */
typedef struct {
    double extra_gain[ANCD_MAX_CHANNELS]; /* of each amplifier, less 1 */
    int delay;                            /* samples, up to ANCD_MAX_SHIFT, before the loudspeakers */
    bool unplugged[ANCD_MAX_INPUTS];
} ancd_upsets;

typedef struct ancd_plant ancd_plant;

ancd_plant *ancd_plant_create(ancd_engine *engine, const ancd_plant_spec *spec);
void ancd_plant_destroy(ancd_plant *plant);
/* Takes new paths of the same sizes, and keeps the sound that is in the duct. */
void ancd_plant_change(ancd_plant *plant, const ancd_plant_spec *spec);

typedef struct {
    int64_t rows, repeat_from;
    int columns;          /* a microphone each; then perhaps the turbulence at all but the references */
    const double *values; /* [rows][columns]; not copied, so they must outlive the plant */
} ancd_recording_spec;

/* From its first row on, the microphones also hear this, times the engine's noise. */
void ancd_plant_play(ancd_plant *plant, const ancd_recording_spec *spec);
void ancd_plant_upset(ancd_plant *plant, const ancd_upsets *upsets);
/* sound: [samples][microphones], which they hear beside the noise; or NULL. */
void ancd_plant_run(ancd_plant *plant, int samples, const double *sound);

#endif
