/* The kinetic battery model (Kim et al., 2013). */
#ifndef BMS_KINETIC_H
#define BMS_KINETIC_H

#include "model.h"

/* The two constants of eq. 3 for one length of time, which all of a string's cells share. */
typedef struct {
    lane settled;
    float held_s; /* a steady current holds back this many seconds' worth of its charge */
} kinetic_step;

INLINE kinetic_step kinetics(float available_share, float recovery_s, lane time_s)
{
    const kinetic_step step = {settled(time_s / recovery_s),
                               (1.0f - available_share) / available_share * recovery_s};
    return step;
}

/* Eq. 3: the share of the capacity that is unavailable after the step, if `held` was before.
 * `rate` is the SOC that the current adds in a second. */
INLINE lane held_back(lane held, kinetic_step step, lane rate)
{
    return held + step.settled * (-rate * step.held_s - held);
}

#endif
