/* The parts of the cell model that are too large or too rare to inline. */
#include "model.h"
#include "split_table.h"

BMS_API void bms_core_start(bms_core *core, const bms_cell *cell, lane soc0)
{
    const mask given = is_number(soc0) & (soc0 >= 0.0f);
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
    move_soc(core, pick(is_number(soc_shift) & (magnitude(soc_shift) <= 1.0f), soc_shift, 0.0f));
    core->soc_per_as = pick(is_number(capacity_ah) & (capacity_ah > 1e-9f) & (capacity_ah < 1e9f),
                            1.0f / (3600.0f * capacity_ah), core->soc_per_as);
    core->resistance_scale =
        pick(is_number(resistance_scale) & (resistance_scale > 0.01f) & (resistance_scale < 100.0f),
             resistance_scale, core->resistance_scale);
}

NOT_INLINED BMS_API void bms_core_sleep(bms_core *core, const bms_cell *cell, float slept_s)
{
    if (!any(is_number(splat(slept_s))) || slept_s <= 0.0f)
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
        row += (float)(cell->temperature_points - 2);
        for (int32_t k = cell->temperature_points - 2; k > 0; k--) {
            const mask is_colder = temperature_c < cell->temperature_c[k];
            if (!any(is_colder))
                break;
            row -= pick(is_colder, 1.0f, 0.0f);
        }
        load_pair(cell->temperature_c, cell->temperature_points, to_int(row), &low_c, &high_c);
        *share = clamp((temperature_c - low_c) / (high_c - low_c), 0.0f, 1.0f);
    }
    return row;
}

/* Cells that lie between the same four rows of the table, as a pack's often do, share the loads. */
INLINE void blend_corners(const float *table, lane_int corner, int is_shared,
                          const int32_t *offsets, const lane *weights, bms_point *point)
{
    UNROLL_ON_HOST
    for (int column = 0; column < BMS_COLUMNS; column += 4) {
        lane sum[4], values[4];
        UNROLL
        for (int k = 0; k < 4; k++) {
            const float *row = table + offsets[k] + column;
            if (!is_shared)
                load_four(row, corner, values);
            UNROLL
            for (int j = 0; j < 4; j++) {
                const lane value = is_shared ? splat(row[LANE_AT(corner, 0) + j]) : values[j];
                sum[j] = k ? sum[j] + weights[k] * value : weights[k] * value;
            }
        }
        UNROLL
        for (int j = 0; j < 4; j++)
            point->at[column + j] = sum[j];
    }
}

#if BMS_LANES == 1
/* The same sums as blend_corners, so that a split table gives the same bits. */
INLINE void blend_piece(const float *at, int32_t next_soc, int32_t next_row, const float *weights,
                        int first, int columns, bms_point *point)
{
    UNROLL
    for (int k = 0; k < columns; k++)
        point->at[split_columns[first + k]] = weights[0] * at[k] + weights[1] * at[k + next_soc] +
                                              weights[2] * at[k + next_row] +
                                              weights[3] * at[k + next_row + next_soc];
}

/* `row` counts on through the second direction. */
INLINE void blend_split(const bms_cell *cell, int32_t row, int32_t segment, const float *weights,
                        bms_point *point)
{
    const int32_t own_row = row < cell->temperature_points ? row : row - cell->temperature_points;
    const int32_t has_rows = cell->temperature_points > 1, points = cell->soc_points;
    blend_piece(cell->table + (row * points + segment) * DIRECTED_COLUMNS, DIRECTED_COLUMNS,
                has_rows * points * DIRECTED_COLUMNS, weights, 0, DIRECTED_COLUMNS, point);
    blend_piece(cell->shared_table + (own_row * points + segment) * SHARED_COLUMNS, SHARED_COLUMNS,
                has_rows * points * SHARED_COLUMNS, weights, DIRECTED_COLUMNS, SHARED_COLUMNS,
                point);
    blend_piece(cell->temperature_table + own_row * TEMPERATURE_COLUMNS, 0,
                has_rows * TEMPERATURE_COLUMNS, weights, DIRECTED_COLUMNS + SHARED_COLUMNS,
                TEMPERATURE_COLUMNS, point);
}
#endif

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

    const lane both = along * up,
               weights[4] = {1.0f - along - up + both, along - both, up - both, both};
#if BMS_LANES == 1 && !defined(BMS_ON_HOST)
    if (cell->shared_table) {
        blend_split(cell, to_int(row), segment, weights, point);
        return;
    }
#endif
    const int32_t offsets[4] = {0, next_soc, next_row, next_row + next_soc};
    if (BMS_LANES > 1 && !any(corner != LANE_AT(corner, 0)))
        blend_corners(cell->table, corner, 1, offsets, weights, point);
    else
        blend_corners(cell->table, corner, 0, offsets, weights, point);
}

NOT_INLINED BMS_API lane bms_soc_at(const bms_cell *cell, lane ocv_v)
{
    const int32_t last = cell->ocv_points - 2;
    lane_int index = to_int(splat(0.0f));
    lane low_v, high_v;
    for (int32_t left = last + 1; left > 1; left -= left / 2) {
        load_pair(cell->ocv_v, cell->ocv_points, index + left / 2, &low_v, &high_v);
        index += to_int(pick(low_v < ocv_v, (float)(left / 2), 0.0f));
    }
    load_pair(cell->ocv_v, cell->ocv_points, index, &low_v, &high_v);
    const lane along = clamp((ocv_v - low_v) / greater(high_v - low_v, 1e-9f), 0.0f, 1.0f);
    lane soc = (to_lane(index) + along) / (float)(last + 1);
    soc = pick(ocv_v <= cell->ocv_v[0], 0.0f, soc);
    return pick(ocv_v >= cell->ocv_v[cell->ocv_points - 1], 1.0f, soc);
}

NOT_INLINED BMS_API lane bms_soc_from_voltage(const bms_cell *cell, lane current_a, lane voltage_v,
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
