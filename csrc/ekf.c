/* The textbook extended Kalman filter on SOC and the RC voltages, with constant noise. */
#include "kalman.h"

enum { EKF_STATES = 1 + BMS_MAX_RC };

BMS_API void bms_ekf_start(bms_ekf *state, const bms_cell *cell, const bms_ekf_settings *settings,
                           lane soc0)
{
    bms_core_start(&state->core, cell, soc0);
    clear_covariance(state->covariance, EKF_STATES);
    state->covariance[0] = square(splat(settings->soc0_std));
    EACH_STATE (pair, BMS_MAX_RC, cell->rc_count)
        state->covariance[AT(1 + pair, 1 + pair)] = square(splat(settings->rc0_std_v));
}

BMS_API void bms_ekf_step(bms_ekf *state, const bms_cell *cell, const bms_ekf_settings *settings,
                          const bms_sample *sample, bms_estimate *estimate)
{
    bms_core *core = &state->core;
    lane *p = state->covariance;
    const int n = 1 + cell->rc_count;
    const float step_s = sample->step_s;
    const bms_reading reading = read_sample(core, cell, sample);

    bms_point point;
    look_up(cell, core, reading.current_a, &point);
    const bms_motion motion =
        advance(core, cell, &point, flowed_a(&reading, reading.current_a), step_s);
    p[0] += soc_process_variance(&reading, settings->soc_noise, step_s);
    EACH_STATE (pair, BMS_MAX_RC, cell->rc_count) {
        scale_state(p, EKF_STATES, n, 1 + pair, motion.rc_kept[pair]);
        p[AT(1 + pair, 1 + pair)] += settings->rc_noise_v * settings->rc_noise_v * step_s;
    }
    bound_covariance(p, EKF_STATES, n, &reading);

    lane h[EKF_STATES] = {splat(0.0f), splat(1.0f), splat(1.0f), splat(1.0f)}, gain[EKF_STATES];
    const lane model_v =
        ocv_and_slope(cell, core->soc, &h[0]) + beyond_ocv_v(cell, core, &point, reading.current_a);
    const lane variance = square(splat(settings->voltage_std_v)) * oversampling(step_s);
    measure(p, EKF_STATES, n, h, variance, reading.has_voltage, gain);

    const lane surprise_v = reading.voltage_v - model_v;
    move_soc(core, gain[0] * surprise_v);
    EACH_STATE (pair, BMS_MAX_RC, cell->rc_count)
        core->rc_v[pair] += gain[1 + pair] * surprise_v;

    estimate->soc = core->soc;
    estimate->soc_std = soc_std_of(p);
    estimate->model_v = model_v;
}
