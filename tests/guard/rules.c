#include "check.h"

static const struct loop FEEDFORWARD = {.hears_upstream = true, .allowance = 1};
static const struct loop FEEDBACK = {.feeds_back = true, .allowance = 1};

static struct noise_estimate steady_noise(void) {
    struct hearing heard = {alone(1), 1, 2};
    return (struct noise_estimate){.rate = RATE, .accepted = heard, .floor = db(-30), .coupling = 1, .reference_peak = 1};
}

/* Whether that rule by itself is broken, with all averages at these powers. */
static bool breaks_in(struct noise_estimate noise, ancd_guard_rule rule, struct powers now, struct loop loop) {
    struct levels levels = {now, now, now};
    struct hearing_test test = hearing_test_create(&noise);
    return first_broken_rule(&(struct evidence){&levels, &noise, &test, &loop}, ~(1u << rule)) == rule;
}

static bool breaks(ancd_guard_rule rule, struct powers now, struct loop loop) {
    return breaks_in(steady_noise(), rule, now, loop);
}

int test_control_that_works_breaks_none(void) {
    for (ancd_guard_rule rule = 0; rule < ANCD_RULES; rule++)
        for (int left = 0; left >= -40; left -= 5)
            CHECK(!breaks(rule, controlled(1, db(left)), FEEDFORWARD) && !breaks(rule, controlled(1, db(left)), FEEDBACK));
    return 0;
}

int test_burst(void) {
    CHECK(!breaks(ANCD_RULE_BURST, controlled(1, db(7)), FEEDFORWARD));
    CHECK(breaks(ANCD_RULE_BURST, controlled(1, db(8)), FEEDFORWARD));
    struct noise_estimate knocking = steady_noise();
    knocking.accepted.error_peak = db(10);
    CHECK(!breaks_in(knocking, ANCD_RULE_BURST, controlled(1, db(12)), FEEDFORWARD));
    CHECK(breaks_in(knocking, ANCD_RULE_BURST, controlled(1, db(14)), FEEDFORWARD));
    return 0;
}

int test_sustained(void) {
    CHECK(!breaks(ANCD_RULE_SUSTAINED, controlled(1, db(3)), FEEDFORWARD));
    CHECK(breaks(ANCD_RULE_SUSTAINED, controlled(1, db(4)), FEEDFORWARD));
    CHECK(!breaks(ANCD_RULE_SUSTAINED, controlled(1, db(4)), (struct loop){.senses = true, .allowance = 2}));
    return 0;
}

int test_upstream_howl(void) {
    struct powers now = controlled(1, db(-10));
    now.raw = db(19);
    CHECK(!breaks(ANCD_RULE_UPSTREAM_HOWL, now, FEEDFORWARD));
    now.raw = db(21);
    CHECK(breaks(ANCD_RULE_UPSTREAM_HOWL, now, FEEDFORWARD) && !breaks(ANCD_RULE_UPSTREAM_HOWL, now, FEEDBACK));
    return 0;
}

int test_feedback_howl(void) {
    struct powers now = controlled(1, db(-40));
    now.anti_noise = db(7);
    CHECK(!breaks(ANCD_RULE_FEEDBACK_HOWL, now, FEEDBACK));
    now.anti_noise = db(8);
    CHECK(breaks(ANCD_RULE_FEEDBACK_HOWL, now, FEEDBACK) && !breaks(ANCD_RULE_FEEDBACK_HOWL, now, FEEDFORWARD));
    return 0;
}

int test_no_effect(void) {
    struct powers unheard = controlled(1, 1), working = controlled(1, db(-10));
    unheard.anti_noise = working.anti_noise = db(4);
    CHECK(breaks(ANCD_RULE_NO_EFFECT, unheard, FEEDFORWARD) && !breaks(ANCD_RULE_NO_EFFECT, working, FEEDFORWARD));
    return 0;
}

/* The reference is 10 dB up. A live microphone hears the noise that the dip lets through. */
static bool fails_hearing_test(bool is_live) {
    struct noise_estimate noise = steady_noise();
    struct hearing_test test = hearing_test_create(&noise);
    struct powers now = controlled(db(10), db(-50));
    struct levels levels = {now, now, now};
    for (int i = 0; i < RATE / 10; i++) {
        hearing_test_step(&test, now.error + is_live * db(10) * pow(1 - test.gain, 2), &now, &noise);
        struct evidence evidence = {&levels, &noise, &test, &FEEDFORWARD};
        if (first_broken_rule(&evidence, 0) == ANCD_RULE_DEAF_ERROR_MICROPHONE) return true;
    }
    return test.gain < 1;
}

int test_deaf_error_microphone(void) {
    CHECK(fails_hearing_test(false) && !fails_hearing_test(true));
    return 0;
}

int test_runaway(void) {
    struct loop loop = {.allowance = 1, .path_energy = db(6)};
    struct powers now = controlled(1, db(-10));
    now.control = db(26);
    CHECK(!breaks(ANCD_RULE_RUNAWAY, now, loop));
    now.control = db(28);
    CHECK(breaks(ANCD_RULE_RUNAWAY, now, loop));
    return 0;
}
