/* The reasons for which the guard mutes control. To add one, name it in ancd.h, write its function in rules.c,
 * and enter it in the table there. */
#ifndef ANCD_GUARD_RULES_H
#define ANCD_GUARD_RULES_H

#include "ancd.h"
#include "guard/hearing_test.h"
#include "guard/noise_estimate.h"

struct evidence {
    const struct levels *levels;
    const struct noise_estimate *noise;
    const struct hearing_test *hearing_test;
    const struct loop *loop;
};

/* The first that is broken, or ANCD_RULES if none is. `skipped` has a bit for each that does not count. */
ancd_guard_rule first_broken_rule(const struct evidence *evidence, unsigned skipped);

/* It says that the duct is loud, which a bang would explain, and not that the loop is broken. */
bool is_about_loudness(ancd_guard_rule rule);

#endif
