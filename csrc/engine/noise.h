#ifndef ANCD_NOISE_H
#define ANCD_NOISE_H

#include "ancd.h"

double noise_next(ancd_noise *noise);
double noise_shape(ancd_noise *noise, int channel, double white);

#endif
