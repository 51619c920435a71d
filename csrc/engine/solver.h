/* Keeps the engine in step with a solver that works beside it, and is always a little late.
 *
 * Whatever replaces the weights, or pauses learning, ends the controller's `running`. The solver is told
 * when it may start again, and from which weights. Until it has seen that, its offers are turned down,
 * so that they cannot undo what the guard or the user did. */
#ifndef ANCD_SOLVER_H
#define ANCD_SOLVER_H

#include "controllers/block.h"
#include "engine/chain.h"

/* Call once a sample. True if the solver is to start afresh, from the copy that this has made. */
static inline bool solver_starts(ancd_chain *chain, int64_t clock) {
    ancd_controller *controller = chain->controller;
    if (controller->type != &block_controller || controller->running || !controller->learning) return false;
    if (!queue_vacancy(chain->offered)) return false;
    chain_checkpoint(chain, false);
    chain->solver_started = clock;
    controller->is_tracking = false;
    return controller->running = true;
}

static inline void solver_offer(ancd_chain *chain, const ancd_paths *weights, int64_t last_row_seen) {
    ancd_controller *controller = chain->controller;
    if (controller->type != &block_controller || !controller->running || last_row_seen < chain->solver_started) return;
    ancd_paths_give_weights(weights, controller);
    controller->running = true;
}

#endif
