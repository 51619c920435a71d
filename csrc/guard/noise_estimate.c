#include "guard/noise_estimate.h"

/* It falls when the noise is forgotten and the references stay, since a voice may have passed for what they hear. */
static double given_coupling(const struct noise_estimate *noise) {
    return at_most(noise->given_coupling, ratio(noise->accepted.mean.error, noise->accepted.mean.given));
}

/* It falls with the reference, so that a fan that slows down leaves the guard no slacker. It rises at once with a
 * generated reference, since no loudspeaker can howl into that. */
double noise_expected(const struct noise_estimate *noise) {
    double by_reference = noise->floor + noise->coupling * noise->reference_peak;
    return at_least(at_most(noise->accepted.mean.error, by_reference), given_coupling(noise) * noise->generated_peak);
}

double noise_seconds_heard(const struct noise_estimate *noise) {
    return (double)noise->silent / noise->rate - THRESHOLDS.ring_down_s;
}

void noise_hear(struct noise_estimate *noise, const struct powers *now, const struct levels *levels,
                const struct loop *loop, bool is_alone) {
    const struct powers *fast = &levels->fast;
    follow_peak(&noise->reference_peak, fast->reference, PER_SAMPLE(reference_fall_s, noise->rate));
    follow_peak(&noise->generated_peak, loop->hears_upstream ? 0 : fast->given, PER_SAMPLE(generated_fall_s, noise->rate));
    if (!is_alone) {
        noise->silent = 0;
        return;
    }
    if (noise_seconds_heard(noise) < THRESHOLDS.longest_mean_s) noise->silent++;
    struct hearing *latest = &noise->latest;
    double samples = ceil(noise_seconds_heard(noise) * noise->rate);
    if (samples < 1) {
        latest->error_peak = latest->upstream_peak = 0;
        return;
    }
    follow_powers(&latest->mean, now, 1 / samples);
    follow_peak(&latest->error_peak, fast->error, PER_SAMPLE(peak_memory_s, noise->rate));
    latest->upstream_peak = at_least(latest->upstream_peak, upstream(fast));
}

void noise_accept(struct noise_estimate *noise, bool is_after_alarm) {
    const struct powers *mean = &noise->latest.mean;
    double coupling = ratio(mean->error, mean->reference);
    double of_given = mean->given ? ratio(mean->error, mean->given) : 0;
    double waver = POWER_RATIO(waver_db);
    noise->accepted = noise->latest;
    noise->accepted.upstream_peak = at_most(noise->latest.upstream_peak, waver * upstream(mean)); /* not a door's */
    noise->floor = mean->error;
    /* A sound that the references miss says nothing of how the duct carries what they hear. */
    noise->coupling = is_after_alarm ? at_most(coupling, waver * noise->coupling) : coupling;
    noise->given_coupling = is_after_alarm ? at_most(of_given, waver * noise->given_coupling) : of_given;
    noise->lowest = is_after_alarm ? at_most(noise->lowest, mean->error) : mean->error;
}

/* So short a hearing may have been of a lull. If the noise has really fallen, the references show that. */
void noise_accept_briefly_heard(struct noise_estimate *noise, bool is_after_alarm) {
    struct hearing before = noise->accepted;
    noise_accept(noise, is_after_alarm);
    struct powers *mean = &noise->accepted.mean;
    if (before.mean.error <= mean->error) return;
    noise->accepted.error_peak = before.error_peak;
    mean->error = before.mean.error;
    mean->target = before.mean.target;
    /* A reference may have been unplugged before. */
    mean->given = at_least(mean->given, before.mean.given);
    mean->raw = at_least(mean->raw, before.mean.raw);
}

/* `reference` is the power at the references with which the noise has grown so. The peak stays, since what has
 * been followed was one. */
static void grow(struct noise_estimate *noise, double growth, double reference) {
    struct powers *accepted = &noise->accepted.mean;
    accepted->error *= growth;
    accepted->target *= growth;
    accepted->raw = at_least(accepted->raw, reference);
    accepted->given = at_least(accepted->given, reference / POWER_RATIO(waver_db));
}

void noise_accept_peak(struct noise_estimate *noise, const struct powers *peak) {
    double growth = ratio(at_most(peak->error, peak->remainder), POWER_RATIO(waver_db) * noise->accepted.mean.error);
    grow(noise, at_least(growth, 1), peak->given);
}

/* While control works, the noise is at most so loud. */
static double evident_noise(const struct powers *powers) {
    return POWER_RATIO(model_slack_db) * powers->anti_noise + powers->error;
}

/* A louder reference means a louder noise, unless the loudspeakers howl into it, and then the error microphones
 * hear them too. Taking the modelled feedback out may only lower the reference. */
double noise_follow_swell(struct noise_estimate *noise, const struct levels *levels, const struct loop *loop) {
    const struct powers *fast = &levels->fast;
    struct powers *accepted = &noise->accepted.mean;
    noise->floor = at_most(noise->floor, levels->slow.error);
    double reference = at_most(fast->given, fast->raw);
    double growth = ratio(given_coupling(noise) * reference, POWER_RATIO(waver_db) * accepted->error);
    bool is_cancelled = fast->error <= POWER_RATIO(working_db) * noise->given_coupling * fast->given &&
                        fast->error <= POWER_RATIO(cancelled_db) * fast->anti_noise;
    if (growth <= 1 || !is_cancelled) return 1;
    /* A tone that glides through a resonance can swell at the reference alone, so a loop that can howl waits for
     * the anti-noise to bear it out. */
    if (loop->feeds_back) growth = at_least(at_most(growth, ratio(evident_noise(fast), accepted->error)), 1);
    grow(noise, growth, reference);
    return growth;
}

/* The noise may have fallen for good, or a door or a voice may have passed for it. */
void noise_forget_excess(struct noise_estimate *noise, const struct levels *levels) {
    const struct powers *slow = &levels->slow;
    struct powers *accepted = &noise->accepted.mean;
    double evident = evident_noise(slow), kept = 1 - PER_SAMPLE(forgetting_s, noise->rate);
    if (slow->error < POWER_RATIO(working_db) * slow->anti_noise && POWER_RATIO(model_slack_db) * evident < noise->lowest)
        noise->lowest *= kept; /* even the baseline may have been a voice */
    if (at_least(evident, noise->lowest) >= accepted->error) return;
    accepted->error *= kept;
    accepted->target *= kept;
    noise->accepted.error_peak *= kept;
    if (slow->given < accepted->given) accepted->given *= kept;
}
