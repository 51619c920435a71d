/* The fast array for several blocks or measurements: the same rotations, for every pair of a
 * measurement and a column of L. */
#include "controllers/fast_array.h"

/* Adds one block's share of G w and G L to the lanes. With `ahead` 1, G is the next sample's, but for its
 * newest entry. */
static void project_block(struct fast_array *self, const struct delay_line *rows, int block, int ahead) {
    const double *lines[MOST_MEASUREMENTS];
    for (int m = 0; m < self->measurements; m++) lines[m] = rows[m * self->blocks + block].newest - ahead;
    kernels.dot_grid(&(struct grid){
        .rows = lines,
        .row_count = self->measurements,
        .columns = self->weights + (size_t)block * self->stride,
        .column_count = 1 + self->rank,
        .column_stride = self->column_stride,
        .length = self->stride,
        .lanes = self->lanes,
    });
}

static void sum_lanes(struct fast_array *self) {
    double *lanes = self->lanes;
    for (int index = self->measurements; index <= self->measurements + self->rank; index++)
        for (int m = 0; m < self->measurements; m++, lanes += PADDING)
            self->top[m * self->width + index] =
                ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
    memset(self->lanes, 0, (lanes - self->lanes) * sizeof *lanes);
}

void fast_array_project(struct fast_array *self, const struct delay_line *rows) {
    for (int block = 0; block < self->blocks; block++) project_block(self, rows, block, 0);
    sum_lanes(self);
}

/* Clears one entry of the top rows, and leaves what the long columns have to do in `rotation`. */
static bool plan(struct fast_array *self, int m, int column, bool hyperbolic, struct rotation *rotation) {
    int width = self->width;
    double *row = self->top + m * width, *scale = &self->scales[column - fast_array_first_of_l(self)];
    if (!rotation_plan(rotation, &row[m], scale, row[column], hyperbolic)) return false;
    for (row += width; row < self->top + self->measurements * width; row += width) {
        double before = row[m];
        row[m] += rotation->into_gain * row[column];
        row[column] -= rotation->from_gain * (hyperbolic ? row[m] : before);
    }
    return true;
}

/* Measurements of one sign. The columns of that sign go first, so that no pivot passes zero. */
static bool plan_group(struct fast_array *self, struct column_range gains, const double *innovation, double *steps,
                       struct pass *pass) {
    struct column_range positive = {fast_array_first_of_l(self), self->blocks};
    struct column_range negative = {positive.first + self->blocks, self->rank - self->blocks};
    bool downdate = gains.first >= self->measurements - self->downdates;
    struct rotation *next = self->rotations + gains.first * self->rank;
    *pass = (struct pass){
        .columns = self->columns,
        .weights = self->weights,
        .column_stride = self->column_stride,
        .gains = gains,
        .circular = downdate ? negative : positive,
        .hyperbolic = downdate ? positive : negative,
        .rotations = next,
        .steps = steps + gains.first,
    };
    int end = gains.first + gains.count;
    for (int hyperbolic = 0; hyperbolic < 2; hyperbolic++) {
        struct column_range range = hyperbolic ? pass->hyperbolic : pass->circular;
        for (int column = range.first; column < range.first + range.count; column++)
            for (int m = gains.first; m < end; m++)
                if (!plan(self, m, column, hyperbolic, next++)) return false;
    }
    for (int m = gains.first; m < end; m++) steps[m] = fast_array_step(self, m, innovation[m], steps);
    return true;
}

bool fast_array_rotate_block(struct fast_array *self, const struct delay_line *rows, const double *innovation) {
    int updates = self->measurements - self->downdates, groups = 0;
    double steps[MOST_MEASUREMENTS];
    struct pass passes[MOST_MEASUREMENTS];
    for (int first = 0, count; first < self->measurements; first += count) {
        count = smaller(MOST_GAINS, (first < updates ? updates : self->measurements) - first);
        if (!plan_group(self, (struct column_range){first, count}, innovation, steps, &passes[groups++])) return false;
    }
    /* All that a block needs is done while it is in the cache, the next sample's dot products too. */
    for (int block = self->blocks - 1; block >= 0; block--) {
        for (int i = 0; i < groups; i++) kernels.rotate_block(&passes[i], (long)block * self->stride, self->stride);
        project_block(self, rows, block, 1);
    }
    sum_lanes(self);
    return true;
}
