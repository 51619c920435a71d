#include "base/cascade.h"

#include "kernels/kernels.h"

void ancd_filter_signals(const ancd_sections *sections, double *state, double *signals, int64_t samples,
                         int channels) {
    struct cascade cascade = {sections->count, channels, sections->values, state};
    uint64_t saved = flush_denormals();
    for (int64_t k = 0; k < samples; k++, signals += channels) cascade_apply(&cascade, signals, signals);
    restore_denormals(saved);
}
