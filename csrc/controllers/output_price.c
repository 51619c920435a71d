#include "controllers/output_price.h"

/* Shares of the limit's power, between which the price stays as it is. */
static const double LOWEST = 0.96, HIGHEST = 1.04;
static const double PATIENCE_SECONDS = 0.25, LEAST_STEP_SHARE = 1.0 / 64;

struct output_price output_price_create(const ancd_controller_spec *spec) {
    struct output_price self = {
        .limit = pow(setting(spec, "priced_rms"), 2),
        .patience = larger((int)(PATIENCE_SECONDS * setting(spec, "rate")), 1),
    };
    for (int i = 0; i < spec->speakers; i++) self.speakers[i].step_share = 1;
    return self;
}

/* True once it is beyond doubt. */
static bool departs(struct departure *departure, double by, int patience) {
    departure->sum += by;
    departure->samples++;
    if (departure->sum <= 0) *departure = (struct departure){0, 0};
    return departure->sum > patience && departure->samples > patience;
}

/* On a tone, the output's rms falls as 1 / (path's power gain + price), so this step is exact there. */
static void reprice(struct speaker_price *speaker, double power_share, double path_gain) {
    double price = speaker->root * speaker->root, step = (price + path_gain) * (sqrt(at_least(power_share, 0)) - 1);
    bool overshot = step * speaker->last_step < 0;
    speaker->step_share = overshot ? at_least(speaker->step_share / 2, LEAST_STEP_SHARE) : at_most(2 * speaker->step_share, 1);
    speaker->last_step = step;
    speaker->root = sqrt(at_least(price + speaker->step_share * step, 0));
}

bool output_price_step(struct output_price *self, const ancd_controller *controller, double heard, double played) {
    follow(&self->heard, heard, 1.0 / self->patience);
    follow(&self->played, played, 1.0 / self->patience);
    int settling = controller->taps * controller->blocks / controller->mics + self->patience / 2;
    if (!controller->running) self->settling = settling;
    if (self->settling) {
        self->settling--;
        return false;
    }
    for (int i = 0; i < controller->speakers; i++) {
        struct speaker_price *speaker = &self->speakers[i];
        struct departure *over = &speaker->over, *under = &speaker->under;
        double share = controller->output[i] * controller->output[i] / self->limit;
        if (departs(over, share - HIGHEST, self->patience)) share = HIGHEST + over->sum / over->samples;
        else if (speaker->root && departs(under, LOWEST - share, self->patience)) share = LOWEST - under->sum / under->samples;
        else continue;
        reprice(speaker, share, self->heard / at_least(self->played, 1e-200));
        *over = *under = (struct departure){0, 0};
        self->settling = settling;
    }
    return self->settling > 0;
}
