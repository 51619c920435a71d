/* Leaves alone what lies above a duct's cut-on, where too few channels would only move the sound about.
 *
 * A lower weight on the error there would not do: least squares cancels whatever it can. So that part of the
 * disturbance is taken out of the error, and what remains there to be minimised is the anti-noise itself.
 * The filter is the weighting times a high-pass of no phase, as ancd/control/band.py designs it. */
#ifndef ANCD_HIGHER_MODES_H
#define ANCD_HIGHER_MODES_H

#include "base/cascade.h"
#include "base/filter_bank.h"

struct higher_modes {
    struct cascade filter;     /* [mics] */
    struct delay_line *played; /* [speakers]; NULL where control takes all frequencies */
};

static inline struct higher_modes higher_modes_create(struct pool *pool, const ancd_controller_spec *spec) {
    if (!spec->higher_modes.count) return (struct higher_modes){0};
    return (struct higher_modes){cascade_create(pool, &spec->higher_modes, spec->mics),
                                 delay_lines_create(pool, spec->speakers, larger(spec->secondary.taps, 1))};
}

/* `error` is NULL where none was heard. */
static inline void higher_modes_remove(struct higher_modes *self, const struct filter_bank *secondary, int speakers,
                                       const double *played, const double *error, double *weighted_error) {
    delay_lines_push(self->played, speakers, played);
    for (int mic = 0; mic < self->filter.signals; mic++) {
        double disturbance = error ? error[mic] - filter_bank_output(secondary, mic, self->played) : 0;
        weighted_error[mic] -= cascade_step(&self->filter, mic, disturbance);
    }
}

static inline void higher_modes_inherit(struct higher_modes *self, const struct higher_modes *previous, int speakers) {
    if (!self->played || !previous->played) return;
    cascade_inherit(&self->filter, &previous->filter);
    for (int i = 0; i < speakers; i++) delay_line_inherit(&self->played[i], &previous->played[i]);
}

#endif
