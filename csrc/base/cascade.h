/* One IIR filter, as second-order sections, for several signals. With no sections it passes them on. */
#ifndef ANCD_CASCADE_H
#define ANCD_CASCADE_H

#include <string.h>

#include "ancd.h"
#include "base/pool.h"

struct cascade {
    int sections, signals;
    const double *coefficients; /* [sections][6] */
    double *state;              /* [signals][sections][2] */
};

static inline struct cascade cascade_create(struct pool *pool, const ancd_sections *spec, int signals) {
    double *coefficients = pool_doubles(pool, 6 * spec->count);
    if (spec->count) memcpy(coefficients, spec->values, 6 * spec->count * sizeof(double));
    return (struct cascade){spec->count, signals, coefficients, pool_doubles(pool, 2 * signals * spec->count)};
}

/* Transposed direct form II. */
static inline double cascade_step(const struct cascade *cascade, int signal, double in) {
    double *memory = cascade->state + 2 * signal * cascade->sections;
    for (int section = 0; section < cascade->sections; section++, memory += 2) {
        const double *c = cascade->coefficients + 6 * section;
        double out = c[0] * in + memory[0];
        memory[0] = c[1] * in + memory[1] - c[4] * out;
        memory[1] = c[2] * in - c[5] * out;
        in = out;
    }
    return in;
}

/* One sample of every signal. Returns `out`, or `in` itself where there is nothing to do. */
static inline const double *cascade_apply(const struct cascade *cascade, const double *in, double *out) {
    if (!cascade->sections) return in;
    for (int signal = 0; signal < cascade->signals; signal++) out[signal] = cascade_step(cascade, signal, in[signal]);
    return out;
}

/* Goes on from where the same filter was. Any other starts from rest. */
static inline void cascade_inherit(struct cascade *cascade, const struct cascade *previous) {
    if (cascade->sections != previous->sections || cascade->signals != previous->signals) return;
    for (int i = 0; i < 6 * cascade->sections; i++)
        if (cascade->coefficients[i] != previous->coefficients[i]) return;
    memcpy(cascade->state, previous->state, 2 * cascade->signals * cascade->sections * sizeof(double));
}

#endif
