/* The extended Kalman filter with the series resistance as one more state (Zhang et al., 2015). */
#include "circuit_filter.h"

enum { JOINT_RESISTANCE = CIRCUIT_STATES, JOINT_STATES };

BMS_API void bms_joint_ekf_start(bms_joint_ekf *state, const bms_cell *cell,
                                 const bms_joint_ekf_settings *settings, lane soc0)
{
    bms_core_start(&state->core, cell, soc0);
    start_circuit(state->covariance, JOINT_STATES, cell, settings->soc0_std, settings->rc0_std_v);
    state->resistance_error = splat(0.0f);
    state->covariance[AT(JOINT_RESISTANCE, JOINT_RESISTANCE)] =
        square(splat(settings->resistance_std));
}

BMS_API void bms_joint_ekf_step(bms_joint_ekf *state, const bms_cell *cell,
                                const bms_joint_ekf_settings *settings, const bms_sample *sample,
                                bms_estimate *estimate)
{
    bms_core *core = &state->core;
    lane *p = state->covariance, *doubt = &p[AT(JOINT_RESISTANCE, JOINT_RESISTANCE)];
    const float step_s = sample->step_s;
    const bms_reading reading = read_sample(core, cell, sample);

    bms_point point;
    look_up(cell, core, reading.current_a, &point);
    predict_circuit(core, p, JOINT_STATES, JOINT_STATES, cell, &point, &reading, reading.current_a,
                    settings->soc_noise, settings->rc_noise_v, step_s);
    /* A random walk, but a bounded one: a long rest says nothing of resistance. */
    const lane walked = *doubt + square(splat(settings->resistance_noise)) * (step_s / 3600);
    *doubt = greater(*doubt, lesser(walked, 1.0f));

    lane h[JOINT_STATES], ph[JOINT_STATES], gain[JOINT_STATES];
    circuit_gradient(cell, h);
    const lane load_v = overpotential_v(cell, core, &point, reading.current_a);
    /* The relaxation tends to grow with the series resistance, and would be booked to that. */
    const lane series_v = instant_v(cell, &point, reading.current_a);
    h[JOINT_RESISTANCE] = settings->as_published > 0.0f ? series_v : 0.5f * (series_v + load_v);
    const lane model_v = ocv_and_slope(cell, core->soc, &h[0]) +
                         beyond_ocv_v(cell, core, &point, reading.current_a) +
                         h[JOINT_RESISTANCE] * state->resistance_error;
    if (settings->as_published > 0.0f)
        h[0] = interpolated_slope_v(cell, core->soc);
    const lane variance = voltage_variance(load_v, settings->voltage_std_v, settings->load_share) *
                          oversampling(step_s);
    const lane hph = project(p, JOINT_STATES, JOINT_STATES, h, ph);
    const bms_evidence evidence = weigh_voltage(cell, load_v, reading.voltage_v - model_v, variance,
                                                hph, step_s, settings->as_published);
    absorb(p, JOINT_STATES, JOINT_STATES, ph, hph, evidence.variance, reading.has_voltage, gain);
    correct_circuit(core, cell, gain, evidence.surprise_v);
    state->resistance_error =
        clamp(state->resistance_error + gain[JOINT_RESISTANCE] * evidence.surprise_v, -0.9f, 9.0f);
    report(estimate, core->soc, soc_std_of(p), model_v,
           point.at[BMS_R0_OHM] * (1.0f + state->resistance_error));
}
