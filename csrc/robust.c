/* The default estimator: an extended Kalman filter that knows its model and sensors are imperfect.
 * It tracks the current sensor's offset, doubts the voltage as much as the fit and the load
 * warrant, and does not assume that the cell was at rest when it started. */
#include "kalman.h"

enum {
    ROBUST_SOC,
    ROBUST_OFFSET,
    ROBUST_COUNT,
    ROBUST_SCALE,
    ROBUST_HYSTERESIS,
    ROBUST_RC,
    ROBUST_STATES = ROBUST_RC + BMS_MAX_RC
};

#define VARIANCE(state) p[AT(state, state)]

BMS_API void bms_robust_start(bms_robust *state, const bms_cell *cell,
                              const bms_robust_settings *settings, lane soc0)
{
    lane *p = state->covariance;
    bms_core_start(&state->core, cell, soc0);
    state->offset_a = state->count_error = state->scale_error = splat(0.0f);
    clear_covariance(p, ROBUST_STATES);
    VARIANCE(ROBUST_SOC) = square(splat(settings->soc0_std));
    VARIANCE(ROBUST_OFFSET) = square(splat(settings->offset_std_c * cell->capacity_ah));
    VARIANCE(ROBUST_COUNT) = square(splat(settings->capacity_std));
    VARIANCE(ROBUST_SCALE) = square(splat(settings->scale_std));
}

/* A current at the first sample suggests that one has been flowing, and has polarised the cell. */
INLINE void robust_guess_history(bms_robust *state, const bms_cell *cell,
                                 const bms_robust_settings *settings, const bms_point *point,
                                 const bms_reading *reading)
{
    bms_core *core = &state->core;
    lane *p = state->covariance;
    const mask first = reading->is_first;
    const lane rate_c = reading->current_a / cell->capacity_ah;
    const lane load = rate_c * magnitude(rate_c) / (square(rate_c) + 0.01f);
    /* Charge cannot have been leaving a cell that is still full, or entering an empty one. */
    const lane room = lesser(10.0f * pick(load < 0.0f, 1.0f - core->soc, core->soc), 1.0f);
    const lane past_a = load * room * settings->start_load_c * cell->capacity_ah;
    const lane doubt_a = magnitude(past_a) + settings->start_rest_c * cell->capacity_ah;
    EACH_STATE (pair, BMS_MAX_RC, cell->rc_count) {
        const lane ohm = point->at[BMS_RC_OHM + pair];
        core->rc_v[pair] = pick(first, ohm * past_a, core->rc_v[pair]);
        VARIANCE(ROBUST_RC + pair) = pick(first, square(ohm * doubt_a), VARIANCE(ROBUST_RC + pair));
    }
    /* Likewise, a full cell was last charged and an empty one discharged. */
    const lane end = clamp(20.0f * core->soc - 19.0f, 0.0f, 1.0f) - greater(1.0f - 20.0f * core->soc, 0.0f);
    const lane branch = clamp(end + 0.6f * load * room, -1.0f, 1.0f);
    core->hysteresis = pick(first, branch, core->hysteresis);
    VARIANCE(ROBUST_HYSTERESIS) = pick(first, 0.5f - 0.4f * magnitude(branch), VARIANCE(ROBUST_HYSTERESIS));
}

INLINE void robust_predict(bms_robust *state, const bms_cell *cell,
                           const bms_robust_settings *settings, const bms_point *point,
                           const bms_reading *reading, lane current_a, float step_s)
{
    bms_core *core = &state->core;
    lane *p = state->covariance;
    const int n = ROBUST_RC + cell->rc_count;
    const lane moved_a = flowed_a(reading, current_a);
    const bms_motion motion = advance(core, cell, point, moved_a, step_s);
    move_soc(core, motion.soc_change * state->count_error);

    const lane soc_per_a = flowed_a(reading, core->soc_per_as * step_s);
    couple_states(p, ROBUST_STATES, n, ROBUST_SOC, ROBUST_OFFSET, -soc_per_a);
    couple_states(p, ROBUST_STATES, n, ROBUST_SOC, ROBUST_COUNT, motion.soc_change);
    VARIANCE(ROBUST_SOC) += soc_process_variance(reading, settings->soc_noise, step_s);

    /* Sensor and cell change slowly: what was learnt of them is in doubt again after a month. */
    const float months = step_s * (1.0f / (30 * 86400));
    const lane offset_var = square(splat(settings->offset_std_c * cell->capacity_ah));
    const lane count_var = square(splat(settings->capacity_std));
    const lane share = lesser(months, 1.0f);
    VARIANCE(ROBUST_OFFSET) += share * greater(offset_var - VARIANCE(ROBUST_OFFSET), 0.0f);
    VARIANCE(ROBUST_COUNT) += share * greater(count_var - VARIANCE(ROBUST_COUNT), 0.0f);

    const lane scale_kept = splat(settings->scale_time_s / (settings->scale_time_s + step_s));
    state->scale_error = snap(state->scale_error * scale_kept);
    scale_state(p, ROBUST_STATES, n, ROBUST_SCALE, scale_kept);
    VARIANCE(ROBUST_SCALE) += square(splat(settings->scale_std)) * (1.0f - square(scale_kept));

    scale_state(p, ROBUST_STATES, n, ROBUST_HYSTERESIS, motion.hysteresis_kept);
    VARIANCE(ROBUST_HYSTERESIS) +=
        square(splat(settings->hysteresis_noise)) * (1.0f - square(motion.hysteresis_kept));
    EACH_STATE (pair, BMS_MAX_RC, cell->rc_count) {
        const lane doubt_v = settings->rc_noise * (magnitude(core->rc_v[pair]) + point->at[BMS_ERROR_V]);
        scale_state(p, ROBUST_STATES, n, ROBUST_RC + pair, motion.rc_kept[pair]);
        VARIANCE(ROBUST_RC + pair) += square(doubt_v) * (1.0f - square(motion.rc_kept[pair]));
    }
    bound_covariance(p, ROBUST_STATES, n, reading);
}

/* The OCV slope across the SOC's uncertainty. The tangent at a wrong guess on a steep end would
 * make the filter sure of that guess. */
INLINE lane robust_slope_v(const bms_cell *cell, lane soc, lane reach)
{
    const lane low = greater(soc - reach, 0.0f), high = lesser(soc + reach, 1.0f);
    return (ocv_at(cell, high) - ocv_at(cell, low)) / (high - low);
}

BMS_API void bms_robust_step(bms_robust *state, const bms_cell *cell,
                             const bms_robust_settings *settings, const bms_sample *sample,
                             bms_estimate *estimate)
{
    bms_core *core = &state->core;
    lane *p = state->covariance;
    const bms_reading reading = read_sample(core, cell, sample);
    const lane current_a = reading.current_a - state->offset_a;

    bms_point point;
    look_up(cell, core, current_a, &point);
    if (RARELY(any(reading.is_first)))
        robust_guess_history(state, cell, settings, &point, &reading);
    robust_predict(state, cell, settings, &point, &reading, current_a, sample->step_s);

    const lane load_v = overpotential_v(cell, core, &point, current_a);
    const lane model_v = ocv_at(cell, core->soc) + rest_shift_v(core, &point) + load_v * (1.0f + state->scale_error);
    lane slow_v = splat(0.0f);
    EACH_STATE (pair, BMS_MAX_RC, cell->rc_count)
        if (pair > 0 || cell->rc_count == 1)
            slow_v += magnitude(core->rc_v[pair]);
    const lane doubt_v = point.at[BMS_ERROR_V] + settings->slow_share * slow_v +
                         settings->load_share * magnitude(load_v);
    /* The model's error is slow, so samples within error_time_s share it and count as one. */
    const lane variance = square(doubt_v) * (1.0f + settings->error_time_s / sample->step_s);

    lane h[ROBUST_STATES], gain[ROBUST_STATES];
    h[ROBUST_SOC] = robust_slope_v(cell, core->soc, settings->slope_span * soc_std_of(p) + 0.002f);
    h[ROBUST_OFFSET] = h[ROBUST_COUNT] = splat(0.0f);
    h[ROBUST_SCALE] = load_v;
    h[ROBUST_HYSTERESIS] = point.at[BMS_HYSTERESIS_V];
    h[ROBUST_RC] = h[ROBUST_RC + 1] = h[ROBUST_RC + 2] = splat(1.0f);
    measure(p, ROBUST_STATES, ROBUST_RC + cell->rc_count, h, variance, reading.has_voltage, gain);

    const lane surprise_v = reading.voltage_v - model_v;
    const float largest_offset_a = 0.2f * cell->capacity_ah;
    move_soc(core, gain[ROBUST_SOC] * surprise_v);
    state->offset_a = clamp(state->offset_a + gain[ROBUST_OFFSET] * surprise_v, -largest_offset_a, largest_offset_a);
    state->count_error = clamp(state->count_error + gain[ROBUST_COUNT] * surprise_v, -0.5f, 1.0f);
    state->scale_error = clamp(state->scale_error + gain[ROBUST_SCALE] * surprise_v, -0.7f, 2.0f);
    core->hysteresis = clamp(core->hysteresis + gain[ROBUST_HYSTERESIS] * surprise_v, -1.5f, 1.5f);
    EACH_STATE (pair, BMS_MAX_RC, cell->rc_count)
        core->rc_v[pair] += gain[ROBUST_RC + pair] * surprise_v;

    estimate->soc = core->soc;
    estimate->soc_std = lesser(settings->band_gain * soc_std_of(p), 0.5f);
    estimate->model_v = model_v;
}

#undef VARIANCE
