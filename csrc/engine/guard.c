#include "engine/guard.h"

#include "base/arithmetic.h"

/* Power ratios to the noise alone. An honest start overshoots by up to 5 dB for a moment. */
static const double FAST_LIMIT = 6, SLOW_LIMIT = 2.2, LOUDER = 1.5, WORKING = 0.3;
/* Seconds. */
static const double FAST = 0.025, SLOW = 0.5, RING_DOWN = 0.12, SHORTEST = 0.1, LISTEN = 0.25;
static const double PROBATION = 30;

struct guard guard_create(int rate) { return (struct guard){.rate = rate, .enabled = true}; }

static void follow_all(struct powers *average, const struct powers *now, double rate) {
    follow(&average->error, now->error, rate);
    follow(&average->target, now->target, rate);
    follow(&average->reference, now->reference, rate);
    follow(&average->control, now->control, rate);
}

/* What the microphones would hear now without control. It falls with the reference, so that a fan
 * that slows down or a bang that was mistaken for the noise leaves the guard no slacker. */
static double expected(const struct guard *guard) {
    return at_most(guard->noise.error, guard->floor + guard->coupling * guard->reference_envelope);
}

static double seconds_heard(const struct guard *guard) {
    return (double)guard->silent / guard->rate - RING_DOWN;
}

static void accept_what_was_heard(struct guard *guard, double highest_coupling) {
    guard->slow = guard->noise = guard->heard;
    guard->noise_peak = guard->heard_peak;
    guard->floor = guard->noise.error;
    guard->coupling =
        at_most(guard->noise.error / at_least(guard->noise.reference, 1e-100), highest_coupling);
}

static void listen(struct guard *guard, const struct powers *now) {
    if (seconds_heard(guard) < 1) guard->silent++;
    double count = ceil(seconds_heard(guard) * guard->rate);
    if (count < 1) {
        guard->heard_peak = 0;
        return;
    }
    follow_all(&guard->heard, now, 1 / count);
    guard->heard_peak = at_least(guard->heard_peak * (1 - 0.2 / guard->rate), guard->fast.error);
}

static bool is_too_loud(const struct guard *guard, const struct guard_input *input) {
    double level = expected(guard) * input->allowance;
    double crest = guard->noise_peak / at_least(guard->noise.error, 1e-100);
    /* A loudspeaker that is not heard drives the weights up until it comes back, and is loud. */
    bool in_vain = guard->slow.control > 0.5 * input->limit * input->limit &&
                   guard->slow.target > 0.9 * guard->noise.target;
    return guard->fast.error > at_least(FAST_LIMIT, 2 * crest) * level ||
           guard->slow.error > SLOW_LIMIT * level || in_vain;
}

static enum guard_verdict strike(struct guard *guard) {
    if (guard->probation) {
        guard->phase = GUARD_TRIPPED;
        return GUARD_DIVERGED;
    }
    guard->probation = (int)(PROBATION * guard->rate);
    guard->phase = GUARD_WATCHING;
    return GUARD_RETRY;
}

/* A louder reference means a louder noise, unless the loudspeakers howl into it. Then the error
 * microphones hear more than their usual share of it, or the loudspeakers work unusually hard for it. */
static void follow_a_swell(struct guard *guard) {
    double uncontrolled = guard->coupling * guard->fast.reference;
    double drive = guard->fast.control / at_least(guard->fast.reference, 1e-100);
    double left = guard->fast.error / at_least(uncontrolled, 1e-100);
    if (left > WORKING) return;
    bool usual = drive < 3 * guard->usual_drive && left < 8 * guard->usual_left;
    follow(&guard->usual_left, left, 0.5 / guard->rate);
    follow(&guard->usual_drive, drive, 0.5 / guard->rate);
    /* Twice, because so short an average wavers. */
    double growth = uncontrolled / at_least(2 * guard->noise.error, 1e-100);
    if (!usual || growth <= 1) return;
    guard->noise = (struct powers){growth * guard->noise.error, growth * guard->noise.target,
                                   growth * guard->noise.reference, 0};
    guard->noise_peak *= growth;
    guard->working_control *= growth;
}

static void watch(struct guard *guard, const struct guard_input *input) {
    if (!input->playing) {
        if (seconds_heard(guard) >= SHORTEST) accept_what_was_heard(guard, HUGE_VAL);
        return;
    }
    guard->floor = at_most(guard->floor, guard->slow.error);
    follow_a_swell(guard);
    if (guard_approves(guard)) follow(&guard->working_control, guard->slow.control, 0.5 / guard->rate);
    if (!guard->enabled || !is_too_loud(guard, input)) return;
    guard->phase = GUARD_LISTENING;
    guard->expected_before = expected(guard);
    guard->excess = guard->fast.error / at_least(guard->expected_before, 1e-100);
    guard->control_grew = guard->fast.control > 3 * guard->working_control;
}

static enum guard_verdict judge(struct guard *guard, const struct guard_input *input) {
    if (seconds_heard(guard) < LISTEN) return GUARD_NOTHING;
    accept_what_was_heard(guard, 2 * guard->coupling);
    if (guard->noise.error > LOUDER * guard->expected_before) {
        guard->excess = guard->noise.error / at_least(guard->expected_before, 1e-100);
        guard->phase = GUARD_WATCHING;
        return GUARD_LOUDER;
    }
    if (!input->has_proven_weights || guard->control_grew) return strike(guard);
    guard->phase = GUARD_TESTING;
    guard->tested = 0;
    guard->test_sum = 0;
    return GUARD_TEST;
}

static enum guard_verdict test(struct guard *guard, const struct guard_input *input) {
    if (is_too_loud(guard, input)) {
        guard->slow = guard->fast = guard->noise;
        return strike(guard);
    }
    guard->test_sum += input->powers.target;
    if (++guard->tested < LISTEN * guard->rate) return GUARD_NOTHING;
    if (guard->test_sum > guard->tested * guard->noise.target) return strike(guard);
    guard->phase = GUARD_WATCHING;
    return GUARD_TRANSIENT;
}

enum guard_verdict guard_step(struct guard *guard, const struct guard_input *input) {
    follow_all(&guard->fast, &input->powers, 1 / (FAST * guard->rate));
    follow_all(&guard->slow, &input->powers, 1 / (SLOW * guard->rate));
    guard->reference_envelope =
        at_least(guard->fast.reference, guard->reference_envelope * (1 - 1.0 / guard->rate));
    if (guard->probation) guard->probation--;
    if (input->playing || !input->hearing_noise) guard->silent = 0;
    else listen(guard, &input->powers);

    switch (guard->phase) {
    case GUARD_WATCHING: watch(guard, input); return GUARD_NOTHING;
    case GUARD_LISTENING: return judge(guard, input);
    case GUARD_TESTING: return test(guard, input);
    default: return GUARD_NOTHING;
    }
}

void guard_forget(struct guard *guard) { guard->silent = 0; }

void guard_release(struct guard *guard) {
    guard->phase = GUARD_WATCHING;
    guard->probation = 0;
    guard->slow = guard->fast = guard->noise; /* whatever was loud has been seen to */
}

bool guard_approves(const struct guard *guard) {
    return guard->phase == GUARD_WATCHING && guard->slow.target < 0.5 * guard->noise.target &&
           guard->fast.target < 0.5 * guard->noise.target;
}
