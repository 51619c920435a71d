#include "controllers/regression.h"

struct regression regression_create(ancd_controller *controller, const ancd_controller_spec *spec, bool whitens) {
    struct pool *pool = controller->pool;
    struct output_price price = output_price_create(spec);
    int most_equations = controller->mics + (price.limit ? controller->speakers : 0);
    return (struct regression){
        .whitener = whitens ? whitener_create(pool, &spec->whitening, controller->blocks + 2) : NULL,
        .played = delay_lines_create(pool, controller->speakers, controller->secondary.length),
        .filtered = delay_lines_create(pool, most_equations * controller->blocks, controller->stride),
        .equations = controller->mics,
        .most_equations = most_equations,
        .price = price,
    };
}

/* Both signals that go through one loudspeaker's paths: a reference, and with the first of them what
 * that loudspeaker played. */
static void filter_reference(struct regression *regression, const ancd_controller *controller, int speaker,
                             int reference, double *filtered) {
    const struct filter_bank *secondary = &controller->secondary;
    for (int mic = 0; mic < controller->mics; mic++) {
        const double *taps = filter_bank_taps(secondary, mic, speaker);
        const double *history = controller->weighted[reference].newest;
        double dots[2] = {0};
        if (reference) dots[0] = kernels.dot(taps, history, secondary->length);
        else kernels.dot_pair(taps, history, regression->played[speaker].newest, secondary->length, dots);
        filtered[mic] = dots[0];
        regression->target[mic] += dots[1];
    }
}

/* A loudspeaker's price is on its own blocks alone. The others stay zero. */
static void push_price_rows(struct regression *regression, const ancd_controller *controller, int age) {
    for (int speaker = 0, block = 0; speaker < controller->speakers; speaker++)
        for (int reference = 0; reference < controller->references; reference++, block++)
            delay_line_push(&regression->filtered[(controller->mics + speaker) * controller->blocks + block],
                            regression->price.speakers[speaker].root * controller->reference[reference].newest[age]);
}

static void price_output(struct regression *regression, ancd_controller *controller, double heard, double played) {
    if (regression->equations > controller->mics) push_price_rows(regression, controller, 0);
    if (!controller->learning || !output_price_step(&regression->price, controller, heard, played)) return;
    bool is_priced = false;
    for (int speaker = 0; speaker < controller->speakers; speaker++) is_priced |= regression->price.speakers[speaker].root > 0;
    regression->equations = is_priced ? regression->most_equations : controller->mics;
    for (int age = controller->stride - 1; age >= 0; age--) push_price_rows(regression, controller, age);
    controller->running = false;
    controller->preset = is_priced ? PRESET_NEARLY_RIGHT : NOT_PRESET;
    controller->level.peak = controller->level.power; /* or the restart would be timid after a louder noise */
    controller->is_priced = is_priced;
}

void regression_step(struct regression *regression, ancd_controller *controller,
                     const double *played, const double *error) {
    delay_lines_push(regression->played, controller->speakers, played);
    for (int mic = 0; mic < controller->mics; mic++) regression->target[mic] = -error[mic];
    /* The strongest block sets the level, so a dead loudspeaker does not get a huge delta. */
    double strongest = 0;
    int block = 0;
    for (int speaker = 0; speaker < controller->speakers; speaker++)
        for (int reference = 0; reference < controller->references; reference++, block++) {
            double filtered[ANCD_MAX_CHANNELS];
            filter_reference(regression, controller, speaker, reference, filtered);
            filtered[speaker % controller->mics] += effort_penalty_noise(&controller->effort_penalty, block, reference);
            if (regression->whitener) whitener_apply(regression->whitener, block, filtered);
            for (int mic = 0; mic < controller->mics; mic++)
                delay_line_push(&regression->filtered[mic * controller->blocks + block], filtered[mic]);
            strongest = at_least(strongest, sum_of_squares(filtered, controller->mics));
        }
    level_hear_filtered(&controller->level, strongest);
    double anti_noise[ANCD_MAX_CHANNELS];
    for (int mic = 0; regression->price.limit && mic < controller->mics; mic++) anti_noise[mic] = regression->target[mic] + error[mic];
    if (regression->whitener) whitener_apply(regression->whitener, controller->blocks, regression->target);
    if (!regression->price.limit) return;
    if (regression->whitener) whitener_apply(regression->whitener, controller->blocks + 1, anti_noise);
    price_output(regression, controller, sum_of_squares(anti_noise, controller->mics), sum_of_squares(played, controller->speakers));
}
