/* Follows a string's cells for the limits stage, and sums them up. They share one current, so one
 * model serves them all: that of the mean cell, scaled by each cell's resistance. */
#ifndef BMS_LIMITS_CELLS_H
#define BMS_LIMITS_CELLS_H

#include "stage.h"

/* Within this of an end the resistance rises, so a SOC further from that end is no safe guess. */
#define LIMITS_END_SOC 0.1f

/* The doubt in a resistance that nothing tracks, as a share of it. */
#define LIMITS_UNTRACKED_STD 0.12f

/* A degree changes the resistance about as much as this much SOC does near an end. */
#define LIMITS_SOC_PER_DEGC 0.01f

/* The bias follows the measured voltage this slowly, so that one noisy sample moves it little. */
#define LIMITS_BIAS_S 1.0f

typedef struct {
    float low, mean, high;
} limits_range;

/* What the limits need to know of all the cells. */
typedef struct {
    limits_range soc;
    float low_soc, high_soc;   /* the same ends, with their doubt */
    limits_range now_v, end_v; /* with no current: at once, and at the end of the horizon */
    float coldest_c, mean_c;
    float least_ah, mean_ah, deliverable_ah;
    float worst_scale, mean_scale; /* of resistance; the worst includes its margins */
    float current_a;
    int32_t stalest; /* the cell that has moved furthest since it was compared with the mean */
} limits_survey;

static void limits_empty(limits_range *range)
{
    range->low = 1e30f;
    range->mean = 0.0f;
    range->high = -1e30f;
}

INLINE void limits_lower(float *lowest, float value)
{
    if (value < *lowest)
        *lowest = value;
}

INLINE void limits_raise(float *highest, float value)
{
    if (value > *highest)
        *highest = value;
}

INLINE void limits_widen(limits_range *range, float low, float high, float weight)
{
    limits_lower(&range->low, low);
    limits_raise(&range->high, high);
    range->mean += weight * low;
}

/* The SOC that is as much worse as `doubt` allows. It may lie beyond 0 or 1. */
INLINE float limits_low_soc(float soc, float doubt)
{
    return soc - doubt * lesser((1.0f - soc) * (1.0f / LIMITS_END_SOC), 1.0f);
}

INLINE float limits_high_soc(float soc, float doubt)
{
    return soc + doubt * lesser(soc * (1.0f / LIMITS_END_SOC), 1.0f);
}

/* The sum of a value for each RC pair, each by how far that pair settles within the horizon. */
static float limits_settling(const bms_cell *cell, const bms_point *point, float horizon_s,
                             const float *values)
{
    float sum = 0.0f;
    for (int pair = 0; pair < cell->rc_count; pair++)
        sum += values[pair] * settled(horizon_s / point->at[BMS_RC_TAU_S + pair]);
    return sum;
}

/* The pairs are unsaturated, since a reversal takes the trend through zero. */
INLINE float limits_pairs_ohm(const bms_cell *cell, const bms_point *point, float horizon_s)
{
    return limits_settling(cell, point, horizon_s, &point->at[BMS_RC_OHM]);
}

/* One copy of each, where the model's own are inlined. */
static float limits_instant_v(const bms_cell *cell, const bms_point *point, float current_a)
{
    return instant_v(cell, point, current_a);
}

static float limits_ocv_v(const bms_cell *cell, float soc)
{
    return ocv_at(cell, soc);
}

/* Fills in all of a survey but its voltages. */
static void limits_read_cells(bms_limits_cell *cells, const bms_cell *cell,
                              const bms_limits_settings *settings, const bms_string *string,
                              limits_survey *all)
{
    const float weight = 1.0f / (float)string->cells;
    float furthest = 0.0f;
    limits_empty(&all->soc);
    all->high_soc = 0.0f;
    all->low_soc = all->coldest_c = all->least_ah = all->deliverable_ah = 1e30f;
    all->mean_c = all->mean_ah = all->mean_scale = all->current_a = 0.0f;
    all->worst_scale = 0.0f;
    all->stalest = 0;
    for (int32_t k = 0; k < string->cells; k++) {
        bms_limits_cell *own = &cells[k];
        own->soc = clamp(string->soc[k], 0.0f, 1.0f);
        const float doubt = settings->deviations * string->soc_std[k];
        limits_widen(&all->soc, own->soc, own->soc, weight);
        limits_lower(&all->low_soc, limits_low_soc(own->soc, doubt));
        limits_raise(&all->high_soc, limits_high_soc(own->soc, doubt));
        all->current_a += weight * string->cell_current_a[k];

        if (is_usable_temperature(string->temperature_c[k]))
            own->temperature_c = string->temperature_c[k];
        limits_lower(&all->coldest_c, own->temperature_c);
        all->mean_c += weight * own->temperature_c;

        const float capacity_ah = capacity_of(string, cell, k);
        limits_lower(&all->least_ah, capacity_ah);
        all->mean_ah += weight * capacity_ah;
        limits_lower(&all->deliverable_ah, (own->soc - settings->soc_min) * capacity_ah);

        if (string->resistance_scale && is_known(string->resistance_scale[k]) &&
            string->resistance_scale[k] > 0.0f)
            own->scale = string->resistance_scale[k];
        const float std =
            string->resistance_std ? string->resistance_std[k] : LIMITS_UNTRACKED_STD * own->scale;
        limits_raise(&all->worst_scale, own->scale * (1.0f + settings->resistance_margin) +
                                            settings->deviations * std);
        all->mean_scale += weight * own->scale;

        const float moved = magnitude(own->soc - own->compared_soc) +
                            magnitude(own->temperature_c - own->compared_c) * LIMITS_SOC_PER_DEGC;
        if (moved > furthest) {
            furthest = moved;
            all->stalest = k;
        }
    }
}

/* Finds what its SOC and temperature do to a cell's resistances, against those of the mean cell. */
static void limits_compare(bms_limits_cell *own, const bms_cell *cell, const bms_point *mean,
                           float horizon_s, float current_a)
{
    const float none = 1e-9f; /* so that a model without some resistance gives a ratio of 1 */
    const float one_c_a = cell->capacity_ah;
    bms_point point;
    bms_interpolate(cell, own->soc, own->temperature_c, current_a, &point);
    own->instant_ratio = (limits_instant_v(cell, &point, one_c_a) + none) /
                         (limits_instant_v(cell, mean, one_c_a) + none);
    own->rc_ratio = (limits_pairs_ohm(cell, &point, horizon_s) + none) /
                    (limits_pairs_ohm(cell, mean, horizon_s) + none);
    own->compared_soc = own->soc;
    own->compared_c = own->temperature_c;
}

/* Moves the mean cell's model on, and returns the sum of its pairs' voltages. */
static float limits_advance_v(bms_limits_shared *shared, const bms_cell *cell,
                              const bms_point *mean, float current_a, float step_s)
{
    bms_core model;
    bms_core_start(&model, cell, 0.5f); /* its SOC goes unread */
    model.hysteresis = shared->hysteresis;
    model.trend_a = shared->trend_a;
    UNROLL
    for (int pair = 0; pair < BMS_MAX_RC; pair++)
        model.rc_v[pair] = shared->rc_v[pair];
    advance(&model, cell, mean, current_a, step_s);
    shared->hysteresis = model.hysteresis;
    shared->trend_a = model.trend_a;
    float sum_v = 0.0f;
    UNROLL
    for (int pair = 0; pair < BMS_MAX_RC; pair++)
        sum_v += shared->rc_v[pair] = model.rc_v[pair];
    return sum_v;
}

/* Finds from each cell's voltage where that cell would rest. */
static void limits_follow(bms_limits_cell *cells, const bms_cell *cell,
                          const bms_limits_settings *settings, const bms_string *string,
                          float slept_s, int is_first, limits_survey *all)
{
    bms_limits_shared *shared = &cells->shared;
    const int has_current = is_usable_current(cell, all->current_a);
    const float current_a = has_current ? snap(all->current_a) : 0.0f;
    bms_point mean;
    bms_interpolate(cell, all->soc.mean, all->mean_c, current_a, &mean);
    /* A first sample moves no charge, and hysteresis outlasts a sleep. */
    if (is_first)
        shared->trend_a = 0.0f;
    const float rc_v = limits_advance_v(shared, cell, &mean, is_first ? 0.0f : current_a,
                                        slept_s + string->step_s);
    const float fading_v = limits_settling(cell, &mean, settings->horizon_s, shared->rc_v),
                load_v = limits_instant_v(cell, &mean, current_a),
                shift_v = mean.at[BMS_OCV_SHIFT_V] + mean.at[BMS_HYSTERESIS_V] * shared->hysteresis,
                share = is_first ? 1.0f : lag_share(string->step_s, LIMITS_BIAS_S),
                weight = 1.0f / (float)string->cells;
    limits_empty(&all->now_v);
    limits_empty(&all->end_v);
    for (int32_t k = 0; k < string->cells; k++) {
        bms_limits_cell *own = &cells[k];
        /* The ratios change slowly, so one cell a step is enough. */
        if (is_first || k == all->stalest)
            limits_compare(own, cell, &mean, settings->horizon_s, current_a);
        const float rc_scale = own->scale * own->rc_ratio, beyond_v = shift_v + rc_scale * rc_v;
        float low_v, high_v;
        if (has_current && is_usable_voltage(cell, string->voltage_v[k])) {
            /* A measured voltage already says where the OCV is, however unsure the SOC. */
            low_v = high_v = ocv_at(cell, own->soc);
            const float model_v = low_v + beyond_v + own->scale * own->instant_ratio * load_v;
            own->bias_v =
                snap(own->bias_v + share * (string->voltage_v[k] - model_v - own->bias_v));
        } else {
            const float doubt = settings->deviations * string->soc_std[k];
            low_v = limits_ocv_v(cell, greater(limits_low_soc(own->soc, doubt), 0.0f));
            high_v = limits_ocv_v(cell, lesser(limits_high_soc(own->soc, doubt), 1.0f));
        }
        const float now_v = beyond_v + own->bias_v, end_v = now_v - rc_scale * fading_v;
        limits_widen(&all->now_v, low_v + now_v, high_v + now_v, weight);
        limits_widen(&all->end_v, low_v + end_v, high_v + end_v, weight);
    }
}

#endif
