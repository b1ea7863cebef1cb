/* The states of `robust`, and how a measurement moves them. */
#ifndef BMS_ROBUST_STATES_H
#define BMS_ROBUST_STATES_H

#include "kalman.h"

enum {
    ROBUST_CHARGE,     /* held, as a share of the file's capacity: SOC (1 - lost lithium) */
    ROBUST_OFFSET,     /* of the current sensor */
    ROBUST_COUNT,      /* the share by which charge moves further than is counted */
    ROBUST_RESISTANCE, /* the share by which the fast resistance is off */
    ROBUST_BIAS,       /* of the model, in deviations */
    ROBUST_HYSTERESIS,
    ROBUST_RC, /* the error of the last pair, which alone is slow enough to be taken for SOC */
    ROBUST_LITHIUM,
    ROBUST_STATES
};

#define VARIANCE(state) p[AT(state, state)]

/* Cells of one make differ by about this share of their lithium when new. */
#define NEW_LITHIUM_STD 0.006f
/* SOC is held within 0 to 1, so this near to an end it can go no further. */
#define AT_END_SOC 0.0001f

/* Moves each state by its gain times `surprise`, within what any cell and sensor could be: an
 * offset of C/5, half to twice the capacity, a fifth to four times the resistance.
 * Where SOC cannot follow past an end, the states that last must not take the blame. */
SHARED void robust_correct(bms_robust *state, const bms_cell *cell, const lane *gain, lane surprise,
                           mask wanted)
{
    bms_core *core = &state->core;
    const lane soc = core->soc, owed = core->soc_owed;
    const mask is_stuck = pick(surprise > 0.0f, 1.0f - core->soc, core->soc) <= AT_END_SOC;
    const lane blame = pick(is_stuck, 0.0f, surprise), was_lost = state->lost_lithium;
    state->lost_lithium = within(was_lost + gain[ROBUST_LITHIUM] * blame, 0.2f, 0.22f);
    move_soc(core, (gain[ROBUST_CHARGE] * surprise + core->soc * (state->lost_lithium - was_lost)) /
                       (1.0f - state->lost_lithium));
    /* Even a move of nothing may round, and a cell's bits must not depend on its neighbours. */
    core->soc = pick(wanted, core->soc, soc);
    core->soc_owed = pick(wanted, core->soc_owed, owed);
    state->offset_a =
        within(state->offset_a + gain[ROBUST_OFFSET] * blame, 0.0f, 0.2f * cell->capacity_ah);
    state->count_error = within(state->count_error + gain[ROBUST_COUNT] * blame, 0.25f, 0.75f);
    state->resistance_error =
        within(state->resistance_error + gain[ROBUST_RESISTANCE] * surprise, 1.1f, 1.9f);
    state->bias = within(state->bias + gain[ROBUST_BIAS] * surprise, 0.0f, 5.0f);
    core->hysteresis = within(core->hysteresis + gain[ROBUST_HYSTERESIS] * surprise, 0.0f, 1.5f);
    state->rc_error_v += gain[ROBUST_RC] * surprise;
}

/* The variance of the charge plus `weight` times the lost lithium. */
INLINE lane robust_blend_variance(const lane *p, lane weight)
{
    const lane shared = p[AT(ROBUST_CHARGE, ROBUST_LITHIUM)];
    return greater(VARIANCE(ROBUST_CHARGE) +
                       weight * (2.0f * shared + weight * VARIANCE(ROBUST_LITHIUM)),
                   0.0f);
}

INLINE lane robust_soc_std(const bms_robust *state)
{
    return root(robust_blend_variance(state->covariance, state->core.soc)) /
           (1.0f - state->lost_lithium);
}

#endif
