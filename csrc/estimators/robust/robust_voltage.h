/* The measurement of `robust`: what voltage it expects, and how far it doubts the
 * one that comes. */
#ifndef BMS_ROBUST_VOLTAGE_H
#define BMS_ROBUST_VOLTAGE_H

#include "aged_ocv.h"
#include "robust_states.h"

/* The OCV table is no finer than this in SOC. */
#define FINEST_SOC 0.002f
/* Its features sit this far off in SOC, and further by this share of the lithium that
 * may be lost, */
#define MISPLACED_SOC 0.003f
#define MISPLACED_AGE_SHARE 0.06f
/* except within this much of full, where it was anchored. */
#define ANCHORED_SOC 0.1f
/* Pairs of opposite signs cancel, but their errors do not: each is off by this share. */
#define LAG_SHARE 0.04f
/* Beyond this many deviations of the states, a surprise is the model out of its depth. */
#define EXPLAINED_DEVIATIONS 2.0f
/* This share of what its square has beyond them counts against the sample. */
#define UNEXPLAINED_SHARE 0.25f
/* Where the curve bends within the doubt about SOC, the mean OCV lies this far towards the chord,
 * and is itself unsure by about as much. */
#define BEND_MEAN 0.4f
#define BEND_STD 0.3f
/* A load that the fit never saw shows as surprises that change within seconds, as a wrong SOC does
 * not. Their mean size over some minutes, times the gain, is added to the fit's own error. */
#define QUICK_S 20.0f
#define ROUGHNESS_S 300.0f
#define MOST_ROUGHNESS_V 0.1f
#define ROUGHNESS_GAIN 2.0f

/* No model is off by more than this many of its errors and this share of the load,
 * or this voltage. */
#define WORST_ERRORS 6.0f
#define WORST_LOAD_SHARE 0.5f
#define WORST_V 0.5f
/* A voltage that is further off, by this or more, adds this to the variance of SOC each second: ten
 * points of doubt in 20 s. A long step counts for no more than LONGEST_EXCESS_S. */
#define FULL_EXCESS_V 0.1f
#define EXCESS_VARIANCE_PER_S 0.0005f
#define LONGEST_EXCESS_S 100.0f

/* The model's voltage beyond the OCV. */
typedef struct {
    lane fast_v, slow_v; /* the last pair is the slow part */
    lane lagging_v;      /* the sizes of all the pairs */
} robust_load;

INLINE robust_load robust_load_of(const bms_cell *cell, const bms_core *core, lane prompt_v)
{
    robust_load load = {prompt_v, splat(0.0f), splat(0.0f)};
    EACH_STATE (pair, BMS_MAX_RC, cell->rc_count) {
        load.fast_v += load.slow_v;
        load.slow_v = core->rc_v[pair];
        load.lagging_v += magnitude(load.slow_v);
    }
    return load;
}

/* A voltage that no model error could give means that SOC is wrong, however sure the filter is. */
INLINE lane robust_excess_variance(const bms_point *point, const robust_load *load, lane misfit_v,
                                   float step_s)
{
    const lane size_v = magnitude(load->fast_v + load->slow_v) + load->lagging_v;
    const lane worst_v =
        point->at[BMS_HYSTERESIS_V] +
        lesser(WORST_LOAD_SHARE * size_v + WORST_ERRORS * point->at[BMS_ERROR_V], WORST_V);
    const lane excess = clamp((magnitude(misfit_v) - worst_v) * (1.0f / FULL_EXCESS_V), 0.0f, 1.0f);
    return square(excess) * EXCESS_VARIANCE_PER_S * lesser(step_s, LONGEST_EXCESS_S);
}

INLINE void robust_note_roughness(bms_robust *state, mask has_voltage, lane surprise_v,
                                  float step_s)
{
    const lane quick_v = pick(has_voltage, surprise_v - state->slow_surprise_v, 0.0f);
    const lane change_v = lesser(magnitude(quick_v), MOST_ROUGHNESS_V) - state->rough_v;
    state->slow_surprise_v = snap(state->slow_surprise_v + quick_v * (step_s / (step_s + QUICK_S)));
    state->rough_v = snap(state->rough_v + change_v * (step_s / (step_s + ROUGHNESS_S)));
}

/* Takes in the voltage, and returns what was expected of it. */
INLINE lane robust_measure(bms_robust *state, const bms_cell *cell,
                           const bms_robust_settings *settings, const bms_point *point,
                           const bms_reading *reading, lane prompt_v, float step_s)
{
    bms_core *core = &state->core;
    lane *p = state->covariance;
    const robust_load load = robust_load_of(cell, core, prompt_v);
    const lane error_v = point->at[BMS_ERROR_V];
    const bms_curve curve =
        read_aged_curve(cell, core->soc, state->lost_lithium,
                        settings->slope_span * robust_soc_std(state) + FINEST_SOC);
    const lane misplaced = (MISPLACED_SOC + MISPLACED_AGE_SHARE * state->allowed_age) *
                           lesser((1.0f - core->soc) / ANCHORED_SOC, 1.0f);
    const lane bias_v = settings->bias_share * error_v + misplaced * curve.per_charge_v;
    const lane physical_v = curve.ocv_v + rest_shift_v(core, point) +
                            load.fast_v * (1.0f + state->resistance_error) + load.slow_v;
    const lane model_v =
        physical_v + BEND_MEAN * curve.bend_v + bias_v * state->bias + state->rc_error_v;
    const lane surprise_v = reading->voltage_v - model_v;

    lane h[ROBUST_STATES], ph[ROBUST_STATES], gain[ROBUST_STATES];
    h[ROBUST_CHARGE] = curve.per_charge_v;
    h[ROBUST_OFFSET] = h[ROBUST_COUNT] = splat(0.0f);
    h[ROBUST_RESISTANCE] = load.fast_v;
    h[ROBUST_BIAS] = bias_v;
    h[ROBUST_HYSTERESIS] = point->at[BMS_HYSTERESIS_V];
    h[ROBUST_RC] = splat(1.0f);
    h[ROBUST_LITHIUM] = curve.per_lost_v;
    const lane hph = project(p, ROBUST_STATES, ROBUST_STATES, h, ph);

    const lane load_v = magnitude(load.fast_v + load.slow_v);
    const lane doubt_v = error_v + BEND_STD * magnitude(curve.bend_v) +
                         ROUGHNESS_GAIN * state->rough_v + FINEST_SOC * curve.per_charge_v +
                         state->unsettled_v + LAG_SHARE * load.lagging_v +
                         settings->load_share * load_v;
    const lane unexplained =
        greater(square(surprise_v) - EXPLAINED_DEVIATIONS * EXPLAINED_DEVIATIONS * hph, 0.0f);
    /* Samples within error_time_s share their error, and together count as one. */
    const lane variance = (square(doubt_v) + UNEXPLAINED_SHARE * unexplained) *
                          (1.0f + settings->error_time_s / step_s);
    absorb(p, ROBUST_STATES, ROBUST_STATES, ph, hph, variance, reading->has_voltage, gain);
    robust_correct(state, cell, gain, surprise_v, reading->has_voltage);
    VARIANCE(ROBUST_CHARGE) +=
        pick(reading->has_voltage,
             robust_excess_variance(point, &load, reading->voltage_v - physical_v, step_s), 0.0f);
    robust_note_roughness(state, reading->has_voltage, surprise_v, step_s);
    return model_v;
}

#endif
