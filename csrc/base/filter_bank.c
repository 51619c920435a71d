#include "base/filter_bank.h"

struct filter_bank filter_bank_create(struct pool *pool, const ancd_filter_spec *spec, int first_tap) {
    struct filter_bank bank = {.first_tap = first_tap};
    if (spec->taps <= first_tap) return bank;
    bank.outputs = spec->outputs;
    bank.inputs = spec->inputs;
    bank.length = padded(spec->taps - first_tap);
    bank.values = pool_doubles(pool, (size_t)bank.outputs * bank.inputs * bank.length);
    filter_bank_load(&bank, spec);
    return bank;
}

void filter_bank_load(struct filter_bank *bank, const ancd_filter_spec *spec) {
    int paths = bank->outputs * bank->inputs;
    for (int path = 0; path < paths; path++)
        for (int tap = bank->first_tap; tap < spec->taps; tap++)
            bank->values[(size_t)path * bank->length + tap - bank->first_tap] =
                spec->values[(size_t)tap * paths + path];
}

void filter_bank_copy(struct filter_bank *bank, const struct filter_bank *source) {
    if (bank->outputs != source->outputs || bank->inputs != source->inputs) return;
    int shared = smaller(bank->length, source->length);
    for (int path = 0; path < bank->outputs * bank->inputs; path++) {
        double *taps = bank->values + (size_t)path * bank->length;
        memcpy(taps, source->values + (size_t)path * source->length, shared * sizeof(double));
        memset(taps + shared, 0, (bank->length - shared) * sizeof(double));
    }
}
