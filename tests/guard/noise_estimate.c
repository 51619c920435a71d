#include "check.h"

struct duct {
    struct noise_estimate noise;
    struct levels levels;
    struct loop loop;
};

static void hear(struct duct *duct, struct powers now, double seconds) {
    for (int i = 0; i < seconds * RATE; i++) {
        levels_follow(&duct->levels, &now, RATE);
        noise_hear(&duct->noise, &now, &duct->levels, &duct->loop, !now.control);
        if (now.control) noise_follow_swell(&duct->noise, &duct->levels, &duct->loop);
        if (now.error < now.anti_noise / 2) noise_forget_excess(&duct->noise, &duct->levels);
    }
}

static struct duct after_baseline(struct powers baseline, bool hears_upstream) {
    struct duct duct = {.noise.rate = RATE, .loop.hears_upstream = hears_upstream};
    hear(&duct, baseline, 1);
    noise_accept(&duct.noise, false);
    return duct;
}

int test_what_rings_on_after_a_mute_is_not_counted(void) {
    struct duct duct = {.noise.rate = RATE};
    hear(&duct, alone(100), 0.1);
    hear(&duct, alone(1), 0.3);
    noise_accept(&duct.noise, false);
    CHECK(is_near(duct.noise.accepted.mean.error, 1));
    return 0;
}

int test_it_falls_with_the_reference_and_returns_with_it_at_once(void) {
    struct duct duct = after_baseline(alone(1), true);
    hear(&duct, controlled(db(-20), db(-2)), 15);
    CHECK(noise_expected(&duct.noise) < db(-17));
    hear(&duct, controlled(1, db(-2)), 0.1);
    CHECK(is_near(noise_expected(&duct.noise), 1));
    return 0;
}

int test_it_rises_with_a_microphone_only_while_the_swell_is_cancelled(void) {
    struct duct cancelled = after_baseline(alone(1), true), howling = cancelled;
    hear(&cancelled, controlled(db(20), db(-20)), 0.2);
    hear(&howling, controlled(db(20), 1), 0.2);
    CHECK(is_near(noise_expected(&cancelled.noise), db(17)));
    CHECK(is_near(noise_expected(&howling.noise), 1));
    return 0;
}

int test_it_always_rises_with_a_generated_reference(void) {
    struct duct duct = after_baseline(alone(1), false);
    hear(&duct, controlled(db(-10), db(-30)), 10);
    hear(&duct, controlled(db(20), 1), 0.2);
    CHECK(is_near(noise_expected(&duct.noise), db(20)));
    return 0;
}

int test_a_model_never_raises_it(void) {
    struct duct duct = after_baseline(alone(1), true);
    struct powers now = controlled(1, db(-30));
    now.anti_noise = now.given = now.reference = db(30);
    hear(&duct, now, 5);
    CHECK(noise_expected(&duct.noise) <= 1 + 1e-9);
    return 0;
}

int test_a_door_that_is_heard_after_an_alarm_leaves_it_hardly_higher(void) {
    struct duct duct = after_baseline(alone(1), true);
    struct powers door = alone(1);
    door.error = db(20);
    hear(&duct, controlled(1, db(-30)), 5);
    hear(&duct, door, 0.4);
    noise_accept(&duct.noise, true);
    hear(&duct, controlled(1, db(-30)), 4);
    CHECK(noise_expected(&duct.noise) < db(3.5));
    return 0;
}

int test_a_brief_hearing_keeps_the_louder_noise_and_the_louder_reference(void) {
    struct powers unplugged = alone(db(10));
    unplugged.given = unplugged.raw = db(-40);
    struct duct duct = after_baseline(unplugged, true);
    duct.noise.silent = 0;
    hear(&duct, alone(1), 0.4);
    noise_accept_briefly_heard(&duct.noise, false);
    CHECK(is_near(duct.noise.accepted.mean.error, db(10)) && is_near(duct.noise.accepted.mean.raw, 1));
    return 0;
}

int test_a_voice_in_the_baseline_is_forgotten_once_control_works(void) {
    struct powers voice = alone(1);
    voice.error = db(15);
    for (int hears_upstream = 0; hears_upstream < 2; hears_upstream++) {
        struct duct duct = after_baseline(voice, hears_upstream);
        hear(&duct, controlled(1, db(-30)), 10);
        CHECK(noise_expected(&duct.noise) > 1 && noise_expected(&duct.noise) < db(4));
    }
    return 0;
}
