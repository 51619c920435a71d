#include "guard/rules.h"

/* A noise that has peaks of its own gets more room. */
static double burst_ratio(const struct noise_estimate *noise) {
    double crest = ratio(noise->accepted.error_peak, noise->accepted.mean.error);
    return at_least(POWER_RATIO(burst_db), POWER_RATIO(waver_db) * crest);
}

static double error_allowed(const struct evidence *now) { return noise_expected(now->noise) * now->loop->allowance; }

/* As loud as the noise. Beside a virtual point it is the difference of noise and error, so at most twice their sum. */
static double anti_noise_needed(const struct evidence *now) {
    double noise = noise_expected(now->noise);
    return now->loop->senses ? 2 * (noise + error_allowed(now)) : noise;
}

/* A howl grows by many decibels in a tenth of a second, so it cannot wait for a long average. */
static bool burst(const struct evidence *now) {
    return now->levels->fast.error > burst_ratio(now->noise) * error_allowed(now);
}

/* Anti-noise of the wrong phase adds up to 6 dB for good, which is too little for a burst. */
static bool sustained(const struct evidence *now) {
    return now->levels->slow.error > POWER_RATIO(sustained_db) * error_allowed(now);
}

/* The loudspeakers can howl into a reference microphone at a pitch that the error microphones barely hear. */
static bool upstream_howl(const struct evidence *now) {
    return now->loop->hears_upstream &&
           now->levels->fast.raw > POWER_RATIO(upstream_db) * now->noise->accepted.mean.raw;
}

/* Feedback control howls at once when its error microphone goes deaf, and only the model can show that. */
static bool feedback_howl(const struct evidence *now) {
    return now->loop->feeds_back && now->levels->fast.anti_noise > burst_ratio(now->noise) * anti_noise_needed(now);
}

/* A loop that is open drives the weights up, and would be loud when it closes again. */
static bool no_effect(const struct evidence *now) {
    const struct powers *brief = &now->levels->brief;
    double needed = anti_noise_needed(now), room = burst_ratio(now->noise) / POWER_RATIO(burst_db);
    /* The more it plays, the less of the noise may be left, since the estimate of that may be too high. */
    double left = ratio(at_most(now->levels->fast.error, brief->error), noise_expected(now->noise));
    return brief->anti_noise > room * POWER_RATIO(no_effect_db) * needed &&
           left * brief->anti_noise > POWER_RATIO(model_slack_db) * needed &&
           brief->error < POWER_RATIO(louder_db) * needed;
}

/* A howl that an unplugged error microphone misses looks like a louder fan that is well cancelled. */
static bool deaf_error_microphone(const struct evidence *now) { return hearing_test_has_failed(now->hearing_test); }

/* Infrasound can wind up to full scale unheard, and thumps when it is clipped or cut. The target has any
 * infrasound that is to be cancelled. */
static bool runaway(const struct evidence *now) {
    double noise = at_least(now->noise->accepted.mean.error, now->noise->accepted.mean.target);
    return now->levels->fast.control * now->loop->path_energy > POWER_RATIO(runaway_db) * noise;
}

static const struct {
    bool (*is_broken)(const struct evidence *);
    enum { LOUD_DUCT, BROKEN_LOOP } shows;
} RULES[ANCD_RULES] = {
    [ANCD_RULE_BURST] = {burst, LOUD_DUCT},
    [ANCD_RULE_SUSTAINED] = {sustained, LOUD_DUCT},
    [ANCD_RULE_UPSTREAM_HOWL] = {upstream_howl, LOUD_DUCT},
    [ANCD_RULE_FEEDBACK_HOWL] = {feedback_howl, BROKEN_LOOP},
    [ANCD_RULE_NO_EFFECT] = {no_effect, BROKEN_LOOP},
    [ANCD_RULE_DEAF_ERROR_MICROPHONE] = {deaf_error_microphone, BROKEN_LOOP},
    [ANCD_RULE_RUNAWAY] = {runaway, BROKEN_LOOP},
};

bool is_about_loudness(ancd_guard_rule rule) { return RULES[rule].shows == LOUD_DUCT; }

ancd_guard_rule first_broken_rule(const struct evidence *evidence, unsigned skipped) {
    ancd_guard_rule rule = 0;
    while (rule < ANCD_RULES && (skipped >> rule & 1 || !RULES[rule].is_broken(evidence))) rule++;
    return rule;
}
