/* The parts of the cell model that are too large or too rare to inline. */
#include "model.h"

BMS_API void bms_core_start(bms_core *core, const bms_cell *cell, lane soc0)
{
    const mask given = soc0 >= 0.0f;
    core->soc = pick(given, lesser(soc0, 1.0f), 0.5f);
    core->soc_owed = core->hysteresis = core->trend_a = core->previous_a = core->slept_s =
        splat(0.0f);
    UNROLL
    for (int pair = 0; pair < BMS_MAX_RC; pair++)
        core->rc_v[pair] = splat(0.0f);
    core->temperature_c = splat(25.0f);
    core->soc_per_as = splat(1.0f / (3600.0f * cell->capacity_ah));
    core->resistance_scale = core->awaits_sample = splat(1.0f);
    core->awaits_voltage = pick(given, 0.0f, 1.0f);
}

BMS_API void bms_core_adjust(bms_core *core, lane soc_shift, lane capacity_ah,
                             lane resistance_scale)
{
    move_soc(core, pick(magnitude(soc_shift) <= 1.0f, soc_shift, 0.0f));
    core->soc_per_as = pick((capacity_ah > 1e-9f) & (capacity_ah < 1e9f),
                            1.0f / (3600.0f * capacity_ah), core->soc_per_as);
    core->resistance_scale = pick((resistance_scale > 0.01f) & (resistance_scale < 100.0f),
                                  resistance_scale, core->resistance_scale);
}

BMS_API void bms_core_sleep(bms_core *core, const bms_cell *cell, float slept_s)
{
    if (!(slept_s > 0.0f))
        return;
    bms_point point;
    const lane rest_s = lesser(slept_s, 1e9f), hysteresis = core->hysteresis;
    look_up(cell, core, splat(0.0f), &point);
    advance(core, cell, &point, splat(0.0f), rest_s);
    core->hysteresis = hysteresis;
    core->slept_s += rest_s;
    core->awaits_sample = splat(1.0f);
}

/* The temperature row at or below temperature_c, and the share of the way to the next. */
INLINE lane temperature_row(const bms_cell *cell, lane temperature_c, lane *share)
{
    lane row = splat(0.0f);
    *share = splat(0.0f);
    if (cell->temperature_points > 1) {
        lane low_c, high_c;
        for (int32_t k = 1; k < cell->temperature_points - 1; k++)
            row += pick(temperature_c >= cell->temperature_c[k], 1.0f, 0.0f);
        load_pair(cell->temperature_c, to_int(row), &low_c, &high_c);
        *share = clamp((temperature_c - low_c) / (high_c - low_c), 0.0f, 1.0f);
    }
    return row;
}

BMS_API void bms_interpolate(const bms_cell *cell, lane soc, lane temperature_c, lane current_a,
                             bms_point *point)
{
    const int32_t next_soc = cell->soc_points > 1 ? BMS_COLUMNS : 0;
    const int32_t next_row = cell->temperature_points > 1 ? cell->soc_points * BMS_COLUMNS : 0;
    const float segments = (float)(cell->soc_points - 1);
    const lane position = soc * segments;
    const lane_int segment = to_int(clamp(position, 0.0f, next_soc ? segments - 1.0f : 0.0f));
    const lane along = position - to_lane(segment);
    lane up;
    lane row = temperature_row(cell, temperature_c, &up);
    if (cell->directions > 1)
        row += pick(current_a > 0.0f, (float)cell->temperature_points, 0.0f);
    const lane_int corner = (to_int(row) * cell->soc_points + segment) * (int32_t)BMS_COLUMNS;

    /* Each cell reads its own rows. A row is contiguous, so the blend vectorises across columns. */
    float blended[BMS_LANES][BMS_COLUMNS];
    for (int k = 0; k < BMS_LANES; k++) {
        const float *cold = cell->table + LANE_AT(corner, k), *warm = cold + next_row;
        const float x = LANE_AT(along, k), y = LANE_AT(up, k);
        for (int column = 0; column < BMS_COLUMNS; column++) {
            const float low = cold[column] + x * (cold[column + next_soc] - cold[column]);
            const float high = warm[column] + x * (warm[column + next_soc] - warm[column]);
            blended[k][column] = low + y * (high - low);
        }
    }
    UNROLL
    for (int column = 0; column < BMS_COLUMNS; column++) {
        lane values = splat(0.0f);
        UNROLL
        for (int k = 0; k < BMS_LANES; k++)
            LANE_AT(values, k) = blended[k][column];
        point->at[column] = values;
    }
}

BMS_API lane bms_soc_at(const bms_cell *cell, lane ocv_v)
{
    lane soc = splat(0.5f);
    for (float stride = 0.25f; stride > 1e-5f; stride *= 0.5f)
        soc += pick(ocv_at(cell, soc) < ocv_v, stride, -stride);
    soc = pick(ocv_v <= cell->ocv_v[0], 0.0f, soc);
    return pick(ocv_v >= cell->ocv_v[cell->ocv_points - 1], 1.0f, soc);
}

BMS_API lane bms_soc_from_voltage(const bms_cell *cell, lane current_a, lane voltage_v,
                                  lane temperature_c)
{
    /* The resistance depends on the answer, so go round twice. */
    lane soc = splat(0.5f);
    for (int pass = 0; pass < 2; pass++) {
        bms_point point;
        bms_interpolate(cell, soc, temperature_c, current_a, &point);
        const lane beyond_v = point.at[BMS_OCV_SHIFT_V] + instant_v(cell, &point, current_a);
        soc = bms_soc_at(cell, voltage_v - beyond_v);
    }
    return soc;
}
