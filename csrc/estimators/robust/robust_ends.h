/* The end of a charge and the cut-off are full and empty by definition. `robust` takes each as one
 * measurement of SOC, which reaches the offset and the capacity through the covariance. */
#ifndef BMS_ROBUST_ENDS_H
#define BMS_ROBUST_ENDS_H

#include "robust_states.h"

/* A logger's glitch lasts a row or two. The end of a charge, or the fall to the cut-off, lasts
 * longer. */
#define END_AFTER_S 10.0f
#define END_SAMPLES 3.0f
/* A flat cell tapers within seconds, so at the top voltage the time already counts
 * from this SOC. */
#define NEARLY_FULL_SOC 0.96f
/* Chargers and loads stop at different currents, which leaves this much doubt in SOC. */
#define END_STD 0.003f
/* If the count is off by more than this many deviations, charge has flowed unseen. It takes many,
 * since the filter is surer of an aged cell than it should be. */
#define UNSEEN_DEVIATIONS 8.0f

/* A discharge gives the capacity if it took no longer than this, so that an offset has not added
 * up, */
#define WHOLE_DISCHARGE_S (30.0f * 3600.0f)
/* and it moves the capacity by little more than this share, in case the cut-off came early. */
#define MOST_FADE 0.03f

/* Times how long a cell has been near an end, and says whether it has lasted and is now at it.
 * A missing voltage neither adds nor takes away. */
INLINE mask has_lasted(lane *near_s, mask is_near, mask is_there, const bms_reading *reading,
                       float step_s)
{
    const float sample_s = LANE_AT(lesser(step_s, END_AFTER_S / END_SAMPLES), 0);
    const lane longer_s =
        lesser(*near_s + sample_s, pick(is_there, END_AFTER_S, END_AFTER_S - 0.5f * sample_s));
    *near_s = pick(reading->has_voltage, pick(is_near, longer_s, 0.0f), *near_s);
    return *near_s >= END_AFTER_S;
}

/* Takes in a measurement of a weighted sum of the lost lithium and one other state. */
SELDOM_AND_LARGE void robust_measure_pair(bms_robust *state, const bms_cell *cell, int other,
                                          lane weight, lane lithium_weight, lane surprise,
                                          mask wanted)
{
    lane *p = state->covariance, ph[ROBUST_STATES], gain[ROBUST_STATES];
    for (int i = 0; i < ROBUST_STATES; i++)
        ph[i] = weight * p[AT(i, other)] + lithium_weight * p[AT(i, ROBUST_LITHIUM)];
    const lane total =
        greater(weight * ph[other] + lithium_weight * ph[ROBUST_LITHIUM], 0.0f) * 1.001f +
        END_STD * END_STD;
    for (int i = 0; i < ROBUST_STATES; i++) {
        gain[i] = pick(wanted, ph[i] / total, 0.0f);
        for (int j = 0; j <= i; j++)
            p[AT(i, j)] -= gain[i] * ph[j];
    }
    robust_correct(state, cell, gain, surprise, wanted);
}

/* Takes in that SOC is `end`, 0 or 1: that the charge is 0, or is all that has not been lost. */
INLINE void robust_measure_end(bms_robust *state, const bms_cell *cell, lane end, mask wanted)
{
    lane *p = state->covariance;
    const lane surprise = (end - state->core.soc) * (1.0f - state->lost_lithium);
    const mask is_unseen =
        square(surprise / UNSEEN_DEVIATIONS) > robust_blend_variance(p, end) + END_STD * END_STD;
    VARIANCE(ROBUST_CHARGE) += pick(wanted & is_unseen, square(surprise), 0.0f);
    robust_measure_pair(state, cell, ROBUST_CHARGE, splat(1.0f), end, surprise, wanted);
}

/* From full to empty, the count is the capacity itself. It outweighs what the curve suggested. */
INLINE void robust_measure_capacity(bms_robust *state, const bms_cell *cell, mask wanted)
{
    lane *p = state->covariance;
    const lane drawn = state->drawn_since_full;
    const lane surprise = 1.0f - state->lost_lithium - drawn * (1.0f + state->count_error);
    VARIANCE(ROBUST_COUNT) += pick(wanted, lesser(square(surprise), MOST_FADE * MOST_FADE), 0.0f);
    robust_measure_pair(state, cell, ROBUST_COUNT, drawn, splat(1.0f), surprise, wanted);
}

SELDOM_AND_LARGE void robust_watch_ends(bms_robust *state, const bms_cell *cell,
                                        const bms_reading *reading, float step_s)
{
    bms_core *core = &state->core;
    const mask was_at_end = (state->full_s >= END_AFTER_S) | (state->empty_s >= END_AFTER_S);
    const mask has_tapered = shows_full(cell, core, reading);
    const mask is_nearly_full =
        (reading->voltage_v >= full_v(cell)) & (core->soc > NEARLY_FULL_SOC);
    const mask is_cut_off = shows_empty(cell, core, reading);
    const mask is_full =
        has_lasted(&state->full_s, has_tapered | is_nearly_full, has_tapered, reading, step_s);
    const mask is_empty = has_lasted(&state->empty_s, is_cut_off, is_cut_off, reading, step_s);
    const mask arrives = (is_full | is_empty) & fails(was_at_end);
    if (any(arrives)) {
        robust_measure_capacity(state, cell, arrives & is_empty & (state->full_fades_s > 0.0f));
        robust_measure_end(state, cell, pick(is_full, 1.0f, 0.0f), arrives);
    }
    state->drawn_since_full = pick(is_full, 0.0f, state->drawn_since_full);
    state->full_fades_s =
        pick(is_full, WHOLE_DISCHARGE_S, pick(is_empty, 0.0f, state->full_fades_s));
    core->soc =
        pick(is_full & reading->has_voltage & (reading->current_a >= 0.0f), 1.0f, core->soc);
}

INLINE int robust_is_near_an_end(const bms_robust *state, const bms_cell *cell,
                                 const bms_reading *reading)
{
    return any((reading->voltage_v >= full_v(cell)) | (reading->voltage_v < empty_v(cell)) |
               (state->full_s + state->empty_s > 0.0f));
}

#endif
