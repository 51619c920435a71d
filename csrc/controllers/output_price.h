/* The best filter under a limit on the output's rms is least squares with a price on the output's power.
 *
 * The price is one more equation for each loudspeaker, root(price) x'w = 0, which the fast arrays take like
 * a microphone's. They cannot reprice what they have learnt, so the price changes in steps, each with a
 * restart. Between the steps, engine/rms_limiter.h trims what is left over. */
#ifndef ANCD_OUTPUT_PRICE_H
#define ANCD_OUTPUT_PRICE_H

#include "controllers/controller.h"

/* A cumulative sum, of by how much the output's power has been on one side of its limit. */
struct departure {
    double sum;
    int samples; /* since that was zero */
};

struct speaker_price {
    double root; /* of the price */
    struct departure over, under;
    double last_step, step_share; /* the second shrinks while the steps overshoot */
};

struct output_price {
    double limit; /* a power; 0 for none */
    int patience; /* samples that a departure has to last, and the sum that it has to reach */
    int settling; /* samples until the filter has taken up the last price */
    double heard, played; /* averaged powers of the anti-noise as the fit sees it, and of the output */
    struct speaker_price speakers[ANCD_MAX_CHANNELS];
};

struct output_price output_price_create(const ancd_controller_spec *spec);
/* Call once a sample, with the powers for `heard` and `played`. True if the prices have changed. */
bool output_price_step(struct output_price *self, const ancd_controller *controller, double heard, double played);

#endif
