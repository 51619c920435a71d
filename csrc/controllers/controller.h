/* What all controllers share: an FIR filter on the references, and the interface they fill in. */
#ifndef ANCD_CONTROLLER_H
#define ANCD_CONTROLLER_H

#include "ancd.h"
#include "base/cascade.h"
#include "base/filter_bank.h"
#include "controllers/internal_model.h"
#include "controllers/level.h"
#include "controllers/effort_penalty.h"
#include "controllers/higher_modes.h"
#include "controllers/whitener.h"
#include "controllers/withheld.h"

struct controller_type {
    const char *name;
    size_t size; /* of the algorithm's struct, which starts with an ancd_controller */
    /* Must point weights[0] at its weights. */
    void (*create)(ancd_controller *self, const ancd_controller_spec *spec);
    /* Called for every sample, so that filters stay in step; weights change only if `learn`.
     * Both signals are weighted already, and go with `weighted`. */
    void (*adapt)(ancd_controller *self, const double *played, const double *error, bool learn);
};

struct ancd_controller {
    const struct controller_type *type;
    struct pool *pool;
    int taps, references, speakers, mics;
    int blocks; /* of weights; block = speaker * references + reference */
    int stride; /* doubles in a block: the taps, one more for the fast array, and padding */
    int memory; /* samples until a gap in the signals has left every filter */

    struct filter_bank secondary; /* S, as the algorithm sees it */
    struct delay_line *reference; /* x: [references] */
    /* The weighting H commutes with every path: H e = H d + S H u. So an algorithm that learns from
     * H x, H u and H e minimises the weighted error, and need not know of it. */
    struct delay_line *weighted;  /* H x; the same lines as `reference` where there is no H */
    struct cascade reference_filter, reference_weighting, played_weighting, error_weighting;
    double error_power;           /* of this sample's H e */
    double *weights[2];           /* w: [blocks][stride]; a second set where two are mixed */
    double second_share;
    double *fading; /* [blocks][stride]: what the last swap took from the weights */
    double fade;    /* the share of that which still plays */
    struct whitener *output_filter; /* NULL but in preconditioned-fxlms */
    void (*make_output)(ancd_controller *self, double *control); /* NULL for the plain FIR filter */
    double output[ANCD_MAX_CHANNELS]; /* u as last computed, before any limit */
    double output_gain;               /* set from outside: what the limit on its rms lets through */
    bool is_priced;                   /* the algorithm holds its output down to that limit */
    struct withheld withheld;

    double input[ANCD_MAX_CHANNELS];  /* the references as they last came */
    struct internal_model model;
    struct effort_penalty effort_penalty;
    struct higher_modes higher_modes;
    struct level level;
    double delta;  /* as given; 0 is automatic, which also switches on the care for levels */
    bool learning; /* set from outside */
    bool on_second_try; /* set from outside, after a start that made things louder */
    bool was_emptied;   /* its weights were set to zero since it last learnt */
    /* Weights that were given and have not been touched yet: for how many taps a restart may be bold. */
    enum { NOT_PRESET = 0, PRESET_RIGHT = 2, PRESET_NEARLY_RIGHT = 12 } preset;
    bool dormant;  /* a textbook filter sees no data from before its first sample */
    bool running;  /* false makes the algorithm start afresh from the present weights */
    bool unaided;  /* as in its paper: no halved step, no floor under its norm, no reset when the noise leaps */
    bool is_tracking; /* see block.c */
    bool fixed;    /* nothing will give it weights again, if it loses these */
    double step_share; /* of an automatic step size: what is left after those that proved too large */
    bool weights_replaced; /* for an algorithm whose state must then start afresh; it clears this */
    ancd_fault fault;      /* of a user's algorithm, which is silent until this is cleared */
    int64_t restarts;
};

/* From an ancd_controller_spec, in a pool that may be another controller's. */
pool_builder controller_build;

/* 0 where the spec does not name it. */
double setting(const ancd_controller_spec *spec, const char *name);

/* The present weights for one loudspeaker, on [references]. */
double controller_filter(const ancd_controller *self, int speaker, const struct delay_line *references);
/* Weights in the layout [blocks][stride]. */
void controller_save_weights(const ancd_controller *self, double *weights);
/* NULL for zeros. */
void controller_load_weights(ancd_controller *self, const double *weights);
/* Adds [speakers][references] of as many taps, with no restart: what was learnt moves along with them. */
void controller_change_weights(ancd_controller *self, const struct filter_bank *change);
/* [speakers][references] of as many taps. The algorithm goes on from them, and the output glides to them. */
void controller_fade_to_weights(ancd_controller *self, const struct filter_bank *weights);
/* Takes over the references' history and as many of the weights as fit. */
void controller_inherit(ancd_controller *self, const ancd_controller *previous);

/* How many of the references come from outside. */
static inline int controller_given(const ancd_controller *self) { return self->references - self->model.count; }

static inline size_t controller_weight_count(const ancd_controller *self) {
    return (size_t)self->blocks * self->stride;
}

#endif
