/* A signal's history as one array, newest first. Each sample is stored twice, so none is moved. */
#ifndef ANCD_DELAY_LINE_H
#define ANCD_DELAY_LINE_H

#include <string.h>

#include "base/pool.h"

struct delay_line {
    double *newest; /* newest[i] is i samples old, for i < length; newest[-1] and [-2] are 0 */
    double *store;  /* [2 length] */
    int length;
};

static inline struct delay_line *delay_lines_create(struct pool *pool, int count, int length) {
    struct delay_line *lines = pool_take(pool, count, sizeof *lines);
    for (int i = 0; i < count; i++) {
        lines[i].length = padded(larger(length, 1));
        lines[i].newest = lines[i].store = pool_doubles(pool, 2 * lines[i].length);
    }
    return lines;
}

static inline void delay_line_push(struct delay_line *line, double sample) {
    double *slot = (line->newest == line->store ? line->store + line->length : line->newest) - 1;
    slot[0] = slot[line->length] = sample;
    slot[-1] = slot[-2] = 0; /* lets a kernel start the next samples' dot products early */
    line->newest = slot;
}

static inline void delay_lines_push(struct delay_line *lines, int count, const double *samples) {
    for (int i = 0; i < count; i++) delay_line_push(&lines[i], samples[i]);
}

static inline void delay_line_inherit(struct delay_line *line, const struct delay_line *previous) {
    for (int age = smaller(previous->length, line->length) - 1; age >= 0; age--)
        delay_line_push(line, previous->newest[age]);
}

static inline void delay_line_clear(struct delay_line *line) {
    memset(line->store, 0, 2 * line->length * sizeof(double));
}

#endif
