#ifndef ANCD_NOISE_H
#define ANCD_NOISE_H

#include "ancd.h"

/* speed: of a fan or of tones, over that which they were made with. */
double noise_next(ancd_noise *noise, double speed);
double noise_shape(ancd_noise *noise, int channel, double white);

#endif
