/* The constant power that a string can give or take for a horizon, and the energy left in it.
 * The prediction starts from the measured voltage, and leans against every doubt. */
#include "stage.h"

enum { LIMITS_DISCHARGE, LIMITS_CHARGE };

static float limits_voltage_v(const bms_response *response, float current_a)
{
    return response->rest_v + response->ohm * current_a +
           response->transfer_v * arcsinh(current_a / response->transfer_a);
}

/* The size of the current that uses up `room_v`. Newton's steps approach it from the safe side. */
static float limits_current_a(const bms_response *response, float room_v, float most_a)
{
    float size_a = 0.0f;
    for (int pass = 0; pass < 4 && room_v > 0.0f; pass++) {
        const float used_v = limits_voltage_v(response, size_a) - response->rest_v;
        const float ohm = response->ohm + response->transfer_v /
                                              root(square(size_a) + square(response->transfer_a));
        size_a = clamp(size_a + (room_v - used_v) / (ohm + 1e-9f), 0.0f, most_a);
    }
    return size_a;
}

/* The most current that one cell allows in a direction; `sign` is -1 for discharge. */
static float limits_cell_a(bms_limits_cell *own, const bms_cell *cell,
                           const bms_limits_settings *settings, const bms_string *string, int32_t k,
                           float sign)
{
    const bms_core *core = &own->core;
    const int charging = sign > 0.0f;
    const float horizon_s = settings->horizon_s,
                soc_per_a = horizon_s / (3600.0f * capacity_of(string, cell, k));
    const float soc =
        clamp(core->soc + sign * settings->deviations * string->soc_std[k], 0.0f, 1.0f);
    const float soc_room =
        greater(charging ? settings->soc_max - soc : soc - settings->soc_min, 0.0f);
    const float most_a =
        lesser(soc_room / soc_per_a, charging ? settings->charge_a : settings->discharge_a);
    const float end_soc = soc + sign * most_a * soc_per_a;
    const float doubt =
        string->resistance_std ? string->resistance_std[k] / core->resistance_scale : 0.12f;
    const float scale = 1.0f + settings->resistance_margin + settings->deviations * doubt;

    bms_point point;
    look_up_at(cell, core, end_soc, sign, &point);
    /* The measured voltage already says where the OCV is, however unsure the SOC. */
    const float unsure_v =
        is_known(string->voltage_v[k]) ? 0.0f : ocv_at(cell, soc) - ocv_at(cell, core->soc);
    const float rest_v =
        ocv_at(cell, core->soc) + unsure_v + rest_shift_v(core, &point) + own->bias_v;
    bms_response now = {rest_v, scale * point.at[BMS_R0_OHM], scale * point.at[BMS_TRANSFER_V],
                        point.at[BMS_TRANSFER_A]};
    bms_response end = now;
    end.ohm += magnitude(ocv_at(cell, end_soc) - ocv_at(cell, soc)) / (most_a + 1e-9f);
    end.rest_v +=
        point.at[BMS_HYSTERESIS_V] * (sign - core->hysteresis) *
        settled(cell->hysteresis_rate * most_a * soc_per_a * lag_share(horizon_s, cell->trend_s));
    for (int pair = 0; pair < cell->rc_count; pair++) {
        const float share = settled(horizon_s / point.at[BMS_RC_TAU_S + pair]);
        now.rest_v += core->rc_v[pair];
        end.rest_v += core->rc_v[pair] * (1.0f - share);
        end.ohm += scale * share * rc_ohm(cell, core, &point, pair);
    }

    /* Constant power draws the most current where the voltage is lowest: at the end of a
     * discharge, and at the start of a charge. */
    bms_response *lowest = &own->lowest[charging];
    *lowest = charging ? now : end;
    lowest->rest_v = lesser(now.rest_v, end.rest_v) - settings->margin_v;
    if (charging) {
        lowest->rest_v -= 2.0f * unsure_v;
        lowest->ohm /= square(scale);
        lowest->transfer_v /= square(scale);
    }
    const float limit_v =
        (charging ? settings->voltage_max_v : settings->voltage_min_v) - sign * settings->margin_v;
    return limits_current_a(&now, sign * (limit_v - now.rest_v),
                            limits_current_a(&end, sign * (limit_v - end.rest_v), most_a));
}

/* What one cell gives while the string delivers `charge_ah` at energy_a. */
static float limits_energy_wh(const bms_core *core, const bms_cell *cell,
                              const bms_limits_settings *settings, float charge_ah,
                              float capacity_ah)
{
    enum { PIECES = 16 };
    const float span = charge_ah / capacity_ah;
    float sum_v = 0.0f;
    for (int piece = 0; piece < PIECES; piece++)
        sum_v += ocv_at(cell, core->soc - span * ((float)piece + 0.5f) / PIECES);
    bms_core loaded = *core;
    bms_point point;
    look_up_at(cell, core, core->soc - 0.5f * span, -1.0f, &point);
    loaded.trend_a = -settings->energy_a;
    loaded.hysteresis = -1.0f;
    for (int pair = 0; pair < cell->rc_count; pair++)
        loaded.rc_v[pair] = -settings->energy_a * rc_ohm(cell, &loaded, &point, pair);
    return charge_ah *
           greater(sum_v / PIECES + beyond_ocv_v(cell, &loaded, &point, -settings->energy_a), 0.0f);
}

BMS_API void bms_limits_step(bms_limits *state, bms_limits_cell *cells, const bms_cell *cell,
                             const bms_limits_settings *settings, bms_string *string)
{
    float discharge_a = settings->discharge_a, charge_a = settings->charge_a,
          deliverable_ah = 1e30f;
    for (int32_t k = 0; k < string->cells; k++) {
        bms_limits_cell *own = &cells[k];
        bms_core *core = &own->core;
        if (state->is_started == 0.0f)
            bms_core_start(core, cell, clamp(string->soc[k], 0.0f, 1.0f));
        if (string->resistance_scale)
            bms_core_adjust(core, 0.0f, 0.0f, string->resistance_scale[k]);
        bms_point point;
        bms_motion motion;
        const bms_reading reading = follow_cell(core, cell, string, k, &point, &motion);
        if (reading.has_voltage) {
            const float model_v =
                ocv_at(cell, core->soc) + beyond_ocv_v(cell, core, &point, reading.current_a);
            const float share = reading.is_first ? 1.0f : lag_share(string->step_s, 1.0f);
            own->bias_v = snap(own->bias_v + share * (reading.voltage_v - model_v - own->bias_v));
        }
        discharge_a = lesser(limits_cell_a(own, cell, settings, string, k, -1.0f), discharge_a);
        charge_a = lesser(limits_cell_a(own, cell, settings, string, k, 1.0f), charge_a);
        deliverable_ah =
            lesser((core->soc - settings->soc_min) * capacity_of(string, cell, k), deliverable_ah);
    }
    state->is_started = 1.0f;

    float discharge_v = 0.0f, charge_v = 0.0f;
    string->energy_wh = 0.0f;
    for (int32_t k = 0; k < string->cells; k++) {
        discharge_v += limits_voltage_v(&cells[k].lowest[LIMITS_DISCHARGE], -discharge_a);
        charge_v += limits_voltage_v(&cells[k].lowest[LIMITS_CHARGE], charge_a);
        string->energy_wh +=
            limits_energy_wh(&cells[k].core, cell, settings, greater(deliverable_ah, 0.0f),
                             capacity_of(string, cell, k));
    }
    string->discharge_limit_a = discharge_a;
    string->charge_limit_a = charge_a;
    string->discharge_limit_w = discharge_a * greater(discharge_v, 0.0f);
    string->charge_limit_w = charge_a * greater(charge_v, 0.0f);
}
