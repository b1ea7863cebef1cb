/* Helpers for the stages of bms_pack.h. */
#ifndef BMS_STAGE_H
#define BMS_STAGE_H

#include "bms_pack.h"
#include "model.h"

/* An open thermistor reads as the bottom of its scale, which is at most this. */
#define OPEN_PROBE_C (-39.5f)

/* For work that is done once for a string, and so gains nothing from lanes. The host compiles it
 * at width 1 alone, and calls it from the wider builds. */
#ifdef BMS_ON_HOST
#define PER_STRING
#else
#define PER_STRING static
#endif

/* The value of a lane whose cells all hold the same. */
#define FIRST(x) LANE_AT(x, 0)

/* As is_number, for a plain float at any lane width. */
INLINE int is_known(float x)
{
    return FIRST(is_number(splat(x))) != 0;
}

INLINE float or_else(float x, float otherwise)
{
    return is_known(x) ? x : otherwise;
}

/* As lesser and greater, for plain floats at any lane width. */
INLINE float smaller(float a, float b)
{
    return a < b ? a : b;
}

INLINE float larger(float a, float b)
{
    return a > b ? a : b;
}

INLINE float size_of(float x)
{
    return FIRST(magnitude(splat(x)));
}

INLINE float most_of(lane x)
{
    return -least_of(-x);
}

/* Goes through a string a lane's width at a time: from cell k, of which `left` remain. */
#define EACH_GROUP(k, left, string)                                                                \
    for (size_t k = 0, left = (size_t)(string)->cells; k < (size_t)(string)->cells;                \
         k += BMS_LANES, left -= BMS_LANES)

/* One float of each of the structs from `cells` on. */
#define FIELD(cells, name, left) load_cells(&(cells)->name, sizeof *(cells) / sizeof(float), left)
#define KEEP_FIELD(cells, name, left, value)                                                       \
    store_cells(&(cells)->name, sizeof *(cells) / sizeof(float), left, value)

/* Adds one cell after another, so that the sum rounds alike at every lane width. */
INLINE void add_cells(float *sum, lane x, size_t left)
{
#if BMS_LANES > 1
    *sum = add_lanes(*sum, x, left);
#else
    (void)left;
    *sum += x;
#endif
}

INLINE lane capacities_ah(const bms_string *string, const bms_cell *cell, size_t k, size_t left)
{
    return string->capacity_ah ? load_cells(string->capacity_ah + k, 1, left)
                               : splat(cell->capacity_ah);
}

INLINE float capacity_of(const bms_string *string, const bms_cell *cell, int32_t k)
{
    return string->capacity_ah ? string->capacity_ah[k] : cell->capacity_ah;
}

/* How well a cell's place on its curve is known, as a share of its capacity. This leaves out the
 * doubt about age that soc_std has, which the cells of a string share. */
INLINE float place_std(const bms_string *string, int32_t k)
{
    if (!string->charge_std_ah || !string->room_std_ah || !string->capacity_ah ||
        (string->faults & BMS_MODEL_MISMATCH))
        return string->soc_std[k];
    return smaller(string->soc_std[k], smaller(string->charge_std_ah[k], string->room_std_ah[k]) /
                                           string->capacity_ah[k]);
}

/* The middle of three cells, so that one bad cell or wire decides nothing. NaN if one is lost. */
INLINE float middle_voltage_v(const bms_string *string)
{
    const float *v = string->voltage_v;
    const float a = v[0], b = v[string->cells / 2], c = v[string->cells - 1];
    return is_known(a) && is_known(b) && is_known(c)
               ? larger(smaller(a, b), smaller(larger(a, b), c))
               : FIRST(not_a_number());
}

/* The share of the way that a lag of `time_s` follows in one step. */
INLINE float lag_share(float step_s, float time_s)
{
    return step_s / (step_s + time_s);
}

#if BMS_LANES == 1
/* Runs a stage's own copy of one cell's model, at the SOC that its estimator gives. */
INLINE bms_reading follow_cell(bms_core *core, const bms_cell *cell, const bms_string *string,
                               int32_t k, bms_point *point, bms_motion *motion)
{
    const bms_sample sample = {string->cell_current_a[k], string->voltage_v[k],
                               string->temperature_c[k], string->step_s};
    bms_core_sleep(core, cell, string->slept_s);
    const bms_reading reading = read_sample(core, cell, &sample);
    look_up(cell, core, reading.current_a, point);
    *motion = advance(core, cell, point, flowed_a(&reading, reading.current_a), string->step_s);
    core->soc = clamp(string->soc[k], 0.0f, 1.0f);
    return reading;
}
#endif

#endif
