/* The fast array for one channel, two samples to a pass. A pass is bound by its loads and stores, and this
 * halves them. The first sample's step is only planned. The second's G L and G w follow from dot products
 * with the old columns, since the step turns those as it would turn any row. */
#include "controllers/fast_array.h"

enum { K, W, POSITIVE, NEGATIVE };

static void turn(double row[4], const struct step *step) {
    double gain = row[K] + step->rotations[0].into_gain * row[POSITIVE];
    row[POSITIVE] -= step->rotations[0].from_gain * row[K];
    gain += step->rotations[1].into_gain * row[NEGATIVE];
    row[NEGATIVE] -= step->rotations[1].from_gain * gain;
    row[W] += step->size * gain;
}

double fast_array_predict_paired(struct fast_array *self, const struct delay_line *regressor) {
    struct pairing *pairing = &self->pairing;
    const double *samples = regressor->newest;
    bool second = pairing->stage == BEFORE_SECOND;
    double *row = pairing->dots[second];
    for (int j = second; j < 4; j++) {
        const double *column = fast_array_column(self, j);
        row[j] += samples[0] * column[0] + (second ? samples[1] * column[1] : 0);
    }
    if (second) {
        row[K] = pairing->dots[0][K]; /* the regressor and K have both shifted */
        turn(row, &pairing->steps[0]);
    }
    for (int j = W; j < 4; j++) self->top[j] = row[j];
    return row[W];
}

/* The dot products that a pass of two steps would have left. */
static void begin_pairing(struct fast_array *self, const struct delay_line *regressor) {
    self->pairing.dots[0][K] = kernels.dot(fast_array_column(self, K), regressor->newest, self->stride);
    for (int j = W; j <= NEGATIVE; j++)
        self->pairing.dots[1][j] = kernels.dot(fast_array_column(self, j) + 2, regressor->newest + 1, self->stride);
}

bool fast_array_update_paired(struct fast_array *self, const struct delay_line *regressor, double innovation) {
    struct pairing *pairing = &self->pairing;
    if (pairing->stage == UNPAIRED) begin_pairing(self, regressor);
    bool second = pairing->stage == BEFORE_SECOND;
    if (!fast_array_plan(self, self->top + POSITIVE, innovation, &pairing->steps[second])) return false;
    pairing->stage = second ? BEFORE_FIRST : BEFORE_SECOND;
    if (!second) return true;
    kernels.rotate_twice(self->columns, self->column_stride, pairing->steps, regressor->newest - 1, self->stride,
                         pairing->dots);
    /* The first step's residue has moved on into the padding. */
    for (int j = K; j <= NEGATIVE; j++) fast_array_column(self, j)[self->taps + 1] = 0;
    return fast_array_is_sound(self, 0, self->taps);
}
