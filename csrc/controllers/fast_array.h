/* Recursive least squares in O(taps) a sample, for regressors that shift (Sayed and Kailath).
 *
 * The covariance P is never formed. Its change from one sample to the next is L J L', and with G
 * the regressors, one sample longer than the weights, a J-unitary rotation takes
 *
 *     [ X           G L ]      [ X+  0  ]
 *     [ shifted K   L   ]  to  [ K+  L+ ],    and    w += K+ inverse(X+) innovation.
 *
 * L has a positive and a negative column a block. An exact start adds a negative one a measurement.
 *
 * The columns are not normalised: J holds each one's scale with its sign, and X X' becomes
 * X inverse(diag X) X'. So a rotation takes two multiply-adds a row and not four, and no root. */
#ifndef ANCD_FAST_ARRAY_H
#define ANCD_FAST_ARRAY_H

#include <math.h>

#include "ancd.h"
#include "base/delay_line.h"
#include "kernels/kernels.h"

enum { MOST_MEASUREMENTS = 2 * ANCD_MAX_CHANNELS }; /* the microphones, and a price for each loudspeaker */

enum array_start {
    START_EXACT,      /* an ordinary RLS step first, so that the regressors' past counts */
    START_PREWINDOWED, /* the papers' way: as if the regressors had been zero until now */
    START_LEAN /* the same, with no forgetting; at every other sample the weights may be a step behind the prediction */
};

/* For one channel at rank 2: two samples' rotations in one pass. */
struct pairing {
    enum { UNPAIRED, BEFORE_FIRST, BEFORE_SECOND } stage;
    struct step steps[2];
    double dots[2][4]; /* of the next two regressors, as far as they were known, with K, w and L */
};

struct fast_array {
    int taps, stride, blocks, measurements;
    int rank;          /* columns of L, since this start */
    int width;         /* columns in all, with room for the highest rank */
    int downdates;     /* the last so many measurements leave the fit instead of entering it */
    double forgetting; /* lambda */
    double *taper;     /* [stride]: lambda^tap, the shape of the first P */

    int length, column_stride; /* of a column: [blocks][stride] */
    double *columns;           /* K, then w, then L */
    double *weights;           /* w */
    double *top;               /* [measurements][width]: X, G w and G L */
    double *scales;            /* [rank]: J */
    struct rotation *rotations; /* scratch: [measurements][rank] */
    double *lanes;              /* scratch: [width][measurements][PADDING], dot products before their last sum */

    struct pairing pairing;
    enum array_start start;
    int age;      /* samples since the start, as far as `taps` */
    double delta; /* at the start */
};

void fast_array_create(struct fast_array *self, struct pool *pool, int taps, int blocks,
                       int measurements, double forgetting);
/* From the restart that must follow, it takes so many: at most as many as it was created with. */
void fast_array_set_measurements(struct fast_array *self, int measurements);
/* Forgets all data but keeps the weights, as the mean of a prior of variance `delta`. */
void fast_array_restart(struct fast_array *self, double delta, enum array_start start);
/* rows: [measurements][blocks]. Call it once before each update. */
void fast_array_predict(struct fast_array *self, const struct delay_line *rows, double *prediction);
/* False if round-off has broken the array. The weights are still good, and a restart mends it. */
bool fast_array_update(struct fast_array *self, const struct delay_line *rows,
                       const double *innovation);

/* row: [blocks]. */
double fast_array_row_dot(const struct fast_array *self, const struct delay_line *row, const double *column);

/* The two halves of a single-channel update, for a filter that adds rows of its own.
 * `row` is G L. */
bool fast_array_plan(struct fast_array *self, const double *row, double innovation, struct step *step);
bool fast_array_rotate(struct fast_array *self, const struct delay_line *regressor,
                       const struct step *step);

/* The paired form, in paired_rotation.c. */
double fast_array_predict_paired(struct fast_array *self, const struct delay_line *regressor);
bool fast_array_update_paired(struct fast_array *self, const struct delay_line *regressor, double innovation);

/* The block form, in block_rotation.c. */
void fast_array_project(struct fast_array *self, const struct delay_line *rows);
bool fast_array_rotate_block(struct fast_array *self, const struct delay_line *rows, const double *innovation);

static inline int fast_array_first_of_l(const struct fast_array *self) { return self->measurements + 1; }

static inline double *fast_array_column(const struct fast_array *self, int index) {
    return self->columns + (size_t)index * self->column_stride;
}

/* Whether the sample that leaves the regressors is from before a prewindowed start. */
static inline bool fast_array_is_filling(const struct fast_array *self) {
    return self->start != START_EXACT && self->age < self->taps;
}

/* Row m of X steps = innovations, given the earlier steps. */
static inline double fast_array_step(const struct fast_array *self, int m, double innovation,
                                     const double *steps) {
    const double *row = self->top + m * self->width;
    for (int earlier = 0; earlier < m; earlier++) innovation -= row[earlier] * steps[earlier];
    return innovation / row[m];
}

/* The row past each block's last tap must come out zero in K, so it measures round-off for free. */
static inline bool fast_array_is_sound(struct fast_array *self, int m, size_t row) {
    const double round_off = 1e-7; /* in a normalised gain, over the root of delta */
    double *residue = fast_array_column(self, m) + row, pivot = self->top[m * (self->width + 1)];
    bool sound = *residue * *residue <= round_off * round_off * self->delta * fabs(pivot);
    *residue = self->weights[row] = 0;
    return sound;
}

/* Clears `entry` of G L into `pivot` of X. False if no such rotation exists. */
static inline bool rotation_plan(struct rotation *rotation, double *pivot, double *scale, double entry,
                                 bool hyperbolic) {
    double before = *pivot;
    rotation->into_gain = *scale * entry;
    double after = *pivot = before + rotation->into_gain * entry;
    rotation->from_gain = entry / (hyperbolic ? after : before);
    *scale *= hyperbolic ? after / before : before / after;
    return before * after > 0 && before * after < HUGE_VAL;
}

#endif
