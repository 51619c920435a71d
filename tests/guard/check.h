/* test_guard.py runs each function named test_..., which returns the line of its first failed check, or 0. */
#include "guard/guard.h"

#define CHECK(condition) \
    if (!(condition)) return __LINE__

enum { RATE = 2000 };

static inline double db(double level) { return pow(10, level / 10); }

static inline bool is_near(double power, double other) { return power < db(0.5) * other && other < db(0.5) * power; }

/* A noise that is equally loud at every microphone, with no control. */
static inline struct powers alone(double noise) {
    return (struct powers){.error = noise, .target = noise, .reference = noise, .given = noise, .raw = noise, .remainder = noise};
}

/* The same, of which control leaves the share `left`. */
static inline struct powers controlled(double noise, double left) {
    struct powers powers = alone(noise);
    powers.error = powers.target = left * noise;
    powers.control = powers.anti_noise = noise;
    return powers;
}
