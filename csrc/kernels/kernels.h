/* The inner loops, and all else that depends on the CPU.
 *
 * Lengths are multiples of PADDING, and arrays that a kernel writes come from a pool. */
#ifndef ANCD_KERNELS_H
#define ANCD_KERNELS_H

#include <stdint.h>

#include "ancd.h"

/* Turns a gain column K and a column L of the fast array:  K' = K + into_gain L,  and
 *     L' = L - from_gain K     in a circular rotation,
 *     L' = L - from_gain K'    in a hyperbolic one, which is the mixed-downdating form. */
struct rotation {
    double into_gain, from_gain;
};

/* For one channel: a circular rotation, one or two hyperbolic ones, and then w += size K. */
struct step {
    struct rotation rotations[3];
    double size;
};

/* The rows that the secondary path's state adds to the array in Fraanje et al., Table I. */
struct state_rows {
    double *gain, *positive, *negative, *state;
    const double *input; /* B of the observer form, whose A shifts up */
    int length;
};

enum { MOST_GAINS = 4 }; /* what the registers hold */

/* Every row's dot product with every column. */
struct grid {
    const double *const *rows;
    const double *columns;
    int row_count, column_count, column_stride, length;
    double *lanes; /* [column][row][PADDING]: added to, and left for the caller to sum */
};

struct column_range {
    int first, count;
};

/* For several channels: every gain turns with the circular columns, and then with the hyperbolic. */
struct pass {
    double *columns, *weights;
    int column_stride;
    struct column_range gains, circular, hyperbolic;
    const struct rotation *rotations; /* [circular and hyperbolic][gains] */
    const double *steps;              /* [gains] */
};

enum { LOWPASS_SECTIONS = 3 };

struct kernels {
    const char *name;
    double (*dot)(const double *a, const double *b, int length);
    /* a . x and a . y */
    void (*dot_pair)(const double *a, const double *x, const double *y, int length, double dots[2]);
    void (*dot_grid)(const struct grid *grid);
    /* (share_a a + share_b b) . x */
    double (*mixed_dot)(const double *a, double share_a, const double *b, double share_b,
                        const double *x, int length);
    /* y = keep y + scale x */
    void (*accumulate)(double *y, double keep, const double *x, double scale, int length);
    /* columns: K, w, and `rank` of L. Shifts K, takes the step, and leaves next . {w, L} in `dots`:
     * all in one pass. */
    void (*rotate)(double *columns, long stride, int rank, const struct step *step, const double *next,
                   int length, double *dots);
    /* The same for rank 2 and two samples' steps, with half the loads and stores. dots[0] takes
     * next . {K, w, L}, and dots[1] the same, but for K, of the sample after next. */
    void (*rotate_twice)(double *columns, long stride, const struct step steps[2], const double *next, int length,
                         double dots[2][4]);
    /* drive: the scalar inputs of the positive column, the negative one and the state. */
    void (*rotate_state)(const struct state_rows *rows, const struct step *step, const double drive[3]);
    /* Shifts the gain columns, rotates, and updates w. The rows below `first` must come later. */
    void (*rotate_block)(const struct pass *pass, long first, int length);
    /* Filters up to PADDING channels side by side, in place. frames: [count][PADDING];
     * state: [LOWPASS_SECTIONS][2][PADDING]. */
    void (*lowpass)(const double *sections, double *state, double *frames, int count, int channels);
    /* Runs `rounds` of independent multiply-adds, and returns how many that was. */
    double (*spin)(int rounds, double *sink);
};

extern struct kernels kernels;
extern const struct kernels portable_kernels, avx2_kernels, avx512_kernels;

/* Denormals cost a hundred cycles each, and a filter that rings down is full of them. */
uint64_t flush_denormals(void);
void restore_denormals(uint64_t saved);

/* A clock that needs no system call. nanoseconds_per_tick does: call it while building. */
uint64_t ticks(void);
double nanoseconds_per_tick(void);

#endif
