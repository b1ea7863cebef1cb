/* Online identification for ukf and stf (Zhang et al., 2018): recursive least squares on how far
 * four parameters are from the cell's tables. It works on the change from one sample to the next,
 * in which an error in SOC cancels. */
#ifndef BMS_IDENTIFY_H
#define BMS_IDENTIFY_H

#include "kalman.h"

enum { FOUND_DISCHARGE, FOUND_CHARGE, FOUND_PAIR, FOUND_TAU, FOUND_COUNT };

#define FOUND_VARIANCE 0.09f

INLINE void start_identifier(bms_identifier *found)
{
    clear_covariance(found->doubt, FOUND_COUNT);
    for (int k = 0; k < FOUND_COUNT; k++) {
        found->error[k] = found->last_gradient_v[k] = splat(0.0f);
        found->doubt[AT(k, k)] = splat(FOUND_VARIANCE);
    }
    found->last_residual_v = found->has_last = splat(0.0f);
}

INLINE lane series_scale(const bms_identifier *found, lane current_a)
{
    return 1.0f + pick(current_a > 0.0f, found->error[FOUND_CHARGE], found->error[FOUND_DISCHARGE]);
}

INLINE void apply_identified(const bms_identifier *found, lane current_a, bms_point *point)
{
    point->at[BMS_R0_OHM] *= series_scale(found, current_a);
    point->at[BMS_TRANSFER_V] *= series_scale(found, current_a);
    point->at[BMS_RC_OHM] *= 1.0f + found->error[FOUND_PAIR];
    point->at[BMS_RC_TAU_S] *= 1.0f + found->error[FOUND_TAU];
}

/* `surprise_v` is the voltage's error before the filter's update, and `residual_v` after it. */
INLINE void identify(bms_identifier *found, const bms_cell *cell, const bms_point *point,
                     const bms_reading *reading, lane pair_kept, lane surprise_v, lane residual_v,
                     float memory_s, float step_s)
{
    const lane current_a = reading->current_a, *last_v = found->last_gradient_v;
    const lane series_v = instant_v(cell, point, current_a) / series_scale(found, current_a);
    const lane pair_scale = 1.0f + found->error[FOUND_PAIR];
    const lane steady_v = point->at[BMS_RC_OHM] / pair_scale * flowed_a(reading, current_a);
    lane gradient_v[FOUND_COUNT], h[FOUND_COUNT], gain[FOUND_COUNT];
    gradient_v[FOUND_DISCHARGE] = pick(current_a > 0.0f, 0.0f, series_v);
    gradient_v[FOUND_CHARGE] = pick(current_a > 0.0f, series_v, 0.0f);
    gradient_v[FOUND_PAIR] = steady_v + pair_kept * (last_v[FOUND_PAIR] - steady_v);
    gradient_v[FOUND_TAU] =
        pair_kept * last_v[FOUND_TAU] + lesser(step_s / point->at[BMS_RC_TAU_S], 20.0f) *
                                            (gradient_v[FOUND_PAIR] - steady_v) * pair_scale /
                                            (1.0f + found->error[FOUND_TAU]);

    for (int k = 0; k < FOUND_COUNT; k++) {
        lane *doubt = &found->doubt[AT(k, k)];
        *doubt += step_s / (step_s + memory_s) * greater(FOUND_VARIANCE - *doubt, 0.0f);
        h[k] = gradient_v[k] - last_v[k];
    }
    const lane variance = 1e-4f + 0.01f * square(h[FOUND_DISCHARGE] + h[FOUND_CHARGE]);
    measure(found->doubt, FOUND_COUNT, FOUND_COUNT, h, variance,
            reading->has_voltage & (found->has_last > 0.0f), gain);
    for (int k = 0; k < FOUND_COUNT; k++) {
        const lane error = found->error[k] + gain[k] * (surprise_v - found->last_residual_v);
        const lane bounded = clamp(error, -0.8f, 4.0f);
        /* The next change is measured from where the new parameters put this sample. */
        residual_v -= k < FOUND_PAIR ? (bounded - found->error[k]) * gradient_v[k] : splat(0.0f);
        found->error[k] = bounded;
        found->last_gradient_v[k] = snap(gradient_v[k]);
    }
    found->last_residual_v = residual_v;
    found->has_last = pick(reading->has_voltage, 1.0f, 0.0f);
}

#endif
