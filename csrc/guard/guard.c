#include "guard/guard.h"

struct guard guard_create(int rate) {
    return (struct guard){.rate = rate, .enabled = true, .noise.rate = rate, .hearing_test.gain = 1};
}

static void accept_noise(struct guard *guard) {
    /* A controller that was to blame gets no benefit of the doubt that this is only a lull. */
    bool may_fall = guard->phase == GUARD_WATCHING || (guard->phase == GUARD_SETTLING && guard->is_blamed);
    if (may_fall) noise_accept(&guard->noise, false);
    else noise_accept_briefly_heard(&guard->noise, guard->phase == GUARD_LISTENING);
    guard->levels.slow = guard->levels.brief = guard->noise.latest.mean;
    guard->hearing_test = hearing_test_create(&guard->noise);
}

static void forget_loudness(struct guard *guard) {
    guard->levels.slow = guard->levels.brief = guard->levels.fast = guard->noise.latest.mean;
    guard->hearing_test = hearing_test_create(&guard->noise);
}

static ancd_guard_rule apply_rules(struct guard *guard, const struct guard_input *input) {
    bool tests_hearing = !(guard->skipped_rules >> ANCD_RULE_DEAF_ERROR_MICROPHONE & 1);
    if (guard->enabled && input->loop.hears_upstream && tests_hearing)
        hearing_test_step(&guard->hearing_test, input->powers.error, &guard->levels.fast, &guard->noise);
    else guard->hearing_test = hearing_test_create(&guard->noise);
    if (!guard->enabled || guard->levels.fast.control < guard->faintest) return ANCD_RULES;
    struct evidence evidence = {&guard->levels, &guard->noise, &guard->hearing_test, &input->loop};
    return first_broken_rule(&evidence, guard->skipped_rules);
}

static void learn_from_working_control(struct guard *guard) {
    follow(&guard->working_control, guard->levels.slow.control, PER_SAMPLE(forgetting_s, guard->rate));
    noise_forget_excess(&guard->noise, &guard->levels);
    double gain = ratio(noise_expected(&guard->noise), guard->levels.brief.control);
    double most = guard->path_gain * (1 + PER_SAMPLE(gain_memory_s, guard->rate));
    guard->path_gain = guard->path_gain ? at_most(gain, most) : gain;
}

static enum guard_verdict enter(struct guard *guard, enum guard_phase phase, enum guard_verdict verdict) {
    guard->phase = phase;
    return verdict;
}

/* By the model, the noise was louder than expected, and control added nothing to it. A loudspeaker's distortion
 * looks the same, so an output that is larger than that noise needed must be borne out by the references. */
static bool is_swell(const struct guard *guard) {
    const struct powers *peak = &guard->alarm.peak;
    double louder = POWER_RATIO(louder_db), expected = guard->alarm.expected;
    bool may_distort = peak->anti_noise > POWER_RATIO(no_effect_db) * expected &&
                       peak->given < louder * guard->noise.accepted.mean.given;
    return !may_distort && peak->remainder > louder * expected && peak->error < POWER_RATIO(model_slack_db) * peak->remainder;
}

static enum guard_verdict watch(struct guard *guard, const struct guard_input *input) {
    if (!input->playing) {
        if (noise_seconds_heard(&guard->noise) >= THRESHOLDS.shortest_listen_s) accept_noise(guard);
        return GUARD_NOTHING;
    }
    guard->working_control *= noise_follow_swell(&guard->noise, &guard->levels, &input->loop);
    if (guard_approves(guard)) learn_from_working_control(guard);
    ancd_guard_rule rule = apply_rules(guard, input);
    if (rule == ANCD_RULES) return GUARD_NOTHING;
    const struct powers *fast = &guard->levels.fast;
    double expected = noise_expected(&guard->noise);
    bool is_infrasound = rule == ANCD_RULE_RUNAWAY && fast->error < POWER_RATIO(burst_db) * expected;
    guard->alarm = (struct alarm){
        .rule = rule,
        .expected = expected,
        .excess = ratio(fast->error, expected),
        .cut_s = is_infrasound ? THRESHOLDS.gentle_cut_s : THRESHOLDS.cut_s,
        .peak = *fast,
        .control_grew = fast->control > POWER_RATIO(grown_db) * guard->working_control,
    };
    return enter(guard, GUARD_LISTENING, GUARD_MUTE);
}

static enum guard_verdict listen(struct guard *guard, const struct guard_input *input) {
    if (!input->playing) guard->ceiling.highest = 0; /* a burst is no measure for the next */
    struct alarm *alarm = &guard->alarm;
    keep_peaks(&alarm->peak, &guard->levels.fast);
    if (noise_seconds_heard(&guard->noise) < THRESHOLDS.listen_s) return GUARD_NOTHING;
    alarm->was_swell = is_swell(guard);
    accept_noise(guard);
    double growth = ratio(guard->noise.latest.mean.error, alarm->expected);
    if (growth > POWER_RATIO(louder_db)) {
        alarm->excess = growth;
        return enter(guard, GUARD_WATCHING, GUARD_LOUDER);
    }
    bool may_be_a_bang = is_about_loudness(alarm->rule) && !alarm->control_grew;
    if (!may_be_a_bang || !input->has_proven_weights) return enter(guard, GUARD_HOLDING, GUARD_HOLD);
    guard->tested = 0;
    guard->tested_sum = 0;
    return enter(guard, GUARD_TESTING, GUARD_TEST);
}

static enum guard_verdict test_proven_weights(struct guard *guard, const struct guard_input *input) {
    if (apply_rules(guard, input) != ANCD_RULES) {
        forget_loudness(guard);
        return enter(guard, GUARD_HOLDING, GUARD_HOLD);
    }
    guard->tested_sum += input->powers.target;
    if (++guard->tested < THRESHOLDS.listen_s * guard->rate) return GUARD_NOTHING;
    bool they_work = guard->tested_sum <= guard->tested * guard->noise.latest.mean.target;
    return they_work ? enter(guard, GUARD_WATCHING, GUARD_TRANSIENT) : enter(guard, GUARD_HOLDING, GUARD_HOLD);
}

static enum guard_verdict settle(struct guard *guard, const struct guard_input *input) {
    if (noise_seconds_heard(&guard->noise) < THRESHOLDS.listen_s) return GUARD_NOTHING;
    accept_noise(guard);
    struct alarm *alarm = &guard->alarm;
    if (!guard->is_blamed) {
        /* The model has held, so the swell was the noise's. It may come again, as the blows of a hammer do. */
        if (alarm->was_swell) noise_accept_peak(&guard->noise, &alarm->peak);
        return enter(guard, GUARD_WATCHING, GUARD_NOTHING);
    }
    /* A fan may have come on meanwhile, and what control did to the silence says nothing of that. */
    double growth = ratio(guard->noise.latest.mean.error, alarm->expected);
    if (growth > POWER_RATIO(burst_db)) {
        alarm->excess = growth;
        return enter(guard, GUARD_WATCHING, GUARD_LOUDER);
    }
    if (guard->probation || !input->can_retry) return enter(guard, GUARD_TRIPPED, GUARD_DIVERGED);
    guard->probation = (int)(THRESHOLDS.probation_s * guard->rate);
    return enter(guard, GUARD_WATCHING, GUARD_RETRY);
}

enum guard_verdict guard_step(struct guard *guard, const struct guard_input *input) {
    struct powers now = input->powers;
    if (!input->has_model) now.anti_noise = guard->path_gain * now.control;
    levels_follow(&guard->levels, &now, guard->rate);
    bool is_alone = !input->playing && input->hearing_noise && guard->phase != GUARD_HOLDING;
    noise_hear(&guard->noise, &now, &guard->levels, &input->loop, is_alone);
    if (guard->probation) guard->probation--;

    switch (guard->phase) {
    case GUARD_WATCHING: return watch(guard, input);
    case GUARD_LISTENING: return listen(guard, input);
    case GUARD_TESTING: return test_proven_weights(guard, input);
    case GUARD_SETTLING: return settle(guard, input);
    default: return GUARD_NOTHING;
    }
}

double guard_ceiling(struct guard *guard, double last_output, double path_energy, bool feeds_back) {
    double gain = path_energy ? path_energy : guard->path_gain, noise = guard->noise.accepted.mean.error;
    if (!guard->enabled || !gain || !noise) return HUGE_VAL;
    /* On a second try the amplifier may have been turned up, and feedback control can howl at any time. */
    bool is_wary = guard->probation || feeds_back;
    return ceiling_step(&guard->ceiling, last_output, noise / gain, is_wary, guard->rate);
}

void guard_forget(struct guard *guard) { guard->noise.silent = 0; }

void guard_release(struct guard *guard) {
    guard->phase = GUARD_WATCHING;
    guard->probation = 0;
    forget_loudness(guard);
}

bool guard_hold(struct guard *guard) {
    if (guard->phase == GUARD_HOLDING || guard->phase == GUARD_TRIPPED) return false;
    if (guard->phase == GUARD_WATCHING)
        guard->alarm = (struct alarm){.rule = ANCD_RULES, .expected = noise_expected(&guard->noise), .excess = 1};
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
    double most = POWER_RATIO(approved_db) * guard->noise.accepted.mean.target;
    return guard->phase == GUARD_WATCHING && guard->levels.slow.target < most && guard->levels.fast.target < most;
}
