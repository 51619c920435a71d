#ifndef ANCD_BLOCK_H
#define ANCD_BLOCK_H

#include "controllers/controller.h"

extern const struct controller_type block_controller;

/* From the present weights, until something replaces them. It does nothing to any other controller. */
void block_start_tracking(ancd_controller *controller);

#endif
