/* What the papers' Kalman filters share: states for SOC and the relaxation, with constant noise.
 * Any further states come after BMS_MAX_RC relaxation states, used or not. */
#ifndef BMS_CIRCUIT_FILTER_H
#define BMS_CIRCUIT_FILTER_H

#include "kalman.h"

enum { CIRCUIT_STATES = 1 + BMS_MAX_RC };

INLINE void start_circuit(lane *p, int most, const bms_cell *cell, float soc0_std, float rc0_std_v)
{
    clear_covariance(p, most);
    p[0] = square(splat(soc0_std));
    EACH_STATE (pair, BMS_MAX_RC, visible_pairs(cell))
        p[AT(1 + pair, 1 + pair)] = square(splat(rc0_std_v));
}

/* P = F P F' for the autoregression's companion matrix. */
INLINE void predict_autoregression(lane *p, int most, const bms_point *point)
{
    lane full[CIRCUIT_STATES + 1][CIRCUIT_STATES + 1];
    for (int i = 0; i < most; i++)
        for (int j = 0; j < most; j++)
            full[i][j] = p[AT(i, j)];
    for (int j = 0; j < most; j++) {
        const lane first = full[1][j];
        for (int k = 1; k <= BMS_MAX_RC; k++)
            full[k][j] = point->at[BMS_RC_TAU_S + k - 1] * first +
                         (k < BMS_MAX_RC ? full[k + 1][j] : splat(0.0f));
    }
    for (int i = 0; i < most; i++) {
        const lane first = full[i][1];
        for (int k = 1; k <= BMS_MAX_RC; k++)
            full[i][k] = point->at[BMS_RC_TAU_S + k - 1] * first +
                         (k < BMS_MAX_RC ? full[i][k + 1] : splat(0.0f));
        for (int j = 0; j <= i; j++)
            p[AT(i, j)] = full[i][j];
    }
}

/* Moves the model and the covariance on by one step of `current_a`. */
INLINE bms_motion predict_circuit(bms_core *core, lane *p, int most, int n, const bms_cell *cell,
                                  const bms_point *point, const bms_reading *reading,
                                  lane current_a, float soc_noise, float rc_noise_v, float step_s)
{
    const bms_motion motion = advance(core, cell, point, flowed_a(reading, current_a), step_s);
    p[0] += soc_process_variance(reading, soc_noise, step_s);
    if (cell->ar_step_s > 0.0f)
        predict_autoregression(p, most, point);
    EACH_STATE (pair, BMS_MAX_RC, visible_pairs(cell)) {
        if (cell->ar_step_s == 0.0f)
            scale_state(p, most, n, 1 + pair, motion.rc_kept[pair]);
        p[AT(1 + pair, 1 + pair)] += rc_noise_v * rc_noise_v * step_s;
    }
    bound_covariance(p, most, n, reading);
    return motion;
}

/* The voltage's gradient in the relaxation states. */
INLINE void circuit_gradient(const bms_cell *cell, lane *h)
{
    UNROLL
    for (int pair = 0; pair < BMS_MAX_RC; pair++)
        h[1 + pair] = splat(pair < visible_pairs(cell) ? 1.0f : 0.0f);
}

/* The voltage's variance at 1 Hz. The model's error grows with the overpotential. */
INLINE lane voltage_variance(const bms_cell *cell, const bms_core *core, const bms_point *point,
                             const bms_reading *reading, float voltage_std_v, float load_share)
{
    return square(splat(voltage_std_v)) +
           square(load_share * overpotential_v(cell, core, point, reading->current_a));
}

INLINE void correct_circuit(bms_core *core, const bms_cell *cell, const lane *gain, lane surprise_v)
{
    move_soc(core, gain[0] * surprise_v);
    EACH_STATE (pair, BMS_MAX_RC, cell->rc_count)
        core->rc_v[pair] += gain[1 + pair] * surprise_v;
}

#endif
