/* A louder reference over a quiet error microphone is either a louder fan that is well cancelled, or a howl that
 * an unplugged microphone misses. To tell which, the output stops following the reference, and dips until that
 * microphone hears the noise come back. A live one does so within the loop's delay. */
#ifndef ANCD_GUARD_HEARING_TEST_H
#define ANCD_GUARD_HEARING_TEST_H

#include "guard/noise_estimate.h"

struct hearing_test {
    double error;    /* power, over a moment */
    double envelope; /* the reference's recent peak power */
    double proven;   /* the same, as far as the error microphone has been heard to keep up with it */
    double dip;      /* from 0 to 1, at which the microphone has failed */
    double gain;     /* of the output */
    bool is_running;
};

static inline struct hearing_test hearing_test_create(const struct noise_estimate *noise) {
    double peak = noise->accepted.upstream_peak;
    return (struct hearing_test){.envelope = peak, .proven = peak, .gain = 1};
}

static inline bool hearing_test_has_failed(const struct hearing_test *test) { return test->dip == 1; }

/* An error power that an unplugged input does not reach: well over its hiss or a fair share of the noise, and over
 * what still rings in the filters just after a cable is pulled. */
static inline double audible_error(const struct powers *fast, const struct noise_estimate *noise) {
    double waver = POWER_RATIO(waver_db);
    double faint = at_most(waver * noise->floor, POWER_RATIO(cancelled_db) * noise_expected(noise));
    return at_least(waver * faint, fast->error / waver);
}

static inline void hearing_test_step(struct hearing_test *test, double error, const struct powers *fast,
                                     const struct noise_estimate *noise) {
    int rate = noise->rate;
    double reference = upstream(fast);
    follow(&test->error, error, PER_SAMPLE(hearing_s, rate));
    follow_peak(&test->envelope, reference, PER_SAMPLE(peak_memory_s, rate));
    bool hears = test->error > audible_error(fast, noise);
    bool is_cancelling = fast->error < POWER_RATIO(working_db) * fast->anti_noise;
    if (hears && (is_cancelling || test->is_running)) test->proven = at_least(test->proven, reference);
    test->proven = at_most(test->proven, test->envelope);

    double excess = ratio(reference, POWER_RATIO(swell_db) * test->proven), step = PER_SAMPLE(longest_dip_s, rate);
    test->is_running = !hears && (test->is_running || excess > 1);
    test->dip = test->is_running ? at_most(test->dip + step, 1) : at_least(test->dip - step, 0);
    /* It falls slowly at first, which is all that a live microphone needs. */
    test->gain = test->is_running ? (1 - test->dip * test->dip) / sqrt(at_least(excess, 1))
                                  : at_most(test->gain + PER_SAMPLE(dip_return_s, rate), 1);
}

#endif
