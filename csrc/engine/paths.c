/* Paths that take the place of a running chain's. The fast arrays go on, as their regressors still shift. */
#include "controllers/block.h"
#include "engine/chain.h"

struct ancd_paths {
    struct pool *pool;
    struct filter_bank secondary, feedback, to_physical, to_virtual, internal_model, weight_change, weights;
    int taps; /* of the last two */
    struct filter_bank correction;
    bool tracks;
};

static void *build(struct pool *pool, const void *any_spec) {
    const ancd_paths_spec *spec = any_spec;
    ancd_paths *paths = pool_take(pool, 1, sizeof *paths);
    *paths = (ancd_paths){
        .pool = pool,
        .secondary = filter_bank_create(pool, &spec->secondary, 0),
        .feedback = filter_bank_create(pool, &spec->feedback, 1),
        .to_physical = filter_bank_create(pool, &spec->to_physical, 0),
        .to_virtual = filter_bank_create(pool, &spec->to_virtual, 0),
        .internal_model = filter_bank_create(pool, &spec->internal_model, 0),
        .weight_change = filter_bank_create(pool, &spec->weight_change, 0),
        .weights = filter_bank_create(pool, &spec->weights, 0),
        .taps = larger(spec->weight_change.taps, spec->weights.taps),
        .correction = filter_bank_create(pool, &spec->correction, 0),
        .tracks = spec->tracks,
    };
    return paths;
}

ancd_paths *ancd_paths_create(const ancd_paths_spec *spec) { return pool_build(build, spec); }

void ancd_paths_destroy(ancd_paths *paths) { pool_release(paths->pool); }

bool chain_take_paths(ancd_chain *chain, const ancd_paths *paths) {
    filter_bank_copy(&chain->controller->secondary, &paths->secondary);
    filter_bank_copy(&chain->controller->model.path, &paths->internal_model);
    filter_bank_copy(&chain->feedback, &paths->feedback);
    filter_bank_copy(&chain->to_physical, &paths->to_physical);
    filter_bank_copy(&chain->sensor.to_virtual, &paths->to_virtual);
    if (paths->taps != chain->controller->taps) return false;
    controller_change_weights(chain->controller, &paths->weight_change);
    controller_fade_to_weights(chain->controller, &paths->weights);
    return paths->weights.length && paths->secondary.length;
}

const double *paths_correction(const ancd_paths *paths, int speaker) {
    return speaker < paths->correction.outputs ? filter_bank_taps(&paths->correction, speaker, 0) : NULL;
}

void ancd_paths_give_weights(const ancd_paths *paths, ancd_controller *controller) {
    if (paths->taps != controller->taps) return;
    controller_fade_to_weights(controller, &paths->weights);
    if (paths->tracks) block_start_tracking(controller);
}
