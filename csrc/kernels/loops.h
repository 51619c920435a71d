/* The kernels, written once over a vector of WIDTH doubles.
 * Each variant's file defines WIDTH, TARGET, NAME and TABLE, and then includes this one. */
#include "base/pool.h"
#include "kernels/kernels.h"

typedef double vector __attribute__((vector_size(WIDTH * sizeof(double)), aligned(8), may_alias));

#define AT(pointer) (*(vector *)(pointer))
/* For a value with several uses, which GCC would otherwise load again for each. */
#define ONCE(pointer) (*(const volatile vector *)(pointer))
#define INLINE TARGET static inline __attribute__((always_inline))

INLINE double total(vector v) {
#if WIDTH == 8
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]));
#elif WIDTH == 4
    return (v[0] + v[2]) + (v[1] + v[3]);
#else
    return v[0] + v[1];
#endif
}

/* Loops over a history run from old to new: its newest sample was stored a moment ago, and a
 * vector load of it has to wait until that store has left the core. */

TARGET static double dot(const double *a, const double *b, int length) {
    vector sums[4] = {{0}};
    int i = length;
    for (; i % (4 * WIDTH); i -= WIDTH) sums[0] += AT(a + i - WIDTH) * AT(b + i - WIDTH);
    for (; i > 0; i -= 4 * WIDTH)
        for (int j = 1; j <= 4; j++) sums[j - 1] += AT(a + i - j * WIDTH) * AT(b + i - j * WIDTH);
    return total((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

/* Lane by lane. */
INLINE void two_dots(const double *a, const double *x, const double *y, int length, vector dots[2]) {
    vector of_x[4] = {{0}}, of_y[4] = {{0}};
    long i = length;
    for (; i % (4 * WIDTH); i -= WIDTH) {
        of_x[0] += AT(a + i - WIDTH) * AT(x + i - WIDTH);
        of_y[0] += AT(a + i - WIDTH) * AT(y + i - WIDTH);
    }
    for (; i > 0; i -= 4 * WIDTH)
        for (int j = 1; j <= 4; j++) {
            vector shared = ONCE(a + i - j * WIDTH);
            of_x[j - 1] += shared * AT(x + i - j * WIDTH);
            of_y[j - 1] += shared * AT(y + i - j * WIDTH);
        }
    dots[0] = (of_x[0] + of_x[1]) + (of_x[2] + of_x[3]);
    dots[1] = (of_y[0] + of_y[1]) + (of_y[2] + of_y[3]);
}

TARGET static void dot_pair(const double *a, const double *x, const double *y, int length, double dots[2]) {
    vector lanes[2];
    two_dots(a, x, y, length, lanes);
    for (int j = 0; j < 2; j++) dots[j] = total(lanes[j]);
}

TARGET static double mixed_dot(const double *a, double share_a, const double *b, double share_b,
                               const double *x, int length) {
    vector lanes[2];
    two_dots(x, a, b, length, lanes);
    return total(share_a * lanes[0] + share_b * lanes[1]);
}

enum { GRID_ROWS = 4, GRID_COLUMNS = WIDTH == 8 ? 5 : 3 }; /* what the registers hold */

INLINE void dot_patch(const struct grid *grid, int row, int column, const int rows, const int columns) {
    const long stride = grid->column_stride;
    const double *first = grid->columns + column * stride, *lines[GRID_ROWS];
    vector sums[GRID_COLUMNS][GRID_ROWS] = {{{0}}};
    for (int m = 0; m < rows; m++) lines[m] = grid->rows[row + m];
    for (long i = grid->length - WIDTH; i >= 0; i -= WIDTH) {
        vector entries[GRID_COLUMNS];
        for (int j = 0; j < columns; j++) entries[j] = ONCE(first + j * stride + i);
        for (int m = 0; m < rows; m++) {
            vector samples = ONCE(lines[m] + i);
            for (int j = 0; j < columns; j++) sums[j][m] += samples * entries[j];
        }
    }
    double *lanes = grid->lanes + (column * grid->row_count + row) * PADDING;
    const long pitch = grid->row_count * PADDING;
    for (int j = 0; j < columns; j++)
        for (int m = 0; m < rows; m++) AT(lanes + j * pitch + m * PADDING) += sums[j][m];
}

INLINE void dot_strip(const struct grid *grid, int row, const int rows) {
    for (int column = 0, left; (left = grid->column_count - column) > 0; column += GRID_COLUMNS) {
        if (left >= GRID_COLUMNS) dot_patch(grid, row, column, rows, GRID_COLUMNS);
        else if (left == 1) dot_patch(grid, row, column, rows, 1);
        else if (left == 2) dot_patch(grid, row, column, rows, 2);
        else if (left == 3) dot_patch(grid, row, column, rows, 3);
        else dot_patch(grid, row, column, rows, GRID_COLUMNS - 1);
    }
}

TARGET static void dot_grid(const struct grid *grid) {
    for (int row = 0; row < grid->row_count; row += GRID_ROWS) switch (grid->row_count - row) {
        case 1: dot_strip(grid, row, 1); break;
        case 2: dot_strip(grid, row, 2); break;
        case 3: dot_strip(grid, row, 3); break;
        default: dot_strip(grid, row, GRID_ROWS);
        }
}

TARGET static void accumulate(double *y, double keep, const double *x, double scale, int length) {
    for (int i = 0; i < length; i += WIDTH) AT(y + i) = keep * AT(y + i) + scale * AT(x + i);
}

INLINE void turn(vector *gain, vector *column, struct rotation rotation, const bool hyperbolic) {
    vector before = *gain;
    *gain += rotation.into_gain * *column;
    *column -= rotation.from_gain * (hyperbolic ? *gain : before);
}

/* Running downwards, K shifts by being read one place lower than it is written. */
INLINE void rotate_columns(double *columns, long stride, const int rank, const struct step *given,
                           const double *next, int length, double *dots) {
    const struct step step = *given;
    vector sums[4] = {{0}};
    for (long i = length - WIDTH; i >= 0; i -= WIDTH) {
        vector gain = ONCE(columns + i - 1), samples = ONCE(next + i), rest[4];
        for (int j = 0; j <= rank; j++) rest[j] = ONCE(columns + (j + 1) * stride + i);
        for (int j = 0; j < rank; j++) turn(&gain, &rest[j + 1], step.rotations[j], j > 0);
        rest[0] += step.size * gain;
        for (int j = 0; j <= rank; j++) {
            AT(columns + (j + 1) * stride + i) = rest[j];
            sums[j] += samples * rest[j];
        }
        AT(columns + i) = gain;
    }
    for (int j = 0; j <= rank; j++) dots[j] = total(sums[j]);
}

TARGET static void rotate(double *columns, long stride, int rank, const struct step *step, const double *next,
                          int length, double *dots) {
    if (rank == 2) rotate_columns(columns, stride, 2, step, next, length, dots);
    else rotate_columns(columns, stride, 3, step, next, length, dots);
}

/* GCC has the first of these only from version 12, and clang has only that. */
#ifdef __clang__
#define PICK __builtin_shufflevector
#else
typedef int64_t places __attribute__((vector_size(sizeof(vector))));
#define PICK(a, b, ...) __builtin_shuffle(a, b, (places){__VA_ARGS__})
#endif

/* `upper` one place further on, with the last of `lower` first. */
INLINE vector shifted(vector lower, vector upper) {
#if WIDTH == 8
    return PICK(lower, upper, 7, 8, 9, 10, 11, 12, 13, 14);
#elif WIDTH == 4
    return PICK(lower, upper, 3, 4, 5, 6);
#else
    return PICK(lower, upper, 1, 2);
#endif
}

TARGET static void rotate_twice(double *columns, long stride, const struct step given[2], const double *next,
                                int length, double dots[2][4]) {
    const struct step steps[2] = {given[0], given[1]};
    vector sums[2][4] = {{{0}}}, lower[2] = {{0}};
    for (long i = 0; i < length; i += WIDTH) {
        vector rows[4], samples[2] = {ONCE(next + i), ONCE(next + i - 1)};
        for (int j = 0; j < 4; j++) rows[j] = ONCE(columns + j * stride + i);
        for (int k = 0; k < 2; k++) {
            vector gain = shifted(lower[k], rows[0]);
            lower[k] = rows[0];
            for (int j = 0; j < 2; j++) turn(&gain, &rows[j + 2], steps[k].rotations[j], j > 0);
            rows[1] += steps[k].size * gain;
            rows[0] = gain;
        }
        for (int j = 0; j < 4; j++) AT(columns + j * stride + i) = rows[j];
        for (int k = 0; k < 2; k++)
            for (int j = k; j < 4; j++) sums[k][j] += samples[k] * rows[j];
    }
    for (int k = 0; k < 2; k++)
        for (int j = k; j < 4; j++) dots[k][j] = total(sums[k][j]);
}

TARGET static void rotate_state(const struct state_rows *rows, const struct step *given,
                                const double drive[3]) {
    const struct step step = *given;
    const struct state_rows s = *rows;
    const double into_positive = drive[0], into_negative = drive[1], into_state = drive[2];
    for (long i = 0; i < s.length; i += WIDTH) {
        vector input = AT(s.input + i), gain = AT(s.gain + i);
        vector positive = AT(s.positive + i + 1) + into_positive * input;
        vector negative = AT(s.negative + i + 1) + into_negative * input;
        vector state = AT(s.state + i + 1) + into_state * input;
        turn(&gain, &positive, step.rotations[0], false);
        turn(&gain, &negative, step.rotations[1], true);
        AT(s.gain + i) = gain;
        AT(s.positive + i) = positive;
        AT(s.negative + i) = negative;
        AT(s.state + i) = state + step.size * gain;
    }
}

/* A tile of the gains stays in registers while every column of L goes by once. */
enum { TILE = 4 };
#define FOR_TILE for (int t = 0; t < tile; t++)
#define FOR_GAINS for (int m = 0; m < count; m++)

INLINE const struct rotation *turn_range(vector gains[][TILE], double *rows, long stride,
                                         struct column_range range, const struct rotation *rotation,
                                         const bool hyperbolic, const int count, const int tile) {
    double *at = rows + range.first * stride;
    for (int j = 0; j < range.count; j++, at += stride, rotation += count) {
        vector column[TILE];
        FOR_TILE column[t] = ONCE(at + t * WIDTH);
        /* The columns are more streams than the CPU follows by itself. */
        FOR_TILE if (t * WIDTH % PADDING == 0) __builtin_prefetch(at + (t - tile) * WIDTH, 1);
        FOR_GAINS FOR_TILE turn(&gains[m][t], &column[t], rotation[m], hyperbolic);
        FOR_TILE AT(at + t * WIDTH) = column[t];
    }
    return rotation;
}

INLINE void rotate_tile(const struct pass *pass, long row, const int count, const int tile) {
    const long stride = pass->column_stride;
    double *rows = pass->columns + row, *at = rows + pass->gains.first * stride;
    vector gains[MOST_GAINS][TILE];
    FOR_GAINS FOR_TILE gains[m][t] = AT(at + m * stride + t * WIDTH - 1);
    const struct rotation *rest = turn_range(gains, rows, stride, pass->circular, pass->rotations, false, count, tile);
    turn_range(gains, rows, stride, pass->hyperbolic, rest, true, count, tile);
    FOR_TILE {
        vector weights = AT(pass->weights + row + t * WIDTH);
        FOR_GAINS weights += pass->steps[m] * (AT(at + m * stride + t * WIDTH) = gains[m][t]);
        AT(pass->weights + row + t * WIDTH) = weights;
    }
}

INLINE void rotate_tiles(const struct pass *pass, long first, long left, const int count, const int tile) {
    while (left % (tile * WIDTH)) rotate_tile(pass, first + (left -= WIDTH), count, 1);
    while (left > 0) rotate_tile(pass, first + (left -= tile * WIDTH), count, tile);
}

TARGET static void rotate_block(const struct pass *given, long first, int length) {
    const struct pass pass = *given;
    switch (pass.gains.count) {
    case 1: rotate_tiles(&pass, first, length, 1, TILE); break;
    case 2: rotate_tiles(&pass, first, length, 2, TILE); break;
    case 3: rotate_tiles(&pass, first, length, 3, WIDTH == 8 ? TILE : 3); break;
    default: rotate_tiles(&pass, first, length, 4, WIDTH == 8 ? TILE : 2);
    }
}

/* Transposed direct form II. */
TARGET static void lowpass(const double *sections, double *state, double *frames, int count, int channels) {
    for (int lane = 0; lane < channels; lane += WIDTH) {
        vector memory[2 * LOWPASS_SECTIONS];
        for (int j = 0; j < 2 * LOWPASS_SECTIONS; j++) memory[j] = AT(state + j * PADDING + lane);
        for (int frame = 0; frame < count; frame++) {
            vector in = AT(frames + frame * PADDING + lane);
            for (int j = 0; j < LOWPASS_SECTIONS; j++) {
                const double *c = sections + 6 * j;
                vector out = c[0] * in + memory[2 * j];
                memory[2 * j] = c[1] * in + memory[2 * j + 1] - c[4] * out;
                memory[2 * j + 1] = c[2] * in - c[5] * out;
                in = out;
            }
            AT(frames + frame * PADDING + lane) = in;
        }
        for (int j = 0; j < 2 * LOWPASS_SECTIONS; j++) AT(state + j * PADDING + lane) = memory[j];
    }
}

TARGET static double spin(int rounds, double *sink) {
    enum { CHAINS = 12 }; /* more than latency times ports, fewer than the registers */
    vector chains[CHAINS], sum = {0};
    for (int j = 0; j < CHAINS; j++) chains[j] = sum + (*sink + j);
    for (int round = 0; round < rounds; round++)
        for (int j = 0; j < CHAINS; j++) chains[j] = chains[j] * 0.999 + 0.5;
    for (int j = 0; j < CHAINS; j++) sum += chains[j];
    *sink = total(sum);
    return (double)rounds * CHAINS * WIDTH;
}

const struct kernels TABLE = {
    .name = NAME,
    .dot = dot,
    .dot_pair = dot_pair,
    .dot_grid = dot_grid,
    .mixed_dot = mixed_dot,
    .accumulate = accumulate,
    .rotate = rotate,
    .rotate_twice = rotate_twice,
    .rotate_state = rotate_state,
    .rotate_block = rotate_block,
    .lowpass = lowpass,
    .spin = spin,
};
