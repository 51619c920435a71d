/* Adds to a loudspeaker's drive what cancels its distortion: a mirror filter, after Klippel.
 *
 * A resonance turns the drive u into the cone's excursion x and speed v. The correction is a sum of products
 * of the three. ancd/control/distortion.py fits the numbers, and has the same formula. */
#ifndef ANCD_COMPENSATOR_H
#define ANCD_COMPENSATOR_H

#include <string.h>

#include "ancd.h"
#include "base/arithmetic.h"

/* tan(pi resonance / rate); 1 / Q; one over the largest excursion that was fitted; the largest correction;
 * then the sizes of x^2, x^3, x^5, u x, u x^2, u x^4, v x, v x^2 and v x^4. */
enum { TUNING, DAMPING, PER_REACH, LARGEST, SIZES };
_Static_assert(SIZES + 9 == ANCD_CORRECTION_NUMBERS, "Python and C must agree on the numbers");

struct compensator {
    double numbers[ANCD_CORRECTION_NUMBERS], wanted[ANCD_CORRECTION_NUMBERS];
    int64_t gliding; /* samples until the first are the second */
    double state[2]; /* of the resonance's two integrators */
};

/* NULL ends it. */
static inline void compensator_glide_to(struct compensator *self, const double *wanted, int64_t samples) {
    if (wanted) memcpy(self->wanted, wanted, sizeof self->wanted);
    else memset(self->wanted + LARGEST, 0, (ANCD_CORRECTION_NUMBERS - LARGEST) * sizeof *wanted);
    if (!self->numbers[LARGEST]) {
        memcpy(self->numbers, self->wanted, SIZES * sizeof *wanted);
        self->state[0] = self->state[1] = 0;
    }
    self->gliding = samples > 1 ? samples : 1;
}

static inline void compensator_glide(struct compensator *self) {
    double share = 1.0 / (double)self->gliding--;
    for (int i = 0; i < ANCD_CORRECTION_NUMBERS; i++) follow(&self->numbers[i], self->wanted[i], share);
}

static inline double compensator_step(struct compensator *self, double drive) {
    if (self->gliding) compensator_glide(self);
    const double *number = self->numbers, *size = number + SIZES;
    if (!number[LARGEST]) return 0;

    /* Trapezoidal integrators, which stay stable while the tuning glides. */
    double tuning = number[TUNING], *state = self->state;
    double speed = (state[0] + tuning * (drive - state[1])) / (1 + tuning * (tuning + number[DAMPING]));
    double excursion = state[1] + tuning * speed;
    state[0] = 2 * speed - state[0];
    state[1] = 2 * excursion - state[1];

    /* Past what was fitted, the cone may be at the end of its travel, where more drive only does harm. */
    double x = clamp(excursion * number[PER_REACH], 1), x2 = x * x;
    double u = drive * number[PER_REACH], v = speed * number[PER_REACH];
    double sum = x2 * (size[0] + x * (size[1] + x2 * size[2])) + u * x * (size[3] + x * (size[4] + x2 * size[5])) +
                 v * x * (size[6] + x * (size[7] + x2 * size[8]));
    return clamp(sum, number[LARGEST]);
}

#endif
