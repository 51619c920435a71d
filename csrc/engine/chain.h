/* All that is designed from one model: feedback neutralisation, virtual sensor and controller. */
#ifndef ANCD_CHAIN_H
#define ANCD_CHAIN_H

#include "base/queue.h"
#include "controllers/controller.h"
#include "engine/sensor.h"

struct ancd_chain {
    struct pool *pool;
    ancd_controller *controller;
    struct filter_bank feedback, to_physical; /* to the reference and the error microphones */
    struct sensor sensor;
    struct delay_line *played; /* [speakers] */
    struct cascade error_hearing, anti_noise_hearing, reference_hearing, raw_hearing; /* for the guard */
    double allowance;
    double path_energy; /* of `to_physical` as it was built, for each loudspeaker */
    bool fault_reported;

    /* Weights that worked. The newer copy may already be spoilt when trouble shows. */
    double *proven, *candidate;
    int copies;            /* how many of those two are filled */
    struct queue *offered; /* weights for Python, in its layout */
    int64_t solver_started; /* see solver.h */
};

/* Call at a steady pace. */
void chain_checkpoint(ancd_chain *chain, bool working);
/* Back to the proven weights, or to zero. */
void chain_roll_back(ancd_chain *chain);
void chain_reset(ancd_chain *chain);
void chain_offer_state(ancd_chain *chain);
void chain_inherit(ancd_chain *chain, const ancd_chain *previous);
/* True if the algorithm starts afresh on another model, which its filters have yet to fill with. */
bool chain_take_paths(ancd_chain *chain, const ancd_paths *paths);
/* NULL if they hold none. */
const double *paths_correction(const ancd_paths *paths, int speaker);

static inline void chain_clear_fault(ancd_chain *chain) {
    chain->controller->fault = (ancd_fault){0, 0};
    chain->fault_reported = false;
}

static inline bool chain_has_proven_weights(const ancd_chain *chain) { return chain->copies == 2; }

#endif
