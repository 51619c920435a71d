#include "controllers/fast_array.h"

#include "base/arithmetic.h"

static bool is_single(const struct fast_array *self) { return self->blocks == 1 && self->measurements == 1; }

void fast_array_create(struct fast_array *self, struct pool *pool, int taps, int blocks,
                       int measurements, double forgetting) {
    int stride = padded(taps + 1), rank = 2 * blocks + measurements, width = measurements + rank + 1;
    /* The extra line keeps columns out of each other's cache sets, and a zero above each. */
    int column_stride = blocks * stride + PADDING;
    *self = (struct fast_array){
        .taps = taps,
        .stride = stride,
        .blocks = blocks,
        .measurements = measurements,
        .width = width,
        .forgetting = forgetting,
        .taper = pool_doubles(pool, stride),
        .length = blocks * stride,
        .column_stride = column_stride,
        .columns = pool_doubles(pool, (size_t)width * column_stride),
        .top = pool_doubles(pool, measurements * width),
        .scales = pool_doubles(pool, rank),
        .rotations = pool_take(pool, rank * measurements, sizeof(struct rotation)),
        .lanes = pool_doubles(pool, width * measurements * PADDING),
    };
    self->weights = fast_array_column(self, measurements);
    for (int tap = 0; tap < taps; tap++) self->taper[tap] = pow(forgetting, tap);
}

void fast_array_set_measurements(struct fast_array *self, int measurements) {
    self->measurements = measurements;
    self->width = 2 * (measurements + self->blocks) + 1;
    self->columns = self->weights - (size_t)measurements * self->column_stride;
}

void fast_array_restart(struct fast_array *self, double delta, enum array_start start) {
    int measurements = self->measurements, width = self->width, first_of_l = fast_array_first_of_l(self);
    self->rank = 2 * self->blocks + (start == START_EXACT ? measurements : 0);
    memset(self->columns, 0, (size_t)measurements * self->column_stride * sizeof(double));
    memset(fast_array_column(self, first_of_l), 0, (size_t)self->rank * self->column_stride * sizeof(double));
    memset(self->top, 0, measurements * width * sizeof(double));
    memset(self->scales, 0, self->rank * sizeof(double));
    for (int m = 0; m < measurements; m++) self->top[m * width + m] = m < measurements - self->downdates ? 1 : -1;

    /* An exact start is one sample further on, where P has grown by 1 / lambda. */
    double first = start == START_EXACT ? delta / self->forgetting : delta;
    for (int block = 0; block < self->blocks; block++) {
        int negative = self->blocks + block;
        size_t row = (size_t)block * self->stride;
        fast_array_column(self, first_of_l + block)[row] = 1;
        fast_array_column(self, first_of_l + negative)[row + self->taps] = 1;
        self->scales[block] = first;
        self->scales[negative] = -first * self->taper[self->taps - 1] * self->forgetting;
    }
    self->start = start;
    self->pairing.stage = UNPAIRED;
    self->age = 0;
    self->delta = delta;
}

double fast_array_row_dot(const struct fast_array *self, const struct delay_line *row, const double *column) {
    double sum = 0;
    for (int block = 0; block < self->blocks; block++)
        sum += kernels.dot(column + (size_t)block * self->stride, row[block].newest, self->stride);
    return sum;
}

/* The last pass left the dot products with all but this sample. */
static inline void add_newest(struct fast_array *self, const struct delay_line *rows, int blocks, int measurements) {
    for (int index = measurements; index <= measurements + self->rank; index++)
        for (int block = 0; block < blocks; block++) {
            double first = fast_array_column(self, index)[(size_t)block * self->stride];
            for (int m = 0; m < measurements; m++)
                self->top[m * self->width + index] += rows[m * blocks + block].newest[0] * first;
        }
}

void fast_array_predict(struct fast_array *self, const struct delay_line *rows, double *prediction) {
    if (self->pairing.stage != UNPAIRED) {
        prediction[0] = fast_array_predict_paired(self, rows);
        return;
    }
    if (self->age <= (self->start == START_EXACT)) fast_array_project(self, rows);
    else if (is_single(self)) add_newest(self, rows, 1, 1);
    else add_newest(self, rows, self->blocks, self->measurements);
    for (int m = 0; m < self->measurements; m++) {
        double *row = self->top + m * self->width + self->measurements;
        prediction[m] = row[0];
        /* With no past, the negative columns have not met a sample yet. */
        if (fast_array_is_filling(self)) memset(row + 1 + self->blocks, 0, self->blocks * sizeof *row);
    }
}

/* One RLS step from the diagonal P, a measurement at a time. Each gain becomes a column of L. */
static void take_first_step(struct fast_array *self, const struct delay_line *rows,
                            const double *innovation) {
    int width = self->width;
    double steps[MOST_MEASUREMENTS];
    for (int m = 0; m < self->measurements; m++) {
        const struct delay_line *row = rows + m * self->blocks;
        double *gain = fast_array_column(self, m), *top = self->top + m * width;
        for (int block = 0; block < self->blocks; block++)
            for (int tap = 0; tap < self->taps; tap++)
                gain[(size_t)block * self->stride + tap] =
                    self->delta * self->taper[tap] * row[block].newest[tap];
        for (int earlier = 0; earlier < m; earlier++) {
            const double *earlier_gain = fast_array_column(self, earlier);
            top[earlier] = fast_array_row_dot(self, row, earlier_gain);
            kernels.accumulate(gain, 1, earlier_gain, -top[earlier] / self->top[earlier * (width + 1)],
                               self->length);
        }
        top[m] = 1 + at_least(fast_array_row_dot(self, row, gain), 0);
        steps[m] = fast_array_step(self, m, innovation[m], steps);
        kernels.accumulate(self->weights, 1, gain, steps[m], self->length);
        int added = 2 * self->blocks + m;
        memcpy(fast_array_column(self, fast_array_first_of_l(self) + added), gain, self->length * sizeof(double));
        self->scales[added] = -1 / (top[m] * self->forgetting);
    }
    self->age = 1;
}

bool fast_array_plan(struct fast_array *self, const double *row, double innovation, struct step *step) {
    double pivot = self->top[0];
    bool exists = true;
    for (int i = 0; i < self->rank; i++)
        exists &= rotation_plan(&step->rotations[i], &pivot, &self->scales[i], row[i], i > 0);
    self->top[0] = pivot;
    step->size = innovation / pivot;
    return exists;
}

/* A column that dies away does so while its scale grows, and that would overflow. */
static void forget(struct fast_array *self) {
    for (int i = 0; i < self->rank; i++) {
        self->scales[i] /= self->forgetting;
        if (fabs(self->scales[i]) < 1e60 * self->delta) continue;
        int index = fast_array_first_of_l(self) + i;
        double *column = fast_array_column(self, index);
        kernels.accumulate(column, 1e30, column, 0, self->length);
        for (int m = 0; m < self->measurements; m++) self->top[m * self->width + index] *= 1e30;
        self->scales[i] *= 1e-60;
    }
}

static inline void grow_older(struct fast_array *self) {
    if (self->forgetting != 1) forget(self);
    if (self->age <= self->taps) self->age++;
}

bool fast_array_rotate(struct fast_array *self, const struct delay_line *regressor,
                       const struct step *step) {
    kernels.rotate(self->columns, self->column_stride, self->rank, step, regressor->newest - 1, self->stride,
                   self->top + 1);
    grow_older(self);
    return fast_array_is_sound(self, 0, self->taps);
}

bool fast_array_update(struct fast_array *self, const struct delay_line *rows,
                       const double *innovation) {
    if (self->age == 0 && self->start == START_EXACT) {
        take_first_step(self, rows, innovation);
        return true;
    }
    if (is_single(self)) {
        if (self->start == START_LEAN && self->age > self->taps) return fast_array_update_paired(self, rows, innovation[0]);
        struct step step;
        return fast_array_plan(self, self->top + 2, innovation[0], &step) && fast_array_rotate(self, rows, &step);
    }
    bool healthy = fast_array_rotate_block(self, rows, innovation);
    grow_older(self);
    for (int m = 0; m < self->measurements; m++)
        for (size_t row = self->taps; row < (size_t)self->length; row += self->stride)
            healthy &= fast_array_is_sound(self, m, row);
    return healthy;
}
