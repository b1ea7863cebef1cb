/* Least squares over a window of variable length, for smo (Kim et al., 2013).
 * In changes from one slow step to the next, a series resistance and one RC pair obey
 *     dv[k] = a dv[k-1] + (Rs + Rt (1 - a)) di[k] - a Rs di[k-1]. */
#ifndef BMS_VSWLS_H
#define BMS_VSWLS_H

#include "model.h"

enum { VSWLS_SHORTEST = 8 };

/* Adds the newest changes, in the lanes that are `due`. */
INLINE void vswls_push(bms_smo *state, mask due, lane change_v, lane change_a)
{
    for (int k = BMS_SMO_WINDOW; k >= 0; k--) {
        state->change_v[k] = pick(due, k ? state->change_v[k - 1] : change_v, state->change_v[k]);
        state->change_a[k] = pick(due, k ? state->change_a[k - 1] : change_a, state->change_a[k]);
    }
}

/* x for the symmetric 3 x 3 system whose lower triangle is m. */
INLINE void vswls_solve(const lane *m, const lane *right, lane *x)
{
    const lane l10 = m[1] / m[0], l20 = m[3] / m[0], d1 = m[2] - l10 * m[1];
    const lane l21 = (m[4] - l20 * m[1]) / d1, d2 = m[5] - l20 * m[3] - l21 * l21 * d1;
    const lane y1 = right[1] - l10 * right[0];
    x[2] = (right[2] - l20 * right[0] - l21 * y1) / d2;
    x[1] = y1 / d1 - l21 * x[2];
    x[0] = right[0] / m[0] - l10 * x[1] - l20 * x[2];
}

/* The unknowns are departures from the cell's table, so that a quiet window gives the table. */
INLINE void vswls_identify(bms_smo *state, const bms_smo_settings *settings, const bms_point *point,
                           mask due, lane step_s)
{
    const lane table_share = settled(step_s / point->at[BMS_RC_TAU_S]);
    const lane total_ohm = point->at[BMS_R0_OHM] + point->at[BMS_RC_OHM];
    const lane prompt_ohm = point->at[BMS_R0_OHM] + table_share * point->at[BMS_RC_OHM];
    const float noise_v = 0.003f,
                ridge = noise_v * noise_v / (settings->parameter_std * settings->parameter_std);
    lane m[6] = {splat(ridge), splat(0.0f), splat(ridge), splat(0.0f), splat(0.0f), splat(ridge)};
    lane right[3] = {splat(0.0f), splat(0.0f), splat(0.0f)}, excited_v2 = splat(0.0f), x[3];
    for (int k = 0; k < BMS_SMO_WINDOW; k++) {
        /* The window grows back in time until the current has moved enough. */
        mask wanted = due & (state->rows > (float)k + 2.0f);
        if (k >= VSWLS_SHORTEST)
            wanted &= excited_v2 < settings->excitation_v * settings->excitation_v;
        if (!any(wanted))
            break;
        const lane settled_v = total_ohm * state->change_a[k + 1];
        const lane pending_v = settled_v - state->change_v[k + 1];
        const lane row[3] = {
            pick(wanted, table_share * pending_v, 0.0f),
            pick(wanted, prompt_ohm * (state->change_a[k] - state->change_a[k + 1]), 0.0f),
            pick(wanted, table_share * settled_v, 0.0f)};
        const lane error_v = state->change_v[k] - state->change_v[k + 1] - row[0] - row[1];
        UNROLL
        for (int i = 0; i < 3; i++) {
            right[i] += row[i] * error_v;
            UNROLL
            for (int j = 0; j <= i; j++)
                m[BMS_TRIANGLE(i) + j] += row[i] * row[j];
        }
        excited_v2 += square(total_ohm * state->change_a[k]);
    }
    vswls_solve(m, right, x);

    const lane share = lesser(table_share * (1.0f + x[0]), 0.999f);
    const lane found_total_ohm = total_ohm * (1.0f + x[2] / (1.0f + x[0]));
    const lane pair_ohm = clamp((found_total_ohm - prompt_ohm * (1.0f + x[1])) / (1.0f - share),
                                0.0f, found_total_ohm);
    /* Abnormal answers are dropped, and the rest averaged. */
    const mask sound = due & (magnitude(x[0]) < 0.7f) & (magnitude(x[1]) < 0.7f) &
                       (magnitude(x[2]) < 0.7f * (1.0f + x[0]));
    state->series_ohm += pick(sound, 0.1f * (found_total_ohm - pair_ohm - state->series_ohm), 0.0f);
    state->pair_ohm =
        snap(state->pair_ohm + pick(sound, 0.1f * (pair_ohm - state->pair_ohm), 0.0f));
    state->pair_tau_s +=
        pick(sound, 0.1f * (point->at[BMS_RC_TAU_S] / (1.0f + x[0]) - state->pair_tau_s), 0.0f);
}

#endif
