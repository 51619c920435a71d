/* For an algorithm that learns from the error itself, and is turned down by the limit on the output's rms.
 *
 * That error never vanishes, so its weights would grow without end. It is given the error that its whole
 * output would have left. It then holds the unlimited filter, and is right at once when the noise falls. */
#ifndef ANCD_WITHHELD_H
#define ANCD_WITHHELD_H

#include "base/cascade.h"
#include "base/filter_bank.h"

struct withheld {
    struct delay_line *outputs; /* [speakers]: the part that was not played, weighted; NULL if not needed */
    struct cascade weighting;
};

static inline void withheld_restore(struct withheld *self, const struct filter_bank *secondary, const double *output,
                                    double gain, double *played, double *error) {
    for (int speaker = 0; speaker < secondary->inputs; speaker++) {
        double part = cascade_step(&self->weighting, speaker, (1 - gain) * output[speaker]);
        delay_line_push(&self->outputs[speaker], part);
        if (played) played[speaker] += part;
    }
    for (int mic = 0; mic < secondary->outputs; mic++) error[mic] += filter_bank_output(secondary, mic, self->outputs);
}

#endif
