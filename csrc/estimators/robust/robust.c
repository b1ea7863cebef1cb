/* The default estimator: an extended Kalman filter that expects its model and sensors to be wrong.
 * It owns SOC, the current sensor's offset, the capacity and the resistance, in one covariance.
 * It doubts the voltage as much as the fit and the load warrant. */
#include "glitch.h"
#include "robust_doubt.h"
#include "robust_ends.h"
#include "robust_start.h"
#include "robust_voltage.h"

/* A sensor's offset and a cell's capacity change over a month, or over hundreds of cycles. */
#define DRIFT_S (30.0f * 86400.0f)
#define DRIFT_TRAVEL 1000.0f
/* A bias beyond this many deviations may be a sensor that has just failed, so each deviation more
 * reopens its offset within this time. */
#define STRAINED_BIAS 1.5f
#define STRAINED_DRIFT_S 3600.0f
/* The count also takes up what the lost lithium does not explain, and must keep pace with both. */
#define COUNT_DRIFTS 5.0f
/* The model's errors belong to a place on the curve, and fade once SOC has travelled this far. */
#define LOCAL_ERROR_TRAVEL 0.15f
/* A day's rest fades them as this much travel does. */
#define DAY_TRAVEL 0.1f
/* One rate for the hysteresis is a rough model: it is off by this share of the way to a branch. */
#define HYSTERESIS_STD 0.2f
/* The fast pairs have forgotten what came before the start after about this long. */
#define SETTLING_S 30.0f

/* A second with no current reading spoils a count as much as this many with one. */
#define BLIND_FACTOR 10.0f

/* Away from its ends, no OCV rises by more than this per unit of SOC. */
#define USUAL_SLOPE_V 2.0f

/* Cells of one string differ in self-discharge by up to this. */
#define SELF_DISCHARGE_C_RATE 0.001f

BMS_API void bms_robust_start(bms_robust *state, const bms_cell *cell,
                              const bms_robust_settings *settings, lane soc0)
{
    lane *p = state->covariance;
    for (size_t k = 0; k < sizeof *state / sizeof(lane); k++)
        ((lane *)state)[k] = splat(0.0f);
    bms_core_start(&state->core, cell, soc0);
    state->counted_per_as = state->core.soc_per_as;
    VARIANCE(ROBUST_CHARGE) = square(settings->soc0_std);
    VARIANCE(ROBUST_OFFSET) = square(settings->offset_std_c * cell->capacity_ah);
    VARIANCE(ROBUST_COUNT) = square(settings->capacity_std);
    VARIANCE(ROBUST_RESISTANCE) = square(settings->resistance_std);
    VARIANCE(ROBUST_BIAS) = splat(1.0f);
    VARIANCE(ROBUST_LITHIUM) = square(splat(NEW_LITHIUM_STD));
}

/* A state that keeps `kept` of itself each step, and whose deviation tends to `settled_std`. */
INLINE void robust_fade(lane *p, int state, lane kept, lane settled_std)
{
    scale_state(p, ROBUST_STATES, ROBUST_STATES, state, kept);
    VARIANCE(state) += square(settled_std) * (1.0f - square(kept));
}

/* What was learnt of a state that drifts is in doubt again by `share`. */
INLINE void robust_forget(lane *p, int state, lane start_std, lane share)
{
    VARIANCE(state) += share * greater(square(start_std) - VARIANCE(state), 0.0f);
}

/* A capacity given from outside counts for as much as the filter has not yet found for itself. */
SELDOM_AND_LARGE void robust_take_capacity(bms_robust *state, const bms_robust_settings *settings)
{
    const lane *p = state->covariance, per_as = state->core.soc_per_as;
    const lane own = (1.0f + state->count_error) * state->counted_per_as / per_as - 1.0f;
    const lane unknown = VARIANCE(ROBUST_COUNT) / (square(settings->capacity_std) + 1e-12f);
    const lane error = own + lesser(unknown, 1.0f) * (-state->lost_lithium - own);
    state->count_error = pick(per_as != state->counted_per_as, error, state->count_error);
    state->counted_per_as = per_as;
}

INLINE void robust_predict(bms_robust *state, const bms_cell *cell,
                           const bms_robust_settings *settings, const bms_point *point,
                           const bms_reading *reading, lane current_a, float step_s)
{
    bms_core *core = &state->core;
    lane *p = state->covariance;
    if (RARELY(any(core->soc_per_as != state->counted_per_as)))
        robust_take_capacity(state, settings);
    const bms_motion motion = advance(core, cell, point, flowed_a(reading, current_a), step_s);
    move_soc(core, motion.soc_change * (state->count_error + state->lost_lithium) /
                       (1.0f - state->lost_lithium));
    state->drawn_since_full -= motion.soc_change;
    state->full_fades_s = greater(state->full_fades_s - reading->slept_s -
                                      pick(reading->has_current, step_s, BLIND_FACTOR * step_s),
                                  0.0f);
    state->unreviewed_travel += motion.soc_travel;

    const lane per_a = flowed_a(reading, core->soc_per_as * step_s);
    couple_states(p, ROBUST_STATES, ROBUST_STATES, ROBUST_CHARGE, ROBUST_OFFSET, -per_a);
    couple_states(p, ROBUST_STATES, ROBUST_STATES, ROBUST_CHARGE, ROBUST_COUNT, motion.soc_change);
    VARIANCE(ROBUST_CHARGE) += soc_process_variance(reading, settings->soc_noise, step_s);
    const lane drifted = lesser(step_s / DRIFT_S + motion.soc_travel / DRIFT_TRAVEL, 1.0f);
    const lane strain = greater(magnitude(state->bias) - STRAINED_BIAS, 0.0f);
    robust_forget(p, ROBUST_OFFSET, settings->offset_std_c * cell->capacity_ah,
                  lesser(drifted + strain * (step_s / STRAINED_DRIFT_S), 1.0f));
    robust_forget(p, ROBUST_COUNT, settings->capacity_std, lesser(COUNT_DRIFTS * drifted, 1.0f));
    robust_forget(p, ROBUST_LITHIUM, NEW_LITHIUM_STD + state->allowed_age, drifted);

    const lane moved = motion.soc_travel + step_s * (DAY_TRAVEL / 86400);
    const lane strayed = moved / (moved + LOCAL_ERROR_TRAVEL);
    robust_forget(p, ROBUST_RESISTANCE, settings->resistance_std, strayed);
    const lane bias_kept = 1.0f - strayed;
    state->bias = snap(state->bias * bias_kept);
    robust_fade(p, ROBUST_BIAS, bias_kept, splat(1.0f));
    robust_fade(p, ROBUST_HYSTERESIS, motion.hysteresis_kept, splat(HYSTERESIS_STD));

    lane rc_kept = splat(0.0f), size_v = splat(0.0f);
    EACH_STATE (pair, BMS_MAX_RC, cell->rc_count) {
        rc_kept = motion.rc_kept[pair];
        size_v = lesser(size_v + magnitude(core->rc_v[pair]), cell->usable_high_v);
    }
    state->rc_error_v = snap(pick(reading->is_first, 0.0f, state->rc_error_v * rc_kept));
    robust_fade(p, ROBUST_RC, rc_kept, settings->rc_share * (size_v + point->at[BMS_ERROR_V]));
    state->unsettled_v = snap(state->unsettled_v * (SETTLING_S / (SETTLING_S + step_s)));
    bound_covariance(p, ROBUST_STATES, ROBUST_STATES, reading);
}

/* Keeps the voltage only if an earlier sample bears it out, and starts at the first that is. */
INLINE void robust_hear_witnesses(bms_robust *state, const bms_cell *cell,
                                  const bms_robust_settings *settings, const bms_point *point,
                                  bms_reading *reading, lane prompt_v, mask is_odd, float step_s)
{
    const bms_witness *earlier = state->witnesses;
    const robust_load load = robust_load_of(cell, &state->core, prompt_v);
    const bms_witness now = {reading->current_a, reading->voltage_v,
                             reading->voltage_v - load.fast_v * (1.0f + state->resistance_error) -
                                 load.slow_v};
    const lane leeway_v =
        ALLOWED_ERRORS * point->at[BMS_ERROR_V] +
        ALLOWED_LOAD_SHARE * (magnitude(prompt_v) + load.lagging_v) +
        USUAL_SLOPE_V * magnitude(reading->current_a) * step_s * state->core.soc_per_as;
    const mask agrees[2] = {bears_out(&earlier[0], &now, leeway_v),
                            bears_out(&earlier[1], &now, leeway_v)};
    const mask was_measured = reading->has_voltage, has_witness = earlier[0].voltage_v > 0.0f;
    /* At a step longer than a row, too much happens between samples to wait for a second. */
    const mask is_trusted = fails(has_witness) & (splat(step_s) > LONGEST_ROW_S);
    reading->has_voltage &= ((agrees[0] | agrees[1]) & fails(is_odd)) | is_trusted;
    if (RARELY(any(state->awaits_start > 0.0f))) {
        /* A voltage that nothing has followed, while charge has flowed, is all that there is. */
        const mask is_alone =
            has_witness & fails(was_measured) & (state->travel > 0.0f) & (earlier[0].ocv_v > 0.0f);
        const mask begins = (state->awaits_start > 0.0f) & (reading->has_voltage | is_alone);
        /* The earliest is the least polarised. */
        bms_witness first = {now.current_a, now.voltage_v, now.ocv_v};
        replace_witness(&first, (agrees[0] & was_measured) | is_alone, &earlier[0]);
        replace_witness(&first, agrees[1] & was_measured, &earlier[1]);
        if (any(begins))
            robust_begin(state, cell, settings, &first, begins);
    }
    add_witness(state->witnesses, was_measured, &now);
}

BMS_API void bms_robust_step(bms_robust *state, const bms_cell *cell,
                             const bms_robust_settings *settings, const bms_sample *sample,
                             bms_estimate *estimate)
{
    bms_core *core = &state->core;
    const float step_s = sample->step_s;
    if (RARELY(any(core->awaits_sample + core->awaits_voltage > 0.0f)))
        robust_await_start(state);
    const mask has_jumped = has_temperature_jumped(&state->jumped_s, core, sample);
    /* Until the start there is no earlier temperature to prefer, and no polarisation to keep. */
    const mask is_unstarted = (state->awaits_start > 0.0f) & (state->travel == 0.0f);
    if (RARELY(any(is_unstarted)))
        EACH_STATE (pair, BMS_MAX_RC, cell->rc_count)
            core->rc_v[pair] = pick(is_unstarted, 0.0f, core->rc_v[pair]);
    const bms_sample believed = {
        sample->current_a, sample->voltage_v,
        pick(has_jumped & fails(is_unstarted), core->temperature_c, sample->temperature_c), step_s};
    bms_reading reading = read_sample(core, cell, &believed);
    const mask was_measured = reading.has_voltage;
    drop_glitches(state->witnesses, cell, core, &reading, state->doubted_s);
    const lane current_a = reading.current_a - state->offset_a;

    bms_point point;
    look_up_at(cell, core, aged_place(core->soc, state->lost_lithium), current_a, &point);
    robust_predict(state, cell, settings, &point, &reading, current_a, step_s);

    state->unsettled_v = greater(state->unsettled_v,
                                 unseen_polarisation_v(state->witnesses, &point, &reading, step_s));

    const lane prompt_v = instant_v(cell, &point, current_a);
    robust_hear_witnesses(state, cell, settings, &point, &reading, prompt_v,
                          has_jumped & is_unstarted, step_s);
    state->doubted_s =
        pick(was_measured & fails(reading.has_voltage), state->doubted_s + step_s, 0.0f);
    const lane model_v = robust_measure(state, cell, settings, &point, &reading, prompt_v, step_s);
    if (RARELY(robust_is_near_an_end(state, cell, &reading)))
        robust_watch_ends(state, cell, &reading, step_s);
    if (RARELY(any(state->unreviewed_travel >= REVIEW_TRAVEL)))
        robust_review_age(state, cell, state->unreviewed_travel >= REVIEW_TRAVEL);

    report(estimate, core->soc, robust_band(state, settings), model_v,
           point.at[BMS_R0_OHM] * (1.0f + state->resistance_error));
    /* A voltage that is not yet borne out is still the best there is to show. */
    const bms_witness *last = &state->witnesses[0];
    const mask is_early = (state->awaits_start > 0.0f) & (last->ocv_v > 0.0f);
    if (RARELY(any(is_early))) {
        const lane ocv_v = last->ocv_v - point.at[BMS_OCV_SHIFT_V];
        const lane margin_v =
            point.at[BMS_HYSTERESIS_V] + EARLY_DOUBT_V + magnitude(last->voltage_v - last->ocv_v);
        const lane soc =
            pick(state->lacks_guess > 0.0f, bms_soc_at(cell, ocv_v),
                 robust_allowed_soc(cell, core->soc, settings->soc0_std, ocv_v, margin_v));
        estimate->soc = pick(is_early, soc, core->soc);
    }
}

BMS_API void bms_robust_learnt(const bms_robust *state, const bms_cell *cell, bms_learnt *learnt)
{
    const lane *p = state->covariance;
    learnt->capacity_ah = cell->capacity_ah * robust_health(state, cell);
    learnt->capacity_std_ah = learnt->capacity_ah * robust_capacity_std(state);
    learnt->resistance_scale =
        state->core.resistance_scale * (1.0f + state->lasting_resistance_error);
    learnt->resistance_std = learnt->resistance_scale * robust_resistance_std(state);
    learnt->offset_a = state->offset_a;
    learnt->offset_std_a = root(greater(VARIANCE(ROBUST_OFFSET), 0.0f));
}

/* The states that are linked to the offset move with it. The covariance stays: every cell has seen
 * the same current through the same model, so together they are little surer than one. */
BMS_API void bms_robust_share_offset(bms_robust *state, const bms_cell *cell, lane offset_a)
{
    const lane *p = state->covariance;
    const lane held_a =
        clamp_around(state->offset_a, offset_a, splat(SELF_DISCHARGE_C_RATE * cell->capacity_ah));
    const mask is_given = is_number(offset_a) & (VARIANCE(ROBUST_OFFSET) > 0.0f);
    lane gain[ROBUST_STATES];
    for (int i = 0; i < ROBUST_STATES; i++)
        gain[i] = pick(is_given, p[AT(i, ROBUST_OFFSET)] / VARIANCE(ROBUST_OFFSET), 0.0f);
    robust_correct(state, cell, gain, pick(is_given, held_a - state->offset_a, 0.0f),
                   is_given & (held_a != state->offset_a));
}
