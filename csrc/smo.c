/* A sliding-mode observer of the OCV at 100 Hz, on a circuit identified once a second
 * (Kim et al., 2013). The cell's tables supply what a 20 s window cannot see. */
#include "blend.h"
#include "vswls.h"

#define SMO_SLOW_S 0.995f /* a second, less what a hundred float32 steps may fall short */
enum { SMO_RATE_HZ = 100 };

BMS_API void bms_smo_start(bms_smo *state, const bms_cell *cell, const bms_smo_settings *settings,
                           lane soc0)
{
    (void)settings;
    bms_core_start(&state->core, cell, soc0);
    state->elapsed_s = state->charge_as = state->voltage_vs = state->heard_s = splat(0.0f);
    state->known_v = state->transfer_v = state->series_ohm = state->pair_ohm = splat(0.0f);
    state->transfer_a = state->pair_tau_s = splat(1.0f);
    state->observed_v = state->ocv_v = state->is_sliding = state->blended_s = splat(0.0f);
    state->last_v = splat(0.0f);
    state->rows = splat(-1.0f);
    for (int k = 0; k <= BMS_SMO_WINDOW; k++)
        state->change_v[k] = state->change_a[k] = splat(0.0f);
}

/* The observer works in volts from here, which keeps its high gain clear of rounding. */
INLINE float smo_middle_v(const bms_cell *cell)
{
    return 0.5f * (cell->ocv_v[0] + cell->ocv_v[cell->ocv_points - 1]);
}

INLINE lane smo_transfer_v(const bms_smo *state, const bms_cell *cell, lane current_a)
{
    return cell->has_transfer ? state->transfer_v * arcsinh(current_a / state->transfer_a)
                              : splat(0.0f);
}

/* Once a second: count, move the slow parts of the model, and identify the fast ones. */
INLINE void smo_slow_step(bms_smo *state, const bms_cell *cell, const bms_smo_settings *settings,
                          mask due, mask is_first)
{
    const lane step_s = state->elapsed_s, current_a = state->charge_as / step_s;
    bms_core core = state->core;
    bms_point point;
    look_up(cell, &core, current_a, &point);
    const lane before_v = ocv_at(cell, core.soc), change_a = current_a - core.previous_a;
    advance_by(&core, cell, &point, current_a, step_s);
    keep_core(&state->core, due, &core);

    lane known_v = rest_shift_v(&core, &point);
    for (int pair = 1; pair < cell->rc_count; pair++)
        known_v += core.rc_v[pair];
    state->known_v = pick(due, known_v, state->known_v);
    state->transfer_v = pick(due, point.at[BMS_TRANSFER_V], state->transfer_v);
    state->transfer_a = pick(due, point.at[BMS_TRANSFER_A], state->transfer_a);
    state->series_ohm = pick(is_first, point.at[BMS_R0_OHM], state->series_ohm);
    state->pair_ohm = pick(is_first, point.at[BMS_RC_OHM], state->pair_ohm);
    state->pair_tau_s = pick(is_first, point.at[BMS_RC_TAU_S], state->pair_tau_s);

    const lane fast_v =
        state->voltage_vs / step_s - known_v - smo_transfer_v(state, cell, current_a);
    vswls_push(state, due, fast_v - state->last_v - (ocv_at(cell, core.soc) - before_v), change_a);
    state->last_v = pick(due, fast_v, state->last_v);
    /* A gap in the voltage empties the window. */
    const mask whole = (state->heard_s == step_s) & fails(is_first);
    state->rows = pick(due, pick(whole, lesser(state->rows + 1.0f, 99.0f), 0.0f), state->rows);
    vswls_identify(state, settings, &point, due, step_s);
}

INLINE void smo_observe(bms_smo *state, const bms_cell *cell, const bms_smo_settings *settings,
                        const bms_reading *reading, lane seen_v, float step_s)
{
    const int steps = step_s < 1.0f ? (int)(step_s * SMO_RATE_HZ + 0.99f) : SMO_RATE_HZ;
    const float fast_s = step_s / (float)steps, followed = fast_s / (fast_s + settings->filter_s);
    const float most_v = cell->usable_high_v - smo_middle_v(cell);
    const lane share = settled(fast_s / state->pair_tau_s),
               pair_v = state->pair_ohm * reading->current_a;
    /* Stable while share (1 + gain) < 2, and dead-beat at 1. */
    const lane gain = settings->observer_gain / share - 1.0f;
    const mask resumes = state->is_sliding == 0.0f;
    lane ocv_v = pick(resumes, seen_v - state->core.rc_v[0], state->ocv_v);
    lane observed_v = pick(resumes, seen_v - ocv_v * share, state->observed_v);
    for (int k = 0; k < steps; k++) {
        const lane error_v = seen_v - observed_v;
        const lane switched_v = clamp(gain * error_v, -most_v, most_v);
        observed_v += share * (switched_v + pair_v - observed_v);
        /* The switching term alone would read low by the tracking error. */
        ocv_v += followed * (switched_v + error_v - ocv_v);
    }
    state->observed_v = pick(reading->has_voltage, snap(observed_v), state->observed_v);
    state->ocv_v = pick(reading->has_voltage, snap(ocv_v), state->ocv_v);
    state->is_sliding = pick(reading->has_voltage, 1.0f, 0.0f);
}

BMS_API void bms_smo_step(bms_smo *state, const bms_cell *cell, const bms_smo_settings *settings,
                          const bms_sample *sample, bms_estimate *estimate)
{
    bms_core *core = &state->core;
    const float step_s = sample->step_s;
    const bms_reading reading = read_sample(core, cell, sample);
    if (RARELY(any(reading.is_first)))
        state->is_sliding = pick(blend_wakes(&state->blended_s, &reading), 0.0f, state->is_sliding);
    state->elapsed_s += step_s;
    state->charge_as += flowed_a(&reading, reading.current_a) * step_s;
    state->voltage_vs += reading.voltage_v * step_s;
    state->heard_s += pick(reading.has_voltage, step_s, 0.0f);
    /* Not core's is_first: a compensator is handed a core that is already running. */
    const mask is_first = state->rows < 0.0f;
    const mask due = is_first | (state->elapsed_s >= SMO_SLOW_S);
    if (RARELY(any(due)))
        smo_slow_step(state, cell, settings, due, is_first);

    const lane beyond_v = state->known_v + state->series_ohm * reading.current_a +
                          smo_transfer_v(state, cell, reading.current_a) + smo_middle_v(cell);
    const lane model_v =
        beyond_v + pick(state->is_sliding > 0.0f, state->observed_v,
                        ocv_at(cell, core->soc) - smo_middle_v(cell) + core->rc_v[0]);
    smo_observe(state, cell, settings, &reading, reading.voltage_v - beyond_v, step_s);

    if (RARELY(any(due))) {
        blend_count(core, &state->blended_s, cell, state->ocv_v + smo_middle_v(cell),
                    due & reading.has_voltage, settings->blend_s, settings->plateau_v,
                    state->elapsed_s);
        state->elapsed_s = pick(due, 0.0f, state->elapsed_s);
        state->charge_as = pick(due, 0.0f, state->charge_as);
        state->voltage_vs = pick(due, 0.0f, state->voltage_vs);
        state->heard_s = pick(due, 0.0f, state->heard_s);
    }
    report(estimate, clamp(core->soc + state->charge_as * core->soc_per_as, 0.0f, 1.0f),
           splat(0.0f), model_v, state->series_ohm);
}
