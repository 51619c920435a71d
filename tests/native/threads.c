/* One thread runs the callback while another does all that Python would. Link it with --wrap for the
 * heap's functions: they abort on the audio thread. With an argument, that thread does allocate. */
#include <math.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "rig.h"

static _Thread_local bool on_audio_thread;

#define FORBID(type, name, parameters, arguments) \
    type __real_##name parameters;                \
    type __wrap_##name parameters {               \
        CHECK(!on_audio_thread);                  \
        return __real_##name arguments;           \
    }
FORBID(void *, calloc, (size_t count, size_t size), (count, size))
FORBID(void *, aligned_alloc, (size_t alignment, size_t size), (alignment, size))

void __real_free(void *block);
void __wrap_free(void *block) {
    CHECK(!on_audio_thread);
    __real_free(block);
}

enum { FRAMES = 48, CALLBACKS = 3000, CHANNELS = 3 };
static const double LOWPASS[18] = {0.2, 0, 0, 1, -0.8, 0, 0.2, 0, 0, 1, -0.8, 0, 0.2, 0, 0, 1, -0.8, 0};
static atomic_bool finished;
static atomic_int allowed; /* callbacks; it keeps the two threads' work interleaved */
static bool misbehaves;

static void *play(void *card) {
    float in[FRAMES * CHANNELS], out[FRAMES * CHANNELS] = {0};
    unsigned state = 1;
    on_audio_thread = true;
    if (misbehaves) ancd_noise_create(&(ancd_noise_spec){0});
    for (int call = 0; call < CALLBACKS; call++) {
        while (call > atomic_load_explicit(&allowed, memory_order_relaxed)) sched_yield();
        for (int i = 0; i < FRAMES * CHANNELS; i++) in[i] = 0.5f * out[i] + 0.1f * (float)uniform(&state);
        if (call == 2500) in[1] = NAN;
        ancd_card_callback(in, out, FRAMES, NULL, call % 50 == 0, card);
        for (int i = 0; i < FRAMES * CHANNELS; i++) CHECK(fabsf(out[i]) <= 0.5f);
    }
    on_audio_thread = false;
    finished = true;
    return NULL;
}

static void send(ancd_engine *engine, ancd_command_kind kind, int64_t at, double value, void *object) {
    CHECK(ancd_engine_send(engine, &(ancd_command){kind, 0, at, value, object, 0}));
}

static ancd_chain *new_chain(int kind) {
    ancd_chain_spec spec = {.controller = controller_spec(kind), .allowance = 1};
    int channels = KINDS[kind].channels;
    spec.feedback = (ancd_filter_spec){PATH_TAPS, 1, channels, spec.controller.secondary.values};
    spec.hearing = spec.controller.weighting = spec.controller.infrasound = (ancd_sections){3, LOWPASS};
    if (kind % 2 == 0 && channels == 1) spec.controller.internal_model = spec.controller.secondary;
    return ancd_chain_create(&spec);
}

static void supervise(int kind) {
    int channels = KINDS[kind].channels, width = 4 + 5 * channels, weights_read = 0, chains = 1;
    ancd_engine *engine = ancd_engine_create(&(ancd_engine_spec){2000, 1, 1, channels, channels, 0, 0, 0, 0, 1});
    ancd_card_spec wiring = {48000, CHANNELS, CHANNELS, {0, 1, 2}, {1, channels == 1 ? 0 : 2, 0}, LOWPASS, LOWPASS};
    ancd_card *card = ancd_card_create(engine, &wiring);
    ancd_noise *noise = ancd_noise_create(&(ancd_noise_spec){.gain = 0.1});
    ancd_chain *chain = new_chain(kind);
    send(engine, ANCD_INSTALL_CHAIN, -1, 0, chain);
    send(engine, ANCD_INSTALL_NOISE, -1, 0, noise);
    send(engine, ANCD_SET_LIMIT, -1, 0.5, NULL);
    send(engine, ANCD_SET_RMS_LIMIT, -1, 0.02, NULL);
    double numbers[2 * ANCD_CORRECTION_NUMBERS];
    for (int i = 0; i < 2 * ANCD_CORRECTION_NUMBERS; i++) numbers[i] = 0.1;
    send(engine, ANCD_COMPENSATE, -1, 0, ancd_paths_create(&(ancd_paths_spec){.correction = {ANCD_CORRECTION_NUMBERS, channels, 1, numbers}}));
    send(engine, ANCD_PLAY_NOISE, -1, 0, NULL);
    send(engine, ANCD_ENGAGE, 600, 0, NULL);

    pthread_t thread;
    finished = false;
    allowed = 0;
    CHECK(!pthread_create(&thread, NULL, play, card));
    int64_t clock = 0, next_command = 1000;
    double rows[64 * 14], weights[2 * TAPS];
    ancd_counters counters;
    for (bool last = false; !last; sched_yield()) {
        last = finished;
        for (int count; (count = ancd_engine_read_rows(engine, rows, 64));)
            for (int row = 0; row < count; row++) CHECK(rows[row * width] == (double)clock++);
        weights_read += ancd_chain_read_weights(chain, weights);
        ancd_engine_counters(engine, &counters);
        for (ancd_event event; ancd_engine_next_event(engine, &event);)
            if (event.kind == ANCD_RETIRED_CHAIN) ancd_chain_destroy(event.object), chains--;
            else if (event.kind == ANCD_RETIRED_PATHS) ancd_paths_destroy(event.object);
        if (clock > next_command && next_command < 5000) {
            send(engine, ANCD_FREEZE + next_command / 500 % 5, -1, 2, NULL);
            send(engine, ANCD_RESUME, clock + 50, 0, NULL);
            if (next_command % 1500 == 0) send(engine, ANCD_INSTALL_CHAIN, -1, 1, chain = new_chain(kind)), chains++;
            ancd_paths_spec newer = {.secondary = controller_spec(kind).secondary,
                                     .weight_change = {TAPS, channels, 1, (double[2 * TAPS]){0.01}}};
            send(engine, ANCD_INSTALL_PATHS, -1, 0, ancd_paths_create(&newer));
            send(engine, ANCD_DITHER, -1, 0.01, NULL);
            next_command += 500;
        }
        atomic_store_explicit(&allowed, (int)(clock / 2 + 100), memory_order_relaxed);
    }
    pthread_join(thread, NULL);
    CHECK(clock == 2 * CALLBACKS && counters.xruns == CALLBACKS / 50 && weights_read && chains == 1);
    ancd_chain_destroy(chain);
    ancd_noise_destroy(noise);
    ancd_card_destroy(card);
    ancd_engine_destroy(engine);
}

int main(int count, char **arguments) {
    (void)arguments;
    misbehaves = count > 1;
    CHECK(ancd_select_kernels(""));
    for (int kind = 0; kind < KIND_COUNT; kind++) supervise(kind);
}
