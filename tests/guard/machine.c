#include "check.h"

/* Until its next verdict, or for so many seconds. Control leaves the share `left` of the noise while it may play. */
static enum guard_verdict play(struct guard *guard, double noise, double left, double seconds) {
    for (int i = 0; i < seconds * RATE; i++) {
        bool playing = left && (guard->phase == GUARD_WATCHING || guard->phase == GUARD_TESTING);
        struct guard_input input = {
            .powers = playing ? controlled(noise, left) : alone(noise),
            .loop = {.hears_upstream = true, .allowance = 1},
            .playing = playing, .hearing_noise = true, .has_model = true, .has_proven_weights = true, .can_retry = true,
        };
        enum guard_verdict verdict = guard_step(guard, &input);
        if (verdict != GUARD_NOTHING && verdict != GUARD_MUTE) return verdict;
    }
    return GUARD_NOTHING;
}

static struct guard working(void) {
    struct guard guard = guard_create(RATE);
    play(&guard, 1, 0, 1);
    play(&guard, 1, db(-20), 5);
    return guard;
}

/* Control is loud with the running weights, and with the proven ones too. */
static bool diverges_until_held(struct guard *guard) {
    enum guard_verdict first = play(guard, 1, db(12), 1);
    return first == GUARD_TEST && play(guard, 1, db(12), 1) == GUARD_HOLD;
}

int test_a_burst_is_muted_within_10_ms(void) {
    struct guard guard = working();
    CHECK(guard_approves(&guard));
    play(&guard, 1, db(15), 0.01);
    CHECK(guard.phase == GUARD_LISTENING && !guard_approves(&guard));
    return 0;
}

int test_a_duct_that_stays_loud_has_a_louder_noise(void) {
    struct guard guard = working();
    CHECK(play(&guard, db(12), 1, 0.5) == GUARD_LOUDER && is_near(guard.alarm.excess, db(12)));
    CHECK(play(&guard, db(12), 1, 5) == GUARD_NOTHING && guard.phase == GUARD_WATCHING);
    return 0;
}

int test_after_a_bang_the_proven_weights_go_on(void) {
    struct guard guard = working();
    play(&guard, 1, db(15), 0.05);
    CHECK(play(&guard, 1, db(-20), 0.5) == GUARD_TEST);
    CHECK(play(&guard, 1, db(-20), 0.5) == GUARD_TRANSIENT && guard.phase == GUARD_WATCHING);
    return 0;
}

int test_a_swell_that_ends_in_the_mute_is_told_from_a_divergence(void) {
    struct guard swell = working(), divergence = working();
    play(&swell, db(12), 1, 0.05);
    play(&divergence, 1, db(12), 0.05);
    CHECK(play(&swell, 1, 1, 1) != GUARD_NOTHING && swell.alarm.was_swell);
    CHECK(play(&divergence, 1, 1, 1) != GUARD_NOTHING && !divergence.alarm.was_swell);
    return 0;
}

int test_a_swell_that_the_model_has_borne_out_may_come_again(void) {
    for (int blamed = 0; blamed <= 1; blamed++) {
        struct guard guard = working();
        play(&guard, db(25), 1, 0.05);
        CHECK(play(&guard, 1, 1, 1) == GUARD_HOLD);
        guard_end_hold(&guard, blamed);
        play(&guard, 1, 1, 0.5);
        play(&guard, db(25), 1, 0.05);
        CHECK(guard.phase == (blamed ? GUARD_LISTENING : GUARD_WATCHING));
    }
    return 0;
}

int test_distortion_does_not_pass_for_a_swell(void) {
    struct guard guard = working();
    struct guard_input input = {.powers = controlled(1, db(10)), .loop.allowance = 1, .playing = true, .has_model = true};
    input.powers.anti_noise = input.powers.remainder = db(10);
    for (int i = 0; i < RATE && guard.phase == GUARD_WATCHING; i++) guard_step(&guard, &input);
    CHECK(play(&guard, 1, 1, 1) != GUARD_NOTHING && !guard.alarm.was_swell);
    return 0;
}

int test_control_is_not_blamed_once_a_fan_has_come_on(void) {
    struct guard guard = working();
    CHECK(diverges_until_held(&guard));
    guard_end_hold(&guard, true);
    CHECK(play(&guard, db(30), db(-20), 1) == GUARD_LOUDER && !guard.probation);
    return 0;
}

int test_a_lull_during_a_mute_does_not_lower_the_estimate_for_good(void) {
    struct guard guard = working();
    play(&guard, 1, db(15), 0.05);
    CHECK(play(&guard, db(-15), db(-20), 0.5) == GUARD_TEST);
    CHECK(play(&guard, db(-15), db(-20), 0.5) == GUARD_TRANSIENT);
    CHECK(play(&guard, 1, 1, 1) == GUARD_NOTHING && guard.phase == GUARD_WATCHING);
    return 0;
}

int test_a_hold_lasts_until_it_is_ended(void) {
    struct guard guard = working();
    CHECK(diverges_until_held(&guard));
    CHECK(play(&guard, 1, db(-20), 60) == GUARD_NOTHING && guard.phase == GUARD_HOLDING);
    guard_end_hold(&guard, false);
    CHECK(play(&guard, 1, db(-20), 1) == GUARD_NOTHING && guard.phase == GUARD_WATCHING);
    return 0;
}

int test_a_second_strike_within_30_s_is_the_last(void) {
    for (int pause = 25; pause <= 35; pause += 10) {
        struct guard guard = working();
        CHECK(diverges_until_held(&guard));
        guard_end_hold(&guard, true);
        CHECK(play(&guard, 1, db(-20), 1) == GUARD_RETRY);
        play(&guard, 1, db(-20), pause);
        CHECK(diverges_until_held(&guard));
        guard_end_hold(&guard, true);
        CHECK(play(&guard, 1, db(-20), 1) == (pause < 30 ? GUARD_DIVERGED : GUARD_RETRY));
    }
    return 0;
}

int test_the_output_can_leap_by_10_db_and_then_rise_by_4_db_in_10_ms(void) {
    struct guard guard = working();
    double output = 0;
    for (int i = 0; i < RATE; i++) output = guard_ceiling(&guard, 1, 1, false);
    double leap = output;
    for (int i = 0; i <= RATE / 100; i++) output = guard_ceiling(&guard, output, 1, false);
    CHECK(is_near(leap * leap, db(9.5)) && is_near(pow(output / leap, 2), db(4.3)));
    return 0;
}
