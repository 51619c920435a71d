/* Makes infrasound at the loudspeakers cost something.
 *
 * They cannot play it, so the error says nothing of what the weights do there, and wind in a reference
 * would drive them to their limit. A steep high-pass on the reference cures that too, but costs up to
 * 5 dB in still air where causality is tight. Noise in a regressor is a penalty on its weights, with the
 * noise's spectrum. So each gets infrasonic noise, as strong as the infrasound in its reference. */
#ifndef ANCD_THRIFT_H
#define ANCD_THRIFT_H

#include "base/cascade.h"
#include "base/random.h"

struct thrift {
    struct cascade found, made;      /* one low-pass: on the references; on white noise, for each block */
    double power[ANCD_MAX_CHANNELS]; /* of each reference's infrasound */
    double price, rate;              /* of that power, over the low-pass's share of white noise; of its average */
    struct random random;
};

static inline void thrift_hear(struct thrift *thrift, const double *references) {
    if (!thrift->found.sections) return;
    for (int i = 0; i < thrift->found.signals; i++) {
        double low = cascade_step(&thrift->found, i, references[i]);
        follow(&thrift->power[i], low * low, thrift->rate);
    }
}

static inline double thrift_noise(struct thrift *thrift, int block, int reference) {
    if (!thrift->made.sections) return 0;
    return cascade_step(&thrift->made, block, sqrt(thrift->price * thrift->power[reference]) * random_white(&thrift->random));
}

#endif
