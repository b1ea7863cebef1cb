/* The end of a charge and the cut-off are full and empty by definition. `robust` takes each as one
 * measurement of SOC, which reaches the offset and the capacity through the covariance. */
#ifndef BMS_ROBUST_ENDS_H
#define BMS_ROBUST_ENDS_H

#include "robust_states.h"

/* A logger's glitch lasts a row or two. The end of a real charge lasts minutes, and the fall to the
 * cut-off some seconds. */
#define FULL_AFTER_S 30.0f
#define EMPTY_AFTER_S 10.0f
#define END_SAMPLES 3.0f
/* Chargers and loads stop at different currents, which leaves this much doubt in SOC. */
#define END_STD 0.003f
/* If the count is off by more than this many deviations, charge has flowed unseen. It takes many,
 * since the filter is surer of an aged cell than it should be. */
#define UNSEEN_DEVIATIONS 8.0f

/* Times how long an end has been shown. A missing voltage neither adds nor takes away. */
INLINE mask has_lasted(lane *shown_s, mask is_shown, const bms_reading *reading, float step_s,
                       float needed_s)
{
    const lane longer_s = lesser(*shown_s + lesser(step_s, needed_s / END_SAMPLES), needed_s);
    *shown_s = pick(reading->has_voltage, pick(is_shown, longer_s, 0.0f), *shown_s);
    return *shown_s >= needed_s;
}

/* Takes in that SOC is `end`, 0 or 1: that the charge is 0, or is all that has not been lost. */
INLINE void robust_measure_end(bms_robust *state, const bms_cell *cell, lane end, mask wanted)
{
    lane *p = state->covariance, h[ROBUST_STATES], gain[ROBUST_STATES];
    const lane surprise = (end - state->core.soc) * (1.0f - state->lost_lithium);
    const mask is_unseen =
        square(surprise / UNSEEN_DEVIATIONS) > robust_blend_variance(p, end) + END_STD * END_STD;
    VARIANCE(ROBUST_CHARGE) += pick(wanted & is_unseen, square(surprise), 0.0f);
    for (int i = 0; i < ROBUST_STATES; i++)
        h[i] = splat(0.0f);
    h[ROBUST_CHARGE] = splat(1.0f);
    h[ROBUST_LITHIUM] = end;
    measure(p, ROBUST_STATES, ROBUST_STATES, h, splat(END_STD * END_STD), wanted, gain);
    robust_correct(state, cell, gain, surprise, wanted);
}

SELDOM void robust_watch_ends(bms_robust *state, const bms_cell *cell, const bms_reading *reading,
                              float step_s)
{
    bms_core *core = &state->core;
    const mask was_at_end = (state->full_s >= FULL_AFTER_S) | (state->empty_s >= EMPTY_AFTER_S);
    const mask is_full =
        has_lasted(&state->full_s, shows_full(cell, core, reading), reading, step_s, FULL_AFTER_S);
    const mask is_empty = has_lasted(&state->empty_s, shows_empty(cell, core, reading), reading,
                                     step_s, EMPTY_AFTER_S);
    const mask arrives = (is_full | is_empty) & fails(was_at_end);
    if (any(arrives))
        robust_measure_end(state, cell, pick(is_full, 1.0f, 0.0f), arrives);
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
