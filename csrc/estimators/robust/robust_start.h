/* How `robust` starts and wakes: at the first voltage that another bears out, and without assuming
 * that the cell was at rest. */
#ifndef BMS_ROBUST_START_H
#define BMS_ROBUST_START_H

#include "robust_states.h"

/* A cell within this much SOC of an end cannot have been moving away from it for long. */
#define END_ROOM 0.1f
/* Within this much of an end, it is on the branch of the hysteresis that leads there. */
#define END_BRANCH 0.05f
/* Below this current a cell may well have been at rest. */
#define IDLE_C_RATE 0.1f
/* On a curve flatter than this, per unit of SOC, one voltage says little of where the cell is. */
#define PLATEAU_V 0.25f
/* No more than this is taken to have flowed for long, whatever flows at the start. */
#define MOST_START_C_RATE 3.0f
/* A voltage allows any OCV within this many of the model's errors, and this share of the load's. */
#define ALLOWED_ERRORS 3.0f
#define ALLOWED_LOAD_SHARE 0.5f
/* Until it is borne out, a voltage may be this far from the OCV: a cell that has not settled. */
#define EARLY_DOUBT_V 0.1f
/* This share of the doubt about the fast pairs counts against the first voltages. */
#define UNSETTLED_SHARE 0.4f
/* A guess is not moved by more than this many of its own deviations. */
#define MOST_DEVIATIONS 5.0f
/* A load has taken the hysteresis this far to its branch, by the little that one sample says. */
#define LOADED_BRANCH 0.6f
/* On a branch it has this variance. Between them it could be anywhere, and has this much more. */
#define BRANCH_VARIANCE 0.02f
#define ANY_BRANCH_VARIANCE 0.5f

/* Takes over from the core, which would start from a single voltage. Waking is no new start. */
INLINE void robust_await_start(bms_robust *state)
{
    bms_core *core = &state->core;
    const mask is_new = (core->awaits_sample > 0.0f) & (core->slept_s == 0.0f);
    state->lacks_guess = pick(core->awaits_voltage > 0.0f, 1.0f, state->lacks_guess);
    state->awaits_start = pick(is_new, 1.0f, greater(state->lacks_guess, state->awaits_start));
    core->awaits_voltage = splat(0.0f);
}

/* Without a guess: where the voltage points, or the middle if that is on a plateau. */
SELDOM_AND_LARGE lane robust_own_guess(const bms_cell *cell, lane ocv_v)
{
    const lane soc = bms_soc_at(cell, ocv_v), away = soc - 0.5f;
    const lane rise_v = magnitude(ocv_v - ocv_at(cell, splat(0.5f)));
    const lane steepness = rise_v / (PLATEAU_V * magnitude(away) + 1e-6f);
    return 0.5f + away * clamp(steepness - 1.0f, 0.0f, 1.0f);
}

/* A guess that the voltage rules out would set the filter off along the wrong slope. It moves a
 * little way into what is allowed, since the edge of a plateau is a slope too. */
SELDOM_AND_LARGE lane robust_allowed_soc(const bms_cell *cell, lane guess, lane guess_std,
                                         lane ocv_v, lane margin_v)
{
    const lane guessed_v = ocv_at(cell, guess);
    const lane nearest_v = clamp(guessed_v, ocv_v - margin_v, ocv_v + margin_v);
    const lane likely =
        clamp_around(bms_soc_at(cell, ocv_v), bms_soc_at(cell, nearest_v), guess_std);
    return pick(nearest_v != guessed_v, clamp_around(likely, guess, MOST_DEVIATIONS * guess_std),
                guess);
}

/* A full cell was last charged, and an empty one discharged. `load` is from -1 to 1. */
INLINE lane robust_branch(lane soc, lane load)
{
    const lane end =
        greater(1.0f - (1.0f - soc) / END_BRANCH, 0.0f) - greater(1.0f - soc / END_BRANCH, 0.0f);
    return clamp(end + LOADED_BRANCH * load, -1.0f, 1.0f);
}

/* A current at the start suggests that one has been flowing, and has polarised the cell. */
SELDOM_AND_LARGE void robust_begin(bms_robust *state, const bms_cell *cell,
                                   const bms_robust_settings *settings, const bms_witness *first,
                                   mask begins)
{
    bms_core *core = &state->core;
    lane *p = state->covariance;
    bms_point point;
    look_up(cell, core, first->current_a, &point);
    const lane unloaded_v = first->ocv_v - point.at[BMS_OCV_SHIFT_V];
    const lane guess =
        pick(state->lacks_guess > 0.0f, robust_own_guess(cell, unloaded_v), core->soc);

    /* If the voltage comes late, the model has seen the history for itself. */
    const mask is_fresh = begins & (state->travel == 0.0f);
    const lane rate_c = within(first->current_a / cell->capacity_ah, 0.0f, MOST_START_C_RATE);
    const lane room =
        pick(is_fresh, lesser(pick(rate_c < 0.0f, 1.0f - guess, guess) / END_ROOM, 1.0f), 0.0f);
    const lane load =
        room * rate_c * magnitude(rate_c) / (square(rate_c) + IDLE_C_RATE * IDLE_C_RATE);
    const lane past_a =
        (load * settings->start_load_c + room * settings->start_share * rate_c) * cell->capacity_ah;
    const lane doubt_a = magnitude(past_a) + settings->start_rest_c * cell->capacity_ah;
    lane fast_doubt_v = splat(0.0f), slow_doubt_v = splat(0.0f), polarised_v = splat(0.0f);
    core->trend_a = pick(is_fresh, past_a, core->trend_a);
    for (int pair = 0; pair < cell->rc_count && pair < BMS_MAX_RC; pair++) {
        const lane ohm = rc_ohm(cell, core, &point, pair);
        core->rc_v[pair] = pick(is_fresh, core->rc_v[pair] + ohm * past_a, core->rc_v[pair]);
        fast_doubt_v += slow_doubt_v;
        slow_doubt_v = ohm * doubt_a;
        polarised_v += ohm * past_a;
    }
    state->unsettled_v = pick(begins, UNSETTLED_SHARE * fast_doubt_v, state->unsettled_v);
    VARIANCE(ROBUST_RC) = pick(begins, square(slow_doubt_v), VARIANCE(ROBUST_RC));

    const lane margin_v =
        point.at[BMS_HYSTERESIS_V] +
        ALLOWED_LOAD_SHARE * magnitude(first->voltage_v - first->ocv_v + polarised_v) +
        ALLOWED_ERRORS * (fast_doubt_v + slow_doubt_v + point.at[BMS_ERROR_V]);
    const lane soc =
        robust_allowed_soc(cell, guess, settings->soc0_std, unloaded_v - polarised_v, margin_v);
    core->soc = pick(begins, soc, core->soc);

    const lane branch = robust_branch(soc, load);
    core->hysteresis = pick(is_fresh, branch, core->hysteresis);
    VARIANCE(ROBUST_HYSTERESIS) =
        pick(is_fresh, BRANCH_VARIANCE + ANY_BRANCH_VARIANCE * (1.0f - magnitude(branch)),
             VARIANCE(ROBUST_HYSTERESIS));

    /* The guess is of SOC, whatever lithium has been lost. */
    const lane shared = pick(begins, soc * VARIANCE(ROBUST_LITHIUM), 0.0f);
    p[AT(ROBUST_CHARGE, ROBUST_LITHIUM)] -= shared;
    VARIANCE(ROBUST_CHARGE) += soc * shared;
    state->awaits_start = pick(begins, 0.0f, state->awaits_start);
    state->lacks_guess = pick(begins, 0.0f, state->lacks_guess);
}

#endif
