#include "engine/guard.h"

#include "base/arithmetic.h"

/* Power ratios to the noise alone. An honest start overshoots by up to 5 dB for a moment. */
static const double FAST_LIMIT = 6, SLOW_LIMIT = 2.2, LOUDER = 1.5, WORKING = 0.3, CANCELLED = 0.05;
/* At the reference microphones. Two loudspeakers can howl there while they cancel each other at the errors. */
static const double UPSTREAM_LIMIT = 100;
static const double IN_VAIN = 2; /* anti-noise that would be as loud as the noise, if it were heard */
static const double BEYOND_NEED = 2000; /* output over what a white noise of this power would need */
static const double HIDDEN = 300; /* output over what the microphones hear of it */
static const double MODEL_SLACK = 1.5; /* for a model whose gain is too high */
static const double LEAP = 3, SLEW = 50; /* of the output's peak: a factor; nepers a second */
/* Seconds. */
static const double FAST = 0.025, BRIEF = 0.1, SLOW = 0.5, RING_DOWN = 0.12, SHORTEST = 0.1, LISTEN = 0.25;
static const double PROBATION = 30, CUT = 0.0025, LONGEST_CUT = 0.06;

struct guard guard_create(int rate) {
    return (struct guard){.rate = rate, .enabled = true, .hearing_test = hearing_test_create(0)};
}

static void follow_all(struct powers *average, const struct powers *now, double rate) {
    follow(&average->error, now->error, rate);
    follow(&average->unfiltered, now->unfiltered, rate);
    follow(&average->target, now->target, rate);
    follow(&average->reference, now->reference, rate);
    follow(&average->given, now->given, rate);
    follow(&average->raw, now->raw, rate);
    follow(&average->control, now->control, rate);
    follow(&average->anti_noise, now->anti_noise, rate);
}

/* What the microphones would hear now without control. It falls with the reference, so that a fan
 * that slows down or a bang that was mistaken for the noise leaves the guard no slacker. */
static double expected(const struct guard *guard) {
    double by_reference = guard->floor + guard->coupling * guard->reference_envelope;
    return at_least(at_most(guard->noise.error, by_reference), guard->given_coupling * guard->generated);
}

static double seconds_heard(const struct guard *guard) {
    return (double)guard->silent / guard->rate - RING_DOWN;
}

static double ratio(double power, double other) { return power / at_least(other, 1e-100); }

/* Taking the modelled feedback out shows a howl sooner. */
static double upstream(const struct powers *powers) { return powers->raw + powers->given; }

/* After a bang at the error microphones, the couplings may grow by no more than `most`; 0 is no limit. */
static void accept_what_was_heard(struct guard *guard, double most) {
    double before = guard->coupling, given_before = guard->given_coupling;
    guard->slow = guard->brief = guard->noise = guard->heard;
    guard->noise_peak = guard->heard_peak;
    guard->upstream_peak = at_most(guard->heard_upstream_peak, 2 * upstream(&guard->noise)); /* not a door's */
    guard->floor = guard->noise.error;
    guard->hearing_test = hearing_test_create(guard->upstream_peak);
    guard->coupling = ratio(guard->noise.error, guard->noise.reference);
    guard->given_coupling = guard->noise.given ? ratio(guard->noise.error, guard->noise.given) : 0;
    guard->lowest_noise = most ? at_most(guard->lowest_noise, guard->noise.error) : guard->noise.error;
    if (!most) return;
    guard->coupling = at_most(guard->coupling, most * before);
    guard->given_coupling = at_most(guard->given_coupling, most * given_before);
}

static void listen(struct guard *guard, const struct powers *now) {
    if (seconds_heard(guard) < 1) guard->silent++;
    double count = ceil(seconds_heard(guard) * guard->rate);
    if (count < 1) {
        guard->heard_peak = guard->heard_upstream_peak = 0;
        return;
    }
    follow_all(&guard->heard, now, 1 / count);
    guard->heard_peak = at_least(guard->heard_peak * (1 - 0.2 / guard->rate), guard->fast.error);
    guard->heard_upstream_peak = at_least(guard->heard_upstream_peak, upstream(&guard->fast));
}

static double fast_limit(const struct guard *guard) {
    return at_least(FAST_LIMIT, 2 * ratio(guard->noise_peak, guard->noise.error));
}

static bool is_too_loud(const struct guard *guard, const struct guard_input *input) {
    double level = expected(guard) * input->allowance;
    return guard->fast.error > fast_limit(guard) * level || guard->slow.error > SLOW_LIMIT * level ||
           (input->hears_upstream && guard->fast.raw > UPSTREAM_LIMIT * guard->noise.raw);
}

/* As loud as the noise, and at a microphone beside the target louder still. */
static double anti_noise_needed(const struct guard *guard, const struct guard_input *input) {
    return expected(guard) * (input->senses ? 2 + 2 * input->allowance : 1);
}

/* A howl that spares the error microphones' band, since loudspeakers cancel each other there, or since it is
 * infrasound. Standing waves and gusts also raise those levels, so the output must bear it out. */
static bool howls_elsewhere(const struct guard *guard, const struct guard_input *input) {
    double limit = fast_limit(guard);
    const struct powers *fast = &guard->fast, *noise = &guard->noise;
    if (fast->raw > limit * noise->raw && fast->anti_noise > limit * anti_noise_needed(guard, input)) return true;
    return fast->unfiltered > 2 * limit * noise->unfiltered && fast->control > 4 * guard->slow.control &&
           fast->control * input->path_energy > limit * noise->unfiltered;
}

/* Output can build up where the microphones barely hear it, at a node or between two loudspeakers. This is how
 * loud it would be as white noise, over how loud it is. */
static double hiddenness(const struct guard *guard, double path_energy) {
    return ratio(guard->fast.control * path_energy, at_least(guard->fast.anti_noise, guard->fast.error));
}

/* A loop that is broken drives the weights up, and is loud when it closes again. Feedback with a deaf error
 * microphone howls at once. */
static bool plays_in_vain(const struct guard *guard, const struct guard_input *input) {
    double level = anti_noise_needed(guard, input);
    /* The more it plays, the less of the noise may be left: the guard's idea of that may be too high. */
    double left = at_most(guard->fast.error, guard->brief.error);
    bool no_quieter = left * guard->brief.anti_noise > MODEL_SLACK * expected(guard) * level &&
                      guard->brief.error < LOUDER * level;
    bool at_the_limit = guard->slow.control > 0.5 * input->limit * input->limit &&
                        guard->slow.target > 0.9 * guard->noise.target;
    /* Infrasound can wind up unheard, and thumps when it is cut. */
    double noise = at_least(guard->noise.error, guard->noise.unfiltered);
    if (guard->fast.control * input->path_energy > BEYOND_NEED * noise) return true;
    /* With a deaf reference microphone, the modelled feedback is all that the controller hears, and it howls. */
    if (guard->fast.given > sqrt(UPSTREAM_LIMIT) * (guard->fast.raw + guard->noise.given)) return true;
    if (howls_elsewhere(guard, input)) return true;
    /* Clipping would spread hidden output to where it is heard. */
    if (guard->highest_output >= input->limit && hiddenness(guard, input->path_energy) > HIDDEN) return true;
    bool may_be_deaf = input->feeds_back ||
                       (guard->fast.error < 0.01 * level && guard->fast.anti_noise > 4 * guard->slow.anti_noise);
    return (may_be_deaf && guard->fast.anti_noise > fast_limit(guard) * level) ||
           (no_quieter && guard->brief.anti_noise > fast_limit(guard) / FAST_LIMIT * IN_VAIN * level) || at_the_limit;
}

static void forget_loudness(struct guard *guard) {
    guard->slow = guard->brief = guard->fast = guard->noise;
    guard->hearing_test = hearing_test_create(guard->upstream_peak);
}

static enum guard_verdict strike(struct guard *guard, const struct guard_input *input) {
    if (guard->probation || !input->can_retry) {
        guard->phase = GUARD_TRIPPED;
        return GUARD_DIVERGED;
    }
    guard->probation = (int)(PROBATION * guard->rate);
    guard->phase = GUARD_WATCHING;
    return GUARD_RETRY;
}

static void scale_noise(struct guard *guard, double factor) {
    guard->noise.error *= factor;
    guard->noise.unfiltered *= factor;
    guard->noise.target *= factor;
    guard->noise_peak *= factor;
}

/* While control works, the anti-noise shows how loud the noise is at most. */
static double evident_noise(const struct powers *powers) { return MODEL_SLACK * powers->anti_noise + powers->error; }

/* A louder reference means a louder noise, unless the loudspeakers howl into it. Then the error
 * microphones hear more than their usual share of it, or the loudspeakers work unusually hard for it.
 * Only references from the rig count, and taking the modelled feedback out may only lower them. */
static void follow_a_swell(struct guard *guard, bool feeds_back) {
    double reference = at_most(guard->fast.given, guard->fast.raw);
    double uncontrolled = guard->given_coupling * reference;
    double drive = ratio(guard->fast.control, reference);
    double left = ratio(guard->fast.error, guard->given_coupling * guard->fast.given);
    if (left > WORKING) return;
    bool usual = drive < 3 * guard->usual_drive && left < 8 * guard->usual_left;
    follow(&guard->usual_left, left, 0.5 / guard->rate);
    follow(&guard->usual_drive, drive, 0.5 / guard->rate);
    /* Twice, because so short an average wavers. */
    double growth = ratio(uncontrolled, 2 * guard->noise.error);
    /* In a howl the error microphones hear the loudspeakers, even if less than a poor model says. */
    if (!usual || growth <= 1 || guard->fast.error > CANCELLED * guard->fast.anti_noise) return;
    /* A tone that glides through a resonance can swell at the reference alone. A loop that can howl waits for
     * the anti-noise to bear that out, at the price of a short mute on a sudden step. */
    if (feeds_back) growth = at_least(at_most(growth, ratio(evident_noise(&guard->fast), guard->noise.error)), 1);
    scale_noise(guard, growth);
    guard->working_control *= growth;
    guard->noise.raw = at_least(guard->noise.raw, reference);
}

/* A door or a voice may have passed for the noise. */
static void relax(struct guard *guard) {
    double evident = evident_noise(&guard->slow);
    if (guard->slow.anti_noise > 4 * guard->slow.error && 1.3 * evident < guard->lowest_noise)
        guard->lowest_noise *= 1 - 0.5 / guard->rate; /* even the baseline may have been a voice */
    if (at_least(evident, guard->lowest_noise) < guard->noise.error) scale_noise(guard, 1 - 0.5 / guard->rate);
}

static bool fails_hearing_test(struct guard *guard, const struct guard_input *input) {
    if (!guard->enabled || !input->hears_upstream) {
        guard->hearing_test.gain = 1;
        return false;
    }
    /* Over the hiss, and over what still rings in the filters just after a cable is pulled. */
    double audible = at_least(at_most(4 * guard->floor, 2 * CANCELLED * expected(guard)), guard->fast.error / 2);
    bool is_cancelling = guard->fast.error < WORKING * guard->fast.anti_noise;
    return hearing_test_step(&guard->hearing_test, upstream(&guard->fast), input->powers.error, audible,
                             is_cancelling, guard->rate);
}

static void watch(struct guard *guard, const struct guard_input *input) {
    if (!input->playing) {
        if (seconds_heard(guard) >= SHORTEST) accept_what_was_heard(guard, 0);
        return;
    }
    guard->floor = at_most(guard->floor, guard->slow.error);
    follow_a_swell(guard, input->feeds_back);
    if (guard_approves(guard)) {
        follow(&guard->working_control, guard->slow.control, 0.5 / guard->rate);
        relax(guard);
        double gain = ratio(expected(guard), guard->brief.control);
        guard->path_gain = guard->path_gain ? at_most(gain, guard->path_gain * (1 + 0.1 / guard->rate)) : gain;
    }
    guard->was_loud = is_too_loud(guard, input);
    bool is_unheard = fails_hearing_test(guard, input) || plays_in_vain(guard, input);
    if (!guard->enabled || !(guard->was_loud || is_unheard) || guard->fast.control < guard->faintest) return;
    guard->phase = GUARD_LISTENING;
    guard->expected_before = expected(guard);
    guard->excess = ratio(guard->fast.error, guard->expected_before);
    guard->control_grew = guard->fast.control > 3 * guard->working_control;
}

static enum guard_verdict hold(struct guard *guard) {
    guard->phase = GUARD_HOLDING;
    return GUARD_UNHEARD;
}

static enum guard_verdict judge(struct guard *guard, const struct guard_input *input) {
    if (seconds_heard(guard) < LISTEN) return GUARD_NOTHING;
    bool is_louder_upstream = guard->heard.raw > sqrt(UPSTREAM_LIMIT) * guard->noise.raw;
    accept_what_was_heard(guard, 2);
    if (guard->noise.error > LOUDER * guard->expected_before || is_louder_upstream) {
        guard->excess = ratio(guard->noise.error, guard->expected_before);
        guard->phase = GUARD_WATCHING;
        return GUARD_LOUDER;
    }
    if (!guard->was_loud || !input->has_proven_weights || guard->control_grew) return hold(guard);
    guard->phase = GUARD_TESTING;
    guard->tested = 0;
    guard->test_sum = 0;
    return GUARD_TEST;
}

static enum guard_verdict test(struct guard *guard, const struct guard_input *input) {
    if (is_too_loud(guard, input) || plays_in_vain(guard, input) || fails_hearing_test(guard, input)) {
        forget_loudness(guard);
        return hold(guard);
    }
    guard->test_sum += input->powers.target;
    if (++guard->tested < LISTEN * guard->rate) return GUARD_NOTHING;
    if (guard->test_sum > guard->tested * guard->noise.target) return hold(guard);
    guard->phase = GUARD_WATCHING;
    return GUARD_TRANSIENT;
}

static enum guard_verdict settle(struct guard *guard, const struct guard_input *input) {
    if (seconds_heard(guard) < LISTEN) return GUARD_NOTHING;
    accept_what_was_heard(guard, 0);
    guard->phase = GUARD_WATCHING;
    return guard->is_blamed ? strike(guard, input) : GUARD_NOTHING;
}

enum guard_verdict guard_step(struct guard *guard, const struct guard_input *input) {
    struct powers now = input->powers;
    if (!input->has_model) now.anti_noise = guard->path_gain * now.control;
    follow_all(&guard->fast, &now, 1 / (FAST * guard->rate));
    follow_all(&guard->brief, &now, 1 / (BRIEF * guard->rate));
    follow_all(&guard->slow, &now, 1 / (SLOW * guard->rate));
    guard->reference_envelope =
        at_least(guard->fast.reference, guard->reference_envelope * (1 - 1.0 / guard->rate));
    guard->generated = input->hears_upstream ? 0 : at_least(guard->fast.given, guard->generated * (1 - 4.0 / guard->rate));
    if (guard->probation) guard->probation--;
    /* A burst is no measure for the next. */
    if (guard->phase == GUARD_LISTENING && !input->playing) guard->highest_output = 0;
    if (input->playing || !input->hearing_noise || guard->phase == GUARD_HOLDING) guard->silent = 0;
    else listen(guard, &now);

    switch (guard->phase) {
    case GUARD_WATCHING: watch(guard, input); return GUARD_NOTHING;
    case GUARD_LISTENING: return judge(guard, input);
    case GUARD_TESTING: return test(guard, input);
    case GUARD_SETTLING: return settle(guard, input);
    default: return GUARD_NOTHING;
    }
}

/* A microphone shows a burst only after the loop's delay, and at full scale that is too late. So the output may
 * not leap far past its own recent peak, or past what this noise could need. */
double guard_ceiling(struct guard *guard, double last_output, double path_energy, bool feeds_back) {
    double gain = path_energy ? path_energy : guard->path_gain;
    if (!guard->enabled || !gain || !guard->noise.error) return HUGE_VAL;
    /* A second try is warier, since the amplifier may have been turned up. So is a loop that can howl. */
    double wariness = guard->probation ? 4 : feeds_back ? 2 : 1;
    double noise = at_least(guard->noise.error, guard->noise.unfiltered);
    double peak = at_least(guard->output_peak, 0.5 * sqrt(noise / gain) / wariness);
    guard->highest_output = at_least(last_output, guard->highest_output * (1 - 0.2 / guard->rate));
    guard->output_peak = at_most(guard->highest_output, peak * (1 + SLEW / wariness / guard->rate));
    return LEAP * peak;
}

/* A sharp cut would spread hidden output to frequencies that the microphones do hear. So while the duct is not
 * loud, it fades. */
double guard_cut_seconds(const struct guard *guard, double path_energy) {
    double sound = at_least(guard->fast.anti_noise, guard->fast.error);
    if (guard->was_loud || sound > FAST_LIMIT * guard->lowest_noise) return CUT;
    return at_most(CUT * at_least(hiddenness(guard, path_energy), 1), LONGEST_CUT);
}

void guard_forget(struct guard *guard) { guard->silent = 0; }

void guard_release(struct guard *guard) {
    guard->phase = GUARD_WATCHING;
    guard->probation = 0;
    forget_loudness(guard);
}

bool guard_hold(struct guard *guard) {
    if (guard->phase == GUARD_HOLDING || guard->phase == GUARD_TRIPPED) return false;
    guard->phase = GUARD_HOLDING;
    return true;
}

void guard_end_hold(struct guard *guard, bool blame_controller) {
    if (guard->phase != GUARD_HOLDING) return;
    guard->phase = GUARD_SETTLING;
    guard->is_blamed = blame_controller;
    if (!blame_controller) guard->probation = 0;
}

bool guard_approves(const struct guard *guard) {
    return guard->phase == GUARD_WATCHING && guard->slow.target < 0.5 * guard->noise.target &&
           guard->fast.target < 0.5 * guard->noise.target;
}
