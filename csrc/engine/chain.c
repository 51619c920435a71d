#include "engine/chain.h"

#include "controllers/own.h"

struct parts {
    const ancd_chain_spec *spec;
    ancd_controller *controller;
};

static void take_as_proven(ancd_chain *chain) {
    controller_save_weights(chain->controller, chain->proven);
    controller_save_weights(chain->controller, chain->candidate);
    chain->copies = 2;
}

static void *build(struct pool *pool, const void *any_parts) {
    const struct parts *parts = any_parts;
    const ancd_chain_spec *spec = parts->spec;
    const ancd_sensor_spec *sensor = &spec->sensor;
    ancd_controller *controller = parts->controller;
    int history = larger(spec->feedback.taps, larger(spec->to_physical.taps, sensor->to_virtual.taps));
    int mics = sensor->inputs ? sensor->inputs : controller->mics;
    ancd_chain *chain = pool_take(pool, 1, sizeof *chain);
    *chain = (ancd_chain){
        .pool = pool,
        .controller = controller,
        .feedback = filter_bank_create(pool, &spec->feedback, 1),
        .to_physical = filter_bank_create(pool, &spec->to_physical, 0),
        .sensor = sensor_create(pool, sensor),
        .played = delay_lines_create(pool, controller->speakers, history),
        .error_hearing = cascade_create(pool, &spec->hearing, mics),
        .anti_noise_hearing = cascade_create(pool, &spec->hearing, mics),
        .raw_hearing = cascade_create(pool, &spec->hearing, controller_given(controller)),
        .reference_hearing = cascade_create(pool, &spec->hearing, controller->references),
        .allowance = spec->allowance,
        .path_energy = sum_of_squares(spec->to_physical.values, spec->to_physical.taps * mics * controller->speakers) /
                       controller->speakers,
        .proven = pool_doubles(pool, controller_weight_count(controller)),
        .candidate = pool_doubles(pool, controller_weight_count(controller)),
        .offered = queue_create(pool, 2, (size_t)controller->taps * controller->blocks * sizeof(double)),
    };
    if (controller->preset) take_as_proven(chain);
    return chain;
}

ancd_chain *ancd_chain_create(const ancd_chain_spec *spec) {
    struct parts parts = {spec, ancd_controller_create(&spec->controller)};
    if (!parts.controller) return NULL;
    ancd_chain *chain = pool_build(build, &parts);
    if (!chain) ancd_controller_destroy(parts.controller);
    return chain;
}

void ancd_chain_destroy(ancd_chain *chain) {
    ancd_controller_destroy(chain->controller);
    pool_release(chain->pool);
}

bool ancd_chain_read_weights(ancd_chain *chain, double *weights) {
    bool any = false;
    while (queue_get(chain->offered, weights)) any = true;
    return any;
}

int ancd_chain_read_traces(ancd_chain *chain, double *rows, int most) {
    return own_read_traces(chain->controller, rows, most);
}

bool ancd_chain_read_state(ancd_chain *chain, void *state) { return own_read_state(chain->controller, state); }

void chain_offer_state(ancd_chain *chain) {
    if (!is_own(chain->controller)) return;
    chain_checkpoint(chain, false);
    own_offer_state(chain->controller);
}

void chain_checkpoint(ancd_chain *chain, bool working) {
    double *slot = queue_vacancy(chain->offered);
    if (slot) {
        ancd_controller_weights(chain->controller, slot);
        queue_publish(chain->offered);
    }
    if (!working) return;
    double *oldest = chain->proven;
    chain->proven = chain->candidate;
    chain->candidate = oldest;
    controller_save_weights(chain->controller, chain->candidate);
    if (chain->copies < 2) chain->copies++;
}

void chain_roll_back(ancd_chain *chain) {
    if (chain->controller->fixed) return;
    if (!chain_has_proven_weights(chain)) {
        chain_reset(chain);
        return;
    }
    controller_load_weights(chain->controller, chain->proven);
    controller_save_weights(chain->controller, chain->candidate);
}

void chain_reset(ancd_chain *chain) {
    controller_load_weights(chain->controller, NULL);
    chain->copies = 0;
}

void chain_inherit(ancd_chain *chain, const ancd_chain *previous) {
    controller_inherit(chain->controller, previous->controller);
    for (int i = 0; i < chain->controller->speakers; i++)
        delay_line_inherit(&chain->played[i], &previous->played[i]);
    cascade_inherit(&chain->error_hearing, &previous->error_hearing);
    cascade_inherit(&chain->reference_hearing, &previous->reference_hearing);
    cascade_inherit(&chain->anti_noise_hearing, &previous->anti_noise_hearing);
    cascade_inherit(&chain->raw_hearing, &previous->raw_hearing);
    sensor_inherit(&chain->sensor, &previous->sensor);
    if (chain_has_proven_weights(previous)) take_as_proven(chain);
}
