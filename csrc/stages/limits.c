/* The constant power that a string can give or take for a horizon, and the energy left in it.
 * The prediction starts from the measured voltage, and leans against every doubt. */
#include "stage.h"

enum { LIMITS_DISCHARGE, LIMITS_CHARGE };

/* reserve_s holds at room temperature. In the cold, most cells' logs show about this much more. */
#define LIMITS_ROOM_C 25.0f
#define LIMITS_RESERVE_S_PER_DEGC 10.0f

/* Within this of an end the resistance rises, so a SOC further from that end is no safe guess. */
#define LIMITS_END_SOC 0.1f

/* Beyond the fitted current the electrolyte may run short, which no fit log showed. So resistance
 * is taken to grow in proportion to the current: twice as much strains the cell as four times. */
static float limits_strain_a(float size_a, float fitted_a)
{
    return fitted_a > 0.0f && size_a > fitted_a ? size_a * size_a / fitted_a : size_a;
}

/* The inverse of limits_strain_a. */
static float limits_borne_a(float strain_a, float fitted_a)
{
    return fitted_a > 0.0f && strain_a > fitted_a ? root(strain_a * fitted_a) : strain_a;
}

static float limits_voltage_v(const bms_response *response, float current_a)
{
    return response->rest_v + response->ohm * current_a +
           response->transfer_v * arcsinh(current_a / response->transfer_a);
}

/* The size of the current that uses up `room_v`. Newton's steps approach it from the safe side. */
static float limits_current_a(const bms_response *response, float room_v, float most_a)
{
    float size_a = 0.0f;
    for (int pass = 0; pass < 4 && room_v > 0.0f && size_a < most_a; pass++) {
        const float used_v = limits_voltage_v(response, size_a) - response->rest_v;
        const float ohm = response->ohm + response->transfer_v /
                                              root(square(size_a) + square(response->transfer_a));
        size_a = clamp(size_a + (room_v - used_v) / (ohm + 1e-9f), 0.0f, most_a);
    }
    return size_a;
}

/* One cell in one direction. */
typedef struct {
    float sign; /* -1 for discharge */
    float soc, soc_per_a, most_a, fitted_a;
    float unsure_v, scale;
} limits_case;

/* The most current that the voltage allows, with the model read where `about_a` would take it. */
static float limits_try(bms_limits_cell *own, const bms_cell *cell,
                        const bms_limits_settings *settings, const limits_case *it, float about_a)
{
    const bms_core *core = &own->core;
    const int charging = it->sign > 0.0f;
    const float horizon_s = settings->horizon_s, moved = about_a * it->soc_per_a,
                end_soc = it->soc + it->sign * moved;
    bms_point point;
    look_up_at(cell, core, end_soc, it->sign, &point);
    const float rest_v = own->rest_v + it->unsure_v;
    bms_response now = {rest_v, it->scale * point.at[BMS_R0_OHM],
                        it->scale * point.at[BMS_TRANSFER_V], point.at[BMS_TRANSFER_A]};
    bms_response end = now;
    end.ohm += magnitude(ocv_at(cell, end_soc) - ocv_at(cell, it->soc)) / (about_a + 1e-9f);
    end.rest_v += point.at[BMS_HYSTERESIS_V] * (it->sign - core->hysteresis) *
                  settled(cell->hysteresis_rate * moved * lag_share(horizon_s, cell->trend_s));
    for (int pair = 0; pair < cell->rc_count; pair++) {
        const float share = settled(horizon_s / point.at[BMS_RC_TAU_S + pair]);
        now.rest_v += core->rc_v[pair];
        end.rest_v += core->rc_v[pair] * (1.0f - share);
        /* Unsaturated, since a reversal takes the trend through zero. */
        end.ohm += it->scale * share * point.at[BMS_RC_OHM + pair];
    }

    /* Constant power draws the most current where the voltage is lowest: at the end of a
     * discharge, and at the start of a charge. */
    bms_response *lowest = &own->lowest[charging];
    *lowest = charging ? now : end;
    lowest->rest_v = lesser(now.rest_v, end.rest_v) - settings->margin_v;
    if (charging) {
        look_up(cell, core, it->sign, &point);
        lowest->rest_v -= 2.0f * it->unsure_v;
        lowest->ohm = lesser(now.ohm / it->scale, point.at[BMS_R0_OHM]) / it->scale;
        lowest->transfer_v =
            lesser(now.transfer_v / it->scale, point.at[BMS_TRANSFER_V]) / it->scale;
    }
    const float limit_v = (charging ? settings->voltage_max_v : settings->voltage_min_v) -
                          it->sign * settings->margin_v;
    const float most_a = limits_strain_a(it->most_a, it->fitted_a);
    const float at_end_a = limits_current_a(&end, it->sign * (limit_v - end.rest_v), most_a);
    const float at_start_a = limits_current_a(&now, it->sign * (limit_v - now.rest_v), most_a);
    /* With room to spare at the start, a charge may begin above this current and end below it. */
    if (charging && at_end_a < 0.9f * at_start_a)
        lowest->ohm += 0.5f * lesser(end.ohm - now.ohm, 0.5f * now.ohm) / square(it->scale);
    return limits_borne_a(lesser(at_start_a, at_end_a), it->fitted_a);
}

/* The particles' surface empties before their bulk, so a current strands the charge that it would
 * draw in reserve_s. This is the most that does not run into it within the horizon. */
static float limits_diffusion_a(const bms_core *core, const bms_limits_settings *settings,
                                float charge_as)
{
    const float colder_c = greater(LIMITS_ROOM_C - core->temperature_c, 0.0f);
    const float reserve_s = settings->reserve_s + LIMITS_RESERVE_S_PER_DEGC * colder_c;
    return charge_as / (settings->horizon_s + reserve_s);
}

static float limits_cell_a(bms_limits_cell *own, const bms_cell *cell,
                           const bms_limits_settings *settings, const bms_string *string, int32_t k,
                           float sign)
{
    const bms_core *core = &own->core;
    limits_case it;
    it.sign = sign;
    const float behind =
        lesser((sign > 0.0f ? core->soc : 1.0f - core->soc) / LIMITS_END_SOC, 1.0f);
    it.soc =
        clamp(core->soc + sign * behind * settings->deviations * string->soc_std[k], 0.0f, 1.0f);
    const float capacity_as = 3600.0f * capacity_of(string, cell, k);
    it.soc_per_a = settings->horizon_s / capacity_as;
    const float soc_room =
        greater(sign > 0.0f ? settings->soc_max - it.soc : it.soc - settings->soc_min, 0.0f);
    it.most_a =
        lesser(soc_room / it.soc_per_a, sign > 0.0f ? settings->charge_a : settings->discharge_a);
    if (sign < 0.0f)
        it.most_a = lesser(limits_diffusion_a(core, settings, it.soc * capacity_as), it.most_a);
    it.fitted_a = sign > 0.0f ? settings->fitted_charge_a : settings->fitted_discharge_a;
    /* A measured voltage already says where the OCV is, however unsure the SOC. */
    it.unsure_v =
        is_known(string->voltage_v[k]) ? 0.0f : ocv_at(cell, it.soc) - ocv_at(cell, core->soc);
    const float doubt =
        string->resistance_std ? string->resistance_std[k] / core->resistance_scale : 0.12f;
    it.scale = 1.0f + settings->resistance_margin + settings->deviations * doubt;

    /* Where the horizon ends depends on the answer, so go round until the two agree. */
    float about_a = it.most_a, found_a = limits_try(own, cell, settings, &it, about_a);
    for (int pass = 0; pass < 3 && magnitude(found_a - about_a) > 0.02f * about_a; pass++) {
        about_a = found_a;
        found_a = limits_try(own, cell, settings, &it, about_a);
    }
    return lesser(found_a, about_a);
}

/* What one cell gives while the string delivers `charge_ah` at energy_a. */
static float limits_energy_wh(const bms_core *core, const bms_cell *cell,
                              const bms_limits_settings *settings, float charge_ah,
                              float capacity_ah)
{
    enum { PIECES = 8 };
    const float piece_soc = charge_ah / capacity_ah / PIECES;
    bms_core loaded = *core;
    loaded.trend_a = -settings->energy_a;
    loaded.hysteresis = -1.0f;
    float sum_v = 0.0f;
    for (int piece = 0; piece < PIECES; piece++) {
        const float soc = core->soc - piece_soc * ((float)piece + 0.5f);
        bms_point point;
        look_up_at(cell, core, soc, -1.0f, &point);
        for (int pair = 0; pair < cell->rc_count; pair++)
            loaded.rc_v[pair] = -settings->energy_a * rc_ohm(cell, &loaded, &point, pair);
        sum_v += greater(
            ocv_at(cell, soc) + beyond_ocv_v(cell, &loaded, &point, -settings->energy_a), 0.0f);
    }
    return charge_ah * sum_v / PIECES;
}

BMS_API void bms_limits_step(bms_limits *state, bms_limits_cell *cells, const bms_cell *cell,
                             const bms_limits_settings *settings, bms_string *string)
{
    float discharge_a = settings->discharge_a, charge_a = settings->charge_a,
          deliverable_ah = 1e30f;
    for (int32_t k = 0; k < string->cells; k++) {
        bms_limits_cell *own = &cells[k];
        bms_core *core = &own->core;
        if (state->is_started == 0)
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
        own->rest_v = ocv_at(cell, core->soc) + rest_shift_v(core, &point) + own->bias_v;
        discharge_a = lesser(limits_cell_a(own, cell, settings, string, k, -1.0f), discharge_a);
        charge_a = lesser(limits_cell_a(own, cell, settings, string, k, 1.0f), charge_a);
        deliverable_ah =
            lesser((core->soc - settings->soc_min) * capacity_of(string, cell, k), deliverable_ah);
    }
    state->is_started = 1;

    const float strain_a = limits_strain_a(discharge_a, settings->fitted_discharge_a);
    float discharge_v = 0.0f, charge_v = 0.0f;
    string->energy_wh = 0.0f;
    for (int32_t k = 0; k < string->cells; k++) {
        discharge_v += limits_voltage_v(&cells[k].lowest[LIMITS_DISCHARGE], -strain_a);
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
