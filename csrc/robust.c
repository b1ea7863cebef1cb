/* The default estimator: an extended Kalman filter that expects its model and sensors to be wrong.
 * Besides SOC it tracks the current sensor's offset, errors in capacity and resistance, and the
 * model's slow bias. It doubts the voltage as much as the fit and the load warrant, and does not
 * assume that the cell was at rest when it started. */
#include "kalman.h"

/* Only the last RC pair is slow enough to be taken for SOC, so only it is a state. */
enum {
    ROBUST_SOC,
    ROBUST_OFFSET,
    ROBUST_COUNT,
    ROBUST_RESISTANCE,
    ROBUST_BIAS,
    ROBUST_HYSTERESIS,
    ROBUST_RC,
    ROBUST_STATES
};

#define VARIANCE(state) p[AT(state, state)]

BMS_API void bms_robust_start(bms_robust *state, const bms_cell *cell,
                              const bms_robust_settings *settings, lane soc0)
{
    lane *p = state->covariance;
    bms_core_start(&state->core, cell, soc0);
    state->offset_a = state->count_error = state->resistance_error = splat(0.0f);
    state->full_s = state->bias = state->rc_error_v = state->unsettled_v = splat(0.0f);
    state->counted_per_as = state->core.soc_per_as;
    clear_covariance(p, ROBUST_STATES);
    VARIANCE(ROBUST_SOC) = square(splat(settings->soc0_std));
    VARIANCE(ROBUST_OFFSET) = square(splat(settings->offset_std_c * cell->capacity_ah));
    VARIANCE(ROBUST_COUNT) = square(splat(settings->capacity_std));
    VARIANCE(ROBUST_RESISTANCE) = square(splat(settings->resistance_std));
    VARIANCE(ROBUST_BIAS) = splat(1.0f);
}

/* A current at the first sample suggests that one has been flowing, and has polarised the cell. */
SELDOM void robust_guess_history(bms_robust *state, const bms_cell *cell,
                                 const bms_robust_settings *settings, const bms_point *point,
                                 const bms_reading *reading, lane prompt_v)
{
    bms_core *core = &state->core;
    lane *p = state->covariance;
    const mask woke = reading->slept_s > 0.0f, first = reading->is_first & fails(woke);
    state->rc_error_v = pick(woke, 0.0f, state->rc_error_v);
    const lane rate_c = reading->current_a / cell->capacity_ah;
    /* Charge cannot have been leaving a cell that is still full, or entering an empty one. */
    const lane room = lesser(10.0f * pick(rate_c < 0.0f, 1.0f - core->soc, core->soc), 1.0f);
    const lane load = room * rate_c * magnitude(rate_c) / (square(rate_c) + 0.01f);
    const lane past_a = load * settings->start_load_c * cell->capacity_ah +
                        room * settings->start_share * reading->current_a;
    const lane doubt_a = magnitude(past_a) + settings->start_rest_c * cell->capacity_ah;
    lane fast_v = splat(0.0f), slow_v = splat(0.0f), polarised_v = splat(0.0f);
    core->trend_a = pick(first, past_a, core->trend_a);
    UNROLL_ON_HOST
    for (int pair = 0; pair < BMS_MAX_RC; pair++) {
        if (pair >= cell->rc_count)
            continue;
        const lane ohm = rc_ohm(cell, core, point, pair);
        core->rc_v[pair] = pick(first, ohm * past_a, core->rc_v[pair]);
        fast_v += slow_v;
        slow_v = ohm * doubt_a;
        polarised_v += ohm * past_a;
    }
    state->unsettled_v = pick(first, settings->start_doubt * fast_v, state->unsettled_v);
    VARIANCE(ROBUST_RC) = pick(first, square(slow_v), VARIANCE(ROBUST_RC));

    /* From a guess that the voltage rules out, the filter would set off along the wrong slope. */
    const lane drop_v = prompt_v + polarised_v, guessed_v = ocv_at(cell, core->soc);
    const lane ocv_v = reading->voltage_v - drop_v - point->at[BMS_OCV_SHIFT_V];
    const lane margin_v = point->at[BMS_HYSTERESIS_V] + 0.5f * magnitude(drop_v) +
                          3.0f * (fast_v + slow_v + point->at[BMS_ERROR_V]);
    const lane nearest_v = clamp(guessed_v, ocv_v - margin_v, ocv_v + margin_v);
    const mask ruled_out = first & reading->has_voltage & (nearest_v != guessed_v);
    if (any(ruled_out)) {

        /* A little way into what it allows, since the edge of a plateau is a slope too. */
        const lane edge = bms_soc_at(cell, nearest_v);
        const lane likely = clamp_around(bms_soc_at(cell, ocv_v), edge, settings->soc0_std);
        const lane soc = clamp_around(likely, core->soc, 5.0f * settings->soc0_std);
        core->soc = pick(ruled_out, soc, core->soc);
    }

    /* A full cell was last charged and an empty one discharged. */
    const lane end =
        greater(20.0f * core->soc - 19.0f, 0.0f) - greater(1.0f - 20.0f * core->soc, 0.0f);
    const lane branch = clamp(end + 0.9f * load, -1.0f, 1.0f);
    core->hysteresis = pick(first, branch, core->hysteresis);
    VARIANCE(ROBUST_HYSTERESIS) =
        pick(first, 0.52f - 0.5f * magnitude(branch), VARIANCE(ROBUST_HYSTERESIS));
}

/* A state that keeps `kept` of itself each step, and whose deviation tends to `settled_std`. */
INLINE void robust_fade(lane *p, int state, lane kept, lane settled_std)
{
    scale_state(p, ROBUST_STATES, ROBUST_STATES, state, kept);
    VARIANCE(state) += square(settled_std) * (1.0f - square(kept));
}

/* What was learnt of a state that drifts is in doubt again by `share`. */
INLINE void robust_forget(lane *p, int state, float start_std, lane share)
{
    VARIANCE(state) += share * greater(start_std * start_std - VARIANCE(state), 0.0f);
}

INLINE void robust_predict(bms_robust *state, const bms_cell *cell,
                           const bms_robust_settings *settings, const bms_point *point,
                           const bms_reading *reading, lane current_a, float step_s)
{
    bms_core *core = &state->core;
    lane *p = state->covariance;
    /* A capacity given from outside must not come on top of what was learnt here. */
    const mask adjusted = core->soc_per_as != state->counted_per_as;
    if (RARELY(any(adjusted))) {
        const lane kept = (1.0f + state->count_error) * state->counted_per_as / core->soc_per_as;
        state->count_error = pick(adjusted, 0.9f * (kept - 1.0f), state->count_error);
        state->counted_per_as = core->soc_per_as;
    }
    const bms_motion motion = advance(core, cell, point, flowed_a(reading, current_a), step_s);
    move_soc(core, motion.soc_change * state->count_error);

    const lane soc_per_a = flowed_a(reading, core->soc_per_as * step_s);
    couple_states(p, ROBUST_STATES, ROBUST_STATES, ROBUST_SOC, ROBUST_OFFSET, -soc_per_a);
    couple_states(p, ROBUST_STATES, ROBUST_STATES, ROBUST_SOC, ROBUST_COUNT, motion.soc_change);
    VARIANCE(ROBUST_SOC) += soc_process_variance(reading, settings->soc_noise, step_s);
    /* Sensor and capacity change over months. */
    const lane aged = splat(step_s / (step_s + 30.0f * 86400.0f));
    robust_forget(p, ROBUST_OFFSET, settings->offset_std_c * cell->capacity_ah, aged);
    robust_forget(p, ROBUST_COUNT, settings->capacity_std, aged);

    /* The model's errors belong to a place on the curve, so they fade as SOC moves, or in a day. */
    const lane moved = motion.soc_travel + step_s * (0.1f / 86400);
    const lane strayed = moved / (moved + settings->resistance_span);
    robust_forget(p, ROBUST_RESISTANCE, settings->resistance_std, strayed);
    const lane bias_kept = settings->bias_span / (moved + settings->bias_span);
    state->bias = snap(state->bias * bias_kept);
    robust_fade(p, ROBUST_BIAS, bias_kept, splat(1.0f));
    robust_fade(p, ROBUST_HYSTERESIS, motion.hysteresis_kept, splat(settings->hysteresis_std));

    lane rc_kept = splat(0.0f), size_v = splat(0.0f);
    EACH_STATE (pair, BMS_MAX_RC, cell->rc_count) {
        rc_kept = motion.rc_kept[pair];
        size_v = lesser(size_v + magnitude(core->rc_v[pair]), cell->usable_high_v);
    }
    state->rc_error_v = snap(state->rc_error_v * rc_kept);
    robust_fade(p, ROBUST_RC, rc_kept, settings->rc_share * (size_v + point->at[BMS_ERROR_V]));
    state->unsettled_v = snap(state->unsettled_v * (30.0f / (30.0f + step_s)));
    bound_covariance(p, ROBUST_STATES, ROBUST_STATES, reading);
}

/* The OCV slope across the SOC's uncertainty. The tangent at a wrong guess on a steep end would
 * make the filter sure of that guess. */
INLINE lane robust_slope_v(const bms_cell *cell, lane soc, lane reach)
{
    const lane low = greater(soc - reach, 0.0f), high = lesser(soc + reach, 1.0f);
    return (ocv_at(cell, high) - ocv_at(cell, low)) / (high - low);
}

/* As project, without the terms of the offset and the count, which the voltage does not show. */
INLINE lane robust_project(const lane *p, const lane *h, lane *ph)
{
    lane hph = splat(0.0f);
    UNROLL
    for (int i = ROBUST_RC; i >= 0; i--) {
        ph[i] = p[AT(i, ROBUST_RC)];
        UNROLL
        for (int j = ROBUST_HYSTERESIS; j >= 0; j--)
            if (j != ROBUST_OFFSET && j != ROBUST_COUNT)
                ph[i] += p[AT(i, j)] * h[j];
        if (i != ROBUST_OFFSET && i != ROBUST_COUNT)
            hph = i == ROBUST_RC ? ph[i] : hph + h[i] * ph[i];
    }
    return hph;
}

INLINE void robust_correct(bms_robust *state, const bms_cell *cell, const lane *gain,
                           lane surprise_v)
{
    bms_core *core = &state->core;
    /* Where SOC cannot follow the voltage past an end, the count must not take the blame. */
    const mask stuck = pick(surprise_v > 0.0f, 1.0f - core->soc, core->soc) <= 0.0001f;
    const lane blame_v = pick(stuck, 0.0f, surprise_v);
    move_soc(core, gain[ROBUST_SOC] * surprise_v);
    state->offset_a =
        within(state->offset_a + gain[ROBUST_OFFSET] * blame_v, 0.0f, 0.2f * cell->capacity_ah);
    state->count_error = within(state->count_error + gain[ROBUST_COUNT] * blame_v, 0.25f, 0.75f);
    state->resistance_error =
        within(state->resistance_error + gain[ROBUST_RESISTANCE] * surprise_v, 1.1f, 1.9f);
    state->bias = within(state->bias + gain[ROBUST_BIAS] * surprise_v, 0.0f, 5.0f);
    core->hysteresis = within(core->hysteresis + gain[ROBUST_HYSTERESIS] * surprise_v, 0.0f, 1.5f);
    state->rc_error_v += gain[ROBUST_RC] * surprise_v;
}

/* The end of a charge is full by definition, whatever the count has come to. */
SELDOM void robust_find_full(bms_robust *state, const bms_cell *cell, const bms_reading *reading,
                             float step_s)
{
    const lane longer_s = lesser(state->full_s + 1.0f / oversampling(step_s), 9.0f);
    state->full_s = pick(shows_full(cell, &state->core, reading), longer_s, 0.0f);
    const mask is_full = (state->full_s >= 3.0f) & (reading->current_a >= 0.0f);
    if (RARELY(any(is_full))) {
        narrow_soc(state->covariance, ROBUST_STATES, ROBUST_STATES, is_full, 0.003f);
        state->core.soc = pick(is_full, 1.0f, state->core.soc);
    }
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
    lane fast_v = instant_v(cell, &point, current_a), slow_v = splat(0.0f), lagging_v = splat(0.0f);
    if (RARELY(any(reading.is_first)))
        robust_guess_history(state, cell, settings, &point, &reading, fast_v);
    robust_predict(state, cell, settings, &point, &reading, current_a, sample->step_s);

    EACH_STATE (pair, BMS_MAX_RC, cell->rc_count) {
        fast_v += slow_v;
        slow_v = core->rc_v[pair];
        lagging_v += magnitude(slow_v);
    }
    const lane error_v = point.at[BMS_ERROR_V];
    const lane slope_v =
        robust_slope_v(cell, core->soc, settings->slope_span * soc_std_of(p) + 0.002f);
    /* The curve's features sit a little off in SOC, except at full, where it was anchored. */
    const lane misplaced = settings->bias_soc * lesser(10.0f * (1.0f - core->soc), 1.0f);
    const lane bias_v = settings->bias_share * error_v + misplaced * slope_v;
    const lane physical_v = ocv_at(cell, core->soc) + rest_shift_v(core, &point) +
                            fast_v * (1.0f + state->resistance_error) + slow_v;
    const lane model_v = physical_v + bias_v * state->bias + state->rc_error_v;
    const lane surprise_v = reading.voltage_v - model_v;

    lane h[ROBUST_STATES], ph[ROBUST_STATES], gain[ROBUST_STATES];
    h[ROBUST_SOC] = slope_v;

    h[ROBUST_RESISTANCE] = fast_v;
    h[ROBUST_BIAS] = bias_v;
    h[ROBUST_HYSTERESIS] = point.at[BMS_HYSTERESIS_V];

    const lane hph = robust_project(p, h, ph);

    const lane load_v = magnitude(fast_v + slow_v);
    const lane doubt_v = error_v + 0.002f * slope_v + state->unsettled_v +
                         settings->lag_share * lagging_v + settings->load_share * load_v;
    /* A surprise that the states cannot account for is a glitch, or the model out of its depth. */
    const lane unexplained = greater(square(surprise_v) - 4.0f * hph, 0.0f);
    /* Samples within error_time_s share their error, and together count as one. */
    const lane variance =
        (square(doubt_v) + square(splat(settings->surprise_share)) * unexplained) *
        (1.0f + settings->error_time_s / sample->step_s);
    absorb(p, ROBUST_STATES, ROBUST_STATES, ph, hph, variance, reading.has_voltage, gain);
    robust_correct(state, cell, gain, surprise_v);

    /* A voltage that no model error could give means that SOC is wrong, however sure the filter is.
     */
    const lane margin_v =
        point.at[BMS_HYSTERESIS_V] + lesser(0.5f * (load_v + lagging_v) + 4.0f * error_v, 0.5f);
    const lane excess_v = clamp(magnitude(reading.voltage_v - physical_v) - margin_v, 0.0f, 0.1f);
    VARIANCE(ROBUST_SOC) +=
        pick(reading.has_voltage, 0.05f * square(excess_v) * lesser(sample->step_s, 100.0f), 0.0f);

    if (RARELY(any((reading.voltage_v >= full_v(cell)) | (state->full_s > 0.0f))))
        robust_find_full(state, cell, &reading, sample->step_s);

    report(estimate, core->soc, lesser(settings->band_gain * soc_std_of(p), 0.5f), model_v,
           point.at[BMS_R0_OHM] * (1.0f + state->resistance_error));
}

#undef VARIANCE
