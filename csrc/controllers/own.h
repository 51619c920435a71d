/* What a user's algorithm shows of itself. Each function is for such a controller only. */
#ifndef ANCD_OWN_H
#define ANCD_OWN_H

#include "controllers/controller.h"

extern const struct controller_type own_controller;

static inline bool is_own(const ancd_controller *controller) { return controller->type == &own_controller; }

/* On the audio thread. */
void own_record_traces(ancd_controller *controller, int64_t clock);
void own_offer_state(ancd_controller *controller);

/* On Python's thread. */
int own_read_traces(ancd_controller *controller, double *rows, int most);
bool own_read_state(ancd_controller *controller, void *state);

#endif
