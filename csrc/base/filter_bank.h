/* A matrix of FIR filters. It has no state: the caller owns the inputs' delay lines. */
#ifndef ANCD_FILTER_BANK_H
#define ANCD_FILTER_BANK_H

#include "ancd.h"
#include "base/delay_line.h"
#include "kernels/kernels.h"

struct filter_bank {
    int outputs, inputs;
    int length;     /* padded taps; 0 where there is no filter */
    int first_tap;  /* 1 for a filter that runs before its input is pushed */
    double *values; /* [outputs][inputs][length] */
};

struct filter_bank filter_bank_create(struct pool *pool, const ancd_filter_spec *spec, int first_tap);
/* Takes the values of a spec of the same size. */
void filter_bank_load(struct filter_bank *bank, const ancd_filter_spec *spec);

/* From a bank with the same channels, as many taps as fit. */
void filter_bank_copy(struct filter_bank *bank, const struct filter_bank *source);

static inline double *filter_bank_taps(const struct filter_bank *bank, int output, int input) {
    return bank->values + (size_t)(output * bank->inputs + input) * bank->length;
}

static inline double filter_bank_output(const struct filter_bank *bank, int output,
                                        const struct delay_line *lines) {
    double sum = 0;
    for (int input = 0; input < bank->inputs; input++)
        sum += kernels.dot(filter_bank_taps(bank, output, input), lines[input].newest, bank->length);
    return sum;
}

#endif
