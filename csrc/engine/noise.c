/* The noise generator. */
#include "engine/noise.h"

#include <string.h>

#include "base/cascade.h"
#include "base/delay_line.h"
#include "base/random.h"
#include "kernels/kernels.h"

struct ancd_noise {
    struct pool *pool;
    ancd_noise_spec spec;
    struct random random;
    struct cascade shape;
    struct delay_line *whites; /* a probe's, for each loudspeaker */
    double *state;    /* phases, in cycles; a fan's is followed by two stages of its wander */
    double speed;     /* see noise_next */
    int64_t position; /* in the recording, or in the sweep's period */
};

static void *build(struct pool *pool, const void *any_spec) {
    const ancd_noise_spec *spec = any_spec;
    ancd_noise *noise = pool_take(pool, 1, sizeof *noise);
    double *values = pool_doubles(pool, spec->count + PADDING);
    if (spec->count) memcpy(values, spec->values, spec->count * sizeof(double));
    *noise = (ancd_noise){.pool = pool, .spec = *spec, .random = {spec->seed}};
    noise->spec.values = values;
    noise->shape = cascade_create(pool, &spec->shape, 1);
    if (spec->kind != ANCD_RECORDING) noise->state = pool_doubles(pool, spec->count);
    if (spec->kind == ANCD_RANDOM) noise->whites = delay_lines_create(pool, ANCD_MAX_CHANNELS, (int)spec->count);
    if (spec->kind == ANCD_TONES)
        for (int i = 0; i < spec->count; i++) noise->state[i] = random_uniform(&noise->random);
    return noise;
}

ancd_noise *ancd_noise_create(const ancd_noise_spec *spec) { return pool_build(build, spec); }

void ancd_noise_destroy(ancd_noise *noise) { pool_release(noise->pool); }

double noise_shape(ancd_noise *noise, int channel, double white) {
    delay_line_push(&noise->whites[channel], white);
    return kernels.dot(noise->spec.values, noise->whites[channel].newest, noise->whites->length);
}

static double next_random(ancd_noise *noise) { return cascade_step(&noise->shape, 0, random_normal(&noise->random)); }

/* Symmetric, by Chambers, Mallows and Stuck (1976). With an alpha of 2 it is Gaussian, of unit power. */
static double next_stable(ancd_noise *noise) {
    double alpha = noise->spec.values[0], angle = TWO_PI / 2 * (random_uniform(&noise->random) - 0.5);
    double exponential = at_least(-log(random_uniform(&noise->random)), 1e-16);
    double sample = sin(alpha * angle) / pow(cos(angle), 1 / alpha) *
                    pow(cos((1 - alpha) * angle) / exponential, (1 - alpha) / alpha);
    return cascade_step(&noise->shape, 0, sqrt(0.5) * sample);
}

static double oscillate(double *phase, double frequency) {
    *phase += frequency;
    if (*phase >= 1) *phase -= 1;
    return sin(TWO_PI * *phase);
}

static double next_tones(ancd_noise *noise) {
    double sum = 0;
    for (int i = 0; i < noise->spec.count; i++) sum += oscillate(&noise->state[i], noise->speed * noise->spec.values[i]);
    return sum;
}

/* Up and down again in one period, so that the frequency never jumps. */
static double next_sweep(ancd_noise *noise) {
    double low = noise->spec.values[0], high = noise->spec.values[1], period = noise->spec.values[2];
    double height = 1 - fabs(1 - 2 * (double)noise->position / period);
    if (++noise->position >= period) noise->position = 0;
    return oscillate(noise->state, low + height * (high - low));
}

static double next_fan(ancd_noise *noise) {
    const double *values = noise->spec.values;
    double *phase = noise->state, *wander = noise->state + 1, blade = noise->speed * values[0];
    /* A rotor has inertia, hence two stages. Together they leave a quarter of 1 / values[2] of the power. */
    follow(&wander[0], 2 * sqrt(values[2]) * random_normal(&noise->random), 1 / values[2]);
    follow(&wander[1], wander[0], 1 / values[2]);
    double sum = next_random(noise) + values[3] * oscillate(phase, blade * (1 + values[1] * wander[1]));
    for (int i = 4; i < noise->spec.count; i++) {
        /* A harmonic that a higher speed takes towards Nyquist fades out, or it would alias. */
        double fade = at_least(at_most(25 * (0.495 - (i - 2) * blade), 1), 0);
        sum += fade * values[i] * sin(TWO_PI * (i - 2) * *phase + i);
    }
    return sum;
}

static double next_recorded(ancd_noise *noise) {
    double sample = noise->spec.values[noise->position];
    if (++noise->position == noise->spec.count) noise->position = 0;
    return sample;
}

double noise_next(ancd_noise *noise, double speed) {
    static double (*const sources[])(ancd_noise *) = {
        [ANCD_RANDOM] = next_random,
        [ANCD_TONES] = next_tones,
        [ANCD_SWEEP] = next_sweep,
        [ANCD_RECORDING] = next_recorded,
        [ANCD_FAN] = next_fan,
        [ANCD_STABLE] = next_stable,
    };
    noise->speed = speed;
    /* By the fan laws, sound power goes with the fifth power of the speed. */
    return speed * speed * sqrt(speed) * noise->spec.gain * sources[noise->spec.kind](noise);
}

void ancd_noise_render(ancd_noise *noise, int64_t samples, double *signal) {
    for (int64_t k = 0; k < samples; k++) signal[k] = noise_next(noise, 1);
}
